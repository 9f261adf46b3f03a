"""The model's components for a demand curve that has steps or kinks in age.

`stretches.py` finds them. A kink at a fixed age becomes an entry of `age_break`, and one whose age
moves with the price becomes a variable. The age of one that moves with another decision is stated
outright. Each price phase is then split into smooth parts.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression

from sellby.curves.base import Span
from sellby.elementary import larger, smaller, where
from sellby.errors import ScenarioError
from sellby.models import forms, stretches
from sellby.models.blueprint import Decision, Meaning, scenario_of
from sellby.models.demand import OwnCurve, curve
from sellby.models.dependence import with_policy
from sellby.models.pyomo_internals import DerivedParam
from sellby.models.search_box import oldest_kink, search_box
from sellby.models.stock import Smooth
from sellby.models.stretches import Crossing, Stretch
from sellby.models.tracing import within
from sellby.result import POLICY_NAMES
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock

INSIDE = 1e-11
"""How far inside a stretch's ends demand is checked, as a share of the age.

The ages of kinks are known to 1e-14.
"""

Plans = list[list[Stretch]]
"""The curve's stretches at the list price and then, if there is a markdown, marked down."""


def curve_names(block: ProductBlock, scenario: Scenario) -> dict[str, Expression]:
    """The component behind each name that `demand` or `spoilage_curve` may use."""
    built = block.blueprint
    policy = {figure: block.component(figure) for figure in POLICY_NAMES.values()}
    return with_policy(scenario, built.formula_names | built.own_decisions, policy)


def add_breaks(block: ProductBlock, scenario: Scenario) -> Plans:
    """Add `age_break` and return the plans, unless the curve is smooth at every age."""
    plans = _plans(block, scenario)
    if plans:
        ages = _ages_of_breaks(plans)
        block.age_break = DerivedParam(ages, doc="kinks in demand")
        block.age_break.structure = [*map(stretches.structure_of, plans)]
        block.age_break.last_computed = scenario, ages
    return plans


def follow_kinks(block: ProductBlock) -> None:
    """From now on, move the ages of the kinks with the parameters that they depend on."""
    if block.component("age_break") is not None:
        block.age_break.follow(current_breaks)


def current_breaks(block: ProductBlock) -> dict[int, float]:
    """The ages of the kinks, for the block's parameters as they now are."""
    scenario, parameter = scenario_of(block), block.age_break
    last_scenario, ages = parameter.last_computed
    if scenario != last_scenario:
        plans = _plans(block, scenario)
        if [*map(stretches.structure_of, plans)] != parameter.structure:
            raise ScenarioError(
                "demand: with these parameters it has other steps or kinks than when the model "
                "was built; build the model again"
            )
        ages = _ages_of_breaks(plans)
        parameter.last_computed = scenario, ages
    return ages


def smooth_parts(block: ProductBlock, phase: pyo.Block, span: Span, plans: Plans) -> list[Smooth]:
    """The phase, split at every kink. A part that the phase does not reach has no length."""
    listed, marked = plans[0], plans[-1]
    first = len(stretches.breaks_of(listed)) if span.marked_down else 0
    breaks = (block.age_break[at] for at in count(first))
    return list(_split(block, phase, span, marked if span.marked_down else listed, breaks))


def floors(block: ProductBlock, part: Smooth) -> list[Expression]:
    """Demand at the part's checkpoints, times its length, so that an empty part is not limited.

    The checkpoints lie just inside the ends. Where demand touches 0 at a kink, rounding would
    otherwise make it negative there, and rule out every policy that reaches that age.
    """
    length = part.end - part.start
    block.blueprint.lengths.append(length)
    first, last = (1 + INSIDE) * part.start, (1 - INSIDE) * part.end
    shares = block.blueprint.mesh.checkpoints if part.varies else [0.0]
    ages = ((1 - share) * first + share * last for share in shares)
    return [ProductExpression((length, part.rate(age))) for age in ages]


def clipped(age: Expression, low: "Expression | None", high: "Expression | None") -> Expression:
    """The age, kept within the bounds that are not None."""
    if isinstance(age, int):  # The cycle's start, which lies below every break.
        return age if low is None else low
    if low is not None:
        age = larger(age, low)
    return age if high is None else smaller(age, high)


def _split(
    block: ProductBlock,
    phase: pyo.Block,
    span: Span,
    plan: list[Stretch],
    breaks: Iterator[Expression],
) -> Iterator[Smooth]:
    """`breaks` gives the entries of `age_break`, in the order of `stretches.breaks_of`."""
    edges = [None, *(next(breaks) for _ in plan[1:]), None]
    for (_, form), low, high in zip(plan, edges, edges[1:], strict=False):
        start, end = clipped(span.start, low, high), clipped(span.end, low, high)
        if not isinstance(form, Crossing):
            rate = partial(forms.at, form, span.price)
            yield Smooth(start, end, rate, varies=forms.uses(form, forms.AGE))
            continue
        if form.age is None:
            age = _add_crossing(block, phase, span._replace(start=start, end=end), form.level)
        else:
            age = within(forms.at(form.age, span.price, 0.0), start, end)
        yield from _split(block, phase, span._replace(start=start, end=age), form.before, breaks)
        yield from _split(block, phase, span._replace(start=age, end=end), form.after, breaks)


def _add_crossing(
    block: ProductBlock, phase: pyo.Block, span: Span, level: Expression
) -> Expression:
    """The age at which the level rises through 0, or the end of the span that is nearest to it."""
    if phase.component("crossing") is None:
        phase.crossing = pyo.VarList()
        phase.crossing_rules = pyo.ConstraintList()
    start, end, price, marked_down = span
    root, built = phase.crossing.add(), block.blueprint
    root.value = pyo.value((start + end) / 2)
    is_before = forms.at(level, price, start) >= 0
    is_after = forms.at(level, price, end) <= 0

    def by_place(before: Expression, after: Expression, inside: Expression) -> Expression:
        """One of these, as the root lies before the span, after it or inside it."""
        return where(is_before, before, where(is_after, after, inside))

    rules = [
        by_place(root - start, root - end, forms.at(level, price, root)) == 0,
        by_place(0.0, 0.0, root - start) >= 0,
        by_place(0.0, 0.0, end - root) >= 0,
    ]
    rows = [phase.crossing_rules.add(rule) for rule in rules]
    built.decisions.append(Decision(root, "implied", block.cycle_length))
    if marked_down:
        built.meanings.append(Meaning(root, root, end))
        built.only_with_markdown += [root, *rows]
    return by_place(start, end, root)


def _ages_of_breaks(plans: Plans) -> dict[int, float]:
    return dict(enumerate(age for plan in plans for age in stretches.breaks_of(plan)))


def _plans(block: ProductBlock, scenario: Scenario) -> Plans:
    demand = curve(scenario.demand)
    if not isinstance(demand, OwnCurve):
        return []
    states = [False, True] if scenario.markdown_count else [False]
    curves = [demand.form(curve_names(block, scenario), marked_down) for marked_down in states]
    breaks = block.blueprint.mesh.breaks
    if not (breaks or any(map(stretches.has_kinks, curves))):
        return []
    edges = [0.0, *breaks, max([oldest_kink(scenario), *breaks])]
    top_price = search_box(scenario).price_ceiling / 2
    with stretches.blaming("demand"):
        return [stretches.joined([form] * (len(breaks) + 1), edges, top_price) for form in curves]
