"""The oracle's balances: what each limit would hold had every renewal been paid on time."""

from collections import Counter


class Balances:
    def __init__(self, limits):
        self.in_period = Counter({key: quantity for key, (quantity, _) in limits.items()})
        self.allowed = dict(self.in_period)  # What the plan has given in this period.
        self.dropped = {}  # The same, of limits that a change has taken away in this period.
        self.lasting = Counter()  # They are used last, so as much is left as the balance covers.
        self.late = {}  # For each limit, the sum of changes past the paid end, and the last's time.

    def change(self, key, quantity, now, paid_until):
        if now < paid_until:
            self.in_period[key] += quantity
        else:
            self.write_off_used_top_ups(key)
            self.late[key] = (self.late.get(key, (0,))[0] + quantity, now)

    def write_off_used_top_ups(self, key):
        self.lasting[key] = min(self.lasting[key], self.in_period[key])

    def top_up(self, key, quantity):
        self.in_period[key] += quantity
        self.lasting[key] += quantity

    def open_period(self, limits, ends_at):
        for key in self.in_period.keys() - limits.keys():
            self.in_period[key] = self.lasting[key] = min(self.lasting[key], self._total(key))
        late, self.late, self.dropped = self.late, {}, {}
        self.allowed = {key: quantity for key, (quantity, _) in limits.items()}
        for key, (quantity, carry_over) in limits.items():
            self.write_off_used_top_ups(key)
            carried = min(self.in_period[key], self.lasting[key] + carry_over)
            opening = self.in_period[key] = quantity + carried
            if key in late:
                # In a catch-up, late changes go together to the period that the last one fell in.
                total, last_at = late[key]
                self.change(key, max(total, -opening), last_at, ends_at)

    def lengthen_period(self):
        self.in_period, self.late = Counter({key: self._total(key) for key in self.in_period}), {}

    def switch(self, limits):
        """The new allowance less what was used, also of a limit that was dropped meanwhile."""
        for key in self.in_period.keys() | limits.keys():
            allowed, total = self.allowed.pop(key, self.dropped.pop(key, 0)), self._total(key)
            if key not in self.late:
                self.write_off_used_top_ups(key)
            change = min(self.lasting[key], total) - total
            if key in limits:
                change = max(change, limits[key][0] - allowed)
            (self.allowed if key in limits else self.dropped)[key] = allowed + change
            self.in_period[key] += change
            if key in self.late:
                late, last_at = self.late[key]
                short = max(0, self.lasting[key] - self.in_period[key])
                self.in_period[key] += short
                self.late[key] = (late - short, last_at)

    def expected(self):
        totals = {key: self._total(key) for key in self.in_period}
        return {key: total for key, total in totals.items() if total or key in self.allowed}

    def _total(self, key):
        return self.in_period[key] + self.late.get(key, (0,))[0]
