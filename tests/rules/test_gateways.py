import subprocess
import sys

import pytest

from domain.errors import Invalid
from tasks.gateways.billing import gateway
from tasks.runtime.settings import Settings
from tests.support.billing import SECRET

ENDPOINT = {"billing_url": "http://127.0.0.1:1/", "billing_secret": SECRET}
OWN_PAGE = {"payment_page_url": "https://shop.example/cards"}


@pytest.mark.parametrize(
    ("given", "words", "has_page"),
    [
        (ENDPOINT, "your endpoint", False),
        (ENDPOINT | OWN_PAGE, "your endpoint", True),
        ({"stripe_key": "sk_test_madeup"}, "Stripe, in test mode", True),
        ({"stripe_key": "rk_live_madeup"}, "Stripe, in live mode", True),
    ],
)
def test_the_settings_name_the_gateway(given, words, has_page):
    chosen = gateway(Settings(**given))
    assert (chosen.in_words(), chosen.has_method_page()) == (words, has_page)


def test_without_billing_there_is_no_page_for_a_method():
    assert not gateway(Settings(**OWN_PAGE)).has_method_page()


def test_the_endpoint_says_that_it_has_no_list_of_payments():
    with pytest.raises(Invalid, match="Name a file"):
        gateway(Settings(**ENDPOINT)).payments(None)


def test_stripes_sdk_is_imported_only_to_call_it():
    program = """
import sys
from tasks.gateways import billing
from tasks.runtime.settings import Settings
stripe = billing.gateway(Settings(stripe_key="sk_test_madeup"))
assert stripe.has_method_page() and "stripe" not in sys.modules
stripe.warm_up()
assert "stripe" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
