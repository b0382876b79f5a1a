import re

from fastapi.testclient import TestClient

from domain.model.states import Role
from tests.console.test_access import sign_in
from tests.renewing.test_mail import ADDRESS, decline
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
            for listing in ("/mail", f"/entitlements/{entitlement}"):
                page = browser.get(listing).text
                assert "550 no such &lt;b&gt;user" in page
            (path,) = re.findall(r'href="(/mail/[\w-]+)"', page)
            page = browser.post(f"{path}/retry", data=form).text
            assert f'href="{PUBLIC_URL}/customer/' in page
            world.run()
            assert len(mailbox.messages) == 1

            sign_in(world, browser, Role.VIEWER)
            page = browser.get(path).text
    assert "29.00" in page
    assert "/customer/" not in page
