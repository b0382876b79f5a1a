from functools import partial

import httpx
import pytest
from fastapi.testclient import TestClient

from domain import commands
from domain.commands.update import Details
from domain.model.states import Role
from domain.reports.letters import LetterKind
from persistence.operating import installation
from persistence.outbox import mail
from tasks.operating.tokens import create_token
from tests.customer.conftest import link
from tests.customer.test_page import press
from tests.support import payments
from tests.support.billing import declines, is_pending
from tests.support.payments import record_payment, seats, upgrade
from tests.support.web import serving_web, web_of
from tests.support.world import CATALOG
from worker.demo import payment_page


@pytest.fixture
def browser(world, declined):
    world.configure(
        mail_from="Acme <billing@acme.example>",
        payment_page_url="https://shop.example/cards/{OwnerId}?for={EntitlementId}",
    )
    with TestClient(web_of(world)) as client:
        yield client


def save_a_card(world, entitlement):
    world.change(entitlement, partial(commands.update, details=Details(payment_method_id="pm_2")))


def test_an_expired_customer_with_a_new_card_pays_with_one_button_and_learns_the_result(
    world, declined, browser
):
    address = link(world, declined)
    world.run("2026-02-20")
    assert "Your card has expired." in browser.get(address).text
    save_a_card(world, declined)
    page = browser.get(address).text
    assert 'class="primary">Pay 29.00\xa0EUR and come back' in page and page.count('"primary"') == 1
    assert "is saved" in page and "has expired" not in page

    world.billing.will(declines("insufficient_funds"))
    assert press(browser, address, "try-again").headers["Refresh"].endswith("?n=1")
    world.run()
    page = browser.get(address)
    assert "Your new payment method was declined. There was not enough money" in page.text
    assert "is saved" not in page.text and "Refresh" not in page.headers

    press(browser, address, "try-again")
    world.run()
    past = browser.get(address).text.partition("Past payments")[2]
    assert past.count("<li>") == 1 and "20 February 2026" in past and "29.00\xa0EUR" in past


def test_a_paused_customer_resumes_at_the_price_shown(world, browser):
    entitlement = world.grant(owner="cus-2")
    world.change(entitlement, commands.pause)
    world.run("2026-02-10")
    address = link(world, entitlement)
    assert "This charges 29.00\xa0EUR now." in browser.get(address).text
    press(browser, address, "resume")
    world.run()
    assert world.periods(entitlement) == [("2026-02-10", "2026-03-10")]


def test_whoever_has_paid_ahead_is_told_of_the_bill_after_that(world, browser):
    entitlement = world.grant(owner="cus-2", starts="2026-02-01")
    record_payment(world, world.operation(entitlement).id)
    address, told = link(world, entitlement), "It then renews on 1 April 2026 for 29.00\xa0EUR."
    assert told in browser.get(address).text
    assert told in press(browser, address, "cancel").text.partition('id="keep"')[2]


def test_a_pending_upgrade_says_that_it_withdraws_a_cancel_which_can_be_made_again(world, browser):
    entitlement = world.grant(owner="cus-2", starts="2026-02-01")
    address = link(world, entitlement)
    press(browser, address, "cancel")
    world.billing.will(is_pending)
    upgrade(world, entitlement, seats=2)
    world.run()
    assert "no longer cancelled" in browser.get(address).text
    assert "no longer cancelled" not in press(browser, address, "cancel").text
    world.run("2026-02-10")
    assert seats(world, entitlement) == 2 and world.subscription(entitlement).is_cancelled


def test_the_button_of_an_ended_subscription_does_not_say_keep(world, declined, browser):
    page = press(browser, link(world, declined), "cancel").text
    assert "Pay 29.00\xa0EUR and come back" in page and "Keep" not in page


def test_an_old_link_has_one_new_one_mailed_a_day_and_reads_like_a_mistyped_one(
    world, declined, browser
):
    def new_links():
        sent = world.do(lambda work: mail.of_entitlement(work.db, declined, 100))
        return sum(each.letter.kind is LetterKind.NEW_LINK for each in sent)

    world.do(lambda work: installation.switch_mail(work.db, on=True))
    address, ask = link(world, declined), partial(browser.post, data={"do": "new-link"})
    mistyped = address[:-1] + ("B" if address.endswith("A") else "A")
    world.run("2026-04-08")
    page = browser.get(address).text
    assert "Send me a new link" in page and "mailto:billing@acme.example" in page and "Acme" in page
    assert page == browser.get(mistyped).text
    answer = ask(mistyped).text
    assert new_links() == 0
    assert [ask(address).text for _ in range(3)] == [answer] * 3
    assert new_links() == 1
    world.at("2026-04-09")
    ask(address)
    assert new_links() == 2


def test_your_own_payment_page_is_told_who_is_coming(world, browser):
    entitlement = world.grant(owner="a/b&c")
    pressed = browser.post(
        link(world, entitlement), data={"do": "payment-method"}, follow_redirects=False
    )
    assert pressed.headers["Location"] == f"https://shop.example/cards/a%2Fb%26c?for={entitlement}"


def test_the_demos_payment_page_leaves_an_expired_customer_to_agree_to_the_price(world, declined):
    world.run("2026-02-20")
    _, token = world.do(create_token, "shop", Role.OPERATOR)
    with serving_web(world) as api, payment_page.serving(api, lambda: token, set()) as url:
        saved = httpx.post(url, data={"OwnerId": "cus-1"}, trust_env=False).text
    assert link(world, declined) in saved and world.run() == []


def test_a_declined_upgrade_and_a_pending_pack_are_named(world, browser):
    world.apply(CATALOG + payments.PACK)
    entitlement = world.grant(owner="cus-2", starts="2026-02-01")
    address = link(world, entitlement)
    world.billing.will(declines())
    payments.upgrade(world, entitlement, seats=2)
    world.run()
    payments.buy(world, entitlement)
    page = browser.get(address).text
    assert "to Pro, 2 seats was not made: its payment was declined on 5 February 2026" in page
    assert "500 exports is pending. You get it once your payment of 8.00\xa0EUR arrives" in page
    payments.upgrade(world, entitlement, seats=2)
    assert "was not made" not in browser.get(address).text
