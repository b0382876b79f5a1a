import pytest

from domain.catalog.typed_addons import addons_in
from domain.errors import Invalid


@pytest.mark.parametrize(
    ("text", "meant"),
    [(None, None), ("None", {}), ("none=1", {"none": 1}), ("scan=2, fax", {"scan": 2, "fax": 1})],
)
def test_a_set_is_read_as_typed(text, meant):
    assert addons_in(text) == meant


@pytest.mark.parametrize("text", ["scan scan", "scan=", "=2", "scan=-1", "scan=1000001", " ", ","])
def test_what_could_mean_something_else_is_refused(text):
    with pytest.raises(Invalid, match="Addons cannot take"):
        addons_in(text)
