"""The names that sales logs and stock lists share: of their columns, and of their items."""

import difflib
import re
import unicodedata

from sellby.tables import headers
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

_HINTS = {
    "date": "dat|day|time|week|month|period|fecha|jour|tag|dag|дата|日",
    "expires": "exp(?!ort)|best(?!and|ell)|^bb|useby|sellby|mhd|haltbar|dlc|perem|caduc|venc|scad|"
    "^tht|保质|期限",
    "received": "receiv|deliv|arriv|pack|made|produced|liefer|eingang|livr|entrega|进货",
    "item": "item|prod|^art|sku|^plu|^ean|gtin|brand|品",
    "label": "code|name|nom|store|shop|till|lane|cashier|customer|receipt|id$|no$|nr$|number$",
    "price": "pri[cxsj]|preis|pre[cçz]|cena|ppu|цена|价|価",
    "cost": "cost|kost|co[uû]t|purchas|buy|wholesale|einkauf|^ek|achat|compra|批发|进|原",
    "units": "units?$|qty|quant|cantidad|volume|sold$|menge|anzahl|aantal|absatz|^kg$|weight|"
    "gewicht|колич|量",
    "revenue": "revenue|turnover|umsatz|erlös|omzet|chiffre|ingres|выруч|额",
    "stock": "stock|onhand|inventor|bestand|voorraad|existenc|giacenza|остат|库存",
}
"""Patterns for folded headers. A hint only chooses among columns whose content suits a role."""


def is_hinted(header: str, *names: str) -> bool:
    """Whether a header has one of the hints for these names, or is a misspelling of one."""
    folded = headers.folded(header)
    is_misspelt = bool(difflib.get_close_matches(folded, names, cutoff=0.79))
    return is_misspelt or any(re.search(_HINTS[name], folded) for name in names)


def shop_column(name: str, kind: Kind, *rules: Rule) -> Column:
    """A column of a log or a stock list. Its header may add a remark or a unit to the name."""
    spelling = Spelling.NAME | Spelling.NAME_WITH_REMARK | Spelling.NAME_WITH_UNIT
    return Column(name, kind, spelling, rules, aliases=tuple(_ALIASES.get(name, "").split()))


def folded_item(name: str) -> str:
    """An item's name as it is compared with another's: in any case, and with any spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
