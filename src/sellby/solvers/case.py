"""A scenario with its compiled problems and their numbers, ready for a solver."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby.errors import ScenarioError
from sellby.features import CHANGED, PAPER, beyond
from sellby.models import build, formulation
from sellby.models.blueprint import edits, maximises_profit, scenario_of
from sellby.models.demand import OwnCurve, curve
from sellby.models.expressions import resolve
from sellby.models.extension import Extend
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox, search_box
from sellby.scenario import LIMITS, Scenario
from sellby.solvers.nlp.bridge import active_objective
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.compiler import compile_model
from sellby.solvers.nlp.problem import Problem

ONE_AT_A_TIME = threading.RLock()
"""Kernels reuse their buffers, and IPOPT's linear solver is not thread-safe."""

_KEPT = 32
_compiled: OrderedDict[Any, tuple[CompiledModel, CompiledModel]] = OrderedDict()


@dataclass(frozen=True)
class Case:
    """`marked` is the with-discount problem, and `no_markdown` the one without.

    resting: the values that their author gave to added variables.
    """

    scenario: Scenario
    features: frozenset[str]
    marked: CompiledModel
    no_markdown: CompiledModel
    p: np.ndarray
    search_box: SearchBox
    resting: dict[str, float] = field(default_factory=dict)

    @property
    def additions(self) -> list[str]:
        return beyond(PAPER, self.features)

    def problem(self, model: CompiledModel, box: SearchBox | None = None) -> Problem:
        return Problem.pose(model, self.p, box or self.search_box)


def case_of_scenario(scenario: Scenario, extend: Extend | None, mesh: Mesh) -> Case:
    """Scenarios of one structure are compiled once.

    An extended model is built anew: an extension may have read the numbers as it ran.
    """
    if extend is not None:
        return case_of_model(build.assemble(scenario, extend, mesh))
    numbers = scenario.numbers()
    _require_names(scenario, numbers)
    shape = frozenset(numbers).difference(formulation.RANGE_LIMITS)
    key = shape, scenario.model, scenario.demand, scenario.markdowns, scenario.constraints, mesh
    if key not in _compiled:
        _compiled[key] = compile_model(build.assemble(scenario, None, mesh, every_limit=True))
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    marked, no_markdown = _compiled[key]
    p = marked.numbers(formulation.RANGE_LIMITS | numbers)
    return Case(scenario, scenario.features, marked, no_markdown, p, search_box(scenario))


def _require_names(scenario: Scenario, numbers: dict[str, float]) -> None:
    """A shared model has every limit, so it cannot tell that a formula uses an unset one."""
    for formula in formulation.own_constraints(scenario.constraints).values():
        formula.require([*formulation.QUANTITIES, *numbers])
    if isinstance(own := curve(scenario.demand), OwnCurve):
        for name in own.names:
            if (limit := resolve(name, LIMITS)) and limit not in numbers:
                raise ScenarioError(f"demand uses {limit}, which is not set")


def case_of_model(model: Any) -> Case:
    scenario = scenario_of(model)
    features = scenario.features | (edits(model) if has_plain_objective(model) else {CHANGED})
    marked, no_markdown = compile_model(model)
    added = [marked.names[at] for at in marked.added]
    resting = {name: model.find_component(name).value or 0.0 for name in added}
    p, box = marked.numbers({}), search_box(scenario)
    return Case(scenario, features, marked, no_markdown, p, box, resting)


def has_plain_objective(model: Any) -> bool:
    """Refuse any other goal, and say whether the objective is `profit_rate` and nothing more."""
    objective = active_objective(model)
    if not maximises_profit(objective, model):
        raise ScenarioError(
            f"{objective.name}: sellby maximises the profit rate; "
            "to change what counts as profit, add terms to model.profit_rate"
        )
    return objective.expr is model.profit_rate


def load(model: Any, values: dict[str, float]) -> None:
    """Set the model's variables. Those of a markdown that is not made take their meanings."""
    for name, value in values.items():
        model.find_component(name).set_value(value, skip_validation=True)
    for component, meaning in model.blueprint.without_markdown:
        if component.name not in values:
            component.set_value(meaning(), skip_validation=True)
