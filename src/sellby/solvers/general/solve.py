"""`solve_general`: compile, presolve, search, prove, answer, audit."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from sellby.features import Feature
from sellby.models.audit import Audit
from sellby.models.blueprint import scenario_of
from sellby.models.edits import idle_edits
from sellby.models.mesh import rechecked
from sellby.models.search_box import SearchBox, search_box
from sellby.result import Policy, Result
from sellby.solvers import clock
from sellby.solvers.answer import doubts_about, failed, in_whole_cases, is_allowed, status_of
from sellby.solvers.audit import audit, audited, unresolved
from sellby.solvers.case import Case, load_products, require_best_prices, solving
from sellby.solvers.conflict import find_conflict
from sellby.solvers.general.alone import starts_from_products
from sellby.solvers.general.blocks import markdowns_to_leave_out
from sellby.solvers.general.linear import LinearOutcome, solve_linear
from sellby.solvers.general.presolve import Presolved, presolved
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.compiler import Compilation, compile_products
from sellby.solvers.options import Options
from sellby.solvers.proofs import proof
from sellby.solvers.proofs.statement import Bound, stated, wording_for
from sellby.solvers.registry import Solver, as_profile, solver_for
from sellby.solvers.search.beyond import usual_value
from sellby.solvers.search.explore import Exploration, explore
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.snapping import inside_boundaries
from sellby.solvers.search.starts import MAX_PRODUCTS
from sellby.solvers.solve import finished, with_advice_on_nodes
from sellby.types import ProductBlock

MAX_ENUMERATED = 3
"""The most markdowns for which every combination of keeping and leaving out is searched."""

MAX_FLIPPED = 5
"""The most markdowns for which that choice is changed for one at a time."""

MAX_SWITCHES = 7
"""With several products, the most steps and kinks in the objective whose sides are all searched."""

MAX_VARIABLES = 30
MAX_OPERATIONS = 20_000
"""In a model that is larger than this, boxes are tried only if `proof_boxes` asks for them."""

MAX_EXPLAINED = 20
"""With more constraints than this, an infeasible model's conflict is not narrowed down."""


@dataclass(frozen=True)
class Guidance:
    """What `portfolio` knows of its model beforehand.

    starts_marked: whether each product marks down at the point where the variables stand, which
        is what each would do alone.
    exact: by the name of a constraint that must hold without any tolerance, what to call it.
    is_profit: whether the objective, if it maximises the total profit rate, must exceed 0.
    """

    starts_marked: Sequence[bool] | None = None
    exact: Mapping[str, str] = field(default_factory=dict)
    is_profit: bool = False

    @property
    def is_portfolio(self) -> bool:
        return self.starts_marked is not None


class GeneralSolution(NamedTuple):
    """A result that has no policy of its own, and the point behind it."""

    case: Case
    blocks: Sequence[ProductBlock]
    result: Result
    point: Point | None = None
    audit: Audit = Audit()

    @property
    def policies(self) -> list[Policy]:
        """The policy of each product, if there is a solution."""
        if self.point is None:
            return []
        problem, x = self.point.problem, self.point.x
        pairs = enumerate(self.case.scenarios)
        return [in_whole_cases(scenario, problem.policy(x, at)) for at, scenario in pairs]

    def load_into(self, model: BlockData) -> None:
        """Set the model's variables to the solution, if there is one."""
        if self.point:
            load_products(self.blocks, self.case, self.point.problem, self.point.x)


class _Search(NamedTuple):
    """The search of one variant, in which each product has its markdowns or has none.

    covers_all_pieces: whether every smooth piece was searched, and not only that of the start.
    """

    presolve: Presolved
    found: Exploration
    covers_all_pieces: bool

    @property
    def value(self) -> float:
        if self.found.why_unbounded:
            return math.inf
        return -math.inf if self.found.final.value is None else self.found.final.value


def solve_general(
    model: BlockData,
    blocks: Sequence[ProductBlock],
    options: Options,
    guidance: Guidance | None = None,
) -> GeneralSolution:
    """Solve a model as it stands, in which each of `blocks` holds a product. It is not changed."""
    solver, guidance = solver_for(options), guidance or Guidance()
    solver.require({Feature.GENERAL})
    with solving(), clock.time_limit(options.time_limit) as deadline:
        compilation = compile_products(model, blocks)

        def presolve(marked: Sequence[bool]) -> Presolved:
            return presolved(case_of_blocks(compilation, blocks, marked, guidance))

        solution = _solved(model, blocks, presolve, solver, options, guidance)
    edits = (warning for block in blocks for warning in idle_edits(block))
    result = solution.result.replace(solver=solver.describe()).warned(*dict.fromkeys(edits))
    return solution._replace(result=finished(result, solution.audit, deadline))


def _solved(
    model: BlockData,
    blocks: Sequence[ProductBlock],
    presolve: Callable[[Sequence[bool]], Presolved],
    solver: Solver,
    options: Options,
    guidance: Guidance,
) -> GeneralSolution:
    """`presolve` gives the case in which each product has its markdowns, or has none."""
    all_marked = presolve([True] * len(blocks))
    case = all_marked.original
    if name := case.marked.undefined(case.p):
        message = f"{name} has a part that is not a number, such as the root of a negative one"
        return GeneralSolution(case, blocks, Result(status="invalid", message=message))
    if not guidance.is_portfolio:
        require_best_prices(case)
    is_default_solver = solver.profile == as_profile(Options.solver)
    if is_default_solver and (linear := solve_linear(all_marked.reduced, options.proof_gap)):
        return _linear_solution(all_marked, linear, options)

    def search(marked: Sequence[bool]) -> _Search:
        return _searched(all_marked if all(marked) else presolve(marked), solver, guidance)

    needed, doubtful = markdowns_to_leave_out(model, blocks, as_stated=not guidance.is_portfolio)
    choices = _groups_of([*needed, *doubtful], all_marked)
    is_exhaustive = len(choices) <= MAX_ENUMERATED and not guidance.is_portfolio
    if not is_exhaustive:
        choices = _groups_of(needed, all_marked)
    searches = _search_variants(search, len(blocks), choices, guidance)
    doubts = _doubts(case, blocks, searches, len(choices))
    may_prove, bound = is_exhaustive and not doubts, None
    if may_prove and options.certify:
        searches, bound = _bounded(searches, options)
    solution = _best_solution(blocks, searches, bound, options, may_prove)
    if not guidance.is_portfolio:
        doubts += _exemptions(solution, case)
    return solution._replace(result=solution.result.warned(*doubts))


def case_of_blocks(
    compilation: Compilation,
    blocks: Sequence[ProductBlock],
    marked: Sequence[bool],
    guidance: Guidance,
) -> Case:
    """The compiled problem in which each product has its markdowns, or has none."""
    compiled = compilation.variant(marked)
    rows = []
    for row in compiled.rows:
        if row.source in guidance.exact:
            # A row that `jumps` is met exactly, and not merely within the solver's tolerance.
            row = row._replace(name=guidance.exact[row.source], jumps=True)
        rows.append(row)
    is_profit = compiled.is_profit and guidance.is_profit
    compiled = replace(compiled, rows=tuple(rows), is_profit=is_profit)

    scenarios = tuple(map(scenario_of, blocks))
    boxes = [search_box(scenario) for scenario in scenarios]
    if guidance.is_portfolio:
        boxes = list(map(_widened_to_start, boxes, blocks))
    features = frozenset({Feature.GENERAL}).union(*(each.features for each in scenarios))
    wide = tuple(box.for_any_objective() for box in boxes)
    return Case(
        scenarios, features, compiled, compiled, compiled.numbers({}), wide, compilation.variables
    )


def _widened_to_start(box: SearchBox, block: ProductBlock) -> SearchBox:
    units_left = pyo.value(block.blueprint.figures.get("units_left", 0.0))
    start = (block.price.value, block.cycle_length.value, units_left)
    return box.holding(*start) if box.edge_near(*start) else box


def _groups_of(owners: Sequence[int], all_marked: Presolved) -> list[list[int]]:
    """Each of these products, together with those that share all of its decisions."""
    merged = all_marked.products
    groups = dict.fromkeys(merged[owner] for owner in owners)
    return [[owner for owner, own in enumerate(merged) if own == group] for group in groups]


def _search_variants(
    search: Callable[[Sequence[bool]], _Search],
    count: int,
    choices: list[list[int]],
    guidance: Guidance,
) -> list[_Search]:
    """Search with each group's markdowns and without, as far as their number allows."""

    def flags(kept: Sequence[bool]) -> list[bool]:
        groups = itertools.compress(choices, (not keeps for keeps in kept))
        left_out = set(itertools.chain(*groups))
        return [at not in left_out for at in range(count)]

    if len(choices) <= MAX_ENUMERATED:
        return [search(flags(k)) for k in itertools.product([True, False], repeat=len(choices))]
    starts_marked = guidance.starts_marked or [True] * count
    kept = [starts_marked[group[0]] for group in choices]
    searches = [search(flags(kept))]
    if not guidance.is_portfolio:  # Go on from the better of all marked down and none.
        searches.append(search(flags([False] * len(choices))))
        kept = [searches[0].value > searches[1].value] * len(choices)
    if len(choices) > MAX_FLIPPED:
        return searches
    for at in range(len(choices)):
        flipped = [keeps != (other == at) for other, keeps in enumerate(kept)]
        searches.append(search(flags(flipped)))
        if searches[-1].value > max(each.value for each in searches[:-1]):
            kept = flipped
    return searches


def _searched(presolve: Presolved, solver: Solver, guidance: Guidance) -> _Search:
    case, starts = presolve.reduced, []
    if not guidance.is_portfolio and (starts := starts_from_products(case)):
        case = _with_model(case, case.marked.starting_at(starts.pop(0)))
    problem = case.problem(case.marked).settled()
    covers_all_pieces = (
        len(case.scenarios) < 2 or len(problem.model.objective_switches) <= MAX_SWITCHES
    )
    if not covers_all_pieces:
        case = _with_model(case, problem.piece_at(case.marked.initial).model)
    known = [Point(problem, x, -math.inf, converged=False) for x in starts]
    found = explore(case, solver, known=known)
    if found.best and found.has_failed and not case.scenarios:
        # No run converges at an optimum such as that of √x, but a proof may still confirm it.
        found.marked.runs[:] = [run._replace(settled=True) for run in found.marked.runs]
    return _Search(presolve, found.on_lattice(), covers_all_pieces)


def _with_model(case: Case, model: CompiledModel) -> Case:
    return replace(case, marked=model, no_markdown=model)


def _doubts(
    case: Case, blocks: Sequence[ProductBlock], searches: list[_Search], choices: int
) -> list[str]:
    """Why the search may have missed a better solution, in a way that no proof would notice."""
    pairs = zip(case.scenarios, blocks, strict=True)
    doubts = unresolved(case, [rechecked(s, block.blueprint.mesh) for s, block in pairs])
    if not all(search.covers_all_pieces for search in searches):
        doubts.append(
            f"with over {MAX_SWITCHES} steps and kinks in profit, each stays on the side that its "
            "product chose alone, so a better plan may exist"
        )
    if len(searches[0].presolve.reduced.scenarios) > MAX_PRODUCTS:
        doubts.append(
            f"with over {MAX_PRODUCTS} products, the search started only from what they would do "
            "alone, so a better plan may exist"
        )
    if choices > MAX_FLIPPED:
        doubts.append(
            f"with constraints on the markdowns of over {MAX_FLIPPED} products, none was tried on "
            "its own both with its markdown and without, so a better plan may exist"
        )
    return doubts


def _exemptions(solution: GeneralSolution, all_marked: Case) -> list[str]:
    """A warning if the solution leaves out a markdown, and so escapes a constraint on it."""
    point = solution.point
    if point is None or solution.case is all_marked:
        return []
    if is_allowed(all_marked.problem(all_marked.marked, point.problem.base_boxes), point):
        return []
    products = zip(solution.blocks, point.problem.model.products, strict=True)
    names = [block.name for block, own in products if len(block.phase) > 1 and not own.ages]
    return [
        f"{names[0]} has no markdown, so its markdown_price counts as its price, and no limit on "
        "the markdown applies; Pyomo's own values for those may differ"
    ]


def _bounded(searches: list[_Search], options: Options) -> tuple[list[_Search], Bound | None]:
    """The searches, with any better points that the proofs found, and a bound over them all."""
    if not math.isfinite(max(search.value for search in searches)):
        return searches, None
    improved, bounds = [], []
    for search in searches:
        found, case = search.found, search.found.marked.case
        bound: Bound | None
        if found.best and case.marked.objective.is_constant():
            bound = Bound(found.best.value)
        elif not options.proof_boxes and (size := _too_large(case.marked)):
            bound = Bound(math.inf, shortfall=f"the model has over {size}")
        else:
            found, bound = proof.bounded(case, found, options, _least_size(found))
        improved.append(search._replace(found=found))
        bounds.append(bound)
    known = [bound for bound in bounds if bound]
    if len(known) < len(bounds):
        return improved, None
    scope = next((bound.scope for bound in known if bound.scope), None)
    return improved, max(known, key=lambda bound: bound.value)._replace(scope=scope)


def _too_large(model: CompiledModel) -> str | None:
    """The size that the model exceeds, if the default number of boxes could prove nothing."""
    if len(model.columns) > MAX_VARIABLES:
        return f"{MAX_VARIABLES} variables"
    if model.graph.values.function.n_instructions() > MAX_OPERATIONS:
        return f"{MAX_OPERATIONS:,} operations"
    return None


def _least_size(found: Exploration) -> float:
    """The size below which the objective's gap is absolute, since an optimum of 0 has no other."""
    return min(1e-3 * usual_value(found.trees), 1.0)


def _best_solution(
    blocks: Sequence[ProductBlock],
    searches: list[_Search],
    bound: Bound | None,
    options: Options,
    may_prove: bool,
) -> GeneralSolution:
    presolve, found, _ = max(searches, key=lambda search: search.value)
    best = found.final.best
    if best is None or found.why_unbounded or found.has_failed:
        result = _without_solution(searches, found, options, may_prove)
        solution = GeneralSolution(presolve.original, blocks, result)
    else:
        solution = _solution_at(blocks, presolve, best, bound, _least_size(found))
        doubts = [doubt for each in searches for doubt in doubts_about(each.found.final, best)]
        doubts = [*found.warnings, *([] if solution.result.proved else doubts)]
        solution = solution._replace(result=solution.result.warned(*dict.fromkeys(doubts)))
    starts = tuple(run.record for run in found.marked.runs)
    return solution._replace(result=solution.result.replace(starts=starts))


def _linear_solution(
    presolve: Presolved, linear: LinearOutcome, options: Options
) -> GeneralSolution:
    if linear.point:
        bound = linear.bound if options.certify else None
        return _solution_at([], presolve, linear.point, bound, least_size=1.0)
    if linear.is_unbounded:
        message = "no finite optimum: the linear programme is unbounded"
        result = Result(status="invalid", message=message, unbounded=True)
    else:
        message = "no solution meets the model's constraints (proved, by HiGHS)"
        result = Result(status="infeasible", message=message, conflict_proved=True, proved=True)
    return GeneralSolution(presolve.original, [], result)


def _solution_at(
    blocks: Sequence[ProductBlock],
    presolve: Presolved,
    best: Point,
    bound: Bound | None,
    least_size: float,
) -> GeneralSolution:
    """The solution at a point, audited on the model as it was before the presolve."""
    case = presolve.original
    point = presolve.restored(best._replace(x=inside_boundaries(best.problem, best.x)))
    model = point.problem.model
    result = Result(
        status="solved",
        objective=model.sense * point.value + 0.0,
        sense="max" if model.sense > 0 else "min",
        variables={model.names[at]: float(point.x[at]) for at in model.added},
    )
    result = stated(result, bound, least_size=least_size, wording=wording_for(model))
    found = audit(case, point)
    result = with_advice_on_nodes(audited(result, found), found)
    return GeneralSolution(case, blocks, result, None if found.faults else point, found)


def _without_solution(
    searches: list[_Search], found: Exploration, options: Options, may_prove: bool
) -> Result:
    """The result when no search has a solution: unbounded, failed, unprofitable or infeasible."""
    if reason := found.why_unbounded:
        return Result(status="invalid", message=f"no finite optimum: {reason}", unbounded=True)
    finals = [search.found.final for search in searches]
    statuses = [status_of(final.marked, None) for final in finals]
    failures = (final for final, s in zip(finals, statuses, strict=True) if s == "failed")
    failure = next(failures, None)
    if any(final.marked.frontier for final in finals):
        if failure is None and found.marked.root.model.is_profit:
            return Result(status="unprofitable", message="no plan was found that earns anything")
        return failed(failure or found.final)

    conflict = Result(status="infeasible", message="no start found a solution (not proved)")
    presolve, root = searches[0].presolve, replace(found.marked.root, on_lattice=True)
    if may_prove and len(searches) == 1 and not _too_large(root.model):
        # The presolve has taken out constraints that a conflict would have to name.
        narrows = presolve.reduced is presolve.original and len(root.restrictions) <= MAX_EXPLAINED
        named = find_conflict(found.marked.case, [root], options, narrows)
        if named is None:
            return failed(found.final)
        conflict = named
    return failed(failure) if failure and not conflict.conflict_proved else conflict
