"""What a solve returns."""

import dataclasses
import json
import math
from dataclasses import dataclass, field
from enum import StrEnum
from importlib import import_module
from typing import Any, Literal, NamedTuple

from sellby.compatibility import tables_show_advice
from sellby.fields.groups import CHARGES
from sellby.scenario import Scenario

Status = Literal["solved", "unprofitable", "infeasible", "invalid", "failed"]
Regime = Literal["none", "timed", "immediate"]
CrossCheck = Literal["agrees", "heuristic_worse", "heuristic_better", "heuristic_failed", "not_run"]
BoundScope = Literal["everywhere", "box"]
SecondOrder = Literal["strict", "flat", "fails"]

ANSWERED = ("solved", "unprofitable")
"""The statuses that are an answer to the question asked, and exit with 0."""

PROVED_GAP = 1e-6
DECISIONS = ["price", "markdown_time", "cycle_length"]
COSTS = {charge.line: charge.label for charge in CHARGES.values()}
"""The ledger's costs, and what reports call them. `Policy` and `Result` have each as a figure."""

UNITS = {
    "units_sold": "sold from the shelf",
    "units_backlogged": "sold to those who waited",
    "units_spoiled": "spoiled",
    "units_left": "left over",
    "units_lost": "lost as sales",
}
"""The first four add up to the order."""

STOCK_COLUMNS = ("stockout_time", *UNITS, "waste_share")

RESULT_COLUMNS: dict[str, type] = {
    "status": str,
    "message": str,
    "regime": str,
    "price": float,
    "markdown_time": float,
    "cycle_length": float,
    "order_quantity": float,
    "profit_rate": float,
    "markdown_price": float,
    "no_markdown_profit_rate": float,
    "heuristic_profit_rate": float,
    "cross_check": str,
    "upper_bound": float,
    "gap": float,
    "binding": str,
    "shadow_prices": str,
}
"""The columns of every result table. Lists and mappings are JSON text."""

OPTIONAL_COLUMNS: dict[str, type] = {
    "schedule": str,
    "continuous_profit_rate": float,
    "lattice_cost": float,
    "variables": str,
    "lowest_price": float,
    "cost_rate": float,
    "objective": float,
    **dict.fromkeys(STOCK_COLUMNS, float),
    "bound_scope": str,
}
"""Columns that a table has only when they apply."""

GAIN_COLUMNS = (
    "current_profit_rate",
    "profit_gain",
    "profit_gain_lower_95",
    "profit_gain_upper_95",
)
ADVICE_COLUMNS = {
    "price_action": str,
    "suggested_price": float,
    "suggested_gain": float,
    "action_reason": str,
    "trial_length": float,
}
TODAY_COLUMNS = dict.fromkeys(GAIN_COLUMNS, float) | ADVICE_COLUMNS
"""What `batch` adds for a table that has a `current_price`."""

NEGLIGIBLE_CHANGE = 0.005
"""A price is kept if it, or what it earns, would move by less than this share."""


class Action(StrEnum):
    """A cell of `price_action`."""

    CHANGE = "change"
    TEST = "test"
    KEEP = "keep"
    NONE = "none"


SETTINGS_COLUMN = "sellby_settings"
"""As JSON, what a run gave all rows and no other column holds, such as its constraints."""

QUANTITIES = (
    *("price", "markdown_time", "cycle_length", "markdown_price", "order_quantity"),
    *("revenue", "purchasing", "holding", "profit_rate"),
)
"""The variables and named expressions that every model has."""

DERIVED_FIGURES = ("lowest_price", "cost_rate", *STOCK_COLUMNS)
"""The other names in formulas and on the model. They are not reserved, so the analyst's own win."""

OTHER_LINES = tuple(line for line in COSTS if line not in (*QUANTITIES, *CHARGES))
"""The lines of the ledger that only some models have. In a formula, a missing one is 0."""

POLICY_NAMES = {
    "list_price": "price",
    "cycle_length": "cycle_length",
    "markdown_time": "markdown_time",
}
"""What a formula for demand or spoilage may use of the policy, and the figure that each means."""

FIGURES = (*QUANTITIES, *DERIVED_FIGURES, *OTHER_LINES, "list_price")
"""The names that a constraint or an objective may use, whatever the scenario."""

_PRICED = ("price", "lowest_price", "revenue", "profit_rate")


class Phase(NamedTuple):
    """A price, and the age of the stock from which it holds."""

    start: float
    price: float


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A policy and its figures. Money is per cycle, except in the figures named `..._rate`.

    Attributes
    ----------
    regime : {"none", "timed", "immediate"}
        Whether the price is never marked down, marked down within the cycle, or at once.
    price, markdown_time, cycle_length : float
        The list price p, the age t1 of the first markdown, and the time T between orders.
    markdown_price : float or None
        The first marked-down price.
    schedule : tuple of Phase
        Each price, with the age from which it holds.
    order_quantity : float
        The units ordered in each cycle.
    revenue, purchasing, holding, order_cost : float
        The money of one cycle. `docs/results.md` lists the other costs, and the units.
    profit_rate : float
        The profit per unit of time.
    variables : dict of str to float
        The values of the analyst's own decisions and variables.

    Examples
    --------
    >>> import sellby
    >>> policy = sellby.solve("example1", min_cycle=1, certify=False).policy
    >>> policy.regime, len(policy.schedule)
    ('timed', 2)
    """

    regime: Regime
    price: float
    markdown_time: float
    markdown_price: float | None
    cycle_length: float
    schedule: tuple[Phase, ...]
    order_quantity: float
    revenue: float
    purchasing: float
    holding: float
    order_cost: float
    profit_rate: float
    lowest_price: float = math.nan
    cost_rate: float = math.nan
    objective: float = math.nan
    stockout_time: float = math.nan
    units_sold: float = math.nan
    units_backlogged: float = 0.0
    units_spoiled: float = 0.0
    units_left: float = 0.0
    units_lost: float = 0.0
    waste_share: float = 0.0
    disposal: float = 0.0
    leftovers: float = 0.0
    waiting: float = 0.0
    lost_sales: float = 0.0
    demand_scale: float = 1.0
    spoilage_scale: float = 1.0
    variables: dict[str, float] = field(default_factory=dict, repr=False, hash=False)

    def __post_init__(self) -> None:
        if math.isnan(self.stockout_time):
            object.__setattr__(self, "stockout_time", self.cycle_length)

    def unpriced(self) -> "Policy":
        """For a problem in which no price matters: what would depend on one is NaN."""
        blank: dict[str, Any] = dict.fromkeys(_PRICED, math.nan)
        return dataclasses.replace(self, **blank, schedule=(Phase(0.0, math.nan),))


@dataclass(frozen=True, kw_only=True)
class LocalOptimum(Policy):
    """A policy that no small change improves.

    `first_order` is whether the scaled KKT residual vanishes. `second_order` is `strict` where
    profit curves down along every direction that the binding constraints leave open, and `flat`
    where it is level along one of them.
    """

    first_order: bool
    kkt_residual: float
    second_order: SecondOrder


@dataclass(frozen=True, kw_only=True)
class Start:
    """One run of the solver. Points map variable names to values."""

    label: str
    status: str
    iterations: int | None
    start_point: dict[str, float]
    end_point: dict[str, float] | None
    profit_rate: float | None
    objective: float | None = None


class Step(NamedTuple):
    """A row of the heuristic's iteration table."""

    step: int
    price: float
    markdown_time: float
    cycle_length: float
    profit_rate: float


@dataclass(frozen=True, kw_only=True)
class HeuristicRun:
    """What the paper's heuristic did. If it gave no `policy`, `message` says why."""

    policy: Policy | None = None
    steps: tuple[Step, ...] = ()
    message: str | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """The answer for one scenario. It has each figure of `Policy`, or None if there is no policy.

    Attributes
    ----------
    status : {"solved", "unprofitable", "infeasible", "invalid", "failed"}
        What was found. `message` gives the cause of any status but the first.
    policy : Policy or None
        The best policy that was found.
    proved : bool
        Whether the status is proved over the whole feasible set. `proof` says so in words.
    upper_bound : float or None
        A bound on the profit rate of any policy, and `bound_scope` where that holds.
    no_markdown : Policy or None
        The best policy without a markdown.
    shadow_prices : dict of str to float
        By constraint, the profit rate gained for each unit by which it is loosened.
    warnings : tuple of str
        Doubts about the input or the answer. `docs/results.md` describes the other attributes.

    Examples
    --------
    >>> import sellby
    >>> result = sellby.solve("example1")
    >>> result.status, result.regime, result.proved
    ('solved', 'none', True)
    """

    status: Status
    message: str | None = None
    scenario: Scenario | None = field(default=None, repr=False)

    regime: Regime | None = None
    price: float | None = None
    markdown_time: float | None = None
    cycle_length: float | None = None
    order_quantity: float | None = None
    profit_rate: float | None = None
    markdown_price: float | None = None
    schedule: tuple[Phase, ...] = field(default=(), repr=False)
    revenue: float | None = field(default=None, repr=False)
    purchasing: float | None = field(default=None, repr=False)
    holding: float | None = field(default=None, repr=False)
    order_cost: float | None = field(default=None, repr=False)
    lowest_price: float | None = field(default=None, repr=False)
    cost_rate: float | None = field(default=None, repr=False)
    objective: float | None = field(default=None, repr=False)
    stockout_time: float | None = field(default=None, repr=False)
    units_sold: float | None = field(default=None, repr=False)
    units_backlogged: float | None = field(default=None, repr=False)
    units_spoiled: float | None = field(default=None, repr=False)
    units_left: float | None = field(default=None, repr=False)
    units_lost: float | None = field(default=None, repr=False)
    waste_share: float | None = field(default=None, repr=False)
    disposal: float | None = field(default=None, repr=False)
    leftovers: float | None = field(default=None, repr=False)
    waiting: float | None = field(default=None, repr=False)
    lost_sales: float | None = field(default=None, repr=False)
    demand_scale: float | None = field(default=None, repr=False)
    spoilage_scale: float | None = field(default=None, repr=False)
    variables: dict[str, float] = field(default_factory=dict, repr=False)

    no_markdown: Policy | None = field(default=None, repr=False)
    no_markdown_status: Status | None = field(default=None, repr=False)
    local_optima: tuple[LocalOptimum, ...] = field(default=(), repr=False)
    starts: tuple[Start, ...] = field(default=(), repr=False)
    heuristic: HeuristicRun = field(default=HeuristicRun(), repr=False)
    cross_check: CrossCheck = "not_run"

    upper_bound: float | None = None
    bound_scope: BoundScope | None = field(default=None, repr=False)
    objective_bound: float | None = field(default=None, repr=False)
    proof: str | None = field(default=None, repr=False)
    proved: bool = field(default=False, repr=False)
    unbounded: bool = field(default=False, repr=False)
    timed_out: bool = field(default=False, repr=False)
    extended: bool = field(default=False, repr=False)
    binding: tuple[str, ...] = field(default=(), repr=False)
    shadow_prices: dict[str, float] = field(default_factory=dict, repr=False)
    conflict: tuple[str, ...] = field(default=(), repr=False)
    conflict_proved: bool | None = field(default=None, repr=False)
    continuous_profit_rate: float | None = field(default=None, repr=False)
    min_cycle_for_markdown: float | None = field(default=None, repr=False)

    warnings: tuple[str, ...] = field(default=(), repr=False)
    advice: tuple[str, ...] = field(default=(), repr=False)
    solver: dict[str, Any] = field(default_factory=dict, repr=False)
    sense: Literal["max", "min"] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in _PRICED:
            if math.isnan(getattr(self, name) or 0.0):
                object.__setattr__(self, name, None)

    @property
    def policy(self) -> Policy | None:
        unknown: dict[str, Any] = {
            name: math.nan for name in _PRICED if getattr(self, name) is None
        }
        return Policy(**policy_fields(self) | unknown) if self.regime else None

    @property
    def no_markdown_profit_rate(self) -> float | None:
        return self.no_markdown.profit_rate if self.no_markdown else None

    @property
    def heuristic_profit_rate(self) -> float | None:
        return self.heuristic.policy.profit_rate if self.heuristic.policy else None

    @property
    def gap(self) -> float | None:
        """How far `upper_bound` lies above the profit rate, as a share of it."""
        if self.upper_bound is None or not self.profit_rate:
            return None
        return (self.upper_bound - self.profit_rate) / abs(self.profit_rate)

    @property
    def lattice_cost(self) -> float | None:
        """The profit rate given up by keeping prices and times on their steps."""
        if self.continuous_profit_rate is None or self.profit_rate is None:
            return None
        return self.continuous_profit_rate - self.profit_rate

    def replace(self, **changes: Any) -> "Result":
        """A copy with these attributes changed."""
        return dataclasses.replace(self, **changes)

    def warned(self, *warnings: str) -> "Result":
        """A copy with these warnings added."""
        return self.replace(warnings=(*self.warnings, *warnings)) if warnings else self

    def to_dict(self) -> dict[str, Any]:
        """Everything, as strict JSON would hold it: no NaN and no infinity."""
        names = [*RESULT_COLUMNS, *OPTIONAL_COLUMNS, *(f.name for f in dataclasses.fields(self))]
        figures = {name: plain(getattr(self, name)) for name in names}
        return {"id": self.scenario.id if self.scenario else None} | figures

    def _repr_html_(self) -> str:
        return import_module("sellby.reports.html.page").render("fragment.html", result=self)

    def to_row(self) -> dict[str, Any]:
        """The cells of a result table. Only binding constraints keep their shadow prices."""
        row = {name: plain(getattr(self, name)) for name in RESULT_COLUMNS | OPTIONAL_COLUMNS}
        row["shadow_prices"] = {n: p for n, p in row["shadow_prices"].items() if n in self.binding}
        doubts = self.warnings
        if not (self.scenario and tables_show_advice(self.scenario.features)):
            doubts = tuple(warning for warning in doubts if warning not in self.advice)
        row["message"] = "; ".join(filter(None, [self.message, *doubts])) or None
        for name in ("binding", "shadow_prices", "schedule", "variables"):
            row[name] = json.dumps(row[name], ensure_ascii=False) if row[name] else None
        return row


def _require_a_figure_for_each_cost() -> None:
    for kind in (Policy, Result):
        if missing := COSTS.keys() - {each.name for each in dataclasses.fields(kind)}:
            raise TypeError(f"{kind.__name__} needs a figure for the cost {min(missing)}")


_require_a_figure_for_each_cost()


def policy_fields(policy: Policy | Result) -> dict[str, Any]:
    """A policy's figures by name, to hand to `Result` or `LocalOptimum`."""
    return {f.name: getattr(policy, f.name) for f in dataclasses.fields(Policy)}


def plain(value: object) -> Any:
    """A value in JSON's own types."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Scenario):
        return plain(dict(value.__repr_args__()))
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Phase | Step):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    return getattr(value, "__name__", str(value))
