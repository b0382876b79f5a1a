"""Who has access: unpaid access ends (law 3), and nobody expires unasked (law 11)."""

from tests.simulation.laws import invariant, law, require


@invariant
def access_is_paid_or_owed(scene, history):
    name, after = "law 3", scene.after
    now, grace_end = after.now, after.grace_ends_at
    if after.state == "Revoked":
        require(scene.did("revoke") or scene.before.state == "Revoked", name, "revoked unasked")
    elif scene.did("revoke") or scene.before.state == "Revoked":
        require(False, name, "a revoke did not hold")
    elif history.suspended or _stands_still(after, history):
        require(after.state == "Suspended", name, "not stopped")
    elif history.awaits_first_payment:
        require(not after.has_access, "law 9", "access before the first bill is paid")
    elif now < after.starts_at:
        require(after.state == "NotStarted", name, "access before the grant starts")
    elif now < after.ends_at:
        require(after.has_access, name, "paid time gives no access")
    elif after.has_access and (limit := _pending_grace_end(after, history)):
        require(now < limit, name, "a pending payment keeps access for too long")
    elif not after.renewing and not (after.upgrade and after.upgrade.unanswered):
        require(after.state == "Expired", "law 9", "access outlasts the last period")
    elif after.state == "NotStarted":
        require(history.named_start and now < history.named_start, name, "access is withheld")
    elif after.has_access and grace_end and now >= grace_end:
        could_not_ask = after.failure_kind not in (None, "Decline")
        is_waiting = after.unanswered or after.in_flight or after.is_due or could_not_ask
        require(is_waiting, name, "unpaid access outlasts grace")


def _stands_still(seen, history):
    """A pause waits for a period that is paid ahead, and for an upgrade that would withdraw it."""
    ordered = history.ordered
    may_be_withdrawn = ordered and ordered.key and not (ordered.paused or ordered.stopped)
    return seen.paused and seen.now >= seen.ends_at and not (seen.paid_ahead or may_be_withdrawn)


def _pending_grace_end(seen, history):
    """If a payment is pending, and its policy does not wait for ever."""
    if seen.upgrade:
        since, policies = history.ordered.pending_since, (seen.upgrade.policy, seen.policy)
    else:
        since, policies = history.said_pending and history.pending_since, (seen.policy,)
    limits = [each.pending_grace for each in policies if each and each.pending_grace is not None]
    if not (since and limits):
        return None
    return max(since + min(limits), seen.grace_ends_at or since)


@law
def only_a_period_restarts_grace(scene, history):
    before, after = scene.before, scene.after
    if scene.report.periods:
        expected = None
    elif scene.declined and before.renewing and before.state != "Expired":
        expected = before.grace_ends_at or after.now + before.policy.grace
        if history.awaits_first_payment:  # There is no grace.
            expected = after.now
    else:
        expected = before.grace_ends_at
    require(after.grace_ends_at == expected, "law 3", "grace has the wrong end")


@law
def who_has_expired_pays_first(scene, history):
    if scene.before.state == "Expired" and scene.after.has_access and not scene.report.periods:
        is_in_grace = scene.after.now < (scene.before.grace_ends_at or scene.after.now)
        takes_back = scene.did("uncancel") and (is_in_grace or not history.gaps[-1].is_lapse)
        require(takes_back, "law 3", "access came back unpaid")


@invariant
def nobody_expires_unasked_or_owing_nothing(scene, history):
    name, before, after = "law 11", scene.before, scene.after
    if not (after.state == "Expired" != before.state and after.renewing):
        return
    if scene.did("resume") and history.suspended_when_expired:
        return  # It had expired before the chargeback.
    if limit := _pending_grace_end(after, history):
        require(limit <= after.now, name, "expired before the end of pending_grace")
        return
    grace_is_over = after.grace_ends_at and after.grace_ends_at <= after.now
    require(grace_is_over, name, "expired before the end of grace")
    require(not (after.unanswered or after.in_flight), name, "expired although we could not know")
    require(after.failure_kind in (None, "Decline"), name, "an outage or a defect expired somebody")
    require(after.purchase.total or history.named_start, name, "expired while owing nothing")
    gaps = history.gaps
    if history.awaits_first_payment:  # That wait is no return, so any decline in it will do.
        require(history.declined_at, name, "expired before a first bill was declined")
        gaps = gaps[1:]
    for gap in gaps:
        is_return = gap.is_lapse and gap.ends_at > max(gap.starts_at, after.ends_at)
        if is_return and not after.next_attempt_at:
            require(history.declined_at >= gap.ends_at, name, "expired after a return, unasked")


@law
def what_is_asked_for_is_attempted(scene, history):
    after = scene.after
    asks = scene.did("retry", "renew") or (scene.did("uncancel") and not after.paid_ahead)
    if asks and after.renewing and not after.on_hold:
        latest = max(filter(None, (after.now, after.ends_at, history.named_start)))
        start = scene.arguments.get("start")
        is_set = after.next_attempt_at and after.next_attempt_at <= max(latest, start or latest)
        require(after.in_flight or is_set, "law 11", "billing will not be asked")


@invariant
def a_renewal_that_became_free_runs_at_once(scene, history):
    after = scene.after
    if after.state == "InGrace" and after.failure_kind == "Decline" and not after.purchase.total:
        is_set = after.is_due or history.named_start
        require(is_set, "law 11", "a free renewal waits for dunning")


@law
def dunning_keeps_to_its_dates(scene, history):
    before, after, answer = scene.before, scene.after, scene.report.answer
    if failure := scene.report.failure:
        was_dunned = before.grace_ends_at and before.has_access and not history.gaps
        is_backlog = failure.failure_code == "too_far_behind"
        require(not (is_backlog and was_dunned), "law 3", "dunning counted as a backlog")
    # New terms or a return are asked about at once.
    is_same_bill = after.purchase == before.purchase and not history.asked_at
    if not (scene.declined and after.state == "InGrace" and is_same_bill):
        return
    retry_at = after.next_attempt_at
    if retry_at and not history.gaps:
        require(answer.retryable, "dunning", "a final decline is retried")
        earliest = after.now + (answer.retry_after or after.now.resolution)
        require(earliest <= retry_at <= after.grace_ends_at, "dunning", "a retry is out of grace")
    if before.grace_ends_at is None and answer.retryable and not answer.retry_after:
        waits = [wait for wait in before.policy.decline_waits[:1] if wait <= before.policy.grace]
        expected = after.now + waits[0] if waits else None
        require(retry_at == expected or history.gaps, "dunning", "the first retry is off its date")
