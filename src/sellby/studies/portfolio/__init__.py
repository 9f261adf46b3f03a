"""An assortment under shared capacities: price them, solve jointly, and bound the result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.models.exact import Cycle
from sellby.models.extension import Extend, load_extension
from sellby.result import ANSWERED, plain
from sellby.scenario import named_fields
from sellby.solvers.certificate import TOLERANCE, certify
from sellby.studies.portfolio.allocation import Allocation, allocate, largest_orders
from sellby.studies.portfolio.joint import DECISIONS, Joint, solve_jointly
from sellby.studies.portfolio.products import Assortment
from sellby.tables.carrying import Carried
from sellby.tables.cells import to_frame
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioTable, open_scenarios

POLICY = ["regime", *DECISIONS, "order_quantity", "profit_rate", "markdown_price"]
COLUMNS = ["status", "message", "included", *POLICY, "standalone_profit_rate"]
LEFT_OUT = "left out: the capacity earns more in other products"

MARGIN = 1e-9
"""The share of each capacity that is held back, so that rounding never overfills it."""


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """`products` has a row for each product. `docs/portfolio.md` describes the rest."""

    status: str
    message: str | None = None
    profit_rate: float | None = None
    upper_bound: float | None = None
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

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "products"}
        cells = self.products.astype(object).where(self.products.notna(), None)
        return plain(figures | {"gap": self.gap, "products": cells.to_dict("records")})


def portfolio(
    frame: Source,
    capacity: Mapping[str, float],
    *,
    set: Mapping[str, Any] | None = None,
    extend: Extend | str | PathLike[str] | None = None,
    **settings: Any,
) -> Portfolio:
    """Maximise the total profit rate with Σ column × order_quantity ≤ limit for each capacity.

    `extend` gets the whole model, whose blocks are `model.product[id]`. Other keywords are
    `model` and `constraints`, which hold for each product as in `solve_batch`.
    """
    table = open_scenarios(frame, named_fields(set or {}) | named_fields(settings))
    result = solve_portfolio(table, capacity, extend)
    if isinstance(frame, pd.DataFrame):
        result.products.index = frame.index
    return result


def solve_portfolio(
    table: ScenarioTable,
    capacity: Mapping[str, float],
    extend: Extend | str | PathLike[str] | None = None,
) -> Portfolio:
    limits, extend = _checked(capacity), load_extension(extend)
    assortment = Assortment(table, list(limits))
    rows = _standalone(assortment)
    viable = rows[rows.status == "solved"]
    usage, room = assortment.usage[:, viable.index], np.array([*limits.values()]) * (1 - MARGIN)

    allocation = _price_capacity(assortment, viable, usage, room)
    start = viable
    if (allocation.quantities < viable.order_quantity).any():
        start = _within(assortment, viable.index, allocation.quantities)
    joint = Joint(start, "no joint solve was needed", shadow_prices=dict.fromkeys(limits, 0.0))
    warnings = []
    if len(viable) and (extend or (len(start) > 0 and start is not viable)):
        joint = _solve_jointly(
            assortment, viable, start, dict(zip(limits, room, strict=True)), extend
        )
    chosen = joint.policies
    if extend is None and start is not viable:
        chosen = _settled(assortment, start, chosen, room)
        if joint.policies is None:
            warnings.append(f"IPOPT did not improve the priced allocation ({joint.status})")
            joint = joint._replace(
                shadow_prices=dict(zip(limits, allocation.prices.tolist(), strict=True))
            )

    products = _product_rows(assortment, rows, start.iloc[:0] if chosen is None else chosen)
    used = np.nan_to_num(assortment.usage) @ products.order_quantity.to_numpy()
    shared: dict[str, Any] = {
        "capacity": limits,
        "used": dict(zip(limits, used.tolist(), strict=True)),
        "products": products,
    }
    if chosen is None:
        products.loc[viable.index, ["status", "message"]] = "failed", "the joint solve failed"
        status = "infeasible" if "infeasible" in joint.status else "failed"
        message = (
            f"IPOPT found no policies that meet the extended model ({joint.status}; not proved)"
        )
        return Portfolio(status=status, message=message, **shared)

    total = (
        joint.profit_rate if np.isfinite(joint.profit_rate) else float(products.profit_rate.sum())
    )
    bound = None
    if joint.only_restricts:
        bound = max(_dual_bound(assortment, viable.index, allocation, limits), total)
    else:
        warnings.append("no bound: the extension changed profit or a built-in constraint")
    return Portfolio(
        status="solved" if total > 0 else "unprofitable",
        message=None if total > 0 else "no product earns money within the capacities",
        profit_rate=total,
        upper_bound=bound,
        shadow_prices=joint.shadow_prices,
        variables=joint.variables,
        warnings=tuple(warnings),
        **shared,
    )


def _checked(capacity: Mapping[str, float]) -> dict[str, float]:
    if not capacity:
        raise SellbyError("name at least one capacity, as in --capacity volume=5000")
    for name, limit in capacity.items():
        if not isinstance(limit, int | float | np.number) or not 0 <= limit < math.inf:
            raise SellbyError(
                f"the capacity {name} must be a number from 0 up, not {shorten(limit)}"
            )
    return {name: float(limit) for name, limit in capacity.items()}


def _standalone(assortment: Assortment) -> pd.DataFrame:
    """Each product's own optimum, as `batch` would give it."""
    everyone = np.arange(len(assortment.table))
    rows = assortment.solve(np.setdiff1d(everyone, list(assortment.problems))).reindex(everyone)
    for at, problem in assortment.problems.items():
        rows.loc[at, ["status", "message"]] = "invalid", problem
    for at in rows.index[rows.status == "invalid"]:
        place = assortment.table.table.place(assortment.rows.rows[at])
        rows.loc[at, "message"] = f"{place}: {rows.message[at]}"
    return rows


def _price_capacity(
    assortment: Assortment, viable: pd.DataFrame, usage: np.ndarray, room: np.ndarray
) -> Allocation:
    wanted = viable.order_quantity.to_numpy()
    if (usage @ wanted <= room).all():
        return Allocation(wanted, np.zeros(len(room)), viable.profit_rate.to_numpy())

    def values(which: np.ndarray, caps: np.ndarray) -> np.ndarray:
        return (
            assortment.solve(viable.index[which].to_numpy(), caps).profit_rate.fillna(0).to_numpy()
        )

    points = int(np.clip(6000 / len(wanted), 16, 400)) if assortment.is_plain else 12
    return allocate(values, wanted, usage, room, points)


def _within(assortment: Assortment, which: pd.Index, caps: np.ndarray) -> pd.DataFrame:
    """The best policies under these caps, of the products that earn money with them."""
    rows = assortment.solve(which[caps > 0].to_numpy(), caps[caps > 0])
    return rows[rows.status == "solved"]


def _solve_jointly(
    assortment: Assortment,
    viable: pd.DataFrame,
    start: pd.DataFrame,
    limits: dict[str, float],
    extend: Extend | None,
) -> Joint:
    """Pricing knows nothing of an extension, which may need a left-out product or spoil another."""
    candidates = start.combine_first(viable) if extend else start
    joint = solve_jointly(assortment, candidates, start.index, limits, extend)
    if joint.policies is None and joint.needed:
        joint = solve_jointly(
            assortment, candidates, start.index.union(joint.needed), limits, extend
        )
    if extend and joint.policies is not None and len(joint.policies):
        earning = joint.policies.index[joint.policies.profit_rate > 0]
        if 0 < len(earning) < len(joint.policies):
            leaner = solve_jointly(assortment, candidates, earning, limits, extend)
            joint = leaner if leaner.profit_rate > joint.profit_rate else joint
    return joint


def _settled(
    assortment: Assortment, start: pd.DataFrame, polished: pd.DataFrame | None, room: np.ndarray
) -> pd.DataFrame:
    """Each product's global optimum for the order that IPOPT gave it, with its regime exact."""
    if polished is None or polished.empty:
        return start
    which = polished.index.to_numpy()
    price, time, length = polished[DECISIONS].to_numpy().T
    orders = Cycle.of(
        assortment.products(which, np.full(len(which), np.inf)), time, length
    ).quantity(price)
    overfill = (assortment.usage[:, which] @ orders / np.maximum(room, 1e-300)).max()
    settled = _within(assortment, polished.index, orders / max(overfill, 1.0))
    return settled if settled.profit_rate.sum() >= start.profit_rate.sum() else start


def _product_rows(
    assortment: Assortment, alone: pd.DataFrame, chosen: pd.DataFrame
) -> pd.DataFrame:
    rows = chosen.reindex(index=alone.index, columns=POLICY)
    marks_down = rows.markdown_time < rows.cycle_length
    included = alone.index.isin(chosen.index)
    regime = np.select([~marks_down, rows.markdown_time > 0], ["none", "timed"], "immediate")
    rows = rows.fillna({"order_quantity": 0.0, "profit_rate": 0.0}).assign(
        status=alone.status,
        message=alone.message.mask((alone.status == "solved") & ~included, LEFT_OUT),
        included=included,
        regime=pd.Series(regime, index=alone.index).where(included),
        markdown_price=rows.markdown_price.where(marks_down),
        standalone_profit_rate=alone.profit_rate,
    )
    return pd.concat([to_frame(Carried(assortment.table, COLUMNS).load()), rows[COLUMNS]], axis=1)


def _dual_bound(
    assortment: Assortment, viable: pd.Index, allocation: Allocation, limits: dict[str, float]
) -> float:
    """The capacities' worth at their prices, plus a proven bound on each product's surplus."""
    usage, room = assortment.usage[:, viable], np.array([*limits.values()])
    largest = largest_orders(usage, room)
    fits = largest > 0
    if not fits.any():
        return 0.0
    surplus, _ = certify(
        assortment.products(viable[fits].to_numpy(), largest[fits]),
        allocation.surplus[fits],
        rent=(allocation.prices @ usage)[fits],
        tolerance=1e-5 if allocation.prices.any() else TOLERANCE,
    )
    return float(allocation.prices @ room + surplus.sum())
