"""A scenario with its compiled problems and their numbers, ready for a solver."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.features import CHANGED, PAPER, beyond
from sellby.interrupts import insistent_interrupt
from sellby.models import build, formulation
from sellby.models.blueprint import edits, scenario_of
from sellby.models.demand import OwnCurve, curve
from sellby.models.edits import idle_edits
from sellby.models.extension import Extend
from sellby.models.phases import current_breaks
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox, search_box
from sellby.models.stretches import has_kinks
from sellby.result import LATER_FIGURES, QUANTITIES, Result
from sellby.scenario import SETTINGS, WORDS, Scenario
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.compiler import compile_model
from sellby.solvers.nlp.components import active_objective
from sellby.solvers.nlp.fingerprint import fingerprint
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.paper.verdicts import verdict

_ONE_AT_A_TIME = threading.RLock()
_KEPT = 64
_compiled: dict[Hashable, tuple[CompiledModel, CompiledModel]] = {}


@contextmanager
def solving() -> Iterator[None]:
    """Kernels reuse their buffers and IPOPT is not thread-safe, so there is one solve at a time."""
    with _ONE_AT_A_TIME, insistent_interrupt(), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True)
class Case:
    """`marked` is the with-discount problem, and `no_markdown` the one without.

    There is a scenario and a search box for each product: one, unless this is a portfolio.

    variables: by column, its variable, for a model that the analyst holds.
    warnings: about edits to the model.
    """

    scenarios: tuple[Scenario, ...]
    features: frozenset[str]
    marked: CompiledModel
    no_markdown: CompiledModel
    p: np.ndarray
    search_boxes: tuple[SearchBox, ...]
    variables: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def scenario(self) -> Scenario:
        return self.scenarios[0]

    @property
    def additions(self) -> list[str]:
        return beyond(PAPER, self.features)

    @property
    def verdict(self) -> Result | None:
        """The result, if it can be told without solving."""
        if name := self.marked.undefined(self.p):
            message = f"{name} has a part that is not a number, such as the root of a negative one"
            return Result(status="invalid", message=message)
        return verdict(self.scenario, self.features)

    def problem(self, model: CompiledModel, boxes: tuple[SearchBox, ...] = ()) -> Problem:
        return Problem(model, self.p, boxes or self.search_boxes)


def case_of_scenario(scenario: Scenario, extend: Extend | None, mesh: Mesh) -> Case:
    """Scenarios of one structure are compiled once.

    An extended model is built anew, since an extension may read the numbers as it runs. So is one
    whose demand has kinks, since the numbers decide how its integrals are split. Either is
    translated only if it comes out unlike those before it.
    """
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    forms = (
        [demand.form(numbers, down) for down in (False, True)]
        if isinstance(demand, OwnCurve)
        else []
    )
    structure = (
        frozenset(scenario.cells()).difference(formulation.RANGE_LIMITS),
        mesh,
        scenario.demand,
        repr([getattr(scenario, name) for name in SETTINGS if name not in WORDS]),
    )
    if extend is not None or mesh.breaks or any(map(has_kinks, forms)):
        return case_of_model(build.assemble(scenario, extend, mesh), structure)
    _require_names(scenario, numbers)
    box = search_box(scenario)
    compiled = _remembered(
        (structure, bool(box.price_ceiling)),
        lambda: build.assemble(scenario, None, mesh, every_limit=True),
    )
    p = compiled[0].numbers(formulation.RANGE_LIMITS | numbers)
    return _case(scenario, scenario.features, compiled, p, box)


def _remembered(key: Hashable, model: Callable[[], Any]) -> tuple[CompiledModel, CompiledModel]:
    compiled = _compiled.pop(key, None) or compile_model(model())[:2]
    _compiled[key] = compiled
    if len(_compiled) > _KEPT:
        del _compiled[next(iter(_compiled))]
    return compiled


def _require_names(scenario: Scenario, numbers: dict[str, float]) -> None:
    """A shared model has every limit, so it cannot tell that a formula uses an unset one."""
    for formula in formulation.formulas(scenario):
        formula.require([*QUANTITIES, *LATER_FIGURES, *numbers])


def case_of_model(model: Any, structure: Hashable = None) -> Case:
    """`structure` is given for a model that was built just now, and that nobody else holds."""
    scenario, objective = scenario_of(model), active_objective(model)
    is_as_built = objective.expr is model.profit_rate and objective.sense == pyo.maximize
    features = scenario.features | edits(model)
    features |= set() if is_as_built or scenario.objective else {"objective"}
    if model.component("age_break") is not None:
        current_breaks(model)
    warnings = tuple(idle_edits(model))
    variables: dict[str, Any] = {}
    if key := structure and fingerprint(model):
        marked, plain = _remembered((structure, key), lambda: model)
    else:
        marked, plain, variables = compile_model(model)
    p = marked.numbers({name: at.value for name, at in model.blueprint.formula_names.items()})
    case = _case(scenario, features, (marked, plain), p, search_box(scenario))
    return replace(case, variables=variables, warnings=warnings)


def _case(
    scenario: Scenario,
    features: frozenset[str],
    compiled: tuple[CompiledModel, CompiledModel],
    p: np.ndarray,
    box: SearchBox,
) -> Case:
    box = box.for_any_objective() if features & {CHANGED, "objective"} else box
    case = Case((scenario,), features, *compiled, p, (box,))
    problem = case.problem(case.no_markdown)
    if not problem.search_boxes[0].price_ceiling:
        x = np.full(len(problem.model.columns), math.sqrt(box.shortest_cycle * box.longest_cycle))
        dearer = x + (np.arange(len(x)) == problem.model.products[0].price) * (
            1 + scenario.unit_cost
        )
        graph, truth = problem.model.graph, problem.model.truth
        before, after = (np.hstack([*graph.values(at, p), *truth(at, p)]) for at in (x, dearer))
        if not np.allclose(before, after, rtol=1e-6, atol=0, equal_nan=True):
            raise ScenarioError(
                "set max_price: demand does not fall with the price, so none is best"
            )
    return case


def load(model: Any, case: Case, problem: Problem, x: np.ndarray) -> None:
    """Set the model's variables to a policy, so that its own constraints and bounds hold."""
    built, given = model.blueprint, set()
    own = {id(decision.variable) for decision in built.decisions}
    for name, value in problem.named(x).items():
        variable = case.variables.get(name)
        if variable is None or variable.fixed:  # None stood for a rounding, or a transformation.
            continue
        if id(variable) not in own:
            first, left = built.loaded.get(name, (None, None))
            first = first if first is not None and variable.value == left else variable.value
            built.loaded[name] = float(first or 0.0), value
        variable.set_value(
            bool(round(value)) if variable.is_logical_type() else value, skip_validation=True
        )
        given.add(id(variable))
    formulation.complete(model, given)
    [product], box = problem.model.products, search_box(case.scenario)
    policy = x[[product.price, product.length, *product.leftovers]].tolist()
    built.searched = box.holding(*policy) if box.edge_near(*policy) else None
