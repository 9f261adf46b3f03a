"""Where a problem's search box ends short of what its own limits allow."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sellby.solvers.nlp.problem import Problem

NEAR_A_POLE = 1e-4
"""As a share of a variable's usual value: where the box ends, if the model is undefined at 0."""


class Side(NamedTuple):
    """Policies may lie between `edge`, where the box ends, and `limit`, where the model does.

    direction: 1 for a variable's upper side, and -1 for its lower.
    is_open: whether no limit is stated, so that the variable may tend to infinity or to a pole.
    """

    column: int
    direction: int
    edge: float
    limit: float
    is_open: bool


class Extent(NamedTuple):
    """The box is from `lower` to `upper`. The model allows from `least` to `most`.

    poles: the columns at whose 0 the model is undefined, such as the cycle's length.
    sides: those of every column but the ages, which the cycle's length bounds.
    """

    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray
    most: np.ndarray
    poles: list[int]
    sides: list[Side]

    @classmethod
    def of(cls, problem: Problem, near: np.ndarray, far: float) -> Self:
        """A variable with no bound gets one at `far` times its size `near` a policy."""
        problem, model = replace(problem, stretch=1.0), problem.model
        least, most = (side.copy() for side in problem.reach)
        lower, upper = _finite_box(problem, near, far)
        for product, box in zip(model.products, problem.search_boxes, strict=True):
            if not box.price_ceiling:  # No price matters.
                most[[product.price, *product.marked_prices]] = 0.0
        middle = (lower + upper) / 2
        poles = [at for at in model.of_kind("length") if least[at] == 0]
        for at in model.of_kind("price", "marked price", "added"):
            if least[at] == 0 and upper[at] > 0 and _is_pole(problem, middle, at):
                poles.append(at)
                usual = min(near[at] or upper[at], upper[at])
                lower[at] = max(lower[at], NEAR_A_POLE * usual)
        for steps in problem.steps:
            if steps.column in poles:
                least[steps.column] = steps.inside(1e-3 * steps.stride, np.inf)[0]

        sides, ages = [], model.of_kind("age", "stockout")
        for at in (at for at in range(len(lower)) if at not in ages):
            if most[at] > upper[at]:
                sides.append(Side(at, 1, upper[at], most[at], most[at] == np.inf))
            if least[at] < lower[at]:
                is_open = least[at] == -np.inf or (at in poles and least[at] == 0)
                sides.append(Side(at, -1, lower[at], least[at], is_open))
        return cls(lower, upper, least, most, poles, sides)


def _finite_box(problem: Problem, near: np.ndarray, far: float) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = problem.implied
    reach = far * np.fmax(problem.size(near), np.abs(problem.clip(0 * near)))
    return np.where(lower > -np.inf, lower, -reach), np.where(upper < np.inf, upper, reach)


def _is_pole(problem: Problem, x: np.ndarray, column: int) -> bool:
    at_zero = x.copy()
    at_zero[column] = 0.0
    is_priced = problem.model.columns[column].kind != "added"
    return not np.isfinite(problem.value(at_zero)) and (is_priced or np.isfinite(problem.value(x)))


def missing_limit(problem: Problem, side: Side) -> tuple[str, str]:
    """What lies that way, and what to do about it: `longer cycles` and `set max_cycle`."""
    column = problem.model.columns[side.column]
    match column.kind, side.direction:
        case "length", 1:
            return "longer cycles", "set max_cycle"
        case "length", -1:
            return "shorter cycles", "set min_cycle"
        case (("price" | "marked price"), 1):
            return "higher prices", "set max_price"
        case "price", -1:
            return "lower prices", "set min_price"
        case "marked price", -1:
            return "deeper markdowns", "set max_discount"
        case "added", -1 if side.limit == 0:
            return f"smaller values of {column.name}", f"give {column.name} a lower bound above 0"
        case "leftover", _:
            return "larger orders", "set max_quantity"
    return f"more extreme values of {column.name}", f"give {column.name} bounds"
