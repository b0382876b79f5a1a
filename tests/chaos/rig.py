"""The system under test, on a host that does nothing but restart a command that has ended."""

import random
import signal
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import timedelta
from uuid import uuid4

from sqlalchemy import text

from domain import commands
from domain.commands.grant import Grant, first_period
from persistence import catalog
from persistence.connection.database import Unavailable
from tasks.runtime.broker import Queue
from tests.chaos.operators import SPARED
from tests.chaos.service import Service, WarmChild
from tests.support.processes import RENEWALS, ROOT, answers
from tests.support.waiting import wait_for
from tests.support.world import OPERATOR, utc
from worker.processes.lanes import worker_children
from worker.stack.children import Child, stop_all
from worker.stack.ports import free_port

START = utc("2026-02-01")
LANES = (Queue.TICKS, Queue.RENEWALS, Queue.BILLING)
RELAYED = "b"  # The worker whose links can be silenced. A run with one worker has only this one.


def grant_all(work, grants, enqueue=False):
    """Saved together. Without `enqueue`, they are left for the scan to find."""
    offers = catalog.offers(work.db)

    def granted(grant):
        offer = offers[grant.plan_key]
        paid = first_period(grant, offer.plan.term, work.now)
        return commands.grant(offer, grant, paid, OPERATOR, work.now)

    work.add(*map(granted, grants), enqueue=enqueue)


class Rig:
    def __init__(self, world, servers, network, plan):
        self.network, self.unsupervised = network, threading.Lock()
        self.world, self.servers, self.billing = world, servers, world.billing
        self.random = random.Random(plan.seed)
        self.lease = world.services.settings.lease
        self.now, self.log, self.port = START, [], free_port()
        self._clock = threading.Lock()
        world.configure(public_url=f"http://127.0.0.1:{self.port}")
        env = world.environment() | {"CHAOS_WITHOUT": plan.without or ""}
        size = len(worker_children(world.services.settings))
        kind = Child if plan.timed else WarmChild
        self.workers = {}
        for name in ("a", RELAYED)[-plan.workers :]:
            own = network.relayed_environment() if name == RELAYED else {}
            own["CHAOS_CLOCK"] = str(self._clock_file(name))
            self.workers[name] = Service(
                f"worker-{name}", "worker", env | own, self.log, kind, size
            )
        self.set_clocks(dict.fromkeys(self.workers, 0))
        self.beat, self.second_beat = (
            Service(f"beat-{n}", "beat", env, self.log, kind) for n in "ab"
        )
        api = [RENEWALS, "api", "--port", str(self.port), "--processes=1"]
        self.api = kind(
            "api", api, env, ROOT, on_line=lambda *said: self.log.append(" ".join(said))
        )
        self.celery = [self.beat, *self.workers.values()]
        self.restarts = Counter()
        self.calls_at_restores = []

    @contextmanager
    def running(self):
        ours, done = [self.api, *(each.child for each in self.celery)], threading.Event()

        def supervise():
            while not done.wait(0.05):
                with self.unsupervised:
                    for child in (self.servers.postgres.child, self.servers.broker.child, *ours):
                        self.restarts[child.name] += child.restart_if_dead()

        def keep_time():
            while not done.wait(0.1):
                self._tick(timedelta(milliseconds=100))

        threads = [threading.Thread(target=each) for each in (supervise, keep_time)]
        for child in ours:
            child.start()
        for thread in threads:
            thread.start()
        try:
            self.wait_until_all_run()
            wait_for(lambda: answers(f"http://127.0.0.1:{self.port}/readyz"), "the API")
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()
            for each in (*self.celery, self.second_beat):
                each.signal(signal.SIGKILL)
            stop_all([*ours, self.second_beat.child], hurry=lambda: True)

    def wait_until_all_run(self):
        wait_for(lambda: self.servers.postgres.is_ready() and self.servers.broker.is_ready())
        wait_for(lambda: all(map(Service.is_ready, self.celery)), "the processes", timeout=120)

    def any_worker(self):
        return self.random.choice(list(self.workers.values()))

    def advance(self, by):
        """Move business time on, so that more comes due."""
        with self._clock:
            self.now += by
        wait_for(lambda: self._tick(timedelta(0)), "the clock")

    def set_clocks(self, skews):
        for worker, seconds in skews.items():
            self._clock_file(worker).write_text(str(seconds))

    def see_at_work(self, *workers, lanes=LANES):
        """Until each has renewed a free and a priced entitlement, and scanned."""

        def counts():
            return {(w, lane): self.workers[w].worked[lane] for w in workers for lane in lanes}

        before, deadline = counts(), time.monotonic() + 90
        pause = 0.3
        while idle := [each for each, count in counts().items() if count == before[each]]:
            assert time.monotonic() < deadline, (
                f"Alive, but not at work: {idle} {self._last_words(idle[0][0])}"
            )
            self._give_work()
            time.sleep(pause)
            pause = min(1.2 * pause, 1)

    def transact(self, step):
        def result():
            try:
                return [self.world.services.transact(step)]
            except Unavailable:
                return None

        return wait_for(result, "the database")[0]

    def sql(self, query, **parameters):
        return self.transact(lambda work: work.db.execute(text(query), parameters).all())

    def _last_words(self, name):
        return [line for line in self.log if line.startswith(f"worker-{name}")][-5:]

    def _give_work(self):
        """A message for each. In surge mode the scan would send one, which one worker may win."""
        starts = self.now - timedelta(31)
        owner = f"{SPARED}-{uuid4()}"  # Stripe's gateway reads all of one customer's payments.
        due = [Grant(plan, owner, starts_at=starts) for plan in ("free", "pro") * 2]
        self.transact(lambda work: grant_all(work, due, enqueue=True))

    def _clock_file(self, worker):
        return self.servers.folder / f"{worker}.clock"

    def _tick(self, by):
        """Backoff runs on business time, so the frozen clock has to keep going."""
        with self._clock, suppress(Unavailable):
            self.now += by
            self.world.at(self.now)
            return True
        return False
