"""`sensitivity`: how the best policy and its profit respond to each parameter."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, get_args

import pandas as pd
import pyarrow as pa

from sellby import progress
from sellby.errors import SellbyError, shorten
from sellby.fields.groups import LATTICE, LIMITS, STOCK_FIELDS
from sellby.models.extension import Extend, load_extension
from sellby.result import OPTIONAL_COLUMNS, STOCK_COLUMNS, Policy, Regime, Result, plain
from sellby.scenario import Scenario
from sellby.solvers.api import SCHEMA, Options, Profile, find_solver, solve_scenario
from sellby.studies.sensitivity.break_evens import break_evens
from sellby.studies.sensitivity.elasticities import elasticities
from sellby.studies.sensitivity.regimes import optimum_in_regime
from sellby.studies.sensitivity.values import Vary, values_to_try
from sellby.studies.sensitivity.variants import JUMPS, Variants
from sellby.tables.scenario_file import scenario_from
from sellby.types import FilePath, Settings

MAX_ROWS = 2500
MAX_VECTORISED_ROWS = 250_000


def sensitivity(
    scenario: Scenario | Settings | FilePath,
    vary: Vary | None = None,
    *,
    grid: bool = False,
    regime: str | None = None,
    solver: FilePath | Profile = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    extend: Extend | FilePath | None = None,
    **fields: Any,
) -> "Sensitivity":
    """Study how the best policy and its profit respond to a scenario's parameters.

    Parameters
    ----------
    scenario : Scenario, mapping, str or path
        A scenario, its fields, an example's name or a scenario file.
    vary : mapping, str or iterable of str, optional
        The values to try, such as `{"order_cost": [100, 500], "unit_cost": ["-10%", "+10%"]}`,
        or texts such as `"order_cost=100,500"` and `"order_cost=100:500:9"`. A name alone means
        ±25% and ±50%, and the default is that for every parameter.
    grid : bool, default False
        Whether to try every combination of the values, instead of one parameter at a time.
    regime : {"none", "timed", "immediate"}, optional
        Follow this regime's local optimum, instead of the global optimum.
    solver : str, path or Profile, default "ipopt"
        A solver's name or profile.
    starts : int, optional
        The number of starting points. By default, as many as each variant calls for.
    seed : int, default 0
        The seed of the sampled starting points.
    extend : callable, str or path, optional
        A function `extend(model)` that changes the model, or a Python file that defines one.
    **fields
        Changes to the base scenario's fields, such as `min_cycle=1`.

    Returns
    -------
    Sensitivity
        The base result, and three tables that are each worked out when first used.

    Raises
    ------
    ScenarioError
        If the base scenario is invalid.
    SellbyError
        If `vary` has an unknown name or a bad value, the study has too many variants, or the
        regime cannot be followed.

    Examples
    --------
    >>> import sellby
    >>> study = sellby.sensitivity("example1", {"order_cost": [100, 4000]})
    >>> study.table[["parameter", "value", "regime"]]
        parameter   value regime
    0  order_cost   100.0   none
    1  order_cost  4000.0  timed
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
        base = optimum_in_regime(variants, {}, base, followed, None)
    searched = [name for name in values if name not in JUMPS]
    if not vary:
        searched += [name for name in LIMITS if name not in values]
    return Sensitivity(variants, base, values, grid, followed, searched)


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """The result of `sensitivity`.

    Each of its three tables, `table`, `elasticities` and `break_evens`, is worked out when it is
    first used.

    Attributes
    ----------
    variants : Variants
        The base scenario, with the options under which its variants are solved.
    base : Result
        The result with nothing changed.
    values : dict of str to list of float
        The values that each parameter takes.
    grid : bool
        Whether every combination of the values is tried.
    regime : str or None
        The regime whose local optimum is followed, or None for the global optimum.
    searched : list of str
        The parameters whose elasticities and break-evens are sought.

    Examples
    --------
    >>> import sellby
    >>> study = sellby.sensitivity("example1", "order_cost", solver="fast")
    >>> study.values
    {'order_cost': [125.0, 187.5, 312.5, 375.0]}
    >>> round(float(study.elasticities.loc["order_cost", "profit_rate"]), 3)
    -0.043
    >>> study.break_evens[["below", "above"]].values.tolist()
    [['none', 'timed'], ['timed', 'unprofitable']]
    """

    variants: Variants
    base: Result
    values: dict[str, list[float]]
    grid: bool
    regime: Regime | None
    searched: list[str]

    @property
    def scenario(self) -> Scenario:
        """The base scenario."""
        return self.variants.scenario

    @property
    def anchor(self) -> Policy | None:
        """The policy that changes are measured from, unless the base has none in the regime."""
        return self.base.policy if self.regime in (None, self.base.regime) else None

    @property
    def left_out(self) -> list[str]:
        """The fields that make profit jump. `elasticities` and `break_evens` leave them out."""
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
        results = results.drop(columns=self._unused_columns(results))
        earned = results.profit_rate.mask(results.status == "unprofitable", 0.0)
        change = earned / (self.anchor.profit_rate if self.anchor else math.nan) - 1
        results.insert(results.columns.get_loc("profit_rate") + 1, "profit_change", change)
        if self.grid:
            clashes = {name: f"{name}_parameter" for name in results}
            return self.changes.rename(columns=clashes).join(results)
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

    def to_dict(self) -> dict[str, object]:
        """The base result and the three tables, as strict JSON would hold them."""
        tables = {
            "table": self.table,
            "elasticities": self.elasticities.reset_index(),
            "break_evens": self.break_evens,
        }
        records = {name: plain(table.to_dict("records")) for name, table in tables.items()}
        return {"base": self.base.to_dict(), **records, "left_out": self.left_out}

    def _unused_columns(self, results: pd.DataFrame) -> list[str]:
        """The optional result columns that say nothing in this study."""
        unused = [name for name in OPTIONAL_COLUMNS if results[name].isna().all()]
        if not self.base.sense:
            unused += ["cost_rate", "objective"]
            if not self.scenario.markdowns:
                unused.append("lowest_price")
        if {*self.scenario.features, *self.values}.isdisjoint(STOCK_FIELDS):
            unused += STOCK_COLUMNS
        return unused

    def _results(self) -> pd.DataFrame:
        if self.regime is None:
            return self.variants.solve_many(self.changes)
        rows, variants = [], self.variants
        each = [row.dropna().to_dict() for _, row in self.changes.iterrows()]
        with progress.stage("Solving variants", len(each)) as advance:
            for changes, best in zip(each, variants.solve_each(each), strict=True):
                result = optimum_in_regime(variants, changes, best, self.regime, self.anchor)
                rows.append(result.to_row())
                advance(1)
        return pa.Table.from_pylist(rows, schema=SCHEMA).to_pandas()

    def _repr_html_(self) -> str:
        return import_module("sellby.reports.html.page").render("sensitivity.html", study=self)

    def __repr__(self) -> str:
        how = "on a grid" if self.grid else "one at a time"
        return f"<Sensitivity to {', '.join(self.values)}, {how}>"


def _refuse_oversized(variants: Variants, values: dict[str, list[float]], grid: bool) -> None:
    counts = [len(each) for each in values.values()]
    rows = math.prod(counts) if grid else sum(counts)
    most = MAX_VECTORISED_ROWS if variants.is_vectorised else MAX_ROWS
    if rows > most:
        quicker = ""
        if not variants.is_vectorised:
            quicker = f", or --solver fast for up to {MAX_VECTORISED_ROWS:,}"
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
    backend = find_solver(variants.options.solver).backend
    if not backend.solves_the_model:
        raise SellbyError(f"{backend.name} cannot follow a regime; use --solver ipopt")
    return known
