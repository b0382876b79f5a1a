from functools import partial

from fastapi.testclient import TestClient

from domain import commands
from domain.commands.update import Details
from tests.customer.conftest import link
from tests.rules.test_languages import translate
from tests.support.web import web_of


def test_the_page_follows_the_locale_and_a_translation_stays_text(world, declined, tmp_path):
    translate(tmp_path, "de", {"Your subscription": "<i>Abo</i>"})
    world.configure(translations=tmp_path)
    world.change(declined, partial(commands.update, details=Details(locale="de")))
    with TestClient(web_of(world)) as browser:
        page = browser.get(link(world, declined)).text
        assert '<html lang="en">' in browser.get("/customer/unknown").text
    assert '<html lang="de">' in page and "<h1>&lt;i&gt;Abo&lt;/i&gt;</h1>" in page
    assert "29,00\xa0EUR" in page and "12. Februar 2026" in page
    assert "Ihre Karte ist abgelaufen." in page and "Your " not in page
