"""Bound the objective beyond the search box: out to the stated limits, to infinity and to poles.

A *tail* is a variable's range beyond one side of the search box, where that range is too wide for
ordinary intervals. Boxes with tails are bounded by `growth` and split, until none that may beat the
target has a tail. Taylor models can then take over.
"""

import itertools
from collections.abc import Sequence

import casadi
import numpy as np

from sellby.solvers import clock
from sellby.solvers.nlp.extent import Extent, Side
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Ranges
from sellby.solvers.proofs import growth
from sellby.solvers.proofs.floors import network_of
from sellby.solvers.proofs.growth import Monomials, Range

WORK = 2_000_000
"""The budget, as boxes × nonlinear terms."""

MAX_SIDES = 7
"""With more sides than this, there are too many combinations of tails to try."""

TAIL_RATIO = 64.0
"""A range beyond the search box is a tail if the ratio of its ends is greater than this."""

STRIDE = 8.0
"""The factor by which a split moves the start of a tail outward."""

LOOK_AHEAD = 1e6
"""The factor by which a tail is moved outward to test whether strides will ever close it."""


class OpenTailError(Exception):
    """No bound was found. `sides` are those whose tails stayed open, where that is known."""

    def __init__(self, sides: Sequence[Side] = ()) -> None:
        self.sides = sides


class Tails:
    """The parts of one smooth problem that lie beyond some sides of its search box.

    Each age in a cycle is replaced by its share of the time that the age before it leaves. Shares
    lie in [0, 1], so they need no tails. Arrays of bounds are by box and variable.
    """

    def __init__(self, problem: Problem, extent: Extent, sides: Sequence[Side]) -> None:
        model = problem.model
        self._extent, self._sides = extent, sides
        self._shares = model.of_kind("age", "stockout")
        x = casadi.SX(model.x)  # The problem's own variables, in terms of the shares.
        for product in model.products:
            elapsed, remaining = 0, model.x[product.length]
            for at in product.times[:-1]:
                elapsed = elapsed + remaining * model.x[at]
                remaining = remaining * (1 - model.x[at])
                x[at] = elapsed
            x[product.length] = elapsed + remaining
        # The bounds on the ages become rows, after those of g.
        ages = [model.x[at] for at in self._shares]
        self._network = network_of(problem, casadi.vertcat(model.graph.f, model.graph.g, *ages), x)
        row_lower, row_upper = problem.row_ranges
        self._row_lower = np.append(row_lower, extent.allowed_lower[self._shares])[:, None]
        self._row_upper = np.append(row_upper, extent.allowed_upper[self._shares])[:, None]

    def remainder(self, target: float) -> Ranges:
        """A finite box, around the search box, outside which nothing beats the target.

        Raise `OpenTailError` if none is found.
        """
        if len(self._sides) > MAX_SIDES:
            raise OpenTailError
        least, most = self._extent.lower.copy(), self._extent.upper.copy()
        lower, upper = self._first_boxes()
        budget = WORK // self._network.size
        while len(lower):
            budget -= 3 * len(lower)  # Each box is bounded once here, and twice more to split it.
            if budget < 0 or clock.is_up(searching=False):
                raise OpenTailError(self._open_sides(lower, upper))
            is_open = self._may_beat(lower, upper, target)
            lower, upper = lower[is_open], upper[is_open]
            has_tail = self._tail_directions(lower, upper).any(axis=1)
            least = np.vstack([least, lower[~has_tail]]).min(axis=0)
            most = np.vstack([most, upper[~has_tail]]).max(axis=0)
            lower, upper = lower[has_tail], upper[has_tail]
            if len(lower):
                lower, upper = self._split(lower, upper, target)
        return least, most

    def _first_boxes(self) -> Ranges:
        """A box for every way in which some variables lie beyond a side, with shares in halves."""
        ranges = [[ends] for ends in zip(self._extent.lower, self._extent.upper, strict=True)]
        for side in self._sides:
            ranges[side.column].append((min(side.edge, side.limit), max(side.edge, side.limit)))
        for at in self._shares:
            ranges[at] = [(0.0, 0.5), (0.5, 1.0)]
        boxes = np.array(list(itertools.product(*ranges)))
        lower, upper = boxes[..., 0], boxes[..., 1]
        is_beyond = (lower < self._extent.lower) | (upper > self._extent.upper)
        is_beyond[:, self._shares] = False
        is_kept = is_beyond.any(axis=1) & (lower <= upper).all(axis=1)
        return lower[is_kept], upper[is_kept]

    def _tail_directions(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """By box and variable: 1 for a tail that runs up, -1 for one that runs down, or else 0."""
        directions = np.zeros(lower.shape, int)
        for at, direction, edge, _, _ in self._sides:
            if direction > 0:
                near, far = lower[:, at], upper[:, at]
            else:
                near, far = upper[:, at], lower[:, at]
            is_beyond = (far - edge) * direction > 0
            if self._tends_to_zero(at, direction):
                is_tail = far < near / TAIL_RATIO
            else:
                is_tail = far * direction > TAIL_RATIO * np.maximum(np.abs(near), 1e-300)
            directions[is_beyond & is_tail, at] = direction
        return directions

    def _open_sides(self, lower: np.ndarray, upper: np.ndarray) -> list[Side]:
        """The sides to report for these open boxes: those of the box with the fewest tails."""
        directions = min(self._tail_directions(lower, upper), key=np.count_nonzero)
        return [side for side in self._sides if directions[side.column] == side.direction]

    def _tends_to_zero(self, column: int | np.ndarray, direction: int | np.ndarray) -> np.ndarray:
        """Whether a tail in this direction leads towards 0 from above, rather than to infinity."""
        return (np.asarray(direction) < 0) & (self._extent.allowed_lower[column] >= 0)

    def _may_beat(self, lower: np.ndarray, upper: np.ndarray, target: float) -> np.ndarray:
        """Whether each box may hold a feasible point that beats the target."""
        least, most = growth.enclose(self._network, self._as_monomials(lower, upper))
        row_least, row_most = least[1:], most[1:]
        slack = 1e-9 * np.fmin(np.abs(row_least), np.abs(row_most))
        violates = (row_least - slack > self._row_upper) | (row_most + slack < self._row_lower)
        is_bounded = most[0] <= target
        return ~violates.any(axis=0) & ~is_bounded

    def _as_monomials(self, lower: np.ndarray, upper: np.ndarray) -> Range:
        """The variables' ranges, with a tail as its near end times y or 1/y, for its own y ≥ 1."""
        directions = self._tail_directions(lower, upper)
        tail_columns = np.flatnonzero(directions.any(axis=0))
        near = np.where(directions > 0, lower, upper)
        tends_to_zero = self._tends_to_zero(np.arange(lower.shape[1]), directions)
        # A range that holds 0 and runs to infinity is no multiple of y, and stays an interval.
        is_multiple = tends_to_zero | (near * directions > 0)
        powers = np.zeros((*lower.T.shape, max(len(tail_columns), 1)))
        for y, at in enumerate(tail_columns):
            powers[at, :, y] = np.select([tends_to_zero[:, at], is_multiple[:, at]], [-1, 1], 0)
        highest = np.where(is_multiple, near, upper).T
        lowest = np.where(is_multiple, near, lower).T
        return Range(Monomials(highest, powers), Monomials(-lowest, powers))

    def _split(self, lower: np.ndarray, upper: np.ndarray, target: float) -> Ranges:
        """Cut each box in two.

        If a box would be closed with its tails far enough out, a stride is cut off the tail that
        starts nearest to the search box. Otherwise its widest ordinary range is halved.
        """
        extent = self._extent
        directions = self._tail_directions(lower, upper)
        is_ordinary = directions == 0
        remote_lower, remote_upper = self._moved_outward(lower, upper, directions, LOOK_AHEAD)
        closes_farther_out = ~self._may_beat(remote_lower, remote_upper, target)

        # Ordinary ranges are measured and halved in arcsinh(x / unit), which is log x for large x.
        size = np.fmax(np.abs(extent.lower), np.abs(extent.upper))
        units = np.where(extent.lower > 0, extent.lower, 1e-3 * size + 1e-300)
        units[self._shares] = 0.25
        low, high = np.arcsinh(lower / units), np.arcsinh(upper / units)
        middle = units * np.sinh((low + high) / 2)
        widest = np.where(is_ordinary, high - low, 0.0).argmax(axis=1)

        # No split can help if the remote tails stay open with every other variable at one point.
        ray_lower = np.where(is_ordinary, middle, remote_lower)
        ray_upper = np.where(is_ordinary, middle, remote_upper)
        is_hopeless = self._may_beat(ray_lower, ray_upper, target)
        if is_hopeless.any():
            raise OpenTailError(self._open_sides(lower[is_hopeless], upper[is_hopeless]))

        near = np.where(directions > 0, lower, upper)
        edges = np.where(directions > 0, extent.upper, extent.lower)
        distances = np.nan_to_num(np.abs(np.log(np.abs(near / edges))))
        nearest_tail = np.where(is_ordinary, np.inf, distances).argmin(axis=1)

        chosen = np.arange(len(lower)), np.where(closes_farther_out, nearest_tail, widest)
        next_lower, next_upper = self._moved_outward(lower, upper, directions, STRIDE)
        cuts = np.select([is_ordinary, directions > 0], [middle, next_lower], default=next_upper)
        below, above = upper.copy(), lower.copy()
        below[chosen] = above[chosen] = np.clip(cuts[chosen], lower[chosen], upper[chosen])
        return np.vstack([lower, above]), np.vstack([below, upper])

    def _moved_outward(
        self, lower: np.ndarray, upper: np.ndarray, directions: np.ndarray, factor: float
    ) -> Ranges:
        """The boxes with each tail's near end this many times farther out, up to its far end."""
        near = np.where(directions > 0, lower, upper)
        # A tail that starts at 0 or on the other side of it is first moved across.
        farther = np.where(near * directions > 0, near * factor, directions * np.fmax(abs(near), 1))
        tends_to_zero = self._tends_to_zero(np.arange(lower.shape[1]), directions)
        farther = np.clip(np.where(tends_to_zero, near / factor, farther), lower, upper)
        return np.where(directions > 0, farther, lower), np.where(directions < 0, farther, upper)
