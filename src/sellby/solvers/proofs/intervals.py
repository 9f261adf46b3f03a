"""The proof by boxes, for any model: cover each of its smooth pieces with boxes, and close them.

A box is *closed* once its bound shows that it cannot beat the target. The search box is closed
first. What lies beyond it is then held to the same bound.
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
from sellby.solvers.nlp.scaling import Ranges
from sellby.solvers.options import Options
from sellby.solvers.proofs.atoms import UncoveredError
from sellby.solvers.proofs.boxes import Cover, Refinement
from sellby.solvers.proofs.scope import Remedy, Scope, remedies_for
from sellby.solvers.proofs.tails import OpenTailError, Tails
from sellby.solvers.registry import find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.branching import Tree
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import start_at

NEGLIGIBLE = 1e-200
"""Takes the place of an objective of 0 as the denominator of a relative gap."""

FAR = 1e6
"""A variable with no bound has the edge of its box at this many times its size."""

MAX_PIECES = 100
"""A model with more smooth pieces gets no bound."""

DEFAULT_WORK = 80_000_000
"""The default budget, as boxes × the work on each."""

USUAL_BOXES = 10_000
"""The default budget if the search box has nothing to cover, and so no work to go by."""

NEARLY_CLOSED = 0.01
"""Within this gap the default budget is doubled, since the last digits come quickly."""

FEW_VARIABLES = 5
"""With more continuous variables, boxes seldom close a gap, and the default budget is a tenth."""

OUTSIDE_SHARE = 0.5
"""The budget for what lies beyond the search box, as a share of the budget for the box."""

IsClosed = Callable[[Problem, Side, float], bool]
"""Whether another proof shows that nothing beyond this side of the problem beats this value."""


class Covered(NamedTuple):
    """The outcome of a proof by boxes.

    bound: the bound on the objective; infinite if there is none.
    better: a policy that beats the search's best, if the boxes found one.
    shortfall: why the bound is not as tight as was asked.
    scope: where the bound holds, if not everywhere.
    """

    bound: float
    better: Point | None = None
    shortfall: str | None = None
    scope: Scope | None = None


class _Piece(NamedTuple):
    """A smooth piece, a policy that shows the size of each of its variables, and its extent."""

    problem: Problem
    near: np.ndarray
    extent: Extent


class _Outside(NamedTuple):
    """Whether the bound holds beyond the search box; if not, the limits known to be missing."""

    is_closed: bool
    remedies: tuple[Remedy, ...] = ()


class _Incumbent:
    """The best value so far. IPOPT polishes the points that boxes suggest, and may raise it.

    Without a tree nothing is polished, and the value stays as it is.
    """

    def __init__(
        self, value: float, gap: float, tree: Tree | None = None, least_size: float = NEGLIGIBLE
    ) -> None:
        self.value, self.gap, self._least_size = value, gap, least_size
        self.better: Point | None = None
        self._tree = None if tree is None else replace(tree, solver=find_solver("ipopt"))
        self._turns_to_wait = 0.0
        self._next_wait = 1.0

    @property
    def target(self) -> float:
        """The bound at or below which a box is closed. It is just inside the gap that is sought."""
        return self.value + 0.9 * self.gap * max(np.nan_to_num(abs(self.value)), self._least_size)

    def consider(self, problem: Problem, refinement: Refinement) -> None:
        """Polish the most promising point, unless waiting. Each failure lengthens the wait."""
        self._turns_to_wait -= 1
        if self._tree is None or self._turns_to_wait > 0:
            return
        x = _most_promising(problem, refinement, self.target)
        if x is None:
            return
        polished = branching.rounded(self._tree, Point(problem, x, self.target, False)).points
        if polished and polished[0].beats(self.value) and branching.is_policy(polished[0]):
            self.better = polished[0]
            self.value = polished[0].value
            self._next_wait = 1.0
        self._turns_to_wait = self._next_wait
        self._next_wait *= 1.5


def close_boxes(
    found: Exploration, options: Options, is_closed: IsClosed, least_size: float
) -> Covered:
    """Bound the objective of the problems that the search has explored."""
    if options.proof_boxes == 0:
        return Covered(np.inf, shortfall="its budget is 0 boxes")
    best = found.final.best
    value = best.value if best else found.marked.root.model.floor
    incumbent = _Incumbent(value, options.proof_gap, found.marked, least_size)
    roots = [replace(tree.root, on_lattice=True) for tree in found.trees]
    near = found.best.problem.named(found.best.x) if found.best else {}
    to_cover = [
        root for root, tree in zip(roots, found.final.trees, strict=True) if not tree.enumerated
    ]
    return _bound(roots, to_cover, near, incumbent, options, is_closed)


def are_empty(problems: list[Problem], options: Options) -> Covered | None:
    """The proof that every box of these problems violates a row or holds no step, if one is found.

    With an objective of 0 and a target of -1, only an infeasible box can be closed.
    """
    roots = [replace(p, model=replace(p.model, objective=casadi.SX(0))) for p in problems]
    covered = _bound(
        roots, roots, {}, _Incumbent(-1.0, gap=0.0), options, is_closed=lambda *_: False
    )
    return covered if covered.bound <= -1 else None


def _bound(
    roots: list[Problem],
    to_cover: list[Problem],
    near: dict[str, float],
    incumbent: _Incumbent,
    options: Options,
    is_closed: IsClosed,
) -> Covered:
    """Close the search box of the roots `to_cover`, then extend the bound beyond every root's."""
    try:
        covers = [
            Cover(piece.problem, piece.near, [(piece.extent.lower, piece.extent.upper)])
            for piece in _pieces(to_cover, near)
        ]
    except UncoveredError as error:
        return Covered(np.inf, shortfall=str(error))
    budget = options.proof_boxes or min(map(_default_budget, covers), default=USUAL_BOXES)
    shortfall = _close(covers, incumbent, budget, may_double=options.proof_boxes is None)
    bound = max([incumbent.target, *(cover.bound for cover in covers)])
    if bound == np.inf:
        return Covered(bound, incumbent.better, shortfall)

    extents = [_piece(root, near).extent for root in roots]
    outside_budget = int(OUTSIDE_SHARE * budget)
    close_outside = partial(
        _close_outside, roots, near, incumbent, bound, outside_budget, is_closed
    )
    everywhere = close_outside(stated_only=False)
    scope = None
    if not everywhere.is_closed:
        covers_limits = close_outside(stated_only=True).is_closed
        scope = Scope.of(roots, extents, covers_limits, everywhere.remedies)
    return Covered(max(bound, incumbent.target), incumbent.better, shortfall, scope)


def _close_outside(
    roots: list[Problem],
    near: dict[str, float],
    incumbent: _Incumbent,
    bound: float,
    budget: int,
    is_closed: IsClosed,
    stated_only: bool,
) -> _Outside:
    """Try to show that the bound holds beyond every side of the search box.

    With `stated_only`, only the sides that end at a stated limit are tried.
    """
    covers = []
    for root in roots:
        skipped = {
            (side.column, side.direction)
            for side in _piece(root, near).extent.sides
            if (side.is_open and stated_only) or is_closed(root, side, bound)
        }
        try:
            for problem, x, extent in _pieces([replace(root, stretch=UNBOXED)], near):
                sides = [s for s in extent.sides if (s.column, s.direction) not in skipped]
                if not sides:
                    continue
                outer_box = Tails(problem, extent, sides).remainder(bound)
                shell = _shell(problem, extent, sides, outer_box)
                if shell:
                    covers.append(Cover(problem, x, shell))
        except OpenTailError as error:
            return _Outside(is_closed=False, remedies=tuple(remedies_for(root, error.sides)))
        except UncoveredError:
            return _Outside(is_closed=False)
    shortfall = _close(covers, incumbent, budget, least_target=bound)
    return _Outside(is_closed=shortfall is None)


def _shell(problem: Problem, extent: Extent, sides: list[Side], outer_box: Ranges) -> list[Ranges]:
    """Boxes that together hold all that lies between the search box and a larger one.

    Each box is the slab beyond one side, and is cut off the larger box before the next is taken.
    """
    least, most = (bounds.copy() for bounds in outer_box)
    for product in problem.model.products:
        ages = product.times[:-1]
        least[ages] = extent.allowed_lower[ages]
        most[ages] = np.minimum(extent.allowed_upper[ages], most[product.length])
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
    least_target: float = -np.inf,
) -> str | None:
    """Refine the boxes until all are closed. Return None if they are, and otherwise why not."""
    spent = 0
    while True:
        target = max(incumbent.target, least_target)
        cover = max(covers, key=lambda cover: cover.bound, default=None)
        if cover is None or cover.bound <= target:
            return None
        is_nearly_closed = cover.bound - incumbent.value < NEARLY_CLOSED * abs(incumbent.value)
        allowed = 2 * budget if may_double and is_nearly_closed else budget
        if spent >= allowed:
            return f"it stopped after {spent:,} boxes"
        if clock.is_up(searching=False):
            return "it stopped at the time limit"
        refinement = cover.refine(target, allowed - spent)
        spent += refinement.examined
        incumbent.consider(cover.problem, refinement)


def _pieces(roots: Iterable[Problem], near: dict[str, float]) -> list[_Piece]:
    """The smooth pieces of all the roots. Raise `UncoveredError` if there are too many to list."""
    problems = (piece for root in roots for piece in root.pieces())
    pieces = []
    for problem in islice(problems, MAX_PIECES + 1):
        if clock.is_up(searching=False):
            raise UncoveredError("it stopped at the time limit")
        pieces.append(_piece(problem, near))
    if len(pieces) > MAX_PIECES:
        raise UncoveredError(f"the model has over {MAX_PIECES} smooth pieces")
    return pieces


def _piece(problem: Problem, near: dict[str, float]) -> _Piece:
    x = start_at(problem.model, "", near).x
    return _Piece(problem, x, Extent.of(problem, x, FAR))


def _default_budget(cover: Cover) -> int:
    """The number of boxes that `DEFAULT_WORK` pays for."""
    work_per_box = cover.network.work + 100 * (len(cover.problem.model.columns) + 1)
    if cover.continuous > FEW_VARIABLES:
        work_per_box *= 10
    return DEFAULT_WORK // work_per_box


def _most_promising(problem: Problem, refinement: Refinement, target: float) -> np.ndarray | None:
    """The point that is most worth polishing, if any is.

    That is the best point that is feasible and beats the target. But no such point meets an
    equality exactly, so the second choice is one whose box's bound is too high for its error to
    explain.
    """
    points = refinement.points
    f, g = problem.model.graph.values.each(points, problem.p)
    low, high = problem.row_ranges
    is_feasible = ((g >= low) & (g <= high)).all(axis=1)
    values = np.where(is_feasible & (f[:, 0] > target), f[:, 0], -np.inf)
    if values.max(initial=-np.inf) > target:
        return points[values.argmax()]
    excess = np.nan_to_num(refinement.excess)
    return points[excess.argmax()] if excess.max(initial=0.0) > 2 else None
