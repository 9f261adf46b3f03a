"""The products of a portfolio, each solved on its own under a cap on its order."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from sellby import progress
from sellby.errors import ScenarioError, UnsupportedError
from sellby.features import PAPER, Feature
from sellby.fields.names import field_name, own_key
from sellby.models.evaluation import unit_cost_of
from sellby.models.exact import Products
from sellby.models.extension import Extend
from sellby.progress import Advance, unshown
from sellby.scenario import Scenario
from sellby.solvers.api import (
    Options,
    plain_rows,
    plan,
    scenario_in_row,
    solve_rows,
    solve_scenario,
)
from sellby.solvers.joint import JointProblem
from sellby.tables.labels import labels
from sellby.tables.scenarios import ScenarioRows, ScenarioTable

CHUNK_ROWS = 25_000
UNITS = ("order_quantity", "Q")
"""Capacities that count units, and so need no column."""

CAP_TOLERANCE = 1e-8
"""The share by which an order that fills its cap exactly may pass it."""


class Assortment:
    """A table of scenarios, and what a unit of each takes up of each capacity.

    Products are known by their position in the table. An argument `which` is an array of those.

    limits, room: the size of each capacity, by name and as an array.
    usage: a row for each capacity, and a column for each product.
    extend: the extension for the model of all the products.
    extend_each: the extension for one product, which applies to every one.
    columns: the result columns that apply to these products.
    problems: what is wrong with each row that cannot be solved.
    at_cost_paid: the capacities of `unit_cost`, if quantity discounts make that depend on the
        order. Their `usage` is the most that a unit can cost.
    """

    def __init__(
        self,
        table: ScenarioTable,
        limits: dict[str, float],
        extend: Extend | None,
        extend_each: Extend | None,
    ) -> None:
        self.table = table
        self.settings = table.settings
        self.limits = limits
        self.room = np.array(list(limits.values()))
        self.extend = extend
        self.extend_each = extend_each
        self._solved: dict[int, list[tuple[float, pd.Series]]] = defaultdict(list)

        usage_columns = {capacity: self._column(capacity) for capacity in limits}
        own_columns = {n for n in usage_columns.values() if n and n not in table.numeric_fields}
        for_each = plan(self.settings, Options(extend=extend_each), table.row_fields)
        for_all = plan(self.settings, Options(extend=extend), table.row_fields)
        claimed = for_each.claimed | for_all.claimed
        table.use_columns(for_each.names | own_columns, claimed, all_numeric=True)
        self.columns = for_each.columns
        self.rows = table.load()

        usage = [self._usage_in(column) for column in usage_columns.values()]
        self.usage = np.array(usage).reshape(len(limits), len(table))
        self.problems = self._bad_usage() | self.rows.problems
        self.at_cost_paid: list[str] = []
        of_cost = [name for name, column in usage_columns.items() if column == "unit_cost"]
        if of_cost and "quantity_discounts" in self.features:
            self.at_cost_paid = of_cost
            self._count_highest_unit_costs()

    def _column(self, capacity: str) -> str | None:
        """The column that holds a capacity's usage, or None for one that counts units."""
        if capacity in UNITS:
            return None
        field = field_name(capacity)
        return field if field in self.table.numeric_fields else capacity

    def _usage_in(self, column: str | None) -> np.ndarray:
        if not column:
            return np.ones(len(self.table))
        if column in self.rows.numbers:
            return self.rows.numbers[column]
        return self.rows.numbers[own_key(column)]

    def _bad_usage(self) -> dict[int, str]:
        problems = {}
        for name, usage in zip(self.limits, self.usage, strict=True):
            for at in np.flatnonzero(~(usage >= 0)):
                cell = "empty" if np.isnan(usage[at]) else f"{usage[at]:g}"
                problems[int(at)] = f"{name} is a capacity, so it must be at least 0, not {cell}"
        return problems

    def _count_highest_unit_costs(self) -> None:
        is_cost = np.isin(list(self.limits), self.at_cost_paid)
        for at in range(len(self.table)):
            with suppress(ScenarioError):
                tiers = self.scenario(at).quantity_discounts or {}
                self.usage[is_cost, at] = max([*self.usage[is_cost, at], *tiers.values()])

    def used(self, orders: np.ndarray) -> dict[str, float]:
        """How much of each capacity is taken by an order for each of the table's rows."""
        usage = np.nan_to_num(self.usage)
        if self.at_cost_paid:
            is_cost = np.isin(list(self.limits), self.at_cost_paid)
            for at in np.flatnonzero(orders > 0).tolist():
                usage[is_cost, at] = unit_cost_of(self.scenario(at), orders[at])
        return dict(zip(self.limits, (usage @ orders).tolist(), strict=True))

    @cached_property
    def features(self) -> frozenset[str]:
        """The features that any product has. One row of the paper's model stands for all such."""
        is_plain = plain_rows(self.rows.numbers, self.settings, self.rows.texts)
        found: set[str] = {Feature.EXTENSION} if self.extend_each else set()
        for at in [*np.flatnonzero(is_plain)[:1], *np.flatnonzero(~is_plain)]:
            with suppress(ScenarioError):
                found |= self.scenario(at).features
        return frozenset(found)

    @property
    def is_plain(self) -> bool:
        """Whether every product has the paper's model."""
        return self.features <= PAPER

    @property
    def has_objective(self) -> bool:
        return bool(self.settings.get("objective"))

    def has_discrete_orders(self, at: int) -> bool:
        """Whether the product's order can take only some sizes."""
        scenario = self.scenario(at)
        return bool(scenario.case_size or scenario.has_lattice)

    def solve(self, which: np.ndarray, caps: np.ndarray | None = None) -> pd.DataFrame:
        """The result rows of these products, each under its limits and a cap on its order."""
        if self.is_plain or not len(which):
            return self._results(which, caps)
        if caps is None:
            caps = np.full(len(which), np.inf)
        with progress.stage("Solving products", len(which)) as advance:
            waiting = np.argsort(-caps).tolist()
            while waiting:
                # Each product's highest cap goes next, since its answer may hold for lower ones.
                turn = list({which[k]: k for k in reversed(waiting)}.values())
                turn = [k for k in turn if self._known_result(which[k], caps[k]) is None]
                if turn:
                    solved = self._results(which[turn], caps[turn], advance)
                    for k, (at, row) in zip(turn, solved.iterrows(), strict=True):
                        self._solved[at].append((caps[k], row))
                left = [k for k in waiting if self._known_result(which[k], caps[k]) is None]
                advance(len(waiting) - len(left) - len(turn))
                waiting = left
        return pd.DataFrame(list(map(self._known_result, which, caps)), which).infer_objects()

    def _known_result(self, at: int, cap: float) -> pd.Series | None:
        """The answer under a higher cap holds under a lower one too, if its order fits.

        A product that had no answer, such as one with no finite optimum, may have one now.
        """
        for earlier_cap, row in self._solved[at]:
            if earlier_cap == cap:
                return row
            if earlier_cap > cap and row.status not in ("invalid", "failed"):
                largest = cap * (1 + CAP_TOLERANCE) if self.has_discrete_orders(at) else cap
                if not row.order_quantity > largest:
                    return row
        return None

    def _results(
        self, which: np.ndarray, caps: np.ndarray | None, advance: Advance = unshown
    ) -> pd.DataFrame:
        options = self._options(explain=caps is None or bool(np.isinf(caps).all()))
        parts = []
        for first in range(0, max(len(which), 1), CHUNK_ROWS):
            part = slice(first, first + CHUNK_ROWS)
            rows = self._capped(which[part], None if caps is None else caps[part])
            texts = {} if self.is_plain else rows.texts
            solved = solve_rows(rows.numbers, self.settings, options, texts, advance)
            parts.append(solved.to_pandas())
        return pd.concat(parts).set_axis(which)

    def _options(self, explain: bool) -> Options:
        solver = "fast" if self.is_plain else "ipopt"
        return Options(solver=solver, extend=self.extend_each, explain=explain, lists_rivals=False)

    def unbounded_among(self, rows: pd.DataFrame) -> pd.Index:
        """The products that have no finite optimum.

        A result row says only that such a product is invalid, so those are solved again.
        """
        invalid = rows.index[rows.status == "invalid"]
        return invalid[np.array([self._is_unbounded(at) for at in invalid], dtype=bool)]

    def _is_unbounded(self, at: int) -> bool:
        try:
            return solve_scenario(self.scenario(at), self._options(explain=False)).unbounded
        except (ScenarioError, UnsupportedError):
            return False

    def within(self, which: pd.Index, caps: np.ndarray) -> pd.DataFrame:
        """The best policies under these caps, of the products that earn money with them."""
        rows = self.solve(which[caps > 0].to_numpy(), caps[caps > 0])
        return rows[rows.status == "solved"]

    def products(self, which: np.ndarray, caps: np.ndarray) -> Products:
        """These products as arrays, for the closed forms of the paper's model."""
        products = Products.many(self._capped(which, caps).numbers)
        return products if self.scenario(which[0]).markdown_count else products.without_markdown()

    def scenario(self, at: int) -> Scenario:
        return scenario_in_row(self.rows.numbers, self.settings, self.rows.texts, at)

    @cached_property
    def joint_problem(self) -> JointProblem:
        """The model of the products together."""
        return JointProblem(
            names=self._names(),
            scenario=self.scenario,
            usage=self.usage,
            limits=self.limits,
            at_cost_paid=self.at_cost_paid,
            extend=self.extend,
            extend_each=self.extend_each,
            features=self.features,
            has_objective=self.has_objective,
        )

    def _names(self) -> list[str]:
        """Each product's id, or its row where ids are missing or repeated."""
        names = labels(self.table)
        repeated = pd.Series(names).duplicated(keep=False)
        return [
            f"{label} (row {row})" if is_repeated else label
            for label, row, is_repeated in zip(names, self.rows.rows, repeated, strict=True)
        ]

    def _capped(self, which: np.ndarray, caps: np.ndarray | None) -> ScenarioRows:
        rows = self.rows.take(which)
        if caps is not None:
            capped = np.fmin(rows.numbers.get("max_quantity", np.nan), caps)
            rows.numbers["max_quantity"] = np.where(np.isinf(capped), np.nan, capped)
        return rows
