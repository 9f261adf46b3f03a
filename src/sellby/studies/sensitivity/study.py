"""`sensitivity`: how the best policy and its profit answer to each parameter."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import Any, get_args

import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.models.extension import Extend, load_extension
from sellby.result import OPTIONAL_COLUMNS, STOCK_COLUMNS, Policy, Regime, Result, plain
from sellby.scenario import LATTICE, LIMITS, STOCK_FIELDS, Scenario
from sellby.solvers.api import SCHEMA, Options, Profile, find_solver, solve_scenario
from sellby.studies.sensitivity.break_evens import break_evens
from sellby.studies.sensitivity.elasticities import elasticities
from sellby.studies.sensitivity.regimes import along
from sellby.studies.sensitivity.values import Vary, values_to_try
from sellby.studies.sensitivity.variants import JUMPS, Variants
from sellby.tables.scenario_file import scenario_from

MAX_ROWS = 2500
MAX_VECTORISED_ROWS = 250_000


def sensitivity(
    scenario: Scenario | Mapping[str, Any] | str | PathLike[str],
    vary: Vary | None = None,
    *,
    grid: bool = False,
    regime: str | None = None,
    solver: str | PathLike[str] | Profile = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    extend: Extend | str | PathLike[str] | None = None,
    **fields: Any,
) -> "Sensitivity":
    """Vary parameters one at a time or, with `grid`, in every combination.

    vary: such as `{"order_cost": [100, 500], "unit_cost": ["-10%", "+10%"]}`. A name alone means
        ±25% and ±50%, and the default is that for every parameter.
    regime: follow the local optimum of `none`, `timed` or `immediate`, not the global optimum.

    Other keywords are those of `solve`.
    """
    options = Options(solver=solver, starts=starts, seed=seed, extend=load_extension(extend))
    variants = Variants(scenario_from(scenario, **fields), options)
    values = values_to_try(variants.scenario, vary, grid)
    if grid and (not vary or len(values) < 2):
        raise SellbyError("a grid needs two or more parameters to vary")
    _refuse_oversized(variants, values, grid)
    followed = _regime_to_follow(variants, regime, values)
    base = solve_scenario(variants.scenario, options)
    if followed:
        base = along(variants, {}, base, followed, None)
    searched = [name for name in values if name not in JUMPS]
    if not vary:
        searched += [name for name in LIMITS if name not in values]
    return Sensitivity(variants, base, values, grid, followed, searched)


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """A study of one scenario. Each of its three tables is worked out when first asked for.

    base: the result with nothing changed.
    values: what each parameter is set to.
    searched: the parameters whose break-evens are sought.
    """

    variants: Variants
    base: Result
    values: dict[str, list[float]]
    grid: bool
    regime: Regime | None
    searched: list[str]

    @property
    def scenario(self) -> Scenario:
        return self.variants.scenario

    @property
    def anchor(self) -> Policy | None:
        """The policy that changes are measured from, unless the base has none in the regime."""
        return self.base.policy if self.regime in (None, self.base.regime) else None

    @property
    def left_out(self) -> list[str]:
        """The fields that make profit jump, which only `table` keeps."""
        return [name for name in JUMPS if getattr(self.scenario, name) is not None]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """A row for each variant, and a column for each parameter; NaN leaves it as it is."""
        if self.grid:
            return pd.DataFrame(itertools.product(*self.values.values()), columns=list(self.values))
        return pd.DataFrame({name: v} for name, values in self.values.items() for v in values)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each variant: what was changed, the result columns, and `profit_change`."""
        results = self._results()
        idle = [name for name in OPTIONAL_COLUMNS if results[name].isna().all()]
        if not self.base.sense:
            idle += ["cost_rate", "objective", *(["lowest_price"] * (not self.scenario.markdowns))]
        idle += (
            []
            if self.scenario.features & {*STOCK_FIELDS} or self.values.keys() & STOCK_FIELDS
            else STOCK_COLUMNS
        )
        results = results.drop(columns=idle)
        earned = results.profit_rate.mask(results.status == "unprofitable", 0.0)
        change = earned / (self.anchor.profit_rate if self.anchor else math.nan) - 1
        results.insert(results.columns.get_loc("profit_rate") + 1, "profit_change", change)
        if self.grid:
            return self.changes.rename(
                columns={name: f"{name}_parameter" for name in results}
            ).join(results)
        pairs = [(name, value) for name, values in self.values.items() for value in values]
        return pd.DataFrame(pairs, columns=["parameter", "value"]).join(results)

    @cached_property
    def elasticities(self) -> pd.DataFrame:
        """The percentage change in profit and each decision, for +1% in each parameter."""
        smooth = self.variants.for_searching(self.searched)
        base = smooth.solve({}).policy if smooth.scenario != self.scenario else self.anchor
        return elasticities(smooth, base, self.searched, never_mark_down=self.regime == "none")

    @cached_property
    def break_evens(self) -> pd.DataFrame:
        """Where the globally best regime changes, or profit or feasibility ends."""
        smooth = self.variants.for_searching(self.searched)
        return break_evens(smooth, smooth.solve({}).policy, self.searched)

    def to_dict(self) -> dict[str, Any]:
        """The base result and the three tables, as strict JSON would hold them."""
        tables = {
            "table": self.table,
            "elasticities": self.elasticities.reset_index(),
            "break_evens": self.break_evens,
        }
        records = {name: plain(table.to_dict("records")) for name, table in tables.items()}
        return {"base": self.base.to_dict(), **records, "left_out": self.left_out}

    def _results(self) -> pd.DataFrame:
        if self.regime is None:
            return self.variants.solve_many(self.changes)
        rows = []
        for _, row in self.changes.iterrows():
            changes = row.dropna().to_dict()
            best = self.variants.solve(changes)
            rows.append(along(self.variants, changes, best, self.regime, self.anchor).to_row())
        return pa.Table.from_pylist(rows, schema=SCHEMA).to_pandas()

    def _repr_html_(self) -> str:
        return import_module("sellby.reports.html.page").render("sensitivity.html", study=self)

    def __repr__(self) -> str:
        how = "on a grid" if self.grid else "one at a time"
        return f"<Sensitivity to {', '.join(self.values)}, {how}>"


def _refuse_oversized(variants: Variants, values: dict[str, list[float]], grid: bool) -> None:
    rows = (math.prod if grid else sum)(map(len, values.values()))
    most = MAX_VECTORISED_ROWS if variants.is_vectorised else MAX_ROWS
    if rows > most:
        quicker = f", or --solver fast for up to {MAX_VECTORISED_ROWS:,}" * (most == MAX_ROWS)
        raise SellbyError(
            f"that is {rows:,} scenarios, and a study solves at most {most:,}; "
            f"use fewer values{quicker}, or put them in a table for sellby batch"
        )


def _regime_to_follow(
    variants: Variants, regime: str | None, values: dict[str, list[float]]
) -> Regime | None:
    if regime is None:
        return None
    known: Regime | None = next((name for name in get_args(Regime) if name == regime), None)
    if known is None:
        raise SellbyError(f"the regime is none, timed or immediate, not {shorten(regime)}")
    if known != "none" and variants.scenario.markdown_count == 0:
        raise SellbyError(f"without a markdown there is no {known} regime")
    if variants.scenario.has_lattice or values.keys() & LATTICE:
        raise SellbyError("a regime's local optimum knows no price or time steps; unset them")
    if (backend := find_solver(variants.options.solver).backend).run is None:
        raise SellbyError(f"{backend.name} cannot follow a regime; use --solver ipopt")
    return known
