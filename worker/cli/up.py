"""`renewals up`: the whole stack on loopback, under one supervisor."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import httpx

from domain.errors import Conflict
from domain.model.states import Role, UserType
from persistence.operating import installation
from tasks.operating import brake, tokens
from tasks.operating.installation import migrate_database, require_harmless_billing
from tasks.runtime.broker import Queue
from tasks.runtime.services import Services
from worker.cli.greeting import greeting
from worker.cli.narrator import Narrator
from worker.cli.output import console, warn
from worker.config import DATA_DIR, DEMO_DATA_DIR, read_settings
from worker.demo import billing as demo_billing
from worker.demo import mail as demo_mail
from worker.demo import payment_page as demo_page
from worker.demo.customers import SHOP_NAME, seed_demo
from worker.demo.history import SHOP_USER
from worker.doctor import billing_line, quick_problems
from worker.processes.lanes import SHARED_MODULES, worker_children
from worker.stack.children import RENEWALS, Child, StopSignals, stop_all, supervise
from worker.stack.folder import DataFolder
from worker.stack.forking import preload
from worker.stack.ports import LOOPBACK, free_port
from worker.stack.postgres import Postgres
from worker.stack.valkey import Valkey
from worker.wiring import connect

_START_TIMEOUT = 120
_FOR_OTHER_COMMANDS = (
    *("DATABASE_URL", "BROKER_URL", "SCAN_INTERVAL", "LEASE", "FLOWER_URL", "FLOWER_PASSWORD"),
    *("BILLING_URL", "BILLING_SECRET", "BILLING_RATE", "EVENTS_URL", "EVENTS_SECRET"),
    *("EVENT_TYPES", "STRIPE_KEY", "STRIPE_URL"),
    *("SMTP_URL", "MAIL_FROM", "MAIL_TEMPLATES", "PUBLIC_URL", "PAYMENT_PAGE_URL"),
    *("SUPPORT_CONTACT", "LOCALE", "TRANSLATIONS"),
)


class _Interrupted(Exception):
    pass


@dataclass
class Stack:
    folder: DataFolder
    narrator: Narrator
    stop: StopSignals
    exits: ExitStack
    children: list[Child]

    def start(self, children: list[Child], is_ready: Callable[[], bool]) -> None:
        """Groups stop in the reverse order, so workers finish while their servers still run."""
        self.exits.callback(stop_all, children, self.stop.repeated)
        for child in children:
            child.on_line = self.narrator.hear
            child.start()
        self.children += children
        self.folder.note_children(self.children)
        deadline = time.monotonic() + _START_TIMEOUT
        while not is_ready():
            time.sleep(0.05)
            if self.stop.count:
                raise _Interrupted
            late = time.monotonic() > deadline
            for child in children:
                if child.has_died or late:
                    words = self.narrator.last_words(child.name)
                    raise Conflict("start_failed", f"{child.name} did not start:\n{words}")

    def restarted(self, child: Child) -> None:
        self.folder.note_children(self.children)
        self.narrator.say(f"{child.name} {child.ending} and was restarted", "yellow")


def up(*, demo: bool, sandbox: bool, port: int, flower_port: int) -> None:
    folder = DataFolder(read_settings().data_dir or (DEMO_DATA_DIR if demo else DATA_DIR))
    if demo and read_settings().stripe_key:
        raise Conflict(
            "not_for_real", "The demo brings its own billing. Unset RENEWALS_STRIPE_KEY."
        )
    port, flower_port = free_port(port), free_port(flower_port, "--flower-port")
    if port == flower_port:
        raise Conflict("port_busy", "--port and --flower-port must differ.")
    with ExitStack() as exits, suppress(_Interrupted):
        stack = Stack(folder, Narrator(folder.private / "log"), StopSignals(), exits, [])
        exits.callback(folder.release)
        is_embedded = read_settings().database_url is None
        _start_servers(stack)
        if demo:
            _start_demo_systems(stack, f"http://{LOOPBACK}:{port}")
        os.environ.setdefault("RENEWALS_FLOWER_PASSWORD", folder.secret("flower-password"))
        os.environ["RENEWALS_FLOWER_URL"] = f"http://{LOOPBACK}:{flower_port}"
        services = connect(read_settings())
        for problem in quick_problems(services):
            warn(problem)
        token = _prepare(services, folder, demo=demo, sandbox=sandbox)
        if is_embedded:
            notice_a_copy(services, folder)
        held = services.transact(brake.current)
        services.engine.dispose()
        _start_processes(stack, services, port, flower_port)

        names = (f"RENEWALS_{name}" for name in _FOR_OTHER_COMMANDS)
        env = {name: os.environ[name] for name in names if os.environ.get(name)}
        env |= {"RENEWALS_API_URL": f"http://{LOOPBACK}:{port}", "RENEWALS_API_TOKEN": token}
        folder.write_env(env)
        exits.callback(folder.env_file.unlink, missing_ok=True)
        stack.narrator.begin(greeting(folder, env, billing_line(services.settings), demo=demo))
        if held:
            stack.narrator.say(brake.in_words(held), "yellow")
        supervise(stack.children, stack.stop, stack.restarted)
        with suppress(OSError):
            console.print("Stopping. Running renewals finish first; Ctrl-C again to cut them off.")


def notice_a_copy(services: Services, folder: DataFolder) -> None:
    with folder.marking() as (marks, new_mark):
        services.transact(lambda work: brake.notice_the_folder(work, marks, new_mark))


def _start_servers(stack: Stack) -> None:
    settings, folder = read_settings(), stack.folder
    if settings.broker_url is None:
        broker = Valkey(folder.private, folder.secret("broker-password"))
        _doing(f"Starting the broker {broker.program}")
        stack.start([broker.child], broker.is_ready)
        os.environ["RENEWALS_BROKER_URL"] = broker.url()
    if settings.database_url is None:
        postgres = Postgres(folder.private, folder.secret("database-password"))
        stack.exits.callback(postgres.clean_up)
        _doing(f"Starting PostgreSQL {postgres.program}")
        stack.start([postgres.child], postgres.is_ready)
        os.environ["RENEWALS_DATABASE_URL"] = postgres.url()


def _start_demo_systems(stack: Stack, api_url: str) -> None:
    """They replace any that the settings name, so that nothing made up reaches a real one."""
    folder, start = stack.folder, stack.exits.enter_context
    secret = folder.signing_secret("demo-billing-secret")
    new_cards: set[str] = set()
    page = demo_page.serving(api_url, lambda: folder.recall("shop-token") or "", new_cards)
    os.environ.update(
        RENEWALS_BILLING_URL=start(demo_billing.serving(secret, new_cards)),
        RENEWALS_BILLING_SECRET=secret,
        RENEWALS_PAYMENT_PAGE_URL=start(page),
        RENEWALS_SMTP_URL=start(demo_mail.catching(folder.path)),
        RENEWALS_MAIL_FROM=demo_mail.SENDER,
        RENEWALS_PUBLIC_URL=api_url,
    )
    os.environ.setdefault("RENEWALS_SCAN_INTERVAL", "1")


def _prepare(services: Services, folder: DataFolder, *, demo: bool, sandbox: bool) -> str:
    """Returns an operator's token."""
    services.broker.depth(Queue.TICKS)
    _doing("Bringing the database up to date")
    migrate_database(services, sandbox=sandbox)
    if demo:
        _doing("Preparing the demo's customers")
        services.transact(seed_demo)
        _kept_token(services, folder, "shop-token", SHOP_USER, UserType.SERVICE, SHOP_NAME)
    elif services.transact(lambda work: installation.is_demo(work.db)):
        message = "This is the demo's data. Add --demo, or set another RENEWALS_DATA_DIR."
        raise Conflict("demo_data", message)
    require_harmless_billing(services)
    return _kept_token(services, folder, "token", "operator", UserType.PERSON)


def _kept_token(
    services: Services,
    folder: DataFolder,
    file: str,
    user_id: str,
    kind: UserType,
    name: str | None = None,
) -> str:
    token = folder.recall(file) or ""
    if services.transact(lambda work: tokens.authenticate(work, token)) is None:
        _, token = services.transact(
            lambda work: tokens.create_token(work, user_id, Role.OPERATOR, kind, name)
        )
        folder.keep(file, token)
    return token


def _start_processes(stack: Stack, services: Services, port: int, flower_port: int) -> None:
    _doing("Starting the API, the console and Flower")
    preload([*SHARED_MODULES, "worker.processes.web", "uvicorn"])
    # Flower first: it shows only the tasks that run after it has started.
    flower = Child("flower", [*RENEWALS, "flower", "--port", str(flower_port)], forks=True)
    serve = [*RENEWALS, "api", "--port", str(port), "--processes=1"]
    api = Child("api", serve, forks=True, has_heartbeat=True)
    stack.start(
        [flower, api], lambda: _answers(flower_port, "healthcheck") and _answers(port, "readyz")
    )
    _doing("Starting the workers and beat")
    beat = Child("beat", [*RENEWALS, "beat"], forks=True, has_heartbeat=True)
    celery = [*worker_children(services.settings), beat]
    for child in celery:  # Outcomes and readiness are logged at this level.
        child.env["RENEWALS_LOG_LEVEL"] = (
            "debug" if services.settings.log_level == "debug" else "info"
        )
    stack.start(celery, lambda: {child.name for child in celery} <= stack.narrator.ready)


def _doing(step: str) -> None:
    warn(f"{step}...", "dim")


def _answers(port: int, path: str) -> bool:
    """It is plain HTTP. To `verify` would only load every certificate, each time that we ask."""
    with suppress(httpx.HTTPError):
        url = f"http://{LOOPBACK}:{port}/{path}"
        return httpx.get(url, trust_env=False, verify=False).is_success
    return False
