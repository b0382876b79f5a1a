"""The manual's steps, in order. The fake has no Stripe Billing, so a few lines stand in for it."""

from pathlib import Path

HEADER = "id,Customer ID,Plan,Status,Start Date (UTC),Current Period End (UTC),Cancel At Period End"


class Subscription:
    """At Stripe Billing: monthly, and paid until its day in March."""

    def __init__(self, name, day, status="active", is_ending=False):
        self.name, self.day, self.status, self.is_ending = name, day, status, is_ending
        self.month, self.charged = 3, []

    @property
    def period_end(self):
        return f"2026-{self.month:02}-{self.day:02}"

    def run(self, today):
        while self.status == "active" and self.period_end <= today:
            if self.is_ending:
                self.status = "canceled"
            else:
                self.charged.append(self.period_end)
                self.month += 1

    def exported(self):
        dates = [f"2026-01-{self.day:02}", self.period_end]
        return [f"sub_{self.name}", f"cus_{self.name}", "pro", self.status, *dates, self.is_ending]


def test_every_period_is_charged_once_by_one_side(world, cli):
    early, between = Subscription("early", 11), Subscription("between", 13)
    later, late_payer = Subscription("later", 20), Subscription("late", 5, "past_due")
    everyone = [early, between, later, late_payer, Subscription("leaving", 25, is_ending=True)]

    def on(today):
        for each in everyone:
            each.run(today)
        world.run(today)

    def move(export_day, stop_day, import_day):
        on(export_day)
        rows = {each: each.exported() for each in everyone}
        on(stop_day)
        for each in everyone:
            each.is_ending |= rows[each][3] == "active"
        for each, row in rows.items():
            row[5] = each.period_end
        on(import_day)
        lines = [",".join(map(str, row)) for row in rows.values()]
        Path("stripe.csv").write_text("\n".join([HEADER, *lines]))
        return cli("import", "stripe.csv").out

    assert move("2026-03-10", "2026-03-12", "2026-03-14").startswith("Imported 4 ")
    late_payer.status = "active"  # Stripe's retry went through.
    assert move("2026-03-15", "2026-03-15", "2026-03-15").startswith("Imported 1 ")
    for today in ("2026-03-31", "2026-04-15", "2026-04-30"):
        on(today)

    ours = {each.name: [] for each in everyone}
    for bill in world.billing.charges.values():
        name = bill["Owner"]["EntityInstanceId"].removeprefix("cus_")
        ours[name].append(bill["PeriodStartsAtUtc"][:10])
    assert {each.name: (each.charged, ours[each.name]) for each in everyone} == {
        "early": (["2026-03-11"], ["2026-04-11"]),
        "between": ([], ["2026-03-13", "2026-04-13"]),
        "later": ([], ["2026-03-20", "2026-04-20"]),
        "late": (["2026-03-05"], ["2026-04-05"]),
        "leaving": ([], []),
    }
