import hmac
from base64 import urlsafe_b64encode
from functools import partial

import pytest

from domain import commands
from domain.commands.update import Details, update
from domain.errors import Conflict, NotFound
from persistence.operating.customer_page import link_secret
from tasks.commands.erasing import erase_person
from tasks.operating.links import entitlement_behind, required_url
from tests.customer.conftest import PUBLIC_URL, link
from tests.rules.customer import OPERATOR, day, refused


def behind(world, address):
    return world.do(entitlement_behind, address.removeprefix("/customer/"))


def test_a_link_of_an_earlier_release_works_until_the_address_changes_and_never_again(
    world, declined
):
    claim = declined.bytes + int(day("2026-04-01").timestamp()).to_bytes(5)
    signature = hmac.digest(world.services.look(link_secret), claim + b"ann@example.com", "sha256")
    old = urlsafe_b64encode(claim + signature[:21]).decode()
    world.change(declined, partial(update, details=Details("Ann", email="ann@example.com")))
    assert behind(world, old) == declined
    for email in ("bo@example.com", "ann@example.com"):
        world.change(declined, partial(update, details=Details(email=email)))
        with pytest.raises(NotFound):
            behind(world, old)
        assert behind(world, link(world, declined)) == declined


def test_erasing_ends_a_link_without_an_address_and_no_person_can_be_put_back(world):
    world.configure(public_url=PUBLIC_URL)
    theirs = world.grant()
    address = link(world, theirs)
    world.change(theirs, commands.revoke)
    world.do(erase_person, theirs, OPERATOR)
    with pytest.raises(NotFound):
        behind(world, address)
    with refused(Conflict, "erased"):
        world.do(required_url, theirs)
    for details in (Details(owner_name="Ann"), Details(email="ann@example.com")):
        with refused(Conflict, "erased"):
            world.change(theirs, partial(update, details=details))
