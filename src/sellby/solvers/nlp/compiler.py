"""From a Pyomo model whose products grew from `add_product` to its compiled problems."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import casadi
import numpy as np

from sellby.errors import ScenarioError, UntranslatableError
from sellby.models import formulation
from sellby.models.blueprint import Block, Decision, maximises_profit
from sellby.models.edits import edits_of, nonnegative_parts
from sellby.solvers.nlp.bridge import Row, Translator
from sellby.solvers.nlp.compiled import Column, CompiledModel
from sellby.solvers.nlp.components import active_constraints, active_objective, as_algebra, name_in
from sellby.solvers.nlp.graph import stack


class Compilation(NamedTuple):
    """`variant` gives the problem in which each product has its markdowns, or has none.

    variables: by column, the variable of the analyst's model that it stands for, if any.
    """

    variant: Callable[[Sequence[bool]], CompiledModel]
    variables: dict[str, Any]


def compile_model(model: Any) -> tuple[CompiledModel, CompiledModel, dict[str, Any]]:
    """The with-discount and the no-discount problem, which may be one, and their variables."""
    variant, variables = compile_products(model, [model])
    marked = variant([True])
    return marked, variant([False]) if len(model.phase) > 1 else marked, variables


def compile_products(model: Any, blocks: Sequence[Block]) -> Compilation:
    original, (model, renamed, originals) = model, as_algebra(model)
    blocks = [model if block is original else model.find_component(block) for block in blocks]
    name_of = partial(name_in, model)
    translate = Translator(
        (length for block in blocks for length in block.blueprint.lengths), name_of
    )
    declared = [(at, d) for at, block in enumerate(blocks) for d in _decisions(block)]
    symbols = [translate(decision.variable) for _, decision in declared]
    marks_down = casadi.SX.sym("marks_down", len(blocks))
    for at, block in enumerate(blocks):
        for component, *meanings in block.blueprint.current_meanings():
            translate.assign(component, casadi.if_else(marks_down[at], *map(translate, meanings)))

    objective = active_objective(model)
    maximised = translate.objective(objective)
    rows = _rows(model, blocks, renamed, translate)
    figures = {
        (at, name): translate(part)
        for at, block in enumerate(blocks)
        for name, part in _figures(block)
    }
    figures |= {(-1, n): translate(part) for n, part in getattr(model, "sellby_totals", {}).items()}

    for variable in translate.variables[len(declared) :]:
        is_machinery = renamed.get(id(variable), "") is None
        declared.append((-1, Decision(variable, "implied" if is_machinery else "added")))
        symbols.append(translate(variable))
    columns: dict[str, Column] = {}
    variables = {}
    for (owner, decision), symbol in zip(declared, symbols, strict=True):
        variable, kind, scale, _ = decision
        name = renamed.get(id(variable)) or name_of(variable)
        while name in columns:  # A variable outside the model may share a name with one inside.
            name = f"outer.{name}"
        resting, steps = _resting(model, name, variable), _steps(decision, name, translate)
        scale = None if scale is None else name_of(scale)
        columns[name] = Column(name, symbol, kind, owner, scale, steps, resting)
        rows += _bounds(blocks[owner], decision, name, translate)
        if renamed.get(id(variable), "") is not None:
            variables[name] = originals.get(id(variable), variable)
    for number, (symbol, row) in enumerate(translate.roundings, 1):
        name = f"{symbol.name()}({number})"
        columns[name] = Column(name, symbol, "implied", steps=((row.source, 0, 1),))
        rows.append(row)

    whole = CompiledModel(
        columns=tuple(columns.values()),
        p=stack(map(translate, translate.parameters)),
        parameters=_parameters(model, translate),
        objective=maximised,
        sense=int(-objective.sense),
        is_profit=maximises_profit(objective, model),
        rows=tuple(rows),
        switches=tuple(translate.switches),
        figures=figures,
        constants=tuple(translate.constants),
        edits=tuple(map(edits_of, blocks)),
    )
    optional = [set(map(name_of, block.blueprint.only_with_markdown)) for block in blocks]

    def variant(marked: Sequence[bool]) -> CompiledModel:
        gone = set().union(
            *(names for names, kept in zip(optional, marked, strict=True) if not kept)
        )
        return replace(
            whole,
            columns=tuple(column for column in whole.columns if column.name not in gone),
            rows=tuple(row for row in rows if not (row.is_constraint and row.source in gone)),
        ).given(marks_down, list(map(float, marked)))

    return Compilation(variant, variables)


def _rows(
    model: Any, blocks: Sequence[Block], renamed: dict[int, str | None], translate: Translator
) -> list[Row]:
    """The search keeps to price and time steps itself. It needs the row that counts a decision's
    steps only if the analyst has fixed that count, bounded it or used it.
    """
    counts = {
        id(row): count
        for block in blocks
        if block.blueprint.scenario.has_lattice
        for row, count in zip(
            block.lattice.on_step.values(), block.lattice.steps.values(), strict=True
        )
    }
    rows = []
    for constraint in sorted(active_constraints(model), key=lambda row: id(row) in counts):
        if (count := counts.get(id(constraint))) is None:
            rows += translate.constraint(
                constraint, renamed.get(id(constraint), _name(model, constraint))
            )
        elif count.fixed or count.bounds != (None, None) or translate.has_met(count):
            rows += translate.constraint(constraint)
    for block in blocks:
        prefix = name_in(model, block.cycle_length).removesuffix("cycle_length")
        for name, part in nonnegative_parts(block):
            rows.append(translate.row(prefix + name, prefix + name, 0, part, None))
    return rows


def _decisions(block: Block) -> list[Decision]:
    """Without their steps, where the analyst has switched those off."""
    decisions = block.blueprint.decisions
    if not block.blueprint.scenario.has_lattice:
        return decisions
    rows = iter(block.lattice.on_step.values())
    is_on = [bool(d.step) and next(rows).active and block.lattice.active for d in decisions]
    return [d if on else d._replace(step=None) for d, on in zip(decisions, is_on, strict=True)]


def _figures(block: Block) -> list[tuple[str, Any]]:
    phases, built = block.phase.items(), block.blueprint
    schedule = [
        (f"{name} {k}", p.component(name)) for k, p in phases for name in ("start", "price")
    ]
    flows = [(f"built {name}", flow) for name, flow in built.flows.items()]
    return [*built.figures.items(), *schedule, *flows]


def _resting(model: Any, name: str, variable: Any) -> float:
    """The value that its author gave it. One that an earlier solve left must not steer this one."""
    value = float(variable.value or 0.0)
    loaded = model.blueprint.loaded if hasattr(model, "blueprint") else {}
    given, left = loaded.get(name, (value, value))
    return given if value == left else value


def _name(model: Any, constraint: Any) -> str | None:
    """What a constraint is called in results; None for those that only order the cycle."""
    component, block = constraint.parent_component(), constraint.parent_block()
    if component.local_name in formulation.ORDERING:
        return None
    if hasattr(block, "blueprint"):
        prefix, scenario = (
            name_in(model, component).removesuffix(component.local_name),
            block.blueprint.scenario,
        )
        if component.local_name == "added" and scenario.constraints:
            return prefix + constraint.index()[0]
        if component.local_name == "whole_cases" and scenario.case_size:
            return prefix + "case_size"
    return name_in(
        model, component if component.local_name in formulation.STRUCTURAL else constraint
    )


def _steps(
    decision: Decision, name: str, translate: Translator
) -> tuple[tuple[str, Any, Any], ...]:
    """Those that it was declared with, and those of its domain."""
    variable, step = decision.variable, decision.step
    steps = [(step[0], translate(step[1]), translate(step[2]))] if step else []
    first, _, stride = variable.domain.get_interval()
    if stride is None:
        raise UntranslatableError(
            f"{name}: its domain is not evenly spaced; choose among those values with "
            "binary variables"
        )
    if stride and not variable.fixed:
        steps.append((name, first or 0, stride))
    return tuple(steps)


def _bounds(block: Block, decision: Decision, name: str, translate: Translator) -> list[Row]:
    """Those that the analyst set. The search box takes the place of the ones that were built in."""
    variable = decision.variable
    if variable.fixed and variable.value is None:
        raise ScenarioError(f"{name} is fixed, but has no value")
    sides = block.blueprint.own_bounds(variable)
    ranges = [sides] * any(side is not None for side in sides)
    ranges += [[variable.value] * 2] * variable.fixed
    is_listed = decision.kind != "implied" and (variable.fixed or not variable.is_binary())
    listed_as = name if is_listed else None
    return [translate.row(name, listed_as, low, variable, high) for low, high in ranges]


def _parameters(model: Any, translate: Translator) -> tuple[tuple[str | None, float], ...]:
    known = model.blueprint.formula_names if hasattr(model, "blueprint") else {}
    names = {id(part): name for name, part in known.items()}
    for part in translate.parameters:
        if not isinstance(value := part(exception=False), int | float | np.number):
            raise ScenarioError(f"the parameter {part.name} must be a number, not {value!r}")
    return tuple((names.get(id(part)), part.value) for part in translate.parameters)
