"""A scenario with its Pyomo model and that model's translation, ready for a solver."""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from sellby.errors import ScenarioError
from sellby.models import build, formulation
from sellby.models.demand import OwnCurve, curve
from sellby.models.evaluation import policy_of
from sellby.models.expressions import resolve
from sellby.models.extension import Extend
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox
from sellby.result import Phase, Policy
from sellby.scenario import LIMITS, Scenario
from sellby.solvers.nlp.problem import Nlp, Problem

PRICE, LENGTH = 0, 1
"""The columns of p and T. Markdown times follow, then marked-down prices, then additions."""

STRUCTURAL = ("price_covers_cost", "demand_nonnegative")
"""The named constraints that every model has."""

ONE_AT_A_TIME = threading.RLock()
"""Models are shared between scenarios, and IPOPT's linear solver is not thread-safe."""

_MONEY = ("order_quantity", "revenue", "purchasing", "holding")
_KEPT_STRUCTURES = 32


class View:
    """A translation of the model, and where the decisions lie in its vector of variables.

    The `tied` view is the no-discount problem: T stands in for every markdown time.
    """

    def __init__(self, model: Any, tied: bool) -> None:
        phases = list(model.phase.values())
        times = [phase.start.arg(0) for phase in phases[1:]]
        prices = [p.price.arg(0) for p in phases[1:] if p.price.arg(0).is_variable_type()]
        aliases = [(time, model.cycle_length) for time in times if tied]
        times = [] if tied else times
        decisions = [model.price, model.cycle_length, *times, *prices]
        figures = [model.component(name) for name in _MONEY]
        figures += [part for phase in phases for part in (phase.start, phase.price)]
        lattice = model.lattice if model.blueprint.scenario.has_lattice else None
        self.nlp = Nlp(model, decisions, figures, aliases, relaxed=lattice)
        columns = list(range(2, len(self.nlp.variables)))
        self.times = columns[: len(times)]
        self.marked_prices = columns[len(times) : len(times) + len(prices)]
        self.added = columns[len(times) + len(prices) :]
        self.names = [variable.name for variable in self.nlp.variables]

    def size(self, problem: Problem, x: np.ndarray) -> np.ndarray:
        """Each variable's unit near x, such that no choice of the user's units changes a step."""
        lower, upper = problem.box
        size = np.where(np.isfinite(upper - lower), 0.01 * (upper - lower), 1.0)
        size = np.maximum(np.abs(x), size)
        size[[PRICE, *self.marked_prices]] = max(x[PRICE], size[PRICE])
        size[[LENGTH, *self.times]] = x[LENGTH]
        return np.where(size > 0, size, 1.0)

    def named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def schedule(self, problem: Problem, x: np.ndarray) -> list[Phase]:
        """With times forced into order: a solver may overstep t1 ≤ T by its tolerance."""
        starts, prices = self.nlp.figures(x, problem.p)[0][len(_MONEY) :].reshape(-1, 2).T
        starts = np.minimum(np.maximum.accumulate(starts), x[LENGTH])
        return list(map(Phase, starts.tolist(), np.minimum.accumulate(prices).tolist()))


class Structure:
    """A model's translations. Each is made when first needed, and then serves any numbers."""

    def __init__(self, model: Any) -> None:
        self.model = model

    @cached_property
    def full(self) -> View:
        return View(self.model, tied=False)

    @cached_property
    def tied(self) -> View:
        return View(self.model, tied=True) if len(self.model.phase) > 1 else self.full


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    structure: Structure
    keeps_figures: bool = True
    """Whether the model's figures are the scenario's, so that exact evaluation applies."""
    only_restricts: bool = True
    """Whether, besides, every policy that the model allows is one that the scenario allows."""
    is_edited: bool = False

    @property
    def model(self) -> Any:
        return self.structure.model

    @property
    def additions(self) -> list[str]:
        return self.scenario.additions() + ["changes to the model"] * self.is_edited

    def policy(self, view: View, problem: Problem, x: np.ndarray) -> Policy:
        policy = policy_of(self.scenario, view.schedule(problem, x), float(x[LENGTH]))
        if self.keeps_figures:
            return policy
        money = dict(zip(_MONEY, view.nlp.figures(x, problem.p)[0].tolist(), strict=False))
        return replace(
            policy, **money, profit_rate=float(view.nlp.graph.values(x, problem.p)[0][0])
        )

    def load(self, x: np.ndarray) -> None:
        """Set the model's variables to a point of the full view."""
        for variable, value in zip(self.structure.full.nlp.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def name(self, source: Any) -> str | None:
        """What a constraint or bound is called in results; None for those that order the cycle."""
        if source is None:
            return None
        model, component = self.model, source.parent_component()
        if source.ctype is pyo.Var:
            as_built = any(
                part is source and part.bounds == (pyo.value(lower), pyo.value(upper))
                for part, lower, upper in model.blueprint.bounds
            )
            return None if as_built and not source.fixed else source.name
        if component is model.component("added"):
            return source.index()[0]
        if component.name in formulation.ORDERING:
            return None
        return component.name if component is model.demand_nonnegative else source.name

    def constraints(self, problem: Problem) -> dict[str, list[Any]]:
        """The limits and added constraints in force, by name."""
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        sources = [b.source for b in problem.bounds if (b.lower, b.upper) != (-np.inf, np.inf)]
        sources += [row.source for row, kept in zip(problem.nlp.rows, limited, strict=True) if kept]
        members: dict[str, list[Any]] = {}
        for source in sources:
            if getattr(source, "ctype", None) is pyo.Constraint:
                name = self.name(source)
                if name and name not in STRUCTURAL:
                    members.setdefault(name, []).append(source)
        return members

    @property
    def box(self) -> SearchBox:
        return SearchBox(*(bound.value for bound in self.model.search_box.values()))

    def widen(self, shortest: float = math.inf, longest: float = 0.0) -> None:
        """Search cycles as short and as long as these, too."""
        self.model.search_box["shortest_cycle"] = min(shortest, self.box.shortest_cycle)
        self.model.search_box["longest_cycle"] = max(longest, self.box.longest_cycle)

    def problem(self, view: View) -> Problem:
        """The view with this case's numbers, in a search box that makes room for their bounds."""
        problem, box = view.nlp.problem(), self.box
        lower, upper = problem.box
        latest, earliest = lower[[LENGTH, *view.times]].max(), upper[LENGTH]
        if box.longest_cycle / 2 < latest < math.inf or 0 < earliest < 2 * box.shortest_cycle:
            self.widen(earliest / 4 if earliest > 0 else math.inf, 4 * min(latest, 1e300))
            problem, box = view.nlp.problem(), self.box
        problem = problem.within(PRICE, 0, box.price_ceiling)
        return problem.within(LENGTH, box.shortest_cycle, box.longest_cycle)


_structures: OrderedDict[Any, Structure] = OrderedDict()


def case_of_scenario(scenario: Scenario, extend: Extend | None, mesh: Mesh) -> Case:
    """Scenarios of one structure share a model, which is refilled with each one's numbers.

    An extended model is built anew: an extension may have read the numbers as it ran.
    """
    if extend is not None:
        return case_of_model(build.assemble(scenario, extend, mesh))
    numbers = scenario.numbers()
    _require_names(scenario, numbers)
    shape = frozenset(numbers).difference(formulation.RANGE_LIMITS)
    key = shape, scenario.model, scenario.demand, scenario.markdowns, scenario.constraints, mesh
    if key not in _structures:
        _structures[key] = Structure(build.assemble(scenario, None, mesh, every_limit=True))
        if len(_structures) > _KEPT_STRUCTURES:
            _structures.popitem(last=False)
    _structures.move_to_end(key)
    formulation.fill(_structures[key].model, scenario)
    return Case(scenario, _structures[key])


def _require_names(scenario: Scenario, numbers: dict[str, float]) -> None:
    """A shared model has every limit, so it cannot tell that a formula uses an unset one."""
    for formula in formulation.own_constraints(scenario.constraints).values():
        formula.require([*formulation.QUANTITIES, *numbers])
    if isinstance(own := curve(scenario.demand), OwnCurve):
        for name in own.names:
            if (limit := resolve(name, LIMITS)) and limit not in numbers:
                raise ScenarioError(f"demand uses {limit}, which is not set")


def case_of_model(model: Any) -> Case:
    scenario = build.scenario_of(model)
    formulation.fill(model, scenario)
    same_goal = require_profit_objective(model)
    keeps_figures = same_goal and build.keeps_figures(model)
    return Case(
        scenario,
        Structure(model),
        keeps_figures=keeps_figures,
        only_restricts=keeps_figures and build.keeps_constraints(model),
        is_edited=not (same_goal and build.is_untouched(model)),
    )


def require_profit_objective(model: Any) -> bool:
    """Refuse any other goal, and say whether the objective is `profit_rate` and nothing more."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) == 1 and not _is_profit_rate(objectives[0], model):
        raise ScenarioError(
            f"{objectives[0].name}: sellby maximises the profit rate; "
            "to change what counts as profit, add terms to model.profit_rate"
        )
    return all(objective.expr is model.profit_rate for objective in objectives)


def _is_profit_rate(objective: Any, model: Any) -> bool:
    """Whether the objective maximises `profit_rate`, perhaps with terms added to it."""
    terms = [objective.expr]
    while terms and objective.sense == pyo.maximize:
        term = terms.pop()
        if term is model.profit_rate:
            return True
        if isinstance(term, SumExpression):
            terms += term.args
    return False
