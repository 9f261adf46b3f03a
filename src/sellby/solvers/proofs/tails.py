"""Bound the objective beyond the search box: out to the stated limits, to infinity and to poles.

Each side of the box has a tail. Boxes in the tails are bounded by `growth` and split, until those
that are left are all of a moderate size. Affine arithmetic can then take over.
"""

from collections.abc import Sequence
from itertools import product

import casadi
import numpy as np

from sellby.solvers import clock
from sellby.solvers.nlp.extent import Extent, Side
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs import growth
from sellby.solvers.proofs.growth import Monomials, Range
from sellby.solvers.proofs.network import Network

WORK = 2_000_000
"""The budget, in boxes times nonlinear terms."""

MAX_SIDES = 7
MODERATE = 64.0
"""The widest ratio of its ends at which a range beyond the box is an ordinary interval."""

STRIDE = 8.0
REMOTE = 1e6


class OpenTailError(Exception):
    """No bound was found. `sides` are those to blame, where that is known."""

    def __init__(self, sides: Sequence[Side] = ()) -> None:
        self.sides = sides


class Tails:
    """The parts of one smooth problem that lie past some sides of its box.

    A cycle's ages are replaced by shares of what is left of it, so that they need no tails.
    """

    def __init__(self, problem: Problem, extent: Extent, sides: Sequence[Side]) -> None:
        self._extent, self._sides, model = extent, sides, problem.model
        self._shares = model.of_kind("age", "stockout")
        x = casadi.SX(model.x)
        for each in model.products:
            elapsed, remaining = 0, model.x[each.length]
            for at in each.times[:-1]:
                x[at] = elapsed = elapsed + remaining * model.x[at]
                remaining = remaining * (1 - model.x[at])
            x[each.length] = elapsed + remaining
        f, g = model.graph.values.function(x, problem.p)
        self._network = Network(model.x, casadi.vertcat(f, g, *(x[at] for at in self._shares)))
        self._low = np.append(problem.row_ranges[0], extent.allowed_lower[self._shares])[:, None]
        self._high = np.append(problem.row_ranges[1], extent.allowed_upper[self._shares])[:, None]

    def remainder(self, target: float) -> tuple[np.ndarray, np.ndarray]:
        """A finite box, around the search box, outside which nothing beats the target."""
        if len(self._sides) > MAX_SIDES:
            raise OpenTailError
        least, most = self._extent.lower.copy(), self._extent.upper.copy()
        (lower, upper), budget = self._first_boxes(), WORK // self._network.size
        while len(lower):
            if (budget := budget - 3 * len(lower)) < 0 or clock.is_up(searching=False):
                raise OpenTailError(self._blamed(lower, upper))
            is_open = self._may_beat(lower, upper, target)
            lower, upper = lower[is_open], upper[is_open]
            is_finite = ~self._directions(lower, upper).any(axis=1)
            least = np.vstack([least, lower[is_finite]]).min(axis=0)
            most = np.vstack([most, upper[is_finite]]).max(axis=0)
            lower, upper = lower[~is_finite], upper[~is_finite]
            if len(lower):
                lower, upper = self._split(lower, upper, target)
        return least, most

    def _first_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Every way for some variables to lie past a side, with each share in either half."""
        ranges = [[ends] for ends in zip(self._extent.lower, self._extent.upper, strict=True)]
        for side in self._sides:
            ranges[side.column].append((min(side.edge, side.limit), max(side.edge, side.limit)))
        for at in self._shares:
            ranges[at] = [(0.0, 0.5), (0.5, 1.0)]
        boxes = np.array(list(product(*ranges)))
        lower, upper = boxes[..., 0], boxes[..., 1]
        is_past = (lower < self._extent.lower) | (upper > self._extent.upper)
        is_past[:, self._shares] = False
        is_kept = is_past.any(axis=1) & (lower <= upper).all(axis=1)
        return lower[is_kept], upper[is_kept]

    def _directions(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """By box and variable: 1 or -1 where it runs far up or down, and 0 where it is moderate."""
        directions = np.zeros(lower.shape, int)
        for at, direction, edge, _, _ in self._sides:
            near, far = (
                (lower[:, at], upper[:, at]) if direction > 0 else (upper[:, at], lower[:, at])
            )
            is_past = (far - edge) * direction > 0
            if self._vanishes(at, direction):
                is_far = far < near / MODERATE
            else:
                is_far = far * direction > MODERATE * np.maximum(np.abs(near), 1e-300)
            directions[is_past & is_far, at] = direction
        return directions

    def _blamed(self, lower: np.ndarray, upper: np.ndarray) -> list[Side]:
        """The sides along which the box with the fewest tails runs."""
        directions = min(self._directions(lower, upper), key=np.count_nonzero)
        return [side for side in self._sides if directions[side.column] == side.direction]

    def _vanishes(self, column: int | np.ndarray, direction: int | np.ndarray) -> np.ndarray:
        """Whether that way leads towards 0 from above, and not towards an infinity."""
        return (np.asarray(direction) < 0) & (self._extent.allowed_lower[column] >= 0)

    def _may_beat(self, lower: np.ndarray, upper: np.ndarray, target: float) -> np.ndarray:
        directions = self._directions(lower, upper)
        columns = np.flatnonzero(directions.any(axis=0))
        near = np.where(directions > 0, lower, upper)
        vanishes = self._vanishes(np.arange(lower.shape[1]), directions)
        # A range that holds 0 and runs to infinity is no multiple of y, and stays an interval.
        is_multiple = vanishes | (near * directions > 0)
        powers = np.zeros((*lower.T.shape, max(len(columns), 1)))
        for k, at in enumerate(columns):
            powers[at, :, k] = np.where(vanishes[:, at], -1, is_multiple[:, at])
        highest, lowest = np.where(is_multiple, near, upper).T, np.where(is_multiple, near, lower).T
        variables = Range(Monomials(highest, powers), Monomials(-lowest, powers))
        least, most = growth.enclose(self._network, variables)
        slack = 1e-9 * np.fmin(np.abs(least[1:]), np.abs(most[1:]))
        is_empty = (least[1:] - slack > self._high) | (most[1:] + slack < self._low)
        return ~is_empty.any(axis=0) & ~(most[0] <= target)

    def _split(
        self, lower: np.ndarray, upper: np.ndarray, target: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move a tail outward if that will close it in the end; if not, halve the widest range."""
        directions, rows = self._directions(lower, upper), np.arange(len(lower))
        remote = self._pushed(lower, upper, directions, REMOTE)
        closes_later = ~self._may_beat(*remote, target)
        size = np.fmax(np.abs(self._extent.lower), np.abs(self._extent.upper))
        units = np.where(self._extent.lower > 0, self._extent.lower, 1e-3 * size + 1e-300)
        units[self._shares] = 0.25
        low, high = np.arcsinh(lower / units), np.arcsinh(upper / units)
        widths = np.where(directions == 0, high - low, 0.0)
        middle = units * np.sinh((low + high) / 2)
        start, end = (np.where(directions == 0, middle, side) for side in remote)
        if (is_hopeless := self._may_beat(start, end, target)).any():  # Even along a single ray.
            raise OpenTailError(self._blamed(lower[is_hopeless], upper[is_hopeless]))

        pushed = self._pushed(lower, upper, directions, STRIDE)
        near = np.where(directions > 0, lower, upper)
        edges = np.where(directions > 0, self._extent.upper, self._extent.lower)
        distances = np.nan_to_num(np.abs(np.log(np.abs(near / edges))))
        nearest = np.where(directions != 0, distances, np.inf).argmin(axis=1)
        at = rows, np.where(closes_later, nearest, widths.argmax(axis=1))
        cuts = np.where(directions > 0, pushed[0], pushed[1])
        cuts = np.where(directions == 0, middle, cuts)[at]
        below, above = upper.copy(), lower.copy()
        below[at] = above[at] = np.clip(cuts, lower[at], upper[at])
        return np.vstack([lower, above]), np.vstack([below, upper])

    def _pushed(
        self, lower: np.ndarray, upper: np.ndarray, directions: np.ndarray, factor: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """With the near end of each tail this many times farther out, or as far as it may go."""
        near = np.where(directions > 0, lower, upper)
        farther = np.where(near * directions > 0, near * factor, directions * np.fmax(abs(near), 1))
        vanishes = self._vanishes(np.arange(lower.shape[1]), directions)
        farther = np.clip(np.where(vanishes, near / factor, farther), lower, upper)
        return np.where(directions > 0, farther, lower), np.where(directions < 0, farther, upper)
