import pytest

from tests.support.billing import running_billing
from tests.support.stripe import Stripe


@pytest.fixture
def billing():
    """The world charges through this in place of an endpoint."""
    with running_billing(Stripe) as started:
        yield started
