"""WooCommerce packs a subscription's products into one cell: `product_id:7|name:Pro|quantity:3`."""

import re
from dataclasses import dataclass

# Neither separator is escaped in a name, so only a known key after one counts.
_NEXT_ITEM = re.compile(r";(?=product_id:)")
_NEXT_FIELD = re.compile(r"\|(?=(?:name|quantity|subtotal|subtotal_tax|total|meta|tax):)")


@dataclass(frozen=True, slots=True)
class LineItem:
    product_id: str
    name: str
    quantity: str


def line_items(cell: str) -> list[LineItem]:
    """Empty for a cell of any other kind."""
    return list(map(_item, _NEXT_ITEM.split(cell))) if cell.startswith("product_id:") else []


def _item(text: str) -> LineItem:
    pairs = (field.partition(":") for field in _NEXT_FIELD.split(text))
    fields = {key: value.strip() for key, _, value in pairs}
    product_id = fields["product_id"]
    return LineItem(product_id, fields.get("name") or product_id, fields.get("quantity", "1"))
