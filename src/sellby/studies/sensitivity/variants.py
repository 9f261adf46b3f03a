"""Solve a scenario again with some of its numbers changed: afresh, or from a policy nearby."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from sellby.errors import ScenarioError, UnsupportedError
from sellby.features import PAPER
from sellby.fields.groups import LATTICE, SETTINGS
from sellby.fields.names import own_key
from sellby.models.extension import load_extension
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.api import Options, best_ascent, find_solver, solve_rows, solve_scenario

Changes = Mapping[str, float]
JUMPS = (*LATTICE, "case_size")
"""The fields that make profit discontinuous."""


@dataclass(frozen=True)
class Variants:
    """A base scenario, and the options with which its variants are solved."""

    scenario: Scenario
    options: Options

    @property
    def is_vectorised(self) -> bool:
        return find_solver(self.options.solver).backend.is_vectorised

    def for_searching(self, parameters: Iterable[str]) -> "Variants":
        """These variants without the `JUMPS`, and with the quickest solver that applies."""
        scenario = self.scenario.replace(**dict.fromkeys(JUMPS))
        varies_an_addition = any(name not in {*PAPER, *scenario.parameters} for name in parameters)
        if varies_an_addition or scenario.additions() or self.options.extend:
            return Variants(scenario, replace(self.options, solver="ipopt", explain=False))
        return Variants(scenario, Options(solver="fast"))

    def changed(self, changes: Changes) -> Scenario:
        fields = dict(changes)
        own = {name: fields.pop(name, value) for name, value in self.scenario.parameters.items()}
        return self.scenario.replace(**fields, parameters=own)

    def solve(self, changes: Changes) -> Result:
        try:
            return solve_scenario(self.changed(changes), self.options)
        except (ScenarioError, UnsupportedError) as error:
            return Result(status="invalid", message=str(error))

    def solve_many(self, changes: pd.DataFrame) -> pd.DataFrame:
        """A result row for each row of changes, in which NaN leaves a number as it is."""
        base = self.scenario.cells()
        own = self.scenario.parameters
        changes = changes.rename(columns={name: own_key(name) for name in own})
        numbers = changes.reindex(columns=list(base | dict.fromkeys(changes))).fillna(base)
        columns = {name: column.to_numpy(float) for name, column in numbers.items()}
        settings = {name: getattr(self.scenario, name) for name in SETTINGS}
        return solve_rows(columns, settings, self.options).to_pandas()

    def ascend(
        self, changes: Changes, starts: Iterable[Policy], never_mark_down: bool = False
    ) -> Policy | None:
        """The best local optimum reached from these policies, or None if there is none."""
        try:
            scenario = self.changed(changes)
        except ScenarioError:
            return None
        extend = load_extension(self.options.extend)
        return best_ascent(scenario, list(starts), extend, never_mark_down)
