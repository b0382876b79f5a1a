import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from uuid import UUID

import pytest

from domain import commands
from domain.commands.cancel import cancel_renewals
from persistence.operating.sandbox import forget_customers
from persistence.schema.tables import metadata
from tasks.commands import checkouts
from tasks.commands.erasing import erase_person
from tasks.gateways.stripe.listening.setups import answer_setups
from tests.api.conftest import api  # noqa: F401
from tests.support import billing as it
from tests.support.price_list import PRICE_LIST
from tests.support.stripe import FAILING_TOKEN, GOOD_TOKEN, SECURE_TOKEN
from tests.support.stripe_checkout import HostingStripe
from tests.support.waiting import wait_for
from tests.support.world import CATALOG, OPERATOR

HOME = "https://app.example.com/home"


@pytest.fixture
def billing():
    with it.running_billing(HostingStripe) as started:
        started.knows_everyone = False
        yield started


class Shop:
    def __init__(self, world, client):
        self.world, self.client = world, client

    def post(self, **fields):
        body = {"PlanId": "pro", "Owner": {"EntityInstanceId": "ann"}, "ReturnUrl": HOME}
        return self.client.post("/checkout", json=body | fields)

    def start(self, **fields):
        made = self.post(**fields)
        assert made.status_code == 200, made.text
        return made.json()["Data"]["Url"]

    def get(self, url):
        return self.client.get(url, follow_redirects=False)

    def press(self, url):
        page = self.get(url).text
        (shown,) = re.findall(r'name="shown" value="(.+)"', page)
        return self.client.post(url, data={"shown": shown}, follow_redirects=False)

    def to_stripe(self, url):
        visit = self.press(url).headers["Location"]
        answer_setups(self.world.services)
        return self.world.billing.sessions[self.get(visit).headers["Location"].rpartition("/")[2]]

    def save(self, session, card=GOOD_TOKEN):
        """And close the tab."""
        method = self.world.billing.fill_in(session, card=card)
        self.world.sql("UPDATE method_setups SET due_at = now() WHERE due_at IS NOT NULL")
        answer_setups(self.world.services)
        self.world.run()
        return method

    def subscriptions(self):
        return self.world.sql("SELECT plan_key, status, payment_method_id FROM entitlements")


@pytest.fixture
def shop(world, request):
    world.configure(public_url="http://test")
    world.at("2026-01-05")
    return Shop(world, request.getfixturevalue("api"))


def test_two_tabs_and_two_checkouts_sign_up_once(shop, billing):
    url, other = shop.start(Email="ann@example.com"), shop.start()
    assert "It renews on 5 February 2026 for" in shop.get(url).text
    session, second = shop.to_stripe(url), shop.to_stripe(other)
    assert shop.to_stripe(url) is session
    assert shop.subscriptions() == []
    method = shop.save(session)
    shop.save(second)
    assert shop.subscriptions() == [("pro", "Active", method)]
    assert (len(billing.charges), len(billing.customers)) == (1, 1)
    assert shop.get(session["success_url"]).headers["Location"] == url
    assert shop.get(url).headers["Location"] == HOME
    assert "You have this plan already" in shop.get(other).text
    assert shop.post().status_code == 409


@pytest.mark.parametrize("has_free", [False, True])
@pytest.mark.parametrize(("card", "told"), [(FAILING_TOKEN, "declined"), (SECURE_TOKEN, "bank")])
def test_an_unpaid_bill_is_shown_and_another_method_pays_it(shop, billing, has_free, card, told):
    if has_free:
        shop.world.grant("free", owner="ann")
    url = shop.start()
    shop.save(shop.to_stripe(url), card)
    assert told in shop.get(url).text
    if has_free:
        assert shop.subscriptions() == [("free", "Active", None)]
    method = shop.save(shop.to_stripe(url))
    assert (shop.subscriptions(), len(billing.charges)) == ([("pro", "Active", method)], 1)
    assert shop.get(url).headers["Location"] == HOME


@pytest.mark.parametrize(("locale", "sent"), [("de-CH", "de"), ("pt-BR", "pt-BR"), ("cy", "auto")])
def test_stripes_page_speaks_the_customers_language(shop, locale, sent):
    assert shop.to_stripe(shop.start(Locale=locale))["locale"] == sent


@pytest.mark.parametrize("is_an_upgrade", [False, True])
def test_an_advised_wait_is_kept_but_only_for_its_card(shop, billing, is_an_upgrade):
    def save(fingerprint):
        method = billing.fill_in(shop.to_stripe(url))
        card = {"brand": "mastercard", "fingerprint": fingerprint}
        billing.method_details[method] = {"type": "card", "card": card}
        shop.world.sql("UPDATE method_setups SET due_at = now() WHERE due_at IS NOT NULL")
        answer_setups(shop.world.services)
        shop.world.run()

    if is_an_upgrade:
        shop.world.grant("free", owner="ann")
    url, advice = shop.start(), {"Outcome": "declined", "NetworkAdvice": "30"}
    billing.will(lambda call: call.answer(200, call.decide(advice)))
    save("old")
    url = shop.start() if is_an_upgrade else url
    save("old")
    assert len(billing.intents) == 1
    assert "asks us to wait" in shop.get(url).text
    save("new")
    assert (len(billing.charges), shop.get(url).headers["Location"]) == (1, HOME)


@pytest.mark.parametrize("has_free", [False, True])
def test_a_trial_bills_nothing_and_keeps_the_method(shop, billing, has_free):
    if has_free:
        shop.world.grant("free", owner="ann")
    url = shop.start(TrialDays=14)
    page = shop.get(url).text
    assert "You pay nothing now" in page and "19 January 2026" in page
    method = shop.save(shop.to_stripe(url))
    assert (shop.subscriptions(), billing.charges) == ([("pro", "Active", method)], {})
    if not has_free:
        assert shop.world.sql("SELECT method ->> 'last4' FROM entitlements") == [("4242",)]
    assert shop.get(url).headers["Location"] == HOME


def test_the_page_says_when_paying_ends_a_trial(shop):
    assert "trial ends" not in shop.get(shop.start()).text
    shop.save(shop.to_stripe(shop.start(TrialDays=14)))
    assert "You pay 29.00\xa0EUR now, and your trial ends." in shop.get(shop.start()).text
    shop.world.run("2026-01-20")
    assert "trial ends" not in shop.get(shop.start(Seats=2)).text


def test_a_subscription_that_changed_meanwhile_is_asked_about_again(shop, billing):
    url = shop.start()
    session = shop.to_stripe(url)
    shop.world.grant("free", owner="ann")
    method = shop.save(session)
    assert ("has changed" in shop.get(url).text, billing.charges) == (True, {})
    shop.press(url)
    shop.world.run()
    assert (shop.subscriptions(), len(billing.charges)) == ([("pro", "Active", method)], 1)


def test_a_repeat_gets_its_first_answer_and_bad_requests_are_refused(shop):
    url = shop.start(IdempotencyKey="k")
    shop.save(shop.to_stripe(url))
    assert shop.start(IdempotencyKey="k") == url
    later = {"StartsAtUtc": "2026-03-01T00:00:00Z"}
    for bad in (later, {"ReturnUrl": "/home"}, {"PaymentMethodId": "pm_1"}, {"Email": "ann"}):
        assert shop.post(Owner={"EntityInstanceId": "bob"}, **bad).status_code == 400


@pytest.mark.parametrize(
    ("stall", "day", "to_the_developer", "to_the_customer"),
    [
        (cancel_renewals, "2026-01-20", "Uncancel it", "You can keep it"),
        (commands.pause, "2026-01-20", "is paused. Resume it", "resume it"),
        (commands.pause, "2026-02-06", "is paused. Resume it", "resume it"),
        (None, "2026-02-06", "where they can pay it", "You can pay it"),
    ],
)
def test_a_refusal_names_the_way_on(shop, world, stall, day, to_the_developer, to_the_customer):
    url, other = shop.start(), shop.start()
    shop.save(shop.to_stripe(url))
    ((ann,),) = world.sql("SELECT id FROM entitlements")
    if stall:
        world.change(ann, stall)
    world.billing.usually = it.declines()
    world.run(day)
    refused = shop.post()
    assert refused.status_code == 409 and to_the_developer in refused.text
    assert to_the_customer in shop.get(other).text


def test_erasing_waits_for_a_checkout_before_it_takes_the_subscription(shop, world):
    ann = world.grant("free", owner="ann")
    checkout_id = UUID(shop.start().rpartition("/")[2])
    world.change(ann, commands.revoke)

    def check_out(work):
        checkouts.progress(work, checkout_id)
        erasure = pool.submit(world.do, erase_person, ann, OPERATOR)
        wait_for(lambda: world.sql("SELECT FROM pg_locks WHERE NOT granted"), "its wait")
        return erasure, work.subscriptions.lock([ann], wait=False)

    with ThreadPoolExecutor(1) as pool:
        erasure, locked = world.services.rehearse(check_out)
    erasure.result()
    assert locked and world.sql("TABLE checkouts") == []


def test_checkouts_are_erased_and_pruned(shop, world):
    ann = world.grant("free", owner="ann")
    url, bobs = shop.start(), shop.start(Owner={"EntityInstanceId": "bob"})
    world.change(ann, commands.revoke)
    world.do(erase_person, ann, OPERATOR)
    assert [shop.get(each).status_code for each in (url, bobs)] == [404, 200]
    for age, status in ((timedelta(hours=25), 410), (timedelta(days=3), 404)):
        world.sql("UPDATE checkouts SET made_at = now() - :age", age=age)
        answer_setups(world.services)
        assert shop.get(bobs).status_code == status


@pytest.mark.parametrize("has_free", [False, True])
def test_a_restored_database_finds_the_payment(shop, world, billing, has_free):
    if has_free:
        world.grant("free", owner="ann")
    url = shop.start()
    session = shop.to_stripe(url)
    tables = [each.name for each in metadata.sorted_tables]
    backup = {name: world.sql(f"SELECT CAST(json_agg(t) AS text) FROM {name} t") for name in tables}
    world.at("2026-01-05T00:05")
    method = shop.save(session)
    world.do(lambda work: forget_customers(work.db))
    with world.services.engine.begin() as db:
        for name, [(rows,)] in backup.items():
            columns = ", ".join(c.name for c in metadata.tables[name].c if c.computed is None)
            put = (
                f"INSERT INTO {name} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns} "
                f"FROM json_populate_recordset(NULL::{name}, %s) ON CONFLICT DO NOTHING"
            )
            db.exec_driver_sql(put, (rows,))
    world.at("2026-01-05T00:30")
    assert shop.get(url).status_code == 200
    world.sql("UPDATE method_setups SET due_at = now()")
    answer_setups(world.services)
    world.run()
    assert (shop.subscriptions(), len(billing.charges)) == ([("pro", "Active", method)], 1)
    assert shop.get(url).headers["Location"] == HOME


def test_it_needs_stripe(world, request):
    world.configure(stripe_key=None, stripe_url=None)
    refused = Shop(world, request.getfixturevalue("api")).post()
    assert (refused.status_code, "BillNow" in refused.text) == (409, True)


@pytest.mark.parametrize(("amount", "charges"), [("99.00", 0), ("1.00", 1)])
def test_only_a_price_that_rose_is_asked_about_again(shop, world, billing, amount, charges):
    url = shop.start()
    session = shop.to_stripe(url)
    world.apply(re.sub(r'amount = "[\d.]+"', f'amount = "{amount}"', CATALOG))
    shop.save(session)
    assert len(billing.charges) == charges
    assert (f"You pay {amount}" in shop.get(url).text) == (not charges)


def test_the_command_prints_a_link_and_a_paid_plan_is_upgraded(shop, world, billing, cli):
    billing.customers["cus_9"] = {"id": "cus_9", "object": "customer"}
    world.grant(owner="ann", billing_customer_id="cus_9")
    world.at("2026-01-20")
    flags = ("--plan", "pro", "--seats", 3, "--return-url", HOME)
    url = cli("entitlements", "checkout", "ann", *flags).out.strip()
    session = shop.to_stripe(url)
    world.at("2026-01-20T00:10")
    shop.save(session)
    assert (session["customer"], len(billing.charges)) == ("cus_9", 1)
    assert (world.sql("SELECT seats FROM entitlements"), world.violations()) == ([(3,)], [])


@pytest.mark.parametrize("has_free", [False, True])
def test_picks_are_shown_as_lines_and_billed(shop, has_free):
    shop.world.apply(PRICE_LIST)
    if has_free:
        shop.world.grant("free", owner="ann")
    assert shop.post(PlanId="plus", PaysByInvoice=True).status_code == 400
    url = shop.start(PlanId="plus", Currency="USD", Addons={"scan": 2}, Discount="launch")
    page = shop.get(url).text
    assert "You pay 32.90\xa0USD now" in page and "Plagiarism check" in page and "Launch" in page
    shop.save(shop.to_stripe(url))
    assert shop.world.sql("SELECT amount::text, currency FROM charges") == [("32.90", "USD")]
    assert shop.get(url).headers["Location"] == HOME
