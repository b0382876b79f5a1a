import re

from fastapi.testclient import TestClient

from domain.model.states import Role
from tests.console.test_access import sign_in
from tests.renewing.test_mail import ADDRESS, decline, states
from tests.support.billing import declines
from tests.support.mail import PUBLIC_URL, running_mailbox
from tests.support.web import web_of


def test_a_refused_mail_is_shown_and_tried_again_and_a_viewer_gets_no_link(world):
    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings, public_url=PUBLIC_URL)
        mailbox.refusals[ADDRESS] = "550 no such <b>user</b>"
        entitlement = decline(world)
        mailbox.refusals.clear()
        with TestClient(web_of(world)) as browser:
            _, form = sign_in(world, browser, Role.OPERATOR)
            for listing in ("/mail", "/mail?View=unsent", f"/entitlements/{entitlement}"):
                page = browser.get(listing).text
                assert "550 no such &lt;b&gt;user" in page
            (path,) = re.findall(r'href="(/mail/[\w-]+)"', page)
            assert f"The mail to {ADDRESS} did not" in browser.get("/mail?View=untold").text
            page = browser.post(f"{path}/retry", data=form).text
            assert f'href="{PUBLIC_URL}/customer/' in page
            world.run()
            assert len(mailbox.messages) == 1
            assert ADDRESS in browser.get("/mail").text
            for view in ("unsent", "untold"):
                assert "There is none." in browser.get(f"/mail?View={view}").text

            sign_in(world, browser, Role.VIEWER)
            page = browser.get(path).text
    assert "29.00" in page
    assert "/customer/" not in page


def test_a_declined_customer_without_an_address_is_listed(world, browser, form):
    world.grant()
    world.billing.will(declines())
    world.run("2026-02-05")
    assert "There is no address." in browser.get("/mail?View=untold").text
    world.run("2026-02-06")
    assert "There is none." in browser.get("/mail?View=untold").text


def test_a_mail_refused_for_its_text_is_shown_and_not_resent_until_pruned(
    world, browser, form, cli
):
    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings)
        mailbox.verdict = lambda message: "554 5.6.0 spam"
        entitlement = decline(world)
        assert "554 5.6.0 spam" in browser.get("/mail?View=unsent").text
        mailbox.verdict = lambda message: "451 later"
        world.run("2026-02-06")
    assert [state for _, state in states(world, entitlement)] == ["Refused", "Waiting"]
    assert "Deleted 0 mails" in cli("prune", "--older-than", "90d").out
    world.sql("UPDATE events SET created_at = now() - interval '91 days'")
    assert "Deleted 1 mails" in cli("prune", "--older-than", "90d").out
    assert states(world, entitlement) == [("payment_recovered", "Waiting")]
