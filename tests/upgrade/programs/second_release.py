"""The customers of the second release, at noon on 2 March."""

import tomllib

from old_process import run

from tests.support.world import OPERATOR, Catalog, apply_catalog


def plan(key, amount, quantity=100, term="P1M", policy="standard"):
    return f"""
    [plans.{key}]
    name = "{key}"
    model = "cloud"
    policy = "{policy}"
    term = "{term}"
    price = {{ amount = "{amount}.00", currency = "EUR" }}
    limits.exports = {{ quantity = {quantity} }}
    """


CATALOG = "".join(
    [
        '[policies.reminding]\nremind_before = ["P13D", "P5D"]',
        plan("flat", 29),
        plan("small", 10, 10),
        plan("big", 99, 1000),
        plan("annual", 290, 1200, term="P1Y"),
        plan("hourly", 1, term="PT1H", policy="each"),
        plan("ticket", 29, policy="once"),
        plan("big_ticket", 49, policy="once"),
        plan("reminding", 29, policy="reminding"),
        plan("kept", 29),
        plan("raised", 29),
    ]
)


def euros(amount):
    return {"Amount": amount, "Currency": "EUR"}


def midnight(day):
    return f"2026-{day}T00:00:00Z"


class Story:
    """Each method is a day. They are told in order."""

    def __init__(self, world, customers):
        self.world, self.customers, self.grant = world, customers, customers.grant

    def do(self, verb, *names, **body):
        for name in names:
            self.customers.post(f"{self.customers.entitlement(name)}/{verb}", **body)

    def to_renewal(self, verb, *names, **body):
        for name in names:
            self.customers.post(f"{self.customers.operation(name)}/{verb}", **body)

    def consume(self, quantity, *names):
        self.do("quantity/consume", *names, LimitKey="exports", Quantity=quantity)

    def top_up(self, quantity, *names, lasting=True):
        self.do("quantity/adjust", *names, LimitKey="exports", Quantity=quantity, Lasting=lasting)

    def january_1(self):
        grant, do = self.grant, self.do
        self.world.at("2026-01-01")
        grant("renewed", "carried_over", "changed_twice", "extended_then_paid")
        grant("expired", "returning", "returned", "resumed", "paused_before", "start_in_the_past")
        grant("start_in_the_past_declined", "expired_unasked", "expired_owing_nothing")
        grant("cancelled_then_extended")
        grant("was_free", plan="free")
        grant("price_raised", plan="raised")
        grant("trial_past", TrialEndsAtUtc=midnight("01-15"))
        grant("cycles_over", Cycles=2)
        grant("lasting_renewed", plan="flat")
        do("change", "changed_twice", PlanId="big", Seats=2)
        do("extend", "extended_then_paid", UntilUtc=midnight("02-10"))
        do("cancel", "returned", "start_in_the_past", "cancelled_then_extended")
        do("extend", "cancelled_then_extended", UntilUtc=midnight("02-10"))
        do("suspend", "resumed")
        do("pause", "paused_before", UntilUtc=midnight("02-10"))
        self.consume(70, "carried_over")
        self.top_up(500, "lasting_renewed")
        self.consume(120, "lasting_renewed")
        self.world.run("2026-01-15")

    def february_1(self):
        """These are due on 1 March, the day before the upgrade."""
        grant, do = self.grant, self.do
        self.world.run("2026-02-01")
        grant("dunning", "final_decline", "unanswered", "pending", "outage", "suspended")
        grant("pending_cancelled", "pending_paused", "pending_with_change", "not_paid")
        grant("cancelled_in_grace", "paused_in_grace", "extended_in_grace", "changed_in_grace")
        grant("pause_begun", "pause_begun_timed", "start_in_the_future", "retried", "revoked")
        grant("late_consume", "paid_late", "final_decline_then_free", "final_decline_then_paused")
        grant("final_decline_then_resumed", "bounced_with_change")
        grant("late_lasting", "late_with_downgrade", plan="flat")
        grant("late_with_seats")
        grant("kept_price_in_dunning", plan="kept")
        grant("ticket_over", plan="ticket")
        do("suspend", "suspended")
        do("revoke", "revoked")
        do("pause", "pause_begun")
        do("pause", "pause_begun_timed", UntilUtc=midnight("03-20"))
        do("change", "was_free", PlanId="pro")
        do("change", "changed_twice", PlanId="small", Seats=1)
        do("change", "expired_owing_nothing", PlanId="free")
        do("pause", "expired_unasked", UntilUtc=midnight("02-10"))
        self.top_up(500, "late_lasting", "late_with_downgrade")
        self.consume(100, "late_with_seats")
        do("change", "late_with_downgrade", PlanId="small")
        self.world.run("2026-02-10")

    def february_15(self):
        """These are in paid time, until 15 March."""
        grant, do = self.grant, self.do
        self.world.run("2026-02-15")
        grant("plan_waits", "seats_wait", "price_waits", "term_waits", "plan_changed_now")
        grant("cancelled", "uncancelled", "pause_ahead", "pause_ahead_timed", "suspended_early")
        grant("extended", "extended_twice", "topped_up", "seats_given")
        grant("own_price", Seats=3, Price=euros(19))
        grant("own_price_of_nothing", Price=euros(0))
        grant("kept_price", plan="kept")
        grant("trial", "trial_extended", TrialEndsAtUtc=midnight("03-10"))
        grant("cycles", Cycles=2)
        grant("reminded", plan="reminding")
        grant("not_started", StartsAtUtc=midnight("03-10"))
        grant("in_berlin", TimeZone="Europe/Berlin")
        grant("ticket", "ticket_with_change", "ticket_renewed", "ticket_to_big", plan="ticket")
        grant(
            "ticket_uncancelled", "ticket_renewed_uncancelled", "ticket_changed_back", plan="ticket"
        )
        grant("lasting_half_used", "lasting_untouched", "lasting_used_up", plan="flat")
        grant("lasting_then_seat", plan="flat")
        do("change", "plan_waits", "ticket_to_big", "ticket_uncancelled", PlanId="big")
        do("change", "seats_wait", Seats=5, Price=euros(4))
        do("change", "price_waits", Price=euros(20))
        do("change", "term_waits", PlanId="annual")
        do("change", "seats_given", Seats=10, When="now")
        self.consume(40, "plan_changed_now")
        do("change", "plan_changed_now", PlanId="big", When="now")
        do("change", "ticket_with_change", PlanId="big_ticket")
        do("renew", "ticket_renewed", "ticket_renewed_uncancelled")
        do("cancel", "cancelled", "uncancelled", "ticket_uncancelled", "ticket_renewed_uncancelled")
        do("uncancel", "uncancelled", "ticket_uncancelled", "ticket_renewed_uncancelled")
        for verb, body in [("change", {"PlanId": "big"}), ("cancel", {}), ("uncancel", {})]:
            do(verb, "ticket_changed_back", **body)
        do("change", "ticket_changed_back", PlanId="ticket")
        do("change", "ticket_renewed", PlanId="big")
        do("pause", "pause_ahead")
        do("pause", "pause_ahead_timed", UntilUtc=midnight("03-20"))
        do("suspend", "suspended_early")
        do("extend", "extended", "extended_twice", "trial_extended", UntilUtc=midnight("03-20"))
        do("extend", "extended_twice", UntilUtc=midnight("04-01"))
        do("uncancel", "returned")
        self.top_up(30, "topped_up", lasting=False)
        self.top_up(500, "lasting_half_used", "lasting_untouched", "lasting_used_up")
        self.consume(350, "lasting_half_used")
        self.consume(40, "lasting_untouched")
        self.top_up(500, "lasting_then_seat")
        self.consume(600, "lasting_used_up", "lasting_then_seat")
        do("change", "lasting_then_seat", Seats=2, When="now")
        self.world.apply(plan("raised", 39))
        self.world.run()

    def march_1(self):
        do = self.do
        self.world.run("2026-03-01")
        do("cancel", "pending_cancelled", "cancelled_in_grace")
        do("pause", "pending_paused", "paused_in_grace")
        do("pause", "final_decline_then_paused", UntilUtc=midnight("03-20"))
        do("change", "pending_with_change", "changed_in_grace", PlanId="small")
        do("change", "final_decline_then_free", PlanId="free")
        do("pause", "final_decline_then_resumed")
        do("change", "bounced_with_change", PlanId="small")
        self.world.apply(plan("kept", 35))
        dearer = Catalog.model_validate(tomllib.loads(plan("kept", 39)))
        self.world.do(apply_catalog, dearer, OPERATOR)
        do("extend", "extended_in_grace", UntilUtc=midnight("03-10"))
        self.to_renewal("retry", "start_in_the_future", StartsAtUtc=midnight("03-15"))
        self.to_renewal("retry", "start_in_the_past_declined", StartsAtUtc=midnight("02-01"))
        self.consume(80, "late_consume", "paid_late")
        self.consume(150, "late_lasting")
        self.consume(100, "late_with_downgrade")
        do("change", "late_with_seats", Seats=10, When="now")
        self.to_renewal("resolve", "paid_late", Paid=True)

    def march_2(self):
        world, customers = self.world, self.customers
        world.configure(events_url=world.billing.url, event_types="all")
        world.run("2026-03-02")
        self.grant("too_far_behind", plan="hourly")
        world.run("2026-03-02T12:00")
        self.to_renewal("resolve", "not_paid", "bounced_with_change", Paid=False)
        self.to_renewal("retry", "returning")
        customers.post("/renewal-operations/retry", Ids=[customers.operation_id("retried")])
        self.do("resume", "resumed", "final_decline_then_resumed")
        self.do("renew", "start_in_the_past", StartsAtUtc=midnight("02-01"))

        through_the_endpoint = dict(world.services.settings)
        world.configure(billing_url=None, **world.billing.stripe)
        for name in ("stripe_processing", "stripe_reply_lost"):
            self.grant(name, StartsAtUtc="2026-02-02T12:00:00Z")
            customers.renew(name)
        world.configure(**through_the_endpoint)


def store_every_state(world, customers):
    world.apply(CATALOG)
    story = Story(world, customers)
    story.january_1()
    story.february_1()
    story.february_15()
    story.march_1()
    story.march_2()
    add_later_routes(customers)


def add_later_routes(customers):
    """Those that the first release did not have."""
    customers.also_read = ["/plans", *(f"/access?OwnerId={name}" for name in customers.ids)]
    renewed, later = customers.entitlement("renewed"), midnight("06-01")
    customers.also_change = {
        "api change": (f"{renewed}/change", {"Seats": 2, "When": "now"}),
        "api cancel renewals": (f"{renewed}/cancel", {}),
        "api uncancel": (f"{customers.entitlement('cancelled')}/uncancel", {}),
        "api pause": (f"{renewed}/pause", {}),
        "api extend": (f"{renewed}/extend", {"UntilUtc": later}),
        "api update": (f"{renewed}/update", {"TimeZone": "Asia/Tokyo"}),
    }


if __name__ == "__main__":
    run(store_every_state, "0002")
