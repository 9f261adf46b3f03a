"""The best schedules on a grid, by dynamic programming.

A schedule is a series of phases. Each holds one price for some intervals of age, or for none, and
no price is above the one before. Arrays are by price, from the lowest, and then by age.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Phase(NamedTuple):
    """What a phase earns in each interval of age, and its bonus for beginning or ending there."""

    earned: np.ndarray
    bonus: np.ndarray

    def raised_to(self, least: float) -> "Phase":
        """The phase with at least this earned in each interval, at the expense of the bonus."""
        raised_by = np.maximum(least - self.earned, 0)
        return Phase(np.maximum(self.earned, least), np.maximum(self.bonus - raised_by, 0))

    def reversed(self) -> "Phase":
        return Phase(self.earned[::-1, ::-1], self.bonus[::-1, ::-1])


class _Stage(NamedTuple):
    """The most that schedules can have earned, by the price of one of their phases.

    before: by each age, in the earlier phases.
    during: by the end of each interval, if this phase includes it. The bonus for ending is extra.
    after: by each age, if this phase has ended then.
    """

    before: np.ndarray
    during: np.ndarray
    after: np.ndarray


class Paths:
    """The schedules of these phases that end at one of the `ages`, and not before `min_cycle`.

    best_rate, best_length: the highest profit rate, and the length of the cycle that earns it.
    """

    def __init__(
        self, phases: Sequence[Phase], ages: np.ndarray, order_cost: float, min_cycle: float
    ) -> None:
        # Running sums cannot hold -∞. A loss that outweighs all gains rules a cell out as well.
        gains = np.max([each.earned + 2 * each.bonus for each in phases], (0, 1), initial=0).sum()
        self._phases = [each.raised_to(-gains) for each in phases]
        self._ages, self._may_end = ages, (ages >= min_cycle) & (ages > 0)
        self._stages = _stages(self._phases, np.where(ages == 0, -order_cost, -np.inf))

        # A schedule's total has one rounding error for each interval, and a few for each phase.
        size = max(np.abs(each.earned).sum(axis=1).max() for each in self._phases)
        allowance = (
            np.finfo(float).eps * (len(ages) + 10 * len(phases)) * (size + gains + order_cost)
        )
        profits = self._stages[-1].after.max(axis=0) + allowance
        rates = np.where(self._may_end, profits / ages, -np.inf)
        self._end = int(rates.argmax())
        self.best_rate, self.best_length = float(rates[self._end]), float(ages[self._end])

    def best_path(self) -> list[tuple[int, int]]:
        """For each phase of the best schedule, the positions of its last age and of its price."""
        end, row, path = self._end, 0, []
        for phase, stage in zip(self._phases[::-1], self._stages[::-1], strict=True):
            row += int(stage.after[row:, end].argmax())
            path.append((end, row))
            if stage.after[row, end] > stage.before[row, end]:
                earned_from = np.cumsum(phase.earned[row, :end][::-1])[::-1]
                end = int((stage.before[row, :end] + phase.bonus[row, :end] + earned_from).argmax())
        return path[::-1]

    def beating(self, rate: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each phase, where schedules that beat this rate have it, and have its two ends."""
        at_the_end = np.where(self._may_end, -rate * self._ages, -np.inf)
        backward = _stages([phase.reversed() for phase in self._phases[::-1]], at_the_end[::-1])
        for phase, past, future in zip(self._phases, self._stages, backward[::-1], strict=True):
            later, from_here = future.before[::-1, ::-1], future.during[::-1, ::-1]
            as_an_end = np.maximum(past.before[:, :-1] + from_here, past.during + later[:, 1:])
            yield past.during + from_here > phase.earned, as_an_end + phase.bonus > 0


def _stages(phases: Sequence[Phase], start: np.ndarray) -> list[_Stage]:
    """The recursion over the phases. `start` is the value of beginning at each age."""
    before = np.tile(start, (len(phases[0].earned), 1))
    stages = []
    for earned, bonus in phases:
        totals = np.cumsum(earned, axis=1)
        begun = before[:, :-1] + bonus - (totals - earned)
        during = np.maximum.accumulate(begun, axis=1) + totals
        after = before.copy()
        np.maximum(after[:, 1:], during + bonus, out=after[:, 1:])
        stages.append(_Stage(before, during, after))
        before = np.maximum.accumulate(after[::-1], axis=0)[::-1]
    return stages
