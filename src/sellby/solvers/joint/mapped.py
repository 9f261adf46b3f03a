"""The CasADi graph of a model with thousands of product blocks.

Translating each block would take longer than solving. A block that is still as it was built is
instead computed by the one translation of its structure, mapped over all such blocks. Edited
blocks, and everything outside the blocks, are translated as usual.
"""

from collections import defaultdict
from typing import NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from sellby.errors import ScenarioError
from sellby.models.blueprint import edits, maximises_profit, scenario_of
from sellby.models.quadrature import Mesh
from sellby.solvers.case import case_of_scenario
from sellby.solvers.nlp.bridge import Translator
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.components import active_constraints, active_objective, logic_in
from sellby.solvers.nlp.graph import Graph
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Scaled
from sellby.types import Expression, ProductBlock

NEGLIGIBLE = 1e-7
"""A product that earns less than this share of the best one is beneath IPOPT's tolerance."""


class NotSmoothError(ScenarioError):
    """The model needs a search, and not just one run of IPOPT."""


class MappedProblem(NamedTuple):
    """A problem for IPOPT, and the Pyomo components behind it.

    variables: the variable of each column.
    constraints: the constraints of the first rows. The other rows belong to the mapped blocks.
    """

    scaled: Scaled
    variables: list[VarData]
    constraints: list[ConstraintData]


class _MappedBlock(NamedTuple):
    """An unedited block: its place among those, its own problem, and its columns in the whole."""

    position: int
    problem: Problem
    columns: np.ndarray


def require_smooth(model: pyo.ConcreteModel) -> None:
    """Refuse logic, and any objective but the profit rate."""
    for part in logic_in(model):
        raise NotSmoothError(f"{part.name}: a portfolio cannot honour either-or")
    objective = active_objective(model)
    if not maximises_profit(objective, model):
        raise NotSmoothError(f"{objective.name}: a portfolio cannot honour another objective")


def can_be_mapped(block: ProductBlock) -> bool:
    """Whether the block is as it was built, and a solver sees all of its constraints."""
    if edits(block):
        return False
    if not block.blueprint.scenario.constraints:
        return True
    return not case_of_scenario(scenario_of(block), None, Mesh()).marked.layout.switched_rows


def map_blocks(
    model: pyo.ConcreteModel,
    blocks: list[ProductBlock],
    unedited: list[ProductBlock],
    *,
    start_is_optimal: bool,
    takes_kinks: bool,
) -> MappedProblem:
    """The model as a scaled problem that starts from the present values of its variables.

    blocks: the stocked products, of which the `unedited` are mapped.
    start_is_optimal: whether each product starts from its best policy for the size of its order.
    takes_kinks: whether `abs`, `min` and `max` are allowed.
    """
    translate = Translator()
    outputs = [figure for block in unedited for figure in (block.profit_rate, block.order_quantity)]
    for figure in outputs:
        translate.assign(figure, casadi.SX.sym("y"))
    groups = _group_by_structure(unedited, translate)
    mapped_ids = set(map(id, unedited))
    constraints = [c for c in active_constraints(model) if id(c.parent_block()) not in mapped_ids]
    outer = _outer_function(model, constraints, outputs, translate, takes_kinks)
    graph = _graph(outer, groups, translate)

    variables = translate.variables
    members = [member for group in groups.values() for member in group]
    start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
    bounds = _as_array([(v.value, v.value) if v.fixed else v.bounds for v in variables])
    for member in members:
        bounds[:, member.columns] = member.problem.box
    if start_is_optimal:
        for columns in _columns_too_flat_to_move(members, start):
            bounds[:, columns] = start[columns]
    start = np.clip(start, *bounds)
    row_ranges = [_as_array([(constraint.lb, constraint.ub) for constraint in constraints])]
    row_ranges += [np.array(member.problem.row_ranges) for member in members]

    sizes = _sizes(blocks, variables, start)
    scaled = Scaled(graph, np.zeros(0), tuple(bounds), tuple(np.hstack(row_ranges)), start, sizes)
    scaled.f_scale *= len(blocks)  # Each product should be of order 1, not their sum.
    return MappedProblem(scaled, variables, constraints)


def _group_by_structure(
    blocks: list[ProductBlock], translate: Translator
) -> dict[CompiledModel, list[_MappedBlock]]:
    """Group the blocks by their compiled model, and give their variables the first columns."""
    groups = defaultdict(list)
    for position, block in enumerate(blocks):
        case = case_of_scenario(scenario_of(block), None, Mesh())
        compiled = case.marked
        if compiled.of_kind("implied"):
            raise NotSmoothError(f"{block.name}: a portfolio cannot honour either-or or steps")
        columns = len(translate.variables) + np.arange(len(compiled.names))
        for name in compiled.names:
            translate(block.component(name))
        groups[compiled].append(_MappedBlock(position, case.problem(compiled), columns))
    return groups


def _outer_function(
    model: pyo.ConcreteModel,
    constraints: list[ConstraintData],
    outputs: list[Expression],
    translate: Translator,
    takes_kinks: bool,
) -> casadi.Function:
    """The objective and constraints, from the variables, the blocks' outputs and the parameters."""
    objective = translate.objective(active_objective(model))
    rows = [translate.row(c.name, None, None, c.body, None) for c in constraints]
    bodies = casadi.vertcat(*(row.body for row in rows))

    not_smooth = [s.source for s in translate.switches if s.jumps or not takes_kinks]
    not_smooth += [row.source for _, row in translate.roundings]
    not_smooth += [v.name for v in translate.variables if not (v.fixed or v.is_continuous())]
    if not_smooth:
        raise NotSmoothError(f"{not_smooth[0]}: a portfolio cannot honour integers or steps")

    for switch in reversed(translate.switches):  # With no search, the point decides each kink.
        objective, bodies = casadi.substitute(
            [objective, bodies], [switch.symbol], [switch.level >= 0]
        )
    inputs = [
        translate.symbols(parts) for parts in (translate.variables, outputs, translate.parameters)
    ]
    return casadi.Function("outer", inputs, [objective, bodies])


def _graph(
    outer: casadi.Function, groups: dict[CompiledModel, list[_MappedBlock]], translate: Translator
) -> Graph:
    """The outer function, fed with the outputs of the mapped blocks and followed by their rows."""
    x = casadi.MX.sym("x", len(translate.variables))
    outputs = [casadi.MX(2, 0)]
    own_rows = []
    positions = []
    for compiled, members in groups.items():
        group_outputs, group_rows = _map_group(compiled, members, x)
        outputs.append(group_outputs)
        own_rows.append(casadi.vec(group_rows))
        positions += [member.position for member in members]
    in_block_order = casadi.horzcat(*outputs)[:, np.argsort(positions).tolist()]
    parameters = [pyo.value(parameter) for parameter in translate.parameters]
    objective, rows = outer(x, casadi.vec(in_block_order), parameters)
    return Graph(x, casadi.MX.sym("p", 0), objective, casadi.vertcat(rows, *own_rows))


def _map_group(
    compiled: CompiledModel, members: list[_MappedBlock], x: casadi.MX
) -> list[casadi.MX]:
    """The members' profit rates and order quantities, and their own rows, a column for each."""
    graph = compiled.graph
    quantity = compiled.with_switches_evaluated([compiled.figures[0, "order_quantity"]])
    one_block = casadi.Function(
        "block", [graph.x, graph.p], [casadi.vertcat(graph.f, quantity), graph.g]
    )
    columns = np.concatenate([member.columns for member in members]).tolist()
    decisions = casadi.reshape(x[columns], len(compiled.names), len(members))
    parameters = np.array([member.problem.p for member in members]).T
    return one_block.map(len(members))(decisions, parameters)


def _columns_too_flat_to_move(members: list[_MappedBlock], start: np.ndarray) -> list[np.ndarray]:
    """The columns in which profit is so flat that IPOPT could only lose an optimal start.

    They are all the columns of a negligible product, and any markdown time that is 0.
    """
    profit_rates = [member.problem.value(start[member.columns]) for member in members]
    negligible = NEGLIGIBLE * max(profit_rates, default=0.0)
    held = []
    for member, profit_rate in zip(members, profit_rates, strict=True):
        markdown_time = member.columns[2:]  # It follows the price and the cycle, if there is one.
        if profit_rate < negligible:
            held.append(member.columns)
        elif not start[markdown_time].any():
            held.append(markdown_time)
    return held


def _as_array(bounds: list[tuple[float | None, float | None]]) -> np.ndarray:
    """A row of lower bounds over a row of upper bounds, with infinities in place of None."""
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    return np.array(
        [np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)]
    )


def _sizes(blocks: list[ProductBlock], variables: list[VarData], start: np.ndarray) -> np.ndarray:
    """The unit of each variable: its starting value or, for a markdown time, its cycle's."""
    lengths = {id(block.markdown_time): block.cycle_length.value for block in blocks}
    sizes = [
        lengths.get(id(variable), abs(value)) or 1.0
        for variable, value in zip(variables, start, strict=True)
    ]
    return np.array(sizes)
