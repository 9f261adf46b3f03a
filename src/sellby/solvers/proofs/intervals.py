"""A bound for any model: cover each of its smooth pieces with boxes, and close them.

The search box is closed first. What lies beyond it is then held to the same bound.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import casadi
import numpy as np

from sellby.solvers import clock
from sellby.solvers.nlp.extent import Extent, Side
from sellby.solvers.nlp.problem import UNBOXED, Problem
from sellby.solvers.options import Options
from sellby.solvers.proofs.boxes import Cover
from sellby.solvers.proofs.network import UncoveredError
from sellby.solvers.proofs.scope import Scope, remedies_for
from sellby.solvers.proofs.tails import OpenTailError, Tails
from sellby.solvers.registry import find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.branching import Tree
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import start_at

NEGLIGIBLE = 1e-200
"""Stands for the size of an objective of 0, from which no gap is relative."""

FAR = 1e6
"""A variable with no bound has the edge of its box at this many times its size."""

MAX_PIECES = 100
WORK = 50_000_000
"""The default budget, in boxes times nonlinear terms times one more than the variables."""

NEAR = 0.01
"""Within this gap the default budget is doubled, since the last digits come quickly."""

FEW = 4
"""With more continuous variables, boxes seldom close a gap, and the default budget is a tenth."""

BEYOND = 0.25
"""The budget for what lies beyond the search box, as a share of that for the box."""

IsClosed = Callable[[Problem, Side, float], bool]
"""Whether another argument shows that nothing past this side of the problem beats this value."""


class Covered(NamedTuple):
    """`bound` is infinite if there is none. `better` beats the search's best policy.

    shortfall: why the bound is not as tight as was asked.
    scope: where it holds, if not everywhere.
    """

    bound: float
    better: Point | None = None
    shortfall: str | None = None
    scope: Scope | None = None


class _Piece(NamedTuple):
    """A smooth piece, and a policy that shows the size of each of its variables."""

    problem: Problem
    near: np.ndarray
    extent: Extent


class _Incumbent:
    """The value to beat. IPOPT polishes the points that boxes turn up, and may raise it.

    Without a tree nothing is polished, and the value stays as it is.
    """

    def __init__(self, value: float, gap: float, tree: Tree | None = None) -> None:
        self.value, self.gap = value, gap
        self.better: Point | None = None
        self._tree = tree and replace(tree, solver=find_solver("ipopt"))
        self._turns_to_wait, self._patience = 0.0, 1.0

    @property
    def target(self) -> float:
        return self.value + 0.9 * self.gap * max(np.nan_to_num(abs(self.value)), NEGLIGIBLE)

    def consider(self, problem: Problem, points: np.ndarray, excess: np.ndarray) -> None:
        """After each try in vain, it waits longer before the next."""
        self._turns_to_wait -= 1
        if self._tree is None or self._turns_to_wait > 0:
            return
        if (x := _most_promising(problem, points, excess, self.target)) is None:
            return
        ends = branching.rounded(self._tree, Point(problem, x, self.target, False)).points
        if ends and ends[0].beats(self.value) and branching.is_policy(ends[0]):
            self.value, self.better, self._patience = ends[0].value, ends[0], 1.0
        self._turns_to_wait, self._patience = self._patience, 1.5 * self._patience


def close_boxes(found: Exploration, options: Options, is_closed: IsClosed) -> Covered:
    if options.proof_boxes == 0:
        return Covered(np.inf, shortfall="its budget is 0 boxes")
    best, near = found.final.best, found.best
    value = best.value if best else found.marked.root.model.floor
    roots = [tree.root for tree in found.trees]
    incumbent = _Incumbent(value, options.proof_gap, found.marked)
    return _covered(
        [replace(root, on_lattice=True) for root in roots],
        near.problem.named(near.x) if near else {},
        incumbent,
        options,
        is_closed,
    )


def are_empty(problems: list[Problem], options: Options) -> Covered | None:
    """Where every box of these problems breaks a row or holds no step, if that can be shown."""
    aimless = [replace(p, model=replace(p.model, objective=casadi.SX(0))) for p in problems]
    covered = _covered(aimless, {}, _Incumbent(-1.0, 0.0), options, lambda *_: False)
    return covered if covered.bound <= -1 else None


def _covered(
    roots: list[Problem],
    near: dict[str, float],
    incumbent: _Incumbent,
    options: Options,
    is_closed: IsClosed,
) -> Covered:
    try:
        inside = _pieces(roots, near)
        covers = [Cover(piece.problem, piece.near, [piece.extent[:2]]) for piece in inside]
    except UncoveredError as error:
        return Covered(np.inf, shortfall=str(error))
    budget = options.proof_boxes or min(map(_usual_budget, covers), default=1000)
    shortfall = _close(covers, incumbent, budget, may_double=options.proof_boxes is None)
    bound = max([incumbent.target, *(cover.bound for cover in covers)])
    if bound == np.inf:
        return Covered(bound, incumbent.better, shortfall)

    extents = [_piece(root, near).extent for root in roots]
    beyond = partial(_close_beyond, roots, near, incumbent, bound, int(BEYOND * budget), is_closed)
    scope = None
    if (remedies := beyond(stated_only=False)) is not None:
        covers_limits = beyond(stated_only=True) is None
        scope = Scope.of(roots, extents, covers_limits, remedies)
    return Covered(max(bound, incumbent.target), incumbent.better, shortfall, scope)


def _close_beyond(
    roots: list[Problem],
    near: dict[str, float],
    incumbent: _Incumbent,
    bound: float,
    budget: int,
    is_closed: IsClosed,
    stated_only: bool,
) -> list[str] | None:
    """Hold every side of the box to the bound, or only the sides that end at a stated limit.

    None if that succeeds. If not, what would remove the sides that are known to be in the way.
    """
    covers = []
    for root in roots:
        closed = {
            side[:2]
            for side in _piece(root, near).extent.sides
            if (side.is_open and stated_only) or is_closed(root, side, bound)
        }
        try:
            for problem, x, extent in _pieces([replace(root, stretch=UNBOXED)], near):
                if sides := [side for side in extent.sides if side[:2] not in closed]:
                    outer = Tails(problem, extent, sides).remainder(bound)
                    if shell := _shell(problem, extent, sides, *outer):
                        covers.append(Cover(problem, x, shell))
        except OpenTailError as error:
            return remedies_for(root, error.sides)
        except UncoveredError:
            return []
    return None if _close(covers, incumbent, budget, at_least=bound) is None else []


def _shell(
    problem: Problem, extent: Extent, sides: list[Side], least: np.ndarray, most: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Boxes that hold all that lies between the search box and this larger one."""
    for each in problem.model.products:
        ages = each.times[:-1]
        least[ages], most[ages] = (
            extent.allowed_lower[ages],
            np.minimum(extent.allowed_upper[ages], most[each.length]),
        )
    boxes = []
    for at, direction, edge, _, _ in sides:
        lower, upper = least.copy(), most.copy()
        if direction > 0 and most[at] > edge:
            lower[at] = most[at] = edge
            boxes.append((lower, upper))
        elif direction < 0 and least[at] < edge:
            upper[at] = least[at] = edge
            boxes.append((lower, upper))
    return boxes


def _close(
    covers: list[Cover],
    incumbent: _Incumbent,
    budget: int,
    may_double: bool = False,
    at_least: float = -np.inf,
) -> str | None:
    """Refine the boxes until none may beat the target. Say why, if some still may."""
    spent = 0
    while True:
        target = max(incumbent.target, at_least)
        cover = max(covers, key=lambda cover: cover.bound, default=None)
        if cover is None or cover.bound <= target:
            return None
        is_near = may_double and cover.bound - incumbent.value < NEAR * abs(incumbent.value)
        if spent >= (allowed := 2 * budget if is_near else budget):
            return f"it stopped after {spent:,} boxes"
        if clock.is_up(searching=False):
            return "it stopped at the time limit"
        count, points, excess = cover.refine(target, allowed - spent)
        spent += count
        incumbent.consider(cover.problem, points, excess)


def _pieces(roots: Iterable[Problem], near: dict[str, float]) -> list[_Piece]:
    pieces = []
    for problem in islice((piece for root in roots for piece in root.pieces()), MAX_PIECES + 1):
        if clock.is_up(searching=False):
            raise UncoveredError("it stopped at the time limit")
        pieces.append(_piece(problem, near))
    if len(pieces) > MAX_PIECES:
        raise UncoveredError(f"the model has over {MAX_PIECES} smooth pieces")
    return pieces


def _piece(problem: Problem, near: dict[str, float]) -> _Piece:
    x = start_at(problem.model, "", near).x
    return _Piece(problem, x, Extent.of(problem, x, FAR))


def _usual_budget(cover: Cover) -> int:
    cost = max(cover.network.size, 100) * (len(cover.problem.model.columns) + 1)
    return WORK // (cost if cover.continuous <= FEW else 10 * cost)


def _most_promising(
    problem: Problem, points: np.ndarray, excess: np.ndarray, target: float
) -> np.ndarray | None:
    """A point that beats the target and breaks no row; or else one whose box's bound is too high
    for its error to explain, since no point will meet an equality.
    """
    f, g = problem.model.graph.values.each(points, problem.p)
    low, high = problem.row_ranges
    values = np.where(((g >= low) & (g <= high)).all(axis=1) & (f[:, 0] > target), f[:, 0], -np.inf)
    if values.max(initial=-np.inf) > target:
        return points[values.argmax()]
    excess = np.nan_to_num(excess)
    return points[excess.argmax()] if excess.max(initial=0.0) > 2 else None
