"""Starting points: deterministic, aimed at all three regimes, and independent of the heuristic.

For the paper's profit function they are the peaks of a grid. For any other model they are the
peaks of a quasi-random sample of that model itself, constraints included.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sellby.curves import CURVES
from sellby.features import Feature
from sellby.result import Phase, Policy
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import CompiledModel, Product
from sellby.solvers.nlp.optimality import check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search import staging
from sellby.solvers.search.grid import grid_peaks
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.sampling import Request, StartPoint, sample_peaks_together

MARKDOWN_TIMES = 48

STARTS_PER_REGIME = 6

SMALL_SAMPLE = 96

OF_ANY_SHAPE = {
    *(name for name, curve in CURVES.items() if not curve.has_own_box),
    *("demand", "spoilage_curve", "objective", "decisions", "markdowns", "display_effect"),
    *(Feature.CHANGED, Feature.GENERAL),
}
"""With these features the objective may have narrow peaks, or many."""

MAX_PRODUCTS = 100
"""With more products, a sample says nothing, and a start for each would take too long."""


def start_at(model: CompiledModel, label: str, values: dict[str, float]) -> StartPoint:
    """A start from values by name.

    A missing added variable keeps its initial value, and a missing time falls as late as it can.
    """
    x = np.zeros(len(model.columns))
    for at, column in enumerate(model.columns):
        default = column.initial if column.kind == "added" else values.get(column.scale or "", 0.0)
        x[at] = values.get(column.name, default)
    for product in model.products:
        x[product.ages] = np.minimum(x[product.ages], x[product.end])
    return StartPoint(label, x)


def start_from(model: CompiledModel, label: str, policy: Policy) -> StartPoint:
    """A start at a given policy."""
    names = "price", "cycle_length", "stockout_time", "units_left"
    values = policy.variables | {name: getattr(policy, name) for name in names}
    x = start_at(model, label, values).x
    place_policy(model.products[0], policy, x)
    return StartPoint(label, np.nan_to_num(x))


def place_policy(product: Product, policy: Policy, x: np.ndarray) -> None:
    """Write a policy into a product's entries of x."""
    x[product.end] = policy.stockout_time
    x[product.length] = policy.cycle_length
    x[product.leftovers] = policy.units_left
    _place_schedule(product, policy.schedule, x)


def _place_schedule(product: Product, schedule: Sequence[Phase], x: np.ndarray) -> None:
    """Markdowns that the schedule does not use begin as the stock runs out."""
    x[product.ages] = x[product.end]
    x[product.marked_prices] = schedule[-1].price
    x[product.price] = np.nan_to_num(schedule[0].price)  # A policy may have no price.
    for k, (age, price) in enumerate(schedule[1 : len(product.ages) + 1]):
        x[product.ages[k]] = age
        x[product.marked_prices[k : k + 1]] = price  # A fixed discount has no such column.


def point_of(case: Case, policy: Policy | None) -> Point | None:
    """A policy from a closed-form solver, as a point of the model, with the profit it claims."""
    if policy is None:
        return None
    problem, x = case.problem(case.marked), start_from(case.marked, "", policy).x
    return Point(problem, x, policy.profit_rate, converged=True)


def escape_starts(problem: Problem, x: np.ndarray) -> list[StartPoint]:
    """Starts that may improve on a point at which the solver has converged.

    The point may be a saddle, or leave a markdown unused. Among several products, any one may be
    in the wrong regime.
    """
    model, found = problem.model, []
    if len(model.products) > MAX_PRODUCTS:
        return []
    direction = check(problem, x).escape
    if direction is not None:
        step = 0.1 * problem.size(x) * direction
        found += [StartPoint("off a saddle", x + step), StartPoint("off a saddle", x - step)]
    users = Counter(at for product in model.products for at in product.columns)
    with_recourse = []
    for owner, product in enumerate(model.products):
        found += _markdown_reused(product, x)
        unshared = [at for at in product.columns if users[at] == 1]
        if len(unshared) == 1 and unshared == product.ages:
            with_recourse.append(owner)
        elif len(model.products) > 1:
            found += _other_regimes(product, x, model.initial)
    return found + _best_markdown_times(problem, x, with_recourse)


def _best_markdown_times(problem: Problem, x: np.ndarray, owners: list[int]) -> list[StartPoint]:
    """A start for products whose only decision of their own is when to mark down.

    Each one's profit then depends on no other's choice, so a single grid serves them all.
    """
    model = problem.model
    if not owners:
        return []
    ages = [model.products[owner].ages[0] for owner in owners]
    ends = [model.products[owner].end for owner in owners]
    grid = np.tile(x, (MARKDOWN_TIMES + 1, 1))  # Its first row is the point itself.
    grid[1:, ages] = np.linspace(0, 1, MARKDOWN_TIMES)[:, None] * x[ends]
    grid = problem.clip(grid)
    [figures] = model.reported.each(grid, problem.p)
    profits = figures[:, [model.figure_positions[owner]["profit_rate"] for owner in owners]]
    best = np.nan_to_num(profits, nan=-np.inf).argmax(axis=0)
    moved = x.copy()
    moved[ages] = grid[best, ages]
    return [StartPoint("another regime", moved)] if best.any() else []


def _markdown_reused(product: Product, x: np.ndarray) -> Iterator[StartPoint]:
    """Starts in which an unused markdown splits each phase in turn.

    A markdown that lasts no time or cuts no price has no gradient, so a solver leaves it unused.
    """
    prices, ages, length = product.prices, product.ages, x[product.end]
    if len(prices) != len(ages) + 1:
        return
    used: list[tuple[float, float]] = []  # The start and price of each phase.
    for start, end, price in zip([0, *x[ages]], [*x[ages], length], x[prices], strict=True):
        keeps_the_price = bool(used) and price > used[-1][1] * (1 - 1e-4)
        if end - start > 1e-4 * length and not keeps_the_price:
            used.append((start, price))
    if len(used) == len(prices):
        return
    for k, (start, price) in enumerate(used):
        end, next_price = used[k + 1] if k + 1 < len(used) else (length, 0.85 * price)
        inserted = (start + end) / 2, (2 * price + next_price) / 3
        phases = [*used[: k + 1], inserted, *used[k + 1 :]]
        phases += [(length, phases[-1][1])] * (len(prices) - len(phases))
        moved = x.copy()
        moved[ages] = [age for age, _ in phases[1:]]
        moved[prices] = [phase_price for _, phase_price in phases]
        yield StartPoint("a markdown reused", moved)


def _other_regimes(product: Product, x: np.ndarray, alone: np.ndarray) -> Iterator[StartPoint]:
    """Starts that move one product to another regime, or to the policy that it has `alone`."""
    if not product.ages:
        return
    share = x[product.ages[0]] / max(x[product.end], 1e-300)
    for other_share, price_factor in ((1.0, 0.85), (0.35, 1.15)):
        if abs(other_share - share) > 0.25:
            moved = x.copy()
            moved[product.ages] = other_share * x[product.end]
            moved[product.prices] *= price_factor
            yield StartPoint("another regime", moved)
    if not np.allclose(x[product.times], alone[product.times], rtol=0.2, atol=0):
        moved = x.copy()
        moved[product.columns] = alone[product.columns]
        yield StartPoint("alone", moved)


def starting_points(
    case: Case, problem: Problem, count: int | None = None, seed: int = 0
) -> list[StartPoint]:
    """`count` starts, the most promising first; by default, as many as the problem calls for."""
    [starts] = starting_points_together([case], [problem], count, seed)
    return starts


def starting_points_together(
    cases: Sequence[Case],
    problems: Sequence[Problem],
    count: int | None,
    seed: int,
    sparingly: bool = False,
) -> list[list[StartPoint]]:
    """`starting_points` for each case's problem.

    `sparingly` takes only the peaks of a small sample, where the profit has its built-in shape.
    """
    found: list[list[StartPoint]] = [[] for _ in problems]
    of_paper = [at for at, case in enumerate(cases) if _has_papers_profit(case)]
    on_grid = grid_peaks([cases[at] for at in of_paper], [problems[at] for at in of_paper])
    for at, peaks in zip(of_paper, on_grid, strict=True):
        found[at] = [start_at(problems[at].model, label, values) for label, values in peaks]

    requests = {}
    for at, (case, problem) in enumerate(zip(cases, problems, strict=True)):
        if Feature.GENERAL not in case.features and len(problem.model.of_kind("marked price")) > 1:
            found[at] += _staged(case, problem)
        wanted = count or _usual_count(case, problem.model, len(found[at]))
        # The grid ignores additions, so half of the starts are then left to the sample.
        found[at] = found[at][: wanted // 2 if case.additions else wanted]
        if len(found[at]) < wanted:
            requests[at] = Request(case, problem, wanted - len(found[at]))
            if sparingly and has_built_in_shape(case, problem):
                requests[at] = requests[at]._replace(points=SMALL_SAMPLE, peaks_only=True)
    for at, own in zip(requests, sample_peaks_together([*requests.values()], seed), strict=True):
        found[at] += own
    return found


def has_built_in_shape(case: Case, problem: Problem) -> bool:
    """Whether the problem is known to have few and wide basins.

    A constraint that is not linear in the figures may cut the feasible set into small parts.
    """
    model = problem.model
    return not (model.added or case.features & OF_ANY_SHAPE) and model.has_plain_constraints


def _has_papers_profit(case: Case) -> bool:
    return Feature.GENERAL not in case.features and case.scenario.has_papers_profit


def _usual_count(case: Case, model: CompiledModel, unsampled: int) -> int:
    """The number of starts, of which so many come from the grid or the dynamic programme."""
    if not model.products:
        return _starts_without_products(model)
    if len(model.products) <= MAX_PRODUCTS and (case.additions or not unsampled):
        return unsampled + STARTS_PER_REGIME * (3 if model.marks_down else 1)
    return unsampled


def _starts_without_products(model: CompiledModel) -> int:
    """More variables may mean more basins, but in a large model each run is dear."""
    if model.is_linear:
        return 1
    columns = len(model.columns)
    return min(8 + 4 * columns, 32) if columns <= 100 else 4


def _staged(case: Case, problem: Problem) -> list[StartPoint]:
    best = staging.best_schedule(case.scenario, problem)
    if best is None:
        return []
    phases, length = best
    start = start_at(problem.model, "dynamic programme", {"cycle_length": length})
    _place_schedule(problem.model.products[0], phases, start.x)
    return [start]
