"""The names that sales logs and stock lists share: of their columns, and of their items."""

import unicodedata

from sellby.tables.columns import Column, Kind, Rule, Spelling

_ALIASES = {
    "item": "product sku item_id product_id item_code product_code item_name product_name upc",
    "date": "sale_date sales_date transaction_date invoice_date order_date timestamp datetime dt",
    "period": "week month day",
    "received": "received_date date_received delivery_date delivered",
    "expires": "expiry expiry_date expiration_date best_before use_by sell_by",
    "days_left": "days_remaining days_to_expiry",
    "price": "unit_price selling_price",
    "revenue": "turnover sales_value",
    "units": "units_sold quantity qty quantity_sold",
    "stock": "on_hand stock_on_hand qty_on_hand in_stock units quantity qty",
    "sold_out": "stockout out_of_stock is_sold_out oos",
    "marked_down": "is_marked_down",
}
"""Other headers that are taken for each name, with a warning. The likeliest come first."""


def shop_column(name: str, kind: Kind, *rules: Rule) -> Column:
    """A column of a log or a stock list. Its header may add a remark or a unit to the name."""
    spelling = Spelling.NAME | Spelling.NAME_WITH_REMARK | Spelling.NAME_WITH_UNIT
    return Column(name, kind, spelling, rules, aliases=tuple(_ALIASES.get(name, "").split()))


def folded_item(name: str) -> str:
    """An item's name as it is compared with another's: in any case, and with any spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
