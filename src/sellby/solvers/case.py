"""A scenario with its compiled problems and their numbers, ready for a solver."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from sellby.errors import ScenarioError
from sellby.features import PAPER, Feature, beyond
from sellby.fields.groups import SETTINGS, WORDS
from sellby.interrupts import insistent_interrupt
from sellby.models import build
from sellby.models.blueprint import edits, scenario_of
from sellby.models.completion import complete
from sellby.models.demand import OwnCurve, curve
from sellby.models.dependence import typical_numbers
from sellby.models.edits import idle_edits
from sellby.models.extension import Extend
from sellby.models.forms import PRICE
from sellby.models.formulas import formulas
from sellby.models.kinks import current_breaks
from sellby.models.limits import RANGE_LIMITS
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox, search_box
from sellby.models.spoilage import may_be_negative, typical_forms
from sellby.models.stretches import has_kinks
from sellby.result import FIGURES, Result
from sellby.scenario import Scenario
from sellby.solvers.nlp.compiled import NO_PRODUCT, CompiledModel
from sellby.solvers.nlp.compiler import compile_model
from sellby.solvers.nlp.components import active_objective
from sellby.solvers.nlp.fingerprint import fingerprint
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.paper.verdicts import verdict
from sellby.types import ProductBlock

_ONE_AT_A_TIME = threading.RLock()
_CACHE_SIZE = 64
_compiled: dict[Hashable, tuple[CompiledModel, CompiledModel]] = {}


@contextmanager
def solving() -> Iterator[None]:
    """The context of every solve: one at a time, interruptible, and with NumPy's warnings off.

    The lock is needed because compiled functions reuse their buffers and IPOPT is not thread-safe.
    """
    with _ONE_AT_A_TIME, insistent_interrupt(), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True)
class Case:
    """Everything that a solver needs to know about one scenario, or about a model of any others.

    scenarios, search_boxes: one for each product.
    marked: the compiled model with a markdown, which is the paper's with-discount problem.
    no_markdown: the compiled model without one. It is `marked` if no markdown is allowed.
    p: the values of the compiled models' parameters.
    variables: the Pyomo variable behind each column, if the analyst holds the model.
    warnings: about edits to the model that have no effect.
    """

    scenarios: tuple[Scenario, ...]
    features: frozenset[str]
    marked: CompiledModel
    no_markdown: CompiledModel
    p: np.ndarray
    search_boxes: tuple[SearchBox, ...]
    variables: Mapping[str, VarData] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def scenario(self) -> Scenario:
        return self.scenarios[0]

    @cached_property
    def additions(self) -> list[str]:
        """The features beyond the paper's model, in words."""
        return beyond(PAPER, self.features)

    @cached_property
    def verdict(self) -> Result | None:
        """The result, if it can be told without solving."""
        if name := self.marked.undefined(self.p):
            message = f"{name} has a part that is not a number, such as the root of a negative one"
            return Result(status="invalid", message=message)
        return verdict(self.scenario, self.features)

    def problem(self, model: CompiledModel, boxes: tuple[SearchBox, ...] = ()) -> Problem:
        return Problem(model, self.p, boxes or self.search_boxes)


def case_of_scenario(scenario: Scenario, extend: Extend | None, mesh: Mesh) -> Case:
    """The case of a scenario. Scenarios that differ only in their numbers share a compiled model.

    An extended model is built anew, since an extension may read the numbers as it runs. So is a
    model with kinks in age or integrals of its own, since the numbers decide how those are split.
    Even these are compiled again only if their fingerprint is new.
    """
    numbers = scenario.numbers()
    structure = (
        frozenset(scenario.cells()).difference(RANGE_LIMITS),
        mesh,
        scenario.demand,
        may_be_negative(scenario),
        repr([getattr(scenario, name) for name in SETTINGS if name not in WORDS]),
    )
    if extend is not None or mesh.breaks or _is_split_by_its_numbers(scenario):
        return case_of_model(build.assemble(scenario, extend, mesh), structure)
    _require_names(scenario, numbers)
    box = search_box(scenario)
    compiled = _cached_compile(
        (structure, bool(box.price_ceiling)),
        lambda: build.assemble(scenario, None, mesh, every_limit=True),
    )
    p = compiled[0].numbers(RANGE_LIMITS | numbers)
    return _case(scenario, scenario.features, compiled, p, box)


def _is_split_by_its_numbers(scenario: Scenario) -> bool:
    forms = typical_forms(scenario) if scenario.spoilage_curve else []
    if isinstance(demand := curve(scenario.demand), OwnCurve):
        for numbers in typical_numbers(scenario, PRICE):
            forms += [demand.form(numbers, marked_down) for marked_down in (False, True)]
    return any(map(has_kinks, forms)) or any(each.has_integral for each in formulas(scenario))


def _cached_compile(
    key: Hashable, make_model: Callable[[], ProductBlock]
) -> tuple[CompiledModel, CompiledModel]:
    """The models with and without a markdown, from a cache that drops the least recently used."""
    compiled = _compiled.pop(key, None) or compile_model(make_model())[:2]
    _compiled[key] = compiled
    if len(_compiled) > _CACHE_SIZE:
        del _compiled[next(iter(_compiled))]
    return compiled


def _require_names(scenario: Scenario, numbers: dict[str, float]) -> None:
    """Refuse a formula that uses an unset limit. A shared model has them all, so would not."""
    for formula in formulas(scenario):
        formula.require([*FIGURES, *numbers, *scenario.decision_ranges])


def case_of_model(model: ProductBlock, structure: Hashable = None) -> Case:
    """The case of a Pyomo model as it stands, with any edits.

    Give `structure`, a key for the cache of compiled models, only for a model that was built just
    now and that nobody else holds. The case then has no `variables`.
    """
    scenario, objective = scenario_of(model), active_objective(model)
    features = scenario.features | edits(model)
    maximises_profit = objective.expr is model.profit_rate and objective.sense == pyo.maximize
    if not maximises_profit and not scenario.objective:
        features |= {"objective"}
    if model.component("age_break") is not None:
        current_breaks(model)
    warnings = tuple(idle_edits(model))
    variables: dict[str, VarData] = {}
    key = fingerprint(model) if structure else None
    if key:
        marked, plain = _cached_compile((structure, key), lambda: model)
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
    if features & {Feature.CHANGED, "objective"}:
        box = box.for_any_objective()
    case = Case((scenario,), features, *compiled, p, (box,))
    require_best_prices(case)
    return case


def require_best_prices(case: Case) -> None:
    """Refuse a product whose price matters, though neither demand nor any limit holds it down."""
    if all(box.price_ceiling for box in case.search_boxes):
        return
    for at, box in enumerate(case.problem(case.no_markdown).search_boxes):
        if not box.price_ceiling and _depends_on_price(case, at):
            raise ScenarioError(
                "set max_price: demand does not fall with the price, so none is best"
            )


def _depends_on_price(case: Case, owner: int) -> bool:
    """Whether raising a price at a typical point changes the objective or any constraint."""
    model, box = case.no_markdown, case.search_boxes[owner]
    x = np.full(len(model.columns), math.sqrt(box.shortest_cycle * box.longest_cycle))
    own = [at for at in model.added if model.columns[at].owner != NO_PRODUCT]
    x[own] = model.initial[own]
    dearer = x.copy()
    dearer[model.products[owner].price] += 1 + case.scenarios[owner].unit_cost

    def values(at: np.ndarray) -> np.ndarray:
        return np.hstack([*model.graph.values(at, case.p), *model.switched_values(at, case.p)])

    return not np.allclose(values(x), values(dearer), rtol=1e-6, atol=0, equal_nan=True)


def load(model: ProductBlock, case: Case, problem: Problem, x: np.ndarray) -> None:
    """Set a product's variables to a policy, so that its own constraints and bounds hold."""
    blueprint = model.blueprint
    built_in = {id(each.variable) for each in blueprint.decisions if each.kind != "added"}
    for name, variable, value in _free_variables(case, problem, x):
        if id(variable) not in built_in:
            # Remember the analyst's initial value, so that a later solve starts from it too.
            initial, last_loaded = blueprint.loaded.get(name, (None, None))
            if initial is None or variable.value != last_loaded:
                initial = variable.value
            blueprint.loaded[name] = float(initial or 0.0), value
    load_products([model], case, problem, x)


def load_products(
    blocks: Sequence[ProductBlock], case: Case, problem: Problem, x: np.ndarray
) -> None:
    """Set the variables of a model that holds these products to a point."""
    given = set()
    for _, variable, value in _free_variables(case, problem, x):
        variable.set_value(
            bool(round(value)) if variable.is_logical_type() else value, skip_validation=True
        )
        given.add(id(variable))
    for block, scenario, product in zip(
        blocks, case.scenarios, problem.model.products, strict=True
    ):
        complete(block, given)
        policy, box = x[[product.price, product.length, *product.leftovers]], search_box(scenario)
        is_near_an_edge = box.edge_near(*policy.tolist())
        block.blueprint.searched = box.holding(*policy.tolist()) if is_near_an_edge else None


def _free_variables(
    case: Case, problem: Problem, x: np.ndarray
) -> Iterator[tuple[str, VarData, float]]:
    """The name, variable and value of each column. That of a rounding, for one, has no variable."""
    for name, value in problem.named(x).items():
        variable = case.variables.get(name)
        if variable is not None and not variable.fixed:
            yield name, variable, value
