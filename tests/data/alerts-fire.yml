rule_files: [../../deploy/alerts.yml]
tests:
  - name: nothing fires while all is well
    interval: 1m
    input_series:
      - {series: 'up{job="renewals"}', values: 1x90}
      - {series: renewals_last_scan_age_seconds, values: 4x90}
      - {series: renewals_oldest_overdue_age_seconds, values: 3x90}
      - {series: 'renewals_failed_operations{failure_code="declined",kind="Decline"}', values: 9x90}
      - {series: renewals_needing_attention, values: 0x90}
      - {series: renewals_unknown_statements, values: 0x90}
      - {series: renewals_unpaid_past_grace, values: 0x90}
      - {series: renewals_billing_paused, values: 0x90}
      - {series: renewals_paid_after_stop, values: 0x90}
      - {series: renewals_refund_owed, values: 0x90}
      - {series: renewals_stalled_age_seconds, values: 3x90}
      - {series: renewals_oldest_pending_age_seconds, values: 400000x90}
      - {series: renewals_undelivered_events, values: 5x90}
      - {series: renewals_oldest_undelivered_age_seconds, values: 4x90}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 90m, exp_samples: []}
  - name: each rule fires on its symptom
    interval: 1m
    input_series:
      - {series: 'up{job="renewals"}', values: 0x90}
      - {series: renewals_last_scan_age_seconds, values: 0+60x90}
      - {series: renewals_oldest_overdue_age_seconds, values: 0+60x90}
      - {series: 'renewals_failed_operations{failure_code="billing_timeout",kind="Outage"}', values: 9x90}
      - {series: renewals_needing_attention, values: 1x90}
      - {series: renewals_unknown_statements, values: 1x90}
      - {series: renewals_unpaid_past_grace, values: 1x90}
      - {series: renewals_billing_paused, values: 1x90}
      - {series: renewals_paid_after_stop, values: 1x90}
      - {series: renewals_refund_owed, values: 1x90}
      - {series: renewals_two_subscriptions, values: 1x90}
      - {series: renewals_stalled_age_seconds, values: 0+60x90}
      - {series: renewals_oldest_pending_age_seconds, values: 700000x90}
      - {series: renewals_oldest_undelivered_age_seconds, values: 0+60x90}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: "{}", value: 13}]
  - name: a backlog that drains is only a warning
    interval: 1m
    input_series:
      - {series: 'up{job="renewals"}', values: 1x90}
      - {series: renewals_oldest_overdue_age_seconds, values: 0+60x90}
      - {series: renewals_stalled_age_seconds, values: 0x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{alertname="RenewalsBacklog"}', value: 1}]
  - name: a shared queue is a warning
    interval: 1m
    input_series:
      - {series: 'up{job="renewals"}', values: 1x5}
      - {series: renewals_shared_queues, values: 1x5}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing", alertname="RenewalsSharedQueue"})
        eval_time: 5m
        exp_samples: [{labels: "{}", value: 1}]
