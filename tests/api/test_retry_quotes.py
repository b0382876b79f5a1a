from tests.support.billing import declines
from tests.support.failures import billed_next, one_left_and_one_in_grace
from tests.support.world import CATALOG

BULK = "/renewal-operations/retry"


def quoted(api, body):
    return body | {"Quote": api.data("POST", BULK, body | {"DryRun": True})["Quote"]}


def test_one_whose_amount_has_changed_is_left_and_a_repeat_says_the_same(api, world):
    one_left_and_one_in_grace(world)
    body = quoted(api, {"Filter": {}, "IncludeExpired": True})
    world.apply(CATALOG.replace("29.00", "39.00"))  # Only coming back is at today's price.
    for bills in (["29.00"], []):
        items = api.data("POST", BULK, body)["Items"]
        told = [(each["OwnerDisplayName"], each["Code"]) for each in items]
        assert told == [("Gone", "quote_stale"), ("Here", None)]
        assert billed_next(world) == bills


def test_a_quote_does_not_follow_another_retry(api, world):
    _, here = one_left_and_one_in_grace(world)
    body = quoted(api, {"Filter": {}})
    world.retry(here.entitlement_id)
    world.billing.will(declines(retryable=False))
    world.run()
    assert [each["Code"] for each in api.data("POST", BULK, body)["Items"]] == ["quote_stale"]


def test_with_other_ids_only_those_in_both_are_retried(api, world):
    gone, here = one_left_and_one_in_grace(world)
    body = quoted(api, {"Ids": [str(gone.id)]}) | {"Ids": [str(here.id)]}
    assert [each["Code"] for each in api.data("POST", BULK, body)["Items"]] == ["quote_stale"]
    assert billed_next(world) == []


def test_a_cut_quote_is_refused(api, world):
    one_left_and_one_in_grace(world)
    quote = quoted(api, {"Filter": {}})["Quote"]
    for wrong in (quote[:-4], "é", "abcd"):
        assert api.post(BULK, json={"Filter": {}, "Quote": wrong}).status_code == 400
    assert billed_next(world) == []
