"""Take a function of age apart from the model that it mentions, and split it at its kinks.

Each part that does not vary over the cycle, be it a parameter, a decision or a whole figure, is an
*input*, and gives way to a placeholder. What is left is small, and holds no component of the model.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.var import VarData

from sellby.elementary import is_numeric, larger, smaller
from sellby.models import stretches
from sellby.models.forms import AGE, Node, has_arguments, placeholder, replaced
from sellby.models.stretches import Crossing, Stretch
from sellby.types import Expression

EDGE_OFFSET = 1e-13
"""The relative distance from a window's edge at which its form is evaluated."""


class Window(NamedTuple):
    """The ages from `low` to `high` in which a form is smooth. None is no limit."""

    low: "Expression | None"
    high: "Expression | None"
    form: Expression

    def clipped(self, age: Expression) -> Expression:
        """The nearest age within the window."""
        if self.low is not None:
            age = larger(age, self.low)
        return age if self.high is None else smaller(self.high, age)

    def kept_inside(self) -> "Window":
        """With the form taken just inside its edges, where a root may have no derivative."""
        if self.low is not None and self.high is not None:
            age = (1 - EDGE_OFFSET) * AGE + EDGE_OFFSET / 2 * (self.low + self.high)
        elif self.high is not None:
            age = (1 - EDGE_OFFSET) * AGE + 1e-100
        else:
            age = (1 + EDGE_OFFSET) * AGE + 1e-100
        return self._replace(form=replaced(self.form, {id(AGE): age}))


class Traced(NamedTuple):
    """Forms in which `placeholders[k]` stands for `inputs[k]`. A parameter's is a fixed one."""

    forms: list[Expression]
    placeholders: list[VarData]
    inputs: list[Expression]

    def windows(
        self, whole: Window, oldest: float, breaks: Sequence[float] = ()
    ) -> Iterator[Window]:
        """A window on one of the forms, split at its kinks and at these breaks.

        The parts are in terms of the model again. Kinks are looked for up to the `oldest` age.
        """
        if stretches.has_kinks(whole.form):  # Their bounds show which way a threshold is crossed.
            for variable, part in zip(self.placeholders, self.inputs, strict=True):
                if not variable.fixed:
                    variable.bounds = compute_bounds_on_expr(part, ignore_fixed=True)
        edges = [0.0, *breaks, max([oldest, *breaks])]
        plan = stretches.joined([whole.form] * (len(breaks) + 1), edges, top_price=0.0)
        return self._split(whole, plan)

    def _split(self, whole: Window, plan: list[Stretch]) -> Iterator[Window]:
        edges = [whole.low, *(whole.clipped(start) for start, _ in plan[1:]), whole.high]
        for (_, form), (low, high) in zip(plan, pairwise(edges), strict=True):
            if not isinstance(form, Crossing):
                yield Window(low, high, self._in_the_model(form)).kept_inside()
                continue
            assert form.age is not None
            window = Window(low, high, 0.0)
            age = window.clipped(self._in_the_model(form.age))
            yield from self._split(window._replace(high=age), form.before)
            yield from self._split(window._replace(low=age), form.after)

    def _in_the_model(self, form: Expression) -> Expression:
        return replaced(form, dict(zip(map(id, self.placeholders), self.inputs, strict=True)))


def traced(forms: Sequence[Expression], varying: Sequence[VarData]) -> Traced:
    """The forms, with a placeholder for each largest part that uses none of the `varying`."""
    varies = dict.fromkeys(map(id, varying), True)
    replacements: dict[int, Expression] = {}
    found = Traced([], [], [])

    def is_varying(node: Node) -> bool:
        if id(node) not in varies:
            # A list, so that every argument is visited.
            varies[id(node)] = has_arguments(node) and any([*map(is_varying, node.args)])
        return varies[id(node)]

    def find_inputs(node: Node) -> None:
        if is_numeric(node) or id(node) in replacements:
            return
        if is_varying(node) or node.is_logical_type():
            for part in node.args if has_arguments(node) else ():
                find_inputs(part)
            return
        variable = placeholder(node.name if node.is_component_type() else "...")
        if not pyo.is_potentially_variable(node):
            variable.fix(pyo.value(node))
        replacements[id(node)] = variable
        found.placeholders.append(variable)
        found.inputs.append(node)

    for form in forms:
        find_inputs(form)
    found.forms.extend(replaced(form, replacements) for form in forms)
    return found


def within(age: Expression, start: Expression, end: Expression) -> Expression:
    """The age, kept between two others of which the first is the lower.

    Each is compared with the age alone, so that the bounds on it can decide the comparison.
    """
    return start + (smaller(age, end) - smaller(age, start))
