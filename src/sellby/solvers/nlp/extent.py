"""Where a problem's search box ends short of what its own limits allow."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sellby.models.blueprint import Kind
from sellby.solvers.nlp.problem import Problem

NEAR_A_POLE = 1e-4
"""If the model is undefined at a variable's 0, the box ends at this share of its usual value."""

_LIMIT_FIELDS: dict[tuple[Kind, int], tuple[str, str]] = {
    ("length", 1): ("longer cycles", "max_cycle"),
    ("length", -1): ("shorter cycles", "min_cycle"),
    ("price", 1): ("higher prices", "max_price"),
    ("price", -1): ("lower prices", "min_price"),
    ("marked price", 1): ("higher prices", "max_price"),
    ("marked price", -1): ("deeper markdowns", "max_discount"),
    ("leftover", 1): ("larger orders", "max_quantity"),
    ("leftover", -1): ("larger orders", "max_quantity"),
}
"""By a variable's kind and direction: the policies that lie that way, and the field to limit."""


class Side(NamedTuple):
    """A side of the search box beyond which the problem still allows policies.

    direction: 1 for the variable's upper side, and -1 for its lower.
    edge: the variable's value where the box ends.
    limit: the variable's value where the problem's own limits end.
    is_open: whether no limit is stated, so that the variable may tend to infinity or to a pole.
    """

    column: int
    direction: int
    edge: float
    limit: float
    is_open: bool


class Extent(NamedTuple):
    """A problem's search box, from `lower` to `upper`, beside the range that its own limits allow.

    poles: the columns at whose 0 the model is undefined, such as the cycle's length.
    sides: where the box ends short. Ages have none, because the cycle's length bounds them.
    """

    lower: np.ndarray
    upper: np.ndarray
    allowed_lower: np.ndarray
    allowed_upper: np.ndarray
    poles: list[int]
    sides: list[Side]

    @classmethod
    def of(cls, problem: Problem, near: np.ndarray, far: float) -> Self:
        """The problem's extent. An unbounded variable is boxed at `far` times its size `near`."""
        problem = replace(problem, stretch=1.0)
        model = problem.model
        allowed_lower, allowed_upper = (bounds.copy() for bounds in problem.unboxed_bounds)
        lower, upper = _finite_box(problem, near, far)
        for product, box in zip(model.products, problem.search_boxes, strict=True):
            if not box.price_ceiling:  # Demand ignores the price, which is held at 0.
                allowed_upper[[product.price, *product.marked_prices]] = 0.0

        middle = (lower + upper) / 2
        poles = [at for at in model.of_kind("length") if allowed_lower[at] == 0]
        for at in model.of_kind("price", "marked price", "added"):
            if allowed_lower[at] == 0 and upper[at] > 0 and _is_pole(problem, middle, at):
                poles.append(at)
                usual = min(near[at] or upper[at], upper[at])
                lower[at] = max(lower[at], NEAR_A_POLE * usual)
        for steps in problem.steps:
            if steps.column in poles:  # The first step above 0 is as near as it can come.
                allowed_lower[steps.column] = steps.inside(1e-3 * steps.stride, np.inf)[0]

        sides = []
        ages = model.of_kind("age", "stockout")
        for at, (least, most) in enumerate(zip(allowed_lower, allowed_upper, strict=True)):
            if at in ages:
                continue
            if most > upper[at]:
                sides.append(Side(at, 1, upper[at], most, is_open=most == np.inf))
            if least < lower[at]:
                is_open = least == -np.inf or (at in poles and least == 0)
                sides.append(Side(at, -1, lower[at], least, is_open))
        return cls(lower, upper, allowed_lower, allowed_upper, poles, sides)


def _finite_box(problem: Problem, near: np.ndarray, far: float) -> tuple[np.ndarray, np.ndarray]:
    """The problem's implied bounds, with each infinite one at `far` times the variable's size."""
    lower, upper = problem.implied
    nearest_to_zero = problem.clip(0 * near)
    edge = far * np.fmax(problem.size(near), np.abs(nearest_to_zero))
    return np.where(lower > -np.inf, lower, -edge), np.where(upper < np.inf, upper, edge)


def _is_pole(problem: Problem, x: np.ndarray, column: int) -> bool:
    """Whether the objective is undefined when this entry of x is set to 0."""
    at_zero = x.copy()
    at_zero[column] = 0.0
    if np.isfinite(problem.value(at_zero)):
        return False
    # An added variable is to blame only if the objective is defined at x itself.
    return problem.model.columns[column].kind != "added" or bool(np.isfinite(problem.value(x)))


def limit_field(problem: Problem, side: Side) -> str | None:
    """The scenario field that would limit this side, if there is one."""
    key = problem.model.columns[side.column].kind, side.direction
    if key not in _LIMIT_FIELDS:
        return None
    _, field = _LIMIT_FIELDS[key]
    return field


def missing_limit(problem: Problem, side: Side) -> tuple[str, str]:
    """What lies beyond the side, and how to rule it out: `longer cycles` and `set max_cycle`."""
    column = problem.model.columns[side.column]
    if (column.kind, side.direction) in _LIMIT_FIELDS:
        policies, field = _LIMIT_FIELDS[column.kind, side.direction]
        return policies, f"set {field}"
    if column.kind == "added" and side.direction < 0 and side.limit == 0:
        return f"smaller values of {column.name}", f"give {column.name} a lower bound above 0"
    return f"more extreme values of {column.name}", f"give {column.name} bounds"
