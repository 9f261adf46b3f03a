"""The products of a portfolio, each solved on its own under a cap on its order."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from sellby.errors import ScenarioError
from sellby.features import PAPER
from sellby.models.evaluation import unit_cost_of
from sellby.models.exact import Products
from sellby.models.extension import Extend
from sellby.scenario import Scenario, field_name, own_key
from sellby.solvers.fast_rows import plain_rows
from sellby.solvers.options import Options
from sellby.solvers.rows import plan, scenario_in_row, solve_rows
from sellby.tables.labels import labels
from sellby.tables.scenarios import ScenarioRows, ScenarioTable

CHUNK_ROWS = 25_000
UNITS = ("order_quantity", "Q")
"""Capacities that count units, and so need no column."""

FITS = 1 + 1e-8
"""An order that fills its cap exactly may pass it by the solver's tolerance."""


class Assortment:
    """A table of scenarios, and what a unit of each takes up of each capacity.

    each: the extension for one product, which applies to every one.
    whole: the extension for the model of them all.
    at_cost_paid: the capacities of `unit_cost`, if quantity discounts make that depend on the
        order. Their `usage` is the most that a unit can cost.
    """

    def __init__(
        self, table: ScenarioTable, capacities: list[str], each: Extend | None, whole: Extend | None
    ) -> None:
        self.table, self.settings, self.each, self.whole = table, table.settings, each, whole
        columns = [self._column(name) for name in capacities]
        own = {name for name in columns if name and name not in table.numeric_fields}
        shared = plan(self.settings, Options(extend=each or whole), table.row_fields)
        table.use_columns(shared.names | own, shared.claimed, all_numeric=True)
        self.columns = plan(self.settings, Options(extend=each), table.row_fields).columns
        self.rows = table.load()
        cells = [
            name and (name if name in self.rows.numbers else own_key(name)) for name in columns
        ]
        self.usage = np.array(
            [self.rows.numbers[name] if name else np.ones(len(table)) for name in cells]
        ).reshape(len(columns), len(table))
        self.problems = self._bad_usage(capacities) | self.rows.problems
        is_cost = [name == "unit_cost" for name in columns]
        has_tiers = any(is_cost) and "quantity_discounts" in self.features
        self.at_cost_paid = list(compress(capacities, is_cost)) if has_tiers else []
        self._capacities = capacities
        for at in range(len(table)) if has_tiers else ():
            self.usage[is_cost, at] = max([*self.usage[is_cost, at], *self._tiers(at).values()])
        self._solved: dict[int, list[tuple[float, pd.Series]]] = defaultdict(list)

    def _column(self, capacity: str) -> str | None:
        if capacity in UNITS:
            return None
        field = field_name(capacity)
        return field if field in self.table.numeric_fields else capacity

    def _bad_usage(self, capacities: list[str]) -> dict[int, str]:
        problems = {}
        for name, usage in zip(capacities, self.usage, strict=True):
            for at in np.flatnonzero(~(usage >= 0)):
                cell = "empty" if np.isnan(usage[at]) else f"{usage[at]:g}"
                problems[int(at)] = f"{name} is a capacity, so it must be at least 0, not {cell}"
        return problems

    def _tiers(self, at: int) -> dict[float, float]:
        with suppress(ScenarioError):
            return self.scenario(at).quantity_discounts or {}
        return {}

    def used(self, orders: np.ndarray) -> np.ndarray:
        """How much of each capacity these orders take, one for each of the table's rows."""
        usage = np.nan_to_num(self.usage)
        is_cost = np.isin(self._capacities, self.at_cost_paid)
        for at in np.flatnonzero(orders > 0).tolist() if self.at_cost_paid else ():
            usage[is_cost, at] = unit_cost_of(self.scenario(at), orders[at])
        return usage @ orders

    @cached_property
    def features(self) -> frozenset[str]:
        """Those of any product. One plain row stands for them all, to show the settings."""
        is_plain = plain_rows(self.rows.numbers, self.settings, self.rows.texts)
        found = {"extension"} if self.each else set()
        for at in [*np.flatnonzero(is_plain)[:1], *np.flatnonzero(~is_plain)]:
            with suppress(ScenarioError):
                found |= self.scenario(at).features
        return frozenset(found)

    @property
    def is_plain(self) -> bool:
        return self.features <= PAPER

    @property
    def is_tied(self) -> bool:
        """Otherwise only linear capacities tie the products, and pricing makes each choice."""
        return bool(self.whole or self.settings.get("objective") or self.at_cost_paid)

    def is_lumpy(self, at: int) -> bool:
        """Whether its order can take only some sizes."""
        scenario = self.scenario(at)
        return bool(scenario.case_size or scenario.has_lattice)

    def solve(self, which: np.ndarray, caps: np.ndarray | None = None) -> pd.DataFrame:
        """The result rows of these products, each with its order capped as well as limited."""
        if self.is_plain or not len(which):
            return self._results(which, caps)
        caps = np.full(len(which), np.inf) if caps is None else caps
        rows = {at: self._remembered(which[at], caps[at]) for at in np.argsort(-caps).tolist()}
        return pd.DataFrame([rows[at] for at in range(len(which))], which).infer_objects()

    def _remembered(self, at: int, cap: float) -> pd.Series:
        """The answer under a higher cap holds under a lower one too, if its order fits."""
        for higher, row in self._solved[at]:
            if higher >= cap and not row.order_quantity > cap * (FITS if self.is_lumpy(at) else 1):
                return row
        row = self._results(np.array([at]), np.array([cap])).iloc[0]
        self._solved[at].append((cap, row))
        return row

    def _results(self, which: np.ndarray, caps: np.ndarray | None) -> pd.DataFrame:
        explain = caps is None or bool(np.isinf(caps).all())
        solver, parts = "fast" if self.is_plain else "ipopt", []
        options = Options(solver=solver, extend=self.each, explain=explain)
        for first in range(0, max(len(which), 1), CHUNK_ROWS):
            part = slice(first, first + CHUNK_ROWS)
            rows = self._capped(which[part], None if caps is None else caps[part])
            texts = {} if self.is_plain else rows.texts
            parts.append(solve_rows(rows.numbers, self.settings, options, texts).to_pandas())
        return pd.concat(parts).set_axis(which)

    def within(self, which: pd.Index, caps: np.ndarray) -> pd.DataFrame:
        """The best policies under these caps, of the products that earn money with them."""
        rows = self.solve(which[caps > 0].to_numpy(), caps[caps > 0])
        return rows[rows.status == "solved"]

    def products(self, which: np.ndarray, caps: np.ndarray) -> Products:
        s = Products.many(self._capped(which, caps).numbers)
        return s if self.scenario(which[0]).markdown_count else s.without_markdown()

    def scenario(self, at: int) -> Scenario:
        return scenario_in_row(self.rows.numbers, self.settings, self.rows.texts, at)

    def names(self) -> list[str]:
        """Each product's id, or its row where ids are missing or repeated."""
        names = labels(self.table)
        repeated = pd.Series(names).duplicated(keep=False)
        return [
            f"{label} (row {row})" if twice else label
            for label, row, twice in zip(names, self.rows.rows, repeated, strict=True)
        ]

    def _capped(self, which: np.ndarray, caps: np.ndarray | None) -> ScenarioRows:
        rows = self.rows.take(which)
        if caps is not None:
            capped = np.fmin(rows.numbers.get("max_quantity", np.nan), caps)
            rows.numbers["max_quantity"] = np.where(np.isinf(capped), np.nan, capped)
        return rows
