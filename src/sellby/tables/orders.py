"""The columns that `order` adds to a stock list. `docs/daily.md` describes them."""

from collections.abc import Collection

import pandas as pd
import pyarrow as pa

from sellby.tables.columns import Column, Kind, one_of
from sellby.tables.table import Table

_FIGURES = ("profit_rate", "std_error", "waste_share", "fill_rate")
_TEXTS = {
    "status",
    "message",
    "item_label",
    "order_date",
    "order_arrives",
    "method",
    "order_currency",
}
COLUMNS = (
    *("status", "message", "item_label", "order_date"),
    *("lot_units", "lot_days_left", "last_price", "price", "price_cut"),
    *("order_cases", "order_quantity", "order_arrives", "order_currency", "method"),
    *_FIGURES,
    *(f"simple_{name}" for name in _FIGURES),
)
ARROW_SCHEMA = pa.schema(
    {name: pa.string() if name in _TEXTS else pa.float64() for name in COLUMNS}
)


def holds_orders(columns: Collection[str]) -> bool:
    return "order_cases" in columns and "simple_profit_rate" in columns


def read_orders(table: Table) -> pd.DataFrame:
    """Those columns alone, by the rows' numbers. The first faulty cell is refused."""
    if missing := [name for name in COLUMNS if name not in table.columns]:
        raise table.error(f"no column {missing[0]}, which sellby order writes")
    chunk, values = table.load(), {}
    for name in COLUMNS:
        rules = (one_of(["solved", "invalid"]),) if name == "status" else ()
        kind = Kind.TEXT if name in _TEXTS else Kind.FINITE_NUMBER
        values[name], problems = Column(name, kind, rules=rules).read(table, chunk, name)
        table.refuse_first(chunk, problems | chunk.problems)
    return pd.DataFrame(values, chunk.rows)
