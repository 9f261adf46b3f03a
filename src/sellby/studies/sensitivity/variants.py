"""Solve a scenario again with some of its numbers changed: afresh, or from a policy nearby."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sellby import progress
from sellby.errors import ScenarioError
from sellby.features import PAPER
from sellby.fields.groups import LATTICE, SETTINGS
from sellby.fields.names import own_key
from sellby.models.extension import load_extension
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.api import (
    Estimate,
    Options,
    best_ascents,
    find_solver,
    screened_optima,
    solve_rows,
    solve_scenarios,
)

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
            options = replace(self.options, solver="ipopt", explain=False, lists_rivals=False)
            return Variants(scenario, options)
        return Variants(scenario, Options(solver="fast"))

    def changed(self, changes: Changes) -> Scenario:
        fields = dict(changes)
        own = {name: fields.pop(name, value) for name, value in self.scenario.parameters.items()}
        return self.scenario.replace(**fields, parameters=own)

    def solve(self, changes: Changes) -> Result:
        [result] = self.solve_each([changes])
        return result

    def solve_each(self, changes: Sequence[Changes]) -> Iterator[Result]:
        """The result for each set of changes. All are screened together."""
        scenarios = list(map(self._changed_or_refused, changes))
        solved = solve_scenarios([s for s in scenarios if isinstance(s, Scenario)], self.options)
        return (next(solved) if isinstance(each, Scenario) else each for each in scenarios)

    def solve_many(self, changes: pd.DataFrame) -> pd.DataFrame:
        """A result row for each row of changes, in which NaN leaves a number as it is."""
        base = self.scenario.cells()
        own = self.scenario.parameters
        changes = changes.rename(columns={name: own_key(name) for name in own})
        numbers = changes.reindex(columns=list(base | dict.fromkeys(changes))).fillna(base)
        columns = {name: column.to_numpy(float) for name, column in numbers.items()}
        settings = {name: getattr(self.scenario, name) for name in SETTINGS}
        with progress.stage("Solving variants", len(numbers)) as advance:
            return solve_rows(columns, settings, self.options, advance=advance).to_pandas()

    def ascend(
        self, changes: Changes, starts: Iterable[Policy], never_mark_down: bool = False
    ) -> Policy | None:
        """The best local optimum reached from these policies, or None if there is none."""
        [estimate] = self.ascend_each([changes], [list(starts)], never_mark_down)
        return estimate.policy

    def ascend_each(
        self,
        changes: Sequence[Changes],
        starts: Sequence[Sequence[Policy]],
        never_mark_down: bool = False,
    ) -> list[Estimate]:
        """For each set of changes, the best local optimum that its own starts lead to."""
        valid = self._valid(changes)
        own_starts, extend = [starts[at] for at in valid], load_extension(self.options.extend)
        found = iter(best_ascents([*valid.values()], own_starts, extend, never_mark_down))
        return [next(found) if at in valid else Estimate() for at in range(len(changes))]

    def screen_each(
        self, changes: Sequence[Changes], starts: Sequence[Sequence[Policy]]
    ) -> list[Estimate]:
        """For each set of changes, the global optimum if the screen alone can tell it."""
        valid, extend = self._valid(changes), load_extension(self.options.extend)
        # Every walk begins at the base scenario, which need be screened only once.
        distinct = {scenario: starts[at] for at, scenario in valid.items()}
        estimates = screened_optima([*distinct], [*distinct.values()], extend, self.options.seed)
        found = dict(zip(distinct, estimates, strict=True))
        return [found[valid[at]] if at in valid else Estimate() for at in range(len(changes))]

    def _valid(self, changes: Sequence[Changes]) -> dict[int, Scenario]:
        scenarios = enumerate(map(self._changed_or_refused, changes))
        return {at: each for at, each in scenarios if isinstance(each, Scenario)}

    def _changed_or_refused(self, changes: Changes) -> Scenario | Result:
        try:
            return self.changed(changes)
        except ScenarioError as error:
            return Result(status="invalid", message=str(error))
