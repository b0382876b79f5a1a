"""Notice a database that has gone back in time, by a mark that the broker keeps.

The mark rises in the database first, so the broker's is the higher only if commits were lost.
"""

from contextlib import suppress

from persistence.billing import high_water
from persistence.billing.brake import lock_home
from persistence.connection.database import Unavailable
from tasks.operating import brake
from tasks.runtime.services import Services
from tasks.runtime.work import Work


def compare_and_raise(services: Services) -> None:
    """After a start of PostgreSQL, no bill goes out until this has run."""
    before = services.transact(lambda work: high_water.read(work.db))
    try:
        reached = services.broker.mark(before.name)
    except Unavailable:
        if before.is_compared:
            return
        raise

    def compare(work: Work) -> int | None:
        lock_home(work.db)
        ours = high_water.read(work.db)  # Again, since another scan may have raised both.
        if ours.name != before.name or brake.is_for_a_copy(brake.current(work)):
            return None  # A copy must not raise the mark of its original.
        if ours.height < reached:
            brake.hold_for_lost_commits(work)
            return None
        return high_water.advance(work.db)

    if height := services.transact(compare):
        with suppress(Unavailable):  # A mark that is too low is harmless.
            services.broker.set_mark(before.name, height)
