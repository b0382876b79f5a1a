# Prometheus alert rules. They expect a scrape job named "renewals" on the API's /metrics,
# and the default scan interval and lease. docs/runbook.md says what to do about each.
groups:
  - name: renewals
    rules:
      - alert: RenewalsUnwatched
        expr: absent(up{job="renewals"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The API or its database is down, so no other rule can fire."}

      - alert: RenewalsScanStopped
        expr: min(renewals_last_scan_age_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations: {summary: No scan is finishing.}

      - alert: RenewalsOverdue
        expr: max(renewals_stalled_age_seconds) > 300
        for: 5m
        labels: {severity: critical}
        annotations: {summary: Due renewals are not being worked on.}

      - alert: RenewalsBacklog
        expr: max(renewals_oldest_overdue_age_seconds) > 300 unless max(renewals_stalled_age_seconds) > 300
        for: 1h
        labels: {severity: warning}
        annotations: {summary: Workers have been behind for an hour.}

      - alert: RenewalsBillingPaused
        expr: max(renewals_billing_paused) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The brake is on, so nobody is billed."}

      - alert: RenewalsOutage
        expr: max by (failure_code) (renewals_failed_operations{kind="Outage"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Renewals keep failing with {{ $labels.failure_code }}."}

      - alert: RenewalsNeedAnOperator
        expr: max(renewals_needing_attention) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Failed renewals have no automatic retry left.}

      - alert: RenewalsOutcomeUnknown
        expr: max(renewals_unknown_statements) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: Billing may have taken money that has bought no period yet.}

      - alert: RenewalsUnpaidAccess
        expr: max(renewals_unpaid_past_grace) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Customers have access past grace because their bill has no answer.}

      - alert: RenewalsPaidAfterCancel
        expr: max(renewals_paid_after_stop) > 0
        labels: {severity: warning}
        annotations: {summary: A customer paid after a cancel and may want a refund.}

      - alert: RenewalsRefundOwed
        expr: max(renewals_refund_owed) > 0
        labels: {severity: warning}
        annotations: {summary: A subscription has ended with money carried for its customer.}

      - alert: RenewalsTwoSubscriptions
        expr: max(renewals_two_subscriptions) > 0
        labels: {severity: warning}
        annotations: {summary: A customer has two live subscriptions in an exclusive model.}

      - alert: RenewalsStillPending
        expr: max(renewals_oldest_pending_age_seconds) > 7 * 86400
        labels: {severity: warning}
        annotations: {summary: A bill has been pending at billing for a week.}

      - alert: RenewalsEventsUndelivered
        expr: max(renewals_oldest_undelivered_age_seconds) > 900
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Events are not reaching the host application.}

      - alert: RenewalsMailUnsent
        expr: max(renewals_mail_warnings) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Mail is not reaching customers.}

      - alert: RenewalsSharedQueue
        expr: max(renewals_shared_queues) > 0
        labels: {severity: warning}
        annotations: {summary: Another application uses our queues. Set RENEWALS_BROKER_PREFIX.}

      - alert: RenewalsStripeEvents
        expr: max(renewals_stripe_warnings) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Stripe's events cannot be read or need an operator.}
