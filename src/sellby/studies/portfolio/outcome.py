"""What a portfolio returns: the totals, and a row for each product."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from sellby.result import ANSWERED, DECISIONS, OPTIONAL_COLUMNS, RESULT_COLUMNS, plain
from sellby.studies.portfolio.products import Assortment
from sellby.tables.carrying import Carried
from sellby.tables.cells import to_frame

POLICY = ["regime", *DECISIONS, "order_quantity", "profit_rate", "markdown_price"]
COLUMNS = ["status", "message", "included", *POLICY, "standalone_profit_rate"]
_ALONE = {"continuous_profit_rate", "lattice_cost", "objective"}
"""Columns that mean something only for a product solved alone."""

LEFT_OUT = "left out: the capacity earns more in other products"


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """`products` has a row for each product. `docs/portfolio.md` describes the rest."""

    status: str
    message: str | None = None
    profit_rate: float | None = None
    upper_bound: float | None = None
    bound_proved: bool | None = None
    objective: float | None = None
    sense: str | None = None
    cost_rate: float | None = None
    shadow_prices: dict[str, float] = field(default_factory=dict)
    capacity: dict[str, float]
    used: dict[str, float]
    variables: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    products: pd.DataFrame = field(repr=False)

    @property
    def gap(self) -> float | None:
        if self.upper_bound is None or not self.profit_rate:
            return None
        return self.upper_bound / self.profit_rate - 1

    @property
    def is_complete(self) -> bool:
        return self.status in ANSWERED and bool(self.products.status.isin(ANSWERED).all())

    def _repr_html_(self) -> str:
        return import_module("sellby.reports.html.page").render("portfolio.html", plan=self)

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "products"}
        cells = self.products.astype(object).where(self.products.notna(), None)
        return plain(figures | {"gap": self.gap, "products": cells.to_dict("records")})


def product_rows(assortment: Assortment, alone: pd.DataFrame, chosen: pd.DataFrame) -> pd.DataFrame:
    """The user's columns, and the `chosen` policies beside what each product earns `alone`."""
    optional = [name for name in assortment.columns if name in OPTIONAL_COLUMNS.keys() - _ALONE]
    rows = chosen.reindex(index=alone.index, columns=[*POLICY, *optional, "message"])
    included = alone.index.isin(chosen.index)
    if "regime" not in chosen:
        marks_down = rows.markdown_time < rows.cycle_length
        regime = np.select([~marks_down, rows.markdown_time > 0], ["none", "timed"], "immediate")
        rows["regime"] = pd.Series(regime, index=alone.index).where(included)
        rows["markdown_price"] = rows.markdown_price.where(marks_down)
    rows.loc[~included, ["order_quantity", "profit_rate"]] = 0.0
    why = alone.message.mask(alone.status == "solved", LEFT_OUT)
    rows = rows.assign(
        status=alone.status.mask(included, "solved"),
        message=rows.message.astype(object).where(included, why),
        included=included,
        standalone_profit_rate=alone.profit_rate,
    )
    columns = [*COLUMNS, *optional]
    figures = [name for name in columns if (RESULT_COLUMNS | OPTIONAL_COLUMNS).get(name) is float]
    rows = rows.astype(dict.fromkeys([*figures, "standalone_profit_rate"], float))
    return pd.concat([to_frame(Carried(assortment.table, columns).load()), rows[columns]], axis=1)
