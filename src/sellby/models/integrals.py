"""`integral`: any function of age, stock, sales and price, summed over the model's own nodes.

The cycle is already split into stretches with one price and smooth demand. Each is split again at
the integral's limits and at the integrand's kinks, and the stock balance gives I at every node.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
import pyomo.environ as pyo

from sellby.elementary import is_numeric, larger
from sellby.errors import ScenarioError, SellbyError, shorten
from sellby.models import quadrature, stock, stretches
from sellby.models.blueprint import Blueprint, Integral
from sellby.models.expressions import Rule
from sellby.models.forms import AGE, PRICE, placeholder, replaced, uses
from sellby.models.integrand import SALES, STOCK, Integrand, forms_of
from sellby.models.mesh import integrand_mesh
from sellby.models.pyomo_internals import outlined
from sellby.models.quadrature import Mesh
from sellby.models.search_box import oldest_kink
from sellby.models.stock import Smooth
from sellby.models.tracing import Traced, Window, traced, within
from sellby.types import Expression, ProductBlock


def integral(
    model: ProductBlock, rule: Rule, start: Expression = 0, end: "Expression | None" = None
) -> pyo.Expression:
    """An integral over the ages at which a product has stock, as a Pyomo expression.

    Parameters
    ----------
    model : pyomo.environ.Block
        A model from `build_model`, or a block that holds one. It gains the expression as a
        component, named `integral_1`, `integral_2` and so on.
    rule : callable
        The integrand. `rule(at)` reads `at.age`, `at.stock`, `at.sales` (a rate), `at.price` (the
        price of the moment) and `at.marked_down` (0 or 1), and may use any part of the model.
    start, end : float or Pyomo expression, optional
        The ages to which the integral is cut. By default it covers all the time with stock.

    Returns
    -------
    pyomo.environ.Expression
        The integral, for use in a constraint, an objective or `model.profit_rate.expr`.

    Raises
    ------
    SellbyError
        If the model holds no product, or the integrand has a kink whose age cannot be stated.

    Examples
    --------
    >>> import sellby
    >>> model = sellby.build_model("example1", min_cycle=1)
    >>> ageing = sellby.integral(model, lambda at: 30 * at.age * at.stock)
    >>> model.profit_rate.expr -= ageing / model.cycle_length
    >>> round(sellby.solve(model, certify=False).profit_rate, 2)
    48150.38
    """
    if not isinstance(getattr(model, "blueprint", None), Blueprint):
        raise SellbyError("integral needs a model from sellby.build_model, or a block that is one")
    if not callable(rule):
        raise SellbyError(f"integral needs a function rule(at), not {shorten(rule)}")
    return add_integral(model, None, rule, start, end)


def add_integral(
    block: ProductBlock, label: str | None, rule: Rule, start: Expression, end: "Expression | None"
) -> pyo.Expression:
    """Add the integral to the block, and record what the audit needs to work it out afresh."""
    names = (f"integral_{number}" for number in count(1))
    name = next(name for name in names if not hasattr(block, name))
    label = label or name
    for limit in (start, 0 if end is None else end):
        is_age = not math.isnan(limit) if is_numeric(limit) else hasattr(limit, "is_numeric_type")
        if not is_age:
            raise ScenarioError(f"{label}: a limit must be an age, not {shorten(limit)}")
    if is_numeric(end) and end == math.inf:
        end = None

    # To the splitting at kinks, the price of the moment is one more decision.
    price = placeholder("price")
    price.setlb(0)
    apart = traced(forms_of(label, rule, price, len(block.phase) > 1), [AGE, STOCK, SALES, price])
    mesh = _mesh_for(block, apart, price, start, end)
    with stretches.blaming(label):
        total = sum(_terms(block, apart, price, mesh, start, end), 0.0)
    block.add_component(name, outlined(total, f"∫ {shorten(apart.forms[0])} dt"))

    arguments = (AGE, STOCK, SALES, price, *apart.placeholders)
    integrand = Integrand(label, tuple(apart.forms), arguments, mesh.resolved_until)
    terms = [total, start, math.inf if end is None else end, *apart.inputs]
    block.blueprint.integrals.append(Integral(block.component(name), integrand, terms))
    return block.component(name)


def _mesh_for(
    block: ProductBlock,
    apart: Traced,
    price: Expression,
    start: Expression,
    end: "Expression | None",
) -> Mesh:
    """The nodes and breaks that resolve the integrand's own shape in age, as inputs now stand."""
    built = block.blueprint
    if not any(uses(form, AGE) for form in apart.forms):
        return Mesh(built.mesh.nodes)
    values = [pyo.value(part, exception=False) or 1.0 for part in apart.inputs]
    has_decisions = not all(variable.fixed for variable in apart.placeholders)
    samples = []
    for factor in (1.0, 0.7, 1.3) if has_decisions else (1.0,):
        numbers = {id(STOCK): 1.0, id(SALES): 1.0, id(price): PRICE}
        for variable, value in zip(apart.placeholders, values, strict=True):
            numbers[id(variable)] = value if variable.fixed else factor * value
        samples.append([replaced(form, dict(numbers)) for form in apart.forms])
    first = 0.0 if pyo.is_potentially_variable(start) else pyo.value(start)
    last = np.inf if end is None or pyo.is_potentially_variable(end) else pyo.value(end)
    mesh = integrand_mesh(built.scenario, samples, max(first, 0.0), last)
    return mesh._replace(nodes=max(mesh.nodes, built.mesh.nodes))


def _terms(
    block: ProductBlock,
    apart: Traced,
    price: Expression,
    mesh: Mesh,
    start: Expression,
    end: "Expression | None",
) -> Iterator[Expression]:
    """The integral over each stretch of the cycle and each window of the integrand."""
    built = block.blueprint
    phases, low, high = _range_of(block, start, end)
    oldest = oldest_kink(built.scenario)
    windows = [
        list(apart.windows(Window(low, high, form), oldest, mesh.breaks)) for form in apart.forms
    ]
    closing = built.figures.get("units_left", 0.0)
    for phase, part in reversed(built.stretches):
        for window in windows[min(phase, 1)] if phase in phases else ():
            form = replaced(window.form, {id(price): block.phase[phase].price})
            if not (is_numeric(form) and form == 0):
                yield _over(block, part, closing, window._replace(form=form), mesh.nodes)
        closing = _stock_at(block, part, closing, part.start)


def _range_of(
    block: ProductBlock, start: Expression, end: "Expression | None"
) -> tuple[range, "Expression | None", "Expression | None"]:
    """The phases to cover, and the limits that still cut them.

    A limit that is the start or the end of a phase only selects phases, and needs no comparison.
    """
    count = len(block.phase)
    edges = {id(phase.start.arg(0)): at for at, phase in block.phase.items() if at}
    for last in (block.cycle_length, block.phase[count - 1].end.arg(0)):
        edges[id(last)] = count
    edges.setdefault(id(block.markdown_time), count)

    low = None if id(start) in edges or (is_numeric(start) and start <= 0) else start
    high = None if id(end) in edges else end
    if low is not None and high is not None:
        high = larger(high, low)
    return range(edges.get(id(start), 0), edges.get(id(end), count)), low, high


def _over(
    block: ProductBlock, part: Smooth, closing: Expression, window: Window, nodes: int
) -> Expression:
    """The integral over the ages that a stretch and a window share.

    If they share none, the integrand is taken at the window's edge and the stock at the stretch's.
    Either may be undefined elsewhere, and that would spoil even a term of no length.
    """
    fields = block.blueprint.fields
    positions, weights = (side.tolist() for side in quadrature.rule(nodes))
    first, last = window.clipped(part.start), window.clipped(part.end)
    if not any(uses(window.form, varying) for varying in (AGE, STOCK, SALES)):
        return (last - first) * window.form
    shared = part
    if window.low is not None:
        shared = shared._replace(start=within(window.low, part.start, part.end))
    if window.high is not None:
        shared = shared._replace(end=within(window.high, part.start, part.end))

    display = fields.get("display_effect")
    levels: list[Expression] = [0.0] * nodes
    if uses(window.form, STOCK) or (uses(window.form, SALES) and display is not None):
        left = _stock_at(block, part, closing, shared.end)
        _, *levels = stock.stock_levels(fields, shared, left, nodes, _spoilage_scale(block))

    terms = []
    for position, level in zip(positions, levels, strict=True):
        sales = part.rate(shared.age_at(position)) + (0 if display is None else display * level)
        age = first + position * (last - first)
        terms.append(replaced(window.form, {id(AGE): age, id(STOCK): level, id(SALES): sales}))
    return (last - first) * quadrature.weighted_sum(weights, terms)


def _stock_at(
    block: ProductBlock, part: Smooth, closing: Expression, age: Expression
) -> Expression:
    """I at an age within a stretch, given I at its end."""
    if age is part.end:
        return closing
    built, rest = block.blueprint, part._replace(start=age)
    return next(
        stock.stock_levels(built.fields, rest, closing, built.mesh.nodes, _spoilage_scale(block))
    )


def _spoilage_scale(block: ProductBlock) -> Expression:
    return block.blueprint.figures.get("spoilage_scale", 1.0)
