"""Compile a Pyomo model whose products were built by `add_product`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from sellby.errors import ScenarioError, UntranslatableError
from sellby.models import formulation
from sellby.models.blueprint import Decision, Kind, maximises_profit
from sellby.models.edits import edits_of, nonnegative_parts
from sellby.models.integrand import Integrand
from sellby.solvers.nlp.bridge import Row, Translated, Translator
from sellby.solvers.nlp.compiled import (
    AS_BUILT,
    NO_PRODUCT,
    Column,
    CompiledModel,
    StepRule,
    integral_prefix,
)
from sellby.solvers.nlp.components import (
    Algebra,
    active_constraints,
    active_objective,
    as_algebra,
    has_objective,
    name_in,
)
from sellby.solvers.nlp.graph import stack
from sellby.types import ProductBlock


class Compilation(NamedTuple):
    """A model of one or more products, each of which may keep its markdowns or go without.

    variant: given whether each product has its markdowns, returns the compiled model.
    variables: by a column's name, the variable of the analyst's model that it stands for, if any.
    """

    variant: Callable[[Sequence[bool]], CompiledModel]
    variables: dict[str, VarData]


class _Variable(NamedTuple):
    """A decision, the position of its product, and its CasADi symbol."""

    decision: Decision
    owner: int
    symbol: casadi.SX


def compile_model(model: ProductBlock) -> tuple[CompiledModel, CompiledModel, dict[str, VarData]]:
    """One product's model with its markdowns and without them, and its variables by name.

    The two models are the same object if the product has no markdown.
    """
    variant, variables = compile_products(model, [model])
    marked = variant([True])
    no_markdown = variant([False]) if len(model.phase) > 1 else marked
    return marked, no_markdown, variables


def compile_products(model: BlockData, blocks: Sequence[ProductBlock]) -> Compilation:
    """Compile a model in which each of `blocks` holds a product. The model may itself be one."""
    algebra = as_algebra(model)
    # The algebraic model may be a copy, with blocks of its own.
    blocks = [
        algebra.model if block is model else algebra.model.find_component(block) for block in blocks
    ]
    model = algebra.model
    name_of = partial(name_in, model)
    lengths = (length for block in blocks for length in block.blueprint.lengths)
    translate = Translator(lengths, name_of)
    declared = [
        _Variable(decision, owner, translate(decision.variable))
        for owner, block in enumerate(blocks)
        for decision in _decisions(block)
    ]
    # One translation serves every variant, since this symbol says which products mark down.
    marks_down = casadi.SX.sym("marks_down", len(blocks))
    for owner, block in enumerate(blocks):
        for component, if_marked, if_not in block.blueprint.current_meanings():
            meaning = casadi.if_else(marks_down[owner], translate(if_marked), translate(if_not))
            translate.assign(component, meaning)

    # With no objective, any feasible point will do.
    maximised, sense, is_profit = casadi.SX(0), -1, False
    if has_objective(model):
        objective = active_objective(model)
        maximised, sense = translate.objective(objective), int(-objective.sense)
        is_profit = maximises_profit(objective, model)
    constraint_rows = _constraint_rows(algebra, blocks, translate)
    figures = _figures(model, blocks, translate)
    integrands = _integrals_in_use(blocks, figures, translate)
    undeclared = [
        _undeclared(algebra, variable, translate)
        for variable in translate.variables[len(declared) :]
    ]
    columns, bound_rows, variables = _columns(algebra, blocks, declared + undeclared, translate)

    whole = CompiledModel(
        columns=columns,
        p=stack(map(translate, translate.parameters)),
        parameters=_parameters(model, translate.parameters),
        objective=maximised,
        sense=sense,
        is_profit=is_profit,
        rows=(*constraint_rows, *bound_rows),
        switches=tuple(translate.switches),
        figures=figures,
        constants=tuple(translate.constants),
        edits=tuple(map(edits_of, blocks)),
        integrands=integrands,
    )
    markdown_parts = [set(map(name_of, block.blueprint.only_with_markdown)) for block in blocks]

    def variant(marked: Sequence[bool]) -> CompiledModel:
        removed: set[str] = set()
        for names, is_marked in zip(markdown_parts, marked, strict=True):
            if not is_marked:
                removed |= names
        columns = tuple(column for column in whole.columns if column.name not in removed)
        rows = tuple(row for row in whole.rows if not (row.is_constraint and row.source in removed))
        reduced = replace(whole, columns=columns, rows=rows)
        return reduced.substituted(marks_down, [float(is_marked) for is_marked in marked])

    return Compilation(variant, variables)


def _decisions(block: ProductBlock) -> list[Decision]:
    """The block's decisions, without any step whose constraint the analyst has deactivated."""
    if not block.blueprint.has_steps:
        return block.blueprint.decisions
    step_constraints = iter(block.lattice.on_step.values())  # One for each decision with a step.
    decisions = []
    for decision in block.blueprint.decisions:
        if decision.step:
            constraint = next(step_constraints)
            if not (constraint.active and block.lattice.active):
                decision = decision._replace(step=None)
        decisions.append(decision)
    return decisions


def _undeclared(algebra: Algebra, variable: VarData, translate: Translator) -> _Variable:
    """A variable that no product declares: the analyst's own, or one from a transformation."""
    kind: Kind = "implied" if algebra.is_auxiliary(variable) else "added"
    return _Variable(Decision(variable, kind), NO_PRODUCT, translate(variable))


def _constraint_rows(
    algebra: Algebra, blocks: Sequence[ProductBlock], translate: Translator
) -> list[Row]:
    """The rows of the active constraints, and those that keep edited figures from being negative.

    The search enforces price and time steps itself. So the constraint that counts a decision's
    steps is needed only if the analyst has fixed that count, bounded it or used it.
    """
    model = algebra.model
    step_counts: dict[int, VarData] = {}  # By the id of the constraint that defines each.
    for block in blocks:
        if block.blueprint.has_steps:
            constraint_ids = map(id, block.lattice.on_step.values())
            step_counts.update(zip(constraint_ids, block.lattice.steps.values(), strict=True))

    rows = []
    # Step constraints come last, by when it is known whether another constraint uses the count.
    for constraint in sorted(active_constraints(model), key=lambda each: id(each) in step_counts):
        count = step_counts.get(id(constraint))
        if count is None:
            name = algebra.names.get(id(constraint), _reported_name(model, constraint))
            rows += translate.constraint(constraint, name)
        elif count.fixed or count.bounds != (None, None) or translate.has_met(count):
            rows += translate.constraint(constraint)
    for block in blocks:
        prefix = _prefix(model, block)
        for name, part in nonnegative_parts(block):
            rows.append(translate.row(prefix + name, prefix + name, 0, part, None))
    return rows


def _prefix(model: BlockData, block: ProductBlock) -> str:
    """What the names of a product's components begin with."""
    return name_in(model, block.cycle_length).removesuffix("cycle_length")


def _reported_name(model: BlockData, constraint: ConstraintData) -> str | None:
    """What a constraint is called in results; None for one that only keeps the cycle in order."""
    component, block = constraint.parent_component(), constraint.parent_block()
    if component.local_name in formulation.ORDERING:
        return None
    if hasattr(block, "blueprint"):
        prefix = name_in(model, component).removesuffix(component.local_name)
        scenario = block.blueprint.scenario
        if component.local_name == "added" and scenario.constraints:
            return prefix + constraint.index()[0]
        if component.local_name == "whole_cases" and scenario.case_size:
            return prefix + "case_size"
    if component.local_name in formulation.STRUCTURAL:
        return name_in(model, component)
    return name_in(model, constraint)


def _figures(
    model: BlockData, blocks: Sequence[ProductBlock], translate: Translator
) -> dict[tuple[int, str], Translated]:
    """Each product's figures, phases and unedited flows, and then a portfolio's totals."""
    figures = {}
    for owner, block in enumerate(blocks):
        for name, figure in block.blueprint.figures.items():
            figures[owner, name] = translate(figure)
        for k, phase in block.phase.items():
            figures[owner, f"start {k}"] = translate(phase.start)
            figures[owner, f"price {k}"] = translate(phase.price)
        for name, flow in block.blueprint.flows.items():
            figures[owner, AS_BUILT + name] = translate(flow)
    for name, total in getattr(model, "sellby_totals", {}).items():
        figures[NO_PRODUCT, name] = translate(total)
    return figures


def _integrals_in_use(
    blocks: Sequence[ProductBlock],
    figures: dict[tuple[int, str], Translated],
    translate: Translator,
) -> tuple[tuple[Integrand, ...], ...]:
    """Each product's integrands that the model uses. Their terms are added to the `figures`."""
    integrands = []
    for owner, block in enumerate(blocks):
        used = [each for each in block.blueprint.integrals if translate.has_met(each.component)]
        for number, integral in enumerate(used):
            for at, term in enumerate(integral.terms):
                figures[owner, f"{integral_prefix(number)}{at}"] = translate(term)
        integrands.append(tuple(integral.integrand for integral in used))
    return tuple(integrands)


def _columns(
    algebra: Algebra,
    blocks: Sequence[ProductBlock],
    variables: Iterable[_Variable],
    translate: Translator,
) -> tuple[tuple[Column, ...], list[Row], dict[str, VarData]]:
    """The columns, the rows that bound them, and the analyst's variables by their columns' names.

    The integer variable of each `floor` and `ceil` gets a column too.
    """
    model = algebra.model
    columns: dict[str, Column] = {}
    rows: list[Row] = []
    originals = {}
    for decision, owner, symbol in variables:
        variable = decision.variable
        name = algebra.names.get(id(variable)) or name_in(model, variable)
        if decision.kind == "added" and owner != NO_PRODUCT:  # One of `model.decision`.
            name = _prefix(model, blocks[owner]) + variable.index()
        while name in columns:  # A variable outside the model may share a name with one inside.
            name = f"outer.{name}"
        initial_value = _initial_value(model, name, variable)
        steps = _step_rules(decision, name, translate)
        scale = None if decision.scale is None else name_in(model, decision.scale)
        columns[name] = Column(name, symbol, decision.kind, owner, scale, steps, initial_value)
        rows += _bound_rows(
            None if owner == NO_PRODUCT else blocks[owner], decision, name, translate
        )
        if not algebra.is_auxiliary(variable):
            originals[name] = algebra.originals.get(id(variable), variable)
    for number, (symbol, row) in enumerate(translate.roundings, 1):
        name = f"{symbol.name()}({number})"
        columns[name] = Column(name, symbol, "implied", steps=(StepRule(row.source, 0, 1),))
        rows.append(row)
    if not columns:  # A constant row is stated as a limit on the first column, so one is needed.
        symbol = casadi.SX.sym("unused")
        columns["unused"] = Column("unused", symbol, "implied")
        rows.append(Row("unused", None, 0.0, symbol, 0.0))
    return tuple(columns.values()), rows, originals


def _initial_value(model: BlockData, name: str, variable: VarData) -> float:
    """The value that the model's author gave the variable.

    A value that an earlier solve loaded is ignored, so that it does not steer this solve.
    """
    value = float(variable.value or 0.0)
    if hasattr(model, "blueprint") and name in model.blueprint.loaded:
        given, loaded = model.blueprint.loaded[name]
        if value == loaded:
            return given
    return value


def _step_rules(decision: Decision, name: str, translate: Translator) -> tuple[StepRule, ...]:
    """The step that the decision was declared with, and that of a discrete domain."""
    rules = []
    if decision.step:
        field, origin, stride = decision.step
        rules.append(StepRule(field, translate(origin), translate(stride)))
    first, _, spacing = decision.variable.domain.get_interval()
    if spacing is None:
        raise UntranslatableError(
            f"{name}: its domain is not evenly spaced; choose among those values with "
            "binary variables"
        )
    if spacing and not decision.variable.fixed:
        rules.append(StepRule(name, first or 0, spacing))
    return tuple(rules)


def _bound_rows(
    block: "ProductBlock | None", decision: Decision, name: str, translate: Translator
) -> list[Row]:
    """The rows for a variable that the analyst has bounded or fixed.

    Built-in bounds get no row, because the search box takes their place.
    """
    variable = decision.variable
    if variable.fixed and variable.value is None:
        raise ScenarioError(f"{name} is fixed, but has no value")
    ranges = []
    lower, upper = variable.lower, variable.upper
    if block is not None:
        lower, upper = block.blueprint.own_bounds(variable)
    if lower is not None or upper is not None:
        ranges.append((lower, upper))
    if variable.fixed:
        ranges.append((variable.value, variable.value))
    is_reported = decision.kind != "implied" and (variable.fixed or not variable.is_binary())
    reported_name = name if is_reported else None
    return [translate.row(name, reported_name, low, variable, high) for low, high in ranges]


def _parameters(
    model: BlockData, parameters: Sequence[ParamData]
) -> tuple[tuple[str | None, float], ...]:
    """For each parameter, its name in the scenario, if it has one, and its value."""
    by_name = model.blueprint.formula_names if hasattr(model, "blueprint") else {}
    names = {id(parameter): name for name, parameter in by_name.items()}
    for parameter in parameters:
        value = parameter(exception=False)
        if not isinstance(value, int | float | np.number):
            raise ScenarioError(f"the parameter {parameter.name} must be a number, not {value!r}")
    return tuple((names.get(id(parameter)), parameter.value) for parameter in parameters)
