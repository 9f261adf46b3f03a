"""List the points of a problem's lattice: every combination of steps that its linear rows allow."""

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.propagation import Steps


def lattice_points(problem: Problem, columns: list[int], most: float) -> np.ndarray | None:
    """Every point of the lattice in these columns, or None if there are more than `most`.

    Each column in turn takes every step that the linear rows allow, given the columns before it.
    """
    lower, upper = problem.implied
    matrix, low, high = problem.linear_rows
    grid = problem.clip(np.zeros((1, len(lower))))
    unset = lower < upper
    steps_of = {steps.column: steps for steps in problem.steps}
    for at in columns:
        unset[at] = False
        grid[:, at] = 0.0
        least, greatest = np.full(len(grid), lower[at]), np.full(len(grid), upper[at])
        has_unset = (matrix[:, unset] != 0).any(axis=1)
        for row in np.flatnonzero((matrix[:, at] != 0) & ~has_unset):
            ends = (np.array([[low[row]], [high[row]]]) - grid @ matrix[row]) / matrix[row, at]
            least = np.maximum(least, ends.min(axis=0))
            greatest = np.minimum(greatest, ends.max(axis=0))
        first, last = steps_between(steps_of[at], least, greatest)
        counts = np.maximum(last - first + 1, 0)
        if not counts.sum() <= most:
            return None
        # Each point so far is repeated once for each step that this column may take.
        parent = np.repeat(np.arange(len(grid)), counts.astype(int))
        offset = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        grid = grid[parent]
        grid[:, at] = values_at(steps_of[at], first[parent] + offset)
    return grid


def steps_between(
    steps: Steps, least: np.ndarray, greatest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the first and the last step in each range, allowing for rounding."""
    first, last = ((end - steps.origin) / steps.stride for end in (least, greatest))
    slack_first, slack_last = (
        np.where(np.isfinite(end), 1e-9 + 1e-12 * np.abs(end), 0.0) for end in (first, last)
    )
    return np.ceil(first - slack_first), np.floor(last + slack_last)


def values_at(steps: Steps, positions: np.ndarray) -> np.ndarray:
    """`Steps.value` at each position."""
    distinct, which = np.unique(positions, return_inverse=True)
    return np.array([steps.value(position) for position in distinct.tolist()])[which]
