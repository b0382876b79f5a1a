"""A way in between billing's answer and its commit."""

from tasks.renewing import renew
from tasks.renewing.steps import Settle

_commit = renew.commit_with_other_threads


def around_settling(wrapper, patch=setattr):
    """`wrapper` is given the steps, and a function that commits them."""

    def commit(services, steps):
        if isinstance(steps[0], Settle):
            return wrapper(steps, lambda: _commit(services, steps))
        return _commit(services, steps)

    patch(renew, "commit_with_other_threads", commit)


def before_the_next_settling(action, monkeypatch):
    def once(_, commit):
        monkeypatch.setattr(renew, "commit_with_other_threads", _commit)
        action()
        return commit()

    around_settling(once, monkeypatch.setattr)
