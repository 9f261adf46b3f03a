"""What a portfolio returns: the totals, and a row for each product."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from sellby.result import ANSWERED, DECISIONS, OPTIONAL_COLUMNS, RESULT_COLUMNS, plain
from sellby.studies.portfolio.products import Assortment
from sellby.tables.carrying import Carried
from sellby.tables.cells import to_frame

POLICY = ["regime", *DECISIONS, "order_quantity", "profit_rate", "markdown_price"]
COLUMNS = ["status", "message", "included", *POLICY, "standalone_profit_rate"]
_STANDALONE_ONLY = {"continuous_profit_rate", "lattice_cost", "objective"}
"""Columns that mean something only for a product solved alone."""

LEFT_OUT = "left out: the capacity earns more in other products"


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """A plan for a table of products, as `portfolio` returns it.

    Attributes
    ----------
    status : str
        ``solved``, ``unprofitable``, ``infeasible``, ``invalid`` or ``failed``.
    message : str or None
        Why the status is not ``solved``.
    profit_rate : float or None
        The total profit per unit of time.
    upper_bound : float or None
        A bound on any plan's total, over the rows that were solved.
    bound_proved : bool or None
        Whether the certificate covers every product. If not, the bound rests on the best of many
        starts for each.
    objective : float or None
        The total objective, which is the profit rate unless another was given.
    sense : str or None
        ``max`` or ``min``, for an objective other than the profit rate.
    cost_rate : float or None
        The total cost per unit of time, if the full search made the plan.
    shadow_prices : dict of str to float
        The gain for each further unit of each capacity, and for loosening each added constraint.
    capacity, used : dict of str to float
        Each capacity's limit, and how much of it the plan takes.
    variables : dict of str to float
        The values of the variables that extensions added.
    warnings : tuple of str
        What may be wrong with the plan, or why it has no bound.
    products : DataFrame
        A row for each product: the table's own columns, ``status``, ``message``, ``included``, the
        policy, and the ``standalone_profit_rate`` that it would earn with no shared limit.

    Examples
    --------
    >>> import sellby
    >>> plan = sellby.portfolio("data/groceries.csv", {"volume": 800})
    >>> plan.status, plan.is_complete, round(plan.used["volume"])
    ('solved', True, 800)
    >>> plan.gap < 0.01
    True
    """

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
        """How far `upper_bound` lies above the profit rate, as a share of it."""
        if self.upper_bound is None or not self.profit_rate:
            return None
        return self.upper_bound / self.profit_rate - 1

    @property
    def is_complete(self) -> bool:
        """Whether the plan and every row are solved, or found unprofitable."""
        return self.status in ANSWERED and bool(self.products.status.isin(ANSWERED).all())

    def _repr_html_(self) -> str:
        return import_module("sellby.reports.html.page").render("portfolio.html", plan=self)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as strict JSON would hold it: no NaN and no infinity."""
        figures = {name: value for name, value in vars(self).items() if name != "products"}
        cells = self.products.astype(object).where(self.products.notna(), None)
        return plain(figures | {"gap": self.gap, "products": cells.to_dict("records")})


def product_rows(assortment: Assortment, alone: pd.DataFrame, chosen: pd.DataFrame) -> pd.DataFrame:
    """The user's columns, and the `chosen` policies beside what each product earns `alone`."""
    optional = [
        name for name in assortment.columns if name in OPTIONAL_COLUMNS.keys() - _STANDALONE_ONLY
    ]
    rows = chosen.reindex(index=alone.index, columns=[*POLICY, *optional, "message"])
    included = alone.index.isin(chosen.index)
    rows.loc[~included, ["order_quantity", "profit_rate"]] = 0.0
    why_left_out = alone.message.mask(alone.status == "solved", LEFT_OUT)
    rows = rows.assign(
        status=alone.status.mask(included, "solved"),
        message=rows.message.astype(object).where(included, why_left_out),
        included=included,
        standalone_profit_rate=alone.profit_rate,
    )
    columns = [*COLUMNS, *optional]
    figures = [name for name in columns if (RESULT_COLUMNS | OPTIONAL_COLUMNS).get(name) is float]
    rows = rows.astype(dict.fromkeys([*figures, "standalone_profit_rate"], float))
    return pd.concat([to_frame(Carried(assortment.table, columns).load()), rows[columns]], axis=1)
