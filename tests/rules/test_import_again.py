"""What an import points out in a row, and what a second one may add."""

import pytest

from domain.commands.grant import Grant
from domain.commands.update import Details, update
from tasks.importing.blanks import blanks_filled
from tests.rules.customer import OPERATOR
from tests.rules.test_import_row import NOW, move, moved_in

ROW = Grant("pro", "cus-1", email="ann@example.com")


@pytest.mark.parametrize(
    ("end", "is_billing_day"),
    [
        ("04-05", True),
        ("06-05", True),
        ("06-05 17:00", True),
        ("06-06", False),
        ("04-01", False),
        ("04-20", False),
    ],
)
def test_an_end_on_a_billing_day_is_noticed(end, is_billing_day):
    assert move(ends_at=end).ends_on_a_billing_day is is_billing_day


def test_an_address_is_filled_in_only_for_the_same_customer():
    stored = moved_in().subscription
    assert blanks_filled(stored, ROW) == Details(email="ann@example.com")
    assert blanks_filled(stored, Grant("pro", "cus-2", email="bo@example.com")) is None


def test_an_address_that_was_removed_or_erased_does_not_come_back():
    removed, erased = moved_in().subscription, moved_in().subscription
    for email in ("ann@example.com", ""):
        update(removed, OPERATOR, NOW, Details(email=email))
    erased.entitlement.erased_at = NOW
    assert (blanks_filled(removed, ROW), blanks_filled(erased, ROW)) == (None, None)
