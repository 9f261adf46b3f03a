"""Run IPOPT on a model with thousands of product blocks.

Translating each block would take longer than solving. A block that is still as it was built is
instead computed by its structure's one translation, mapped over all such blocks. Edited blocks
and everything outside the blocks go through the bridge as usual.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.models.blueprint import maximises_profit, scenario_of
from sellby.models.quadrature import Mesh
from sellby.solvers.case import case_of_scenario
from sellby.solvers.interface import Job
from sellby.solvers.nlp.bridge import Translator
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.components import active_constraints, active_objective, logic_in
from sellby.solvers.nlp.graph import Graph
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import FEASIBLE, Scaled
from sellby.solvers.registry import find_solver

NEGLIGIBLE = 1e-7
"""A product that earns less than this share of the best one is beneath IPOPT's tolerance."""

WARM = {
    "mu_init": 1e-7,
    "bound_push": 1e-7,
    "bound_frac": 1e-7,
    "tol": 1e-8,
    "acceptable_tol": 1e-5,
    "max_iter": 500,
    "fast_step_computation": "no",
}


class NotSmoothError(ScenarioError):
    """The model needs a search, and not just one run of IPOPT."""


class Polished(NamedTuple):
    succeeded: bool
    status: str
    multipliers: list[tuple[Any, float]]
    """For each constraint outside the unedited blocks, the gain per unit of loosening it."""


class _Member(NamedTuple):
    block: Any
    problem: Problem
    columns: np.ndarray


def require_smooth(model: Any) -> None:
    for part in logic_in(model):
        raise NotSmoothError(f"{part.name}: a portfolio cannot honour either-or")
    if not maximises_profit(objective := active_objective(model), model):
        raise NotSmoothError(f"{objective.name}: a portfolio cannot honour another objective")


def polish(
    model: Any, blocks: list[Any], unedited: list[Any], hold_start: bool, takes_kinks: bool
) -> Polished:
    """Improve the model's variables from their present values. They move only on success.

    With `hold_start`, the start is known to be each product's best, so the negligible stay put.
    With `takes_kinks`, IPOPT is left to cope with `abs`, `min` and `max`.
    """
    opaque = [figure for block in unedited for figure in (block.profit_rate, block.order_quantity)]
    translate = Translator()
    for figure in opaque:
        translate.assign(figure, casadi.SX.sym("y"))
    groups = _groups(unedited, translate)
    inside = set(map(id, unedited))
    constraints = [c for c in active_constraints(model) if id(c.parent_block()) not in inside]
    objective = translate.objective(active_objective(model))
    bodies = casadi.vertcat(
        *(translate.row(c.name, None, None, c.body, None).body for c in constraints)
    )
    variables = translate.variables
    jumps = [switch.source for switch in translate.switches if switch.jumps or not takes_kinks]
    discrete = [v.name for v in variables if not (v.fixed or v.is_continuous())]
    for name in [*jumps, *(row.source for _, row in translate.roundings), *discrete]:
        raise NotSmoothError(f"{name}: a portfolio cannot honour integers or steps")
    for switch in reversed(translate.switches):
        objective, bodies = casadi.substitute(
            [objective, bodies], [switch.symbol], [switch.level >= 0]
        )
    inputs = [translate.symbols(part) for part in (variables, opaque, translate.parameters)]
    outer = casadi.Function("outer", inputs, [objective, bodies])

    x = casadi.MX.sym("x", len(variables))
    order = {id(block): at for at, block in enumerate(unedited)}
    figures, own_rows, places = [casadi.MX(2, 0)], [], []
    for compiled, members in groups.items():
        mapped_figures, mapped_rows = _mapped(compiled, members, x)
        figures.append(mapped_figures)
        own_rows.append(casadi.vec(mapped_rows))
        places += [order[id(member.block)] for member in members]
    y = casadi.vec(casadi.horzcat(*figures)[:, np.argsort(places).tolist()])
    f, g = outer(x, y, [pyo.value(parameter) for parameter in translate.parameters])
    graph = Graph(x, casadi.MX.sym("p", 0), f, casadi.vertcat(g, *own_rows))

    members = [member for group in groups.values() for member in group]
    start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
    box = _sides([(v.value, v.value) if v.fixed else v.bounds for v in variables])
    rows = [_sides([(c.lb, c.ub) for c in constraints])]
    rows += [np.array(m.problem.row_ranges) for m in members]
    earned = np.array([m.problem.value(start[m.columns]) for m in members])
    for member, profit_rate in zip(members, earned, strict=True):
        box[:, member.columns] = member.problem.box
        held = member.columns if profit_rate < NEGLIGIBLE * earned.max() else member.columns[2:]
        if hold_start and (len(held) > 1 or not start[held].any()):  # t1 = 0 is too flat to find.
            box[:, held] = start[held]
    start = np.clip(start, *box)

    scaled = Scaled(
        graph,
        np.zeros(0),
        tuple(box),
        tuple(np.hstack(rows)),
        start,
        _sizes(blocks, variables, start),
    )
    scaled.f_scale *= len(blocks)  # Each product should be of order 1, not their sum.
    backend = find_solver("ipopt").backend
    assert backend.run is not None
    outcome = backend.run(Job(None, scaled, WARM))
    if outcome.z is None or not outcome.converged or scaled.violation(outcome.z) > FEASIBLE:
        return Polished(False, outcome.status, [])
    for variable, value in zip(variables, scaled.unscale(outcome.z).tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    gains = outcome.multipliers * scaled.g_scale / -scaled.f_scale
    reached = scaled.constraints(outcome.z)
    binds = np.minimum(reached - scaled.row_lower, scaled.row_upper - reached) < 1e-6
    gains = np.where(scaled.row_lower == scaled.row_upper, gains, np.abs(gains)) * binds
    return Polished(True, outcome.status, list(zip(constraints, gains.tolist(), strict=False)))


def _groups(blocks: list[Any], translate: Translator) -> dict[CompiledModel, list[_Member]]:
    groups = defaultdict(list)
    for block in blocks:
        case = case_of_scenario(scenario_of(block), None, Mesh())
        compiled, first = case.marked, len(translate.variables)
        for name in compiled.names:
            translate(block.component(name))
        groups[compiled].append(
            _Member(block, case.problem(compiled), first + np.arange(len(compiled.names)))
        )
    return groups


def _mapped(compiled: CompiledModel, members: list[_Member], x: casadi.MX) -> list[casadi.MX]:
    """The members' profit rates and order quantities, and their own rows, a column for each."""
    graph, quantity = compiled.graph, compiled.natively([compiled.figures[0, "order_quantity"]])
    block = casadi.Function(
        "block", [graph.x, graph.p], [casadi.vertcat(graph.f, quantity), graph.g]
    )
    columns = np.concatenate([member.columns for member in members]).tolist()
    decisions = casadi.reshape(x[columns], len(compiled.names), len(members))
    return block.map(len(members))(decisions, np.array([m.problem.p for m in members]).T)


def _sides(bounds: list[tuple[float | None, float | None]]) -> np.ndarray:
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    return np.array(
        [np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)]
    )


def _sizes(blocks: list[Any], variables: list[Any], start: np.ndarray) -> np.ndarray:
    """As for one product: each variable's own size, but a markdown time takes its cycle's."""
    lengths = {id(block.markdown_time): block.cycle_length.value for block in blocks}
    sizes = [
        lengths.get(id(v), abs(value)) or 1.0 for v, value in zip(variables, start, strict=True)
    ]
    return np.array(sizes)
