"""A bound for any model: cover each of its smooth pieces with boxes, and close them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import casadi
import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.proofs.boxes import Cover
from sellby.solvers.proofs.network import UncoveredError
from sellby.solvers.registry import find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import start_at

NEGLIGIBLE = 1e-200
"""Stands for the size of an objective of 0, from which no gap is relative."""

MAX_PIECES = 100
WORK = 50_000_000
"""The default budget, in boxes times nonlinear terms times one more than the variables."""

NEAR = 0.01
"""Within this gap the default budget is doubled, since the last digits come quickly."""

FEW = 4
"""With more continuous variables, boxes seldom close a gap, and the default budget is a tenth."""


class Covered(NamedTuple):
    """`bound` is infinite if there is none. `better` beats the search's best policy.

    shortfall: why the bound is not as tight as was asked.
    """

    bound: float
    better: Point | None = None
    shortfall: str | None = None


def close_boxes(found: Exploration, options: Options) -> Covered:
    best = found.final.best
    value, better = best.value if best else found.marked.root.model.floor, None
    if options.proof_boxes == 0:
        return Covered(np.inf, shortfall="its budget is 0 boxes")
    roots = [replace(tree.root, on_lattice=True) for tree in found.trees]
    try:
        covers = _covers(roots, near.problem.named(near.x) if (near := found.best) else {})
    except UncoveredError as error:
        return Covered(np.inf, shortfall=str(error))
    budget = _budget(covers, options)
    ipopt = replace(found.marked, solver=find_solver("ipopt"))
    spent = turn = 0
    next_try, patience = 0.0, 1.0
    while True:
        target = value + 0.9 * options.proof_gap * max(np.nan_to_num(abs(value)), NEGLIGIBLE)
        cover = max(covers, key=lambda cover: cover.bound, default=None)
        if cover is None or cover.bound <= target:
            return Covered(target, better)
        is_near = options.proof_boxes is None and cover.bound - value < NEAR * abs(value)
        if spent >= (allowed := 2 * budget if is_near else budget):
            return Covered(cover.bound, better, f"it stopped after {spent:,} boxes")
        count, points, excess = cover.refine(target, allowed - spent)
        spent, turn = spent + count, turn + 1
        if (
            turn >= next_try
            and (x := _most_promising(cover.problem, points, excess, target)) is not None
        ):
            ends = branching.rounded(ipopt, Point(cover.problem, x, target, False)).points
            if ends and ends[0].beats(value) and branching.is_policy(ends[0]):
                value, better, patience = ends[0].value, ends[0], 1.0
            next_try, patience = turn + patience, 1.5 * patience


def are_empty(problems: list[Problem], options: Options) -> bool:
    """Whether every box of these problems can be shown to break a row or hold no step."""
    aimless = [replace(p, model=replace(p.model, objective=casadi.SX(0))) for p in problems]
    try:
        covers = _covers(aimless, {})
    except UncoveredError:
        return False
    budget = _budget(covers, options)
    for cover in covers:
        while cover.bound > -1 and budget > 0:
            budget -= cover.refine(-1, budget)[0]
    return all(cover.bound <= -1 for cover in covers)


def _covers(roots: list[Problem], near: dict[str, float]) -> list[Cover]:
    pieces = list(islice((piece for root in roots for piece in _pieces(root)), MAX_PIECES + 1))
    if len(pieces) > MAX_PIECES:
        raise UncoveredError(f"the model has over {MAX_PIECES} smooth pieces")
    return [Cover(piece, start_at(piece.model, "", near).x) for piece in pieces]


def _pieces(problem: Problem) -> Iterator[Problem]:
    if (problem := problem.settled()).is_empty:
        return
    if not problem.model.switches:
        yield problem
        return
    for side in (True, False):
        yield from _pieces(problem.piece({0: side}))


def _budget(covers: list[Cover], options: Options) -> int:
    asked = options.proof_boxes
    return min(map(_usual_budget, covers), default=0) if asked is None else asked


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
