"""A new record is written without its nulls, and must be readable all the same."""

from pydantic import TypeAdapter

from domain.model.records import Record


def test_a_value_within_a_record_has_a_default_for_each_field_that_may_be_none():
    schema = TypeAdapter(Record).json_schema()
    records = {each["$ref"].rpartition("/")[2] for each in schema["anyOf"]}  # These have columns.
    lacking = [
        f"{name}.{field}"
        for name, value in schema["$defs"].items()
        for field in value.get("required", ())
        if name not in records and {"type": "null"} in value["properties"][field].get("anyOf", ())
    ]
    assert lacking == ["Line.key"]  # Only a carried line has none, and that is never stored.
