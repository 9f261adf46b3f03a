"""The products of a portfolio, each solved on its own under a cap on its order."""

import numpy as np
import pandas as pd

from sellby.errors import SellbyError
from sellby.features import PAPER
from sellby.models.exact import Products
from sellby.scenario import NUMERIC_FIELDS, Scenario, field_name
from sellby.solvers.options import Options
from sellby.solvers.rows import plan, scenario_in_row, solve_rows
from sellby.tables.labels import labels
from sellby.tables.scenarios import ScenarioRows, ScenarioTable

CHUNK_ROWS = 25_000
UNITS = ("order_quantity", "Q")
"""Capacities that count units, and so need no column."""


class Assortment:
    """A table of scenarios, and what a unit of each takes up of each capacity."""

    def __init__(self, table: ScenarioTable, capacities: list[str]) -> None:
        self.table, self.settings = table, table.settings
        if self.settings.get("demand", "ramp") != "ramp" or self.settings.get("markdowns"):
            raise SellbyError("a portfolio takes the paper's demand and its fixed discount only")
        if self.settings.get("objective") or self.settings.get("quantity_discounts"):
            raise SellbyError("a portfolio cannot honour an objective or quantity_discounts")
        columns = [self._column(name) for name in capacities]
        own = {name for name in columns if name and name not in table.numeric_fields}
        in_formulas = plan(self.settings, Options(), table.numeric_fields).names
        table.use_columns(in_formulas | own, all_numeric=True)
        self.rows = table.load()
        self.usage = np.array(
            [self.rows.numbers[name] if name else np.ones(len(table)) for name in columns]
        ).reshape(len(columns), len(table))
        self.problems = self._unsupported(capacities) | self.rows.problems
        constraints = [self.settings.get("constraints"), *self.rows.texts.get("constraints", ())]
        self.is_plain = not any(constraints)

    def _column(self, capacity: str) -> str | None:
        if capacity in UNITS:
            return None
        field = field_name(capacity)
        return field if field in self.table.numeric_fields else capacity

    def _unsupported(self, capacities: list[str]) -> dict[int, str]:
        problems = {}
        for name, usage in zip(capacities, self.usage, strict=True):
            for at in np.flatnonzero(~(usage >= 0)):
                cell = "empty" if np.isnan(usage[at]) else f"{usage[at]:g}"
                problems[int(at)] = f"{name} is a capacity, so it must be at least 0, not {cell}"
        for name in {*NUMERIC_FIELDS} & self.rows.numbers.keys() - PAPER:
            for at in np.flatnonzero(~np.isnan(self.rows.numbers[name])):
                problems[int(at)] = f"a portfolio cannot honour {name}"
        for row, tiers in enumerate(self.rows.texts.get("quantity_discounts", ())):
            if tiers:
                problems[row] = "a portfolio cannot honour quantity_discounts"
        for row, demand in enumerate(self.rows.texts.get("demand", ())):
            if demand not in (None, "ramp"):
                problems[row] = f"a portfolio takes the paper's demand, not {demand}"
        return problems

    def solve(self, which: np.ndarray, caps: np.ndarray | None = None) -> pd.DataFrame:
        """The result rows of these products, each with its order capped as well as limited."""
        options, parts = Options(solver="fast" if self.is_plain else "ipopt"), []
        for first in range(0, max(len(which), 1), CHUNK_ROWS):
            part = slice(first, first + CHUNK_ROWS)
            rows = self._capped(which[part], None if caps is None else caps[part])
            texts = {} if self.is_plain else rows.texts
            parts.append(solve_rows(rows.numbers, self.settings, options, texts).to_pandas())
        return pd.concat(parts).set_axis(which)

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
