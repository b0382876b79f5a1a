"""The customers of the third release, at noon on 2 March.

They are few, since the second release's customers pass through the same migrations.
"""

from old_process import run
from second_release import CATALOG, Story, add_later_routes


class ShortStory(Story):
    def february_1(self):
        """These are due on 1 March, the day before the upgrade."""
        self.world.at("2026-02-01")
        self.grant("renewed", "resumed", "suspended", "dunning", "unanswered", "pending_cancelled")
        self.grant("late_consume", "spared_with_loan", plan="flat")
        self.do("suspend", "resumed", "suspended")
        self.overuse_then_adjust("spared_with_loan")

    def february_15(self):
        """These are in paid time, until 15 March."""
        self.world.at("2026-02-15")
        self.grant("spared", "cancelled", "upgrade_open", "upgrade_pending", plan="flat")
        self.do("cancel", "cancelled")
        self.overuse_then_adjust("spared")
        self.consume(20.5, "spared")

    def march_1(self):
        self.world.at("2026-03-01")
        self.grant("refunded", StartsAtUtc="2026-02-01T00:00:00Z")
        bill = self.customers.operation("refunded")
        self.world.run()
        self.customers.post(f"{bill}/record-refund", Amount=9)
        self.do("cancel", "pending_cancelled")
        self.consume(80, "late_consume")
        self.top_up(40, "spared_with_loan")
        self.consume(530, "spared_with_loan")  # In grace, so the top-up lends 30.
        self.top_up(7, "spared_with_loan", lasting=False)

    def march_2(self):
        world, customers = self.world, self.customers
        world.configure(events_url=world.billing.url, event_types="all")
        world.run("2026-03-02T12:00")
        self.do("resume", "resumed")
        self.do("upgrade", "upgrade_open", PlanId="big")
        bill = customers.post(f"{customers.entitlement('upgrade_pending')}/upgrade", PlanId="big")
        customers.attempt(bill["RenewalOperationId"])

    def overuse_then_adjust(self, name):
        self.consume(100, name)
        self.do("change", name, PlanId="small", When="now")
        self.top_up(500, name, lasting=False)


def store_every_state(world, customers):
    world.apply(CATALOG)
    story = ShortStory(world, customers)
    story.february_1()
    story.february_15()
    story.march_1()
    story.march_2()

    add_later_routes(customers)
    customers.also_read.append("/payments")
    upgrade = f"{customers.entitlement('renewed')}/upgrade"
    customers.also_change["api upgrade"] = (upgrade, {"PlanId": "big"})


if __name__ == "__main__":
    run(store_every_state, "0003")
