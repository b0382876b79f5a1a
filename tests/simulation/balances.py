"""The oracle's balances: what each limit would hold had every renewal been paid on time."""


class Balances:
    def __init__(self, limits):
        self.in_period = {key: quantity for key, (quantity, _) in limits.items()}
        self.late = {}  # For each limit, the sum of changes past the paid end, and the last's time.

    def change(self, key, quantity, now, paid_until):
        if now < paid_until:
            self.in_period[key] += quantity
        else:
            self.late[key] = (self.late.get(key, (0,))[0] + quantity, now)

    def open_period(self, limits, ends_at):
        left, late = self.in_period, self.late
        self.in_period, self.late = {}, {}
        for key, (quantity, carry_over) in limits.items():
            opening = self.in_period[key] = quantity + min(left.get(key, 0), carry_over)
            if key in late:
                # In a catch-up, late changes go together to the period that the last one fell in.
                total, last_at = late[key]
                self.change(key, max(total, -opening), last_at, ends_at)

    def expected(self):
        return {key: left + self.late.get(key, (0,))[0] for key, left in self.in_period.items()}
