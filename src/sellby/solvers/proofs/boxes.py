"""Branch and bound over boxes, on one smooth problem. `docs/proof.md` has the argument."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs import relaxation
from sellby.solvers.proofs.network import Network

SLIVER = 1 / 16
"""Blame on a side that is thinner than this, beside the widest, is likely to be misplaced."""

AT_ONCE = 256
ON_STEP = 1e-9


class Boxes(NamedTuple):
    """A row for each. No policy in a box does better than its bound."""

    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray

    def only(self, which: np.ndarray) -> "Boxes":
        return Boxes(*(part[which] for part in self))


class Cover:
    """The boxes that hold every policy of a problem that may beat a target, which only rises."""

    def __init__(
        self, problem: Problem, near: np.ndarray, boxes: Sequence[tuple[np.ndarray, ...]]
    ) -> None:
        """`near` is a policy that shows the size of each variable. `boxes` are the first ones."""
        self.problem, graph = problem, problem.model.graph
        [outputs] = casadi.substitute([casadi.vertcat(graph.f, graph.g)], [graph.p], [problem.p])
        self.network = Network(graph.x, outputs)
        self._units, self._has_aim = problem.size(near), not graph.f.is_zero()
        lower, upper = self._on_steps(*map(np.array, zip(*boxes, strict=True)))
        lengths = problem.model.of_kind("length")
        prices = problem.model.of_kind("price", "marked price")
        least = lower.min(axis=0)
        # These are split by ratios: cycles, and prices that come near a pole at 0.
        tiny = [at for at in prices if 0 < least[at] < 0.01 * self._units[at]]
        self._units[[*lengths, *tiny]] = least[[*lengths, *tiny]]
        stepped = [steps.column for steps in problem.steps]
        self.continuous = int(np.delete((lower < upper).any(axis=0), stepped).sum())
        is_sound = (lower <= upper + 1e-15 * np.abs(upper)).all(axis=1)
        self.open = Boxes(lower, upper, np.full(len(lower), np.inf)).only(is_sound)

    @property
    def bound(self) -> float:
        return float(self.open.bound.max(initial=-np.inf))

    def refine(self, target: float, most: int) -> tuple[int, np.ndarray, np.ndarray]:
        """Narrow and split the boxes of highest bound.

        Return how many those were, a promising point of each that is left, and how many times its
        error each one's bound is above the target.
        """
        order = np.argsort(-self.open.bound, kind="stable")
        order = order[self.open.bound[order] > target]
        count = min(most, AT_ONCE)
        taken, rest = self.open.only(order[:count]), self.open.only(order[count:])
        boxes, points, errors, doubts = self._examined(taken, target)
        kept = (boxes.lower <= boxes.upper).all(axis=1) & (boxes.bound > target)
        boxes, errors = boxes.only(kept), errors[kept]
        excess = (boxes.bound - target) / errors.sum(axis=1) if self._has_aim else 0 * boxes.bound
        halves = self._split(boxes, errors, doubts[kept], excess)
        self.open = Boxes(*map(np.concatenate, zip(rest, *halves, strict=True)))
        return len(taken.bound), points[kept], excess

    def _examined(
        self, boxes: Boxes, target: float
    ) -> tuple[Boxes, np.ndarray, np.ndarray, np.ndarray]:
        """The boxes narrowed and bounded anew, and each one's best vertex. By variable, the error
        in that bound, and the share that errors have in the rows that may be broken.
        """
        found, undefined = self.network.enclose(boxes.lower.T, boxes.upper.T)
        linear, shares, ends = (part.transpose(2, 0, 1) for part in found)
        error = shares.sum(axis=2)
        is_known = np.isfinite(linear.sum(axis=2) + error)
        linear = np.where(is_known[..., None], linear, 0)

        # Each side of a row that some box may break becomes a·ε ≤ b.
        low, high = self.problem.row_ranges
        is_empty = undefined | ((ends[:, 1:, 0] > high) | (ends[:, 1:, 1] < low)).any(axis=1)
        may_break = np.hstack([ends[:, 1:, 1] > high, ends[:, 1:, 0] < low])
        sides = np.flatnonzero(may_break.any(axis=0))
        rows, signs = 1 + sides % max(len(low), 1), np.where(sides < len(low), 1, -1)
        limits = np.concatenate([high, low])[sides]
        a = signs[:, None] * linear[:, rows, 1:]
        b = signs * (limits - linear[:, rows, 0]) + error[:, rows]
        b = np.where(is_known[:, rows], b + relaxation.ROUNDING * np.abs(limits), 1)

        slopes, top = (
            linear[:, 0, 1:],
            np.where(is_known[:, 0], linear[:, 0, 0] + error[:, 0], np.inf),
        )
        weights, vertex = relaxation.multipliers(slopes, a, b)
        joint, room = relaxation.combined(weights, a, b)
        bound = top + room + np.abs(slopes - joint).sum(axis=1)
        bound = np.fmin(np.fmin(bound, ends[:, 0, 1]), boxes.bound)
        gain = np.minimum(top + room - target, 1e300)  # To beat the target is one more row.
        least, most = relaxation.narrowed(
            np.concatenate([a, joint[:, None], (joint - slopes)[:, None]], axis=1),
            np.column_stack([b, room, gain]),
        )
        centre, radius = (boxes.lower + boxes.upper) / 2, (boxes.upper - boxes.lower) / 2
        margin = 1e-15 * (np.abs(centre) + radius)
        is_empty |= (least > most).any(axis=1)
        lower, upper = self._on_steps(
            np.fmax(boxes.lower, centre + radius * least - margin),
            np.fmin(boxes.upper, centre + radius * most + margin),
        )
        errors = shares[:, 0] + np.einsum("br,brc->bc", weights, np.nan_to_num(shares[:, rows]))
        reach = np.abs(a).sum(axis=2) + error[:, rows]
        doubts = np.nan_to_num(shares[:, rows] / reach[..., None]) * may_break[:, sides, None]
        return (
            Boxes(lower, upper, np.where(is_empty, -np.inf, bound)),
            np.clip(centre + radius * vertex, lower, upper),
            errors,
            doubts.max(axis=1, initial=0.0),
        )

    def _on_steps(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for steps in self.problem.steps:
            at = steps.column
            first, last = ((side[:, at] - steps.origin) / steps.stride for side in (lower, upper))
            lower[:, at] = steps.origin + steps.stride * np.ceil(first - ON_STEP * (1 + abs(first)))
            upper[:, at] = steps.origin + steps.stride * np.floor(last + ON_STEP * (1 + abs(last)))
        return lower, upper

    def _split(
        self, boxes: Boxes, errors: np.ndarray, doubts: np.ndarray, excess: np.ndarray
    ) -> list[Boxes]:
        """Where the error comes from. If that is not what keeps a box open, at a step."""
        low, high = (np.arcsinh(side / self._units) for side in boxes[:2])
        widths = high - low
        blame = np.nan_to_num(errors / errors.sum(axis=1, keepdims=True))
        shape = widths / widths.max(axis=1, keepdims=True)
        scores = (blame + doubts) * np.minimum(shape / SLIVER, 1) + 0.1 * shape
        scores[:, [steps.column for steps in self.problem.steps]] += 3 * (excess > 3)[:, None]
        columns = np.where(widths > 0, np.nan_to_num(scores), -1).argmax(axis=1)
        at = np.arange(len(columns)), columns
        cut = np.clip(np.sinh((low + high) / 2) * self._units, *boxes[:2])[at]
        below, above = boxes.upper.copy(), boxes.lower.copy()
        below[at] = above[at] = cut
        for steps in self.problem.steps:
            own = columns == steps.column
            last = np.floor((cut[own] - steps.origin) / steps.stride + 1e-6)
            below[own, steps.column] = steps.origin + steps.stride * last
            above[own, steps.column] = steps.origin + steps.stride * (last + 1)
        halves = [boxes._replace(upper=below), boxes._replace(lower=above)]
        return [
            half.only((half.lower <= half.upper + 1e-15 * abs(half.upper)).all(axis=1))
            for half in halves
        ]
