"""Find the peaks of a formula that a grid of prices and ages steps over.

Interval arithmetic bounds the formula on each cell of the grid. A cell whose bound is well above
all that was sampled in it is split, until the peak shows or the bound comes down.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

from sellby.models import adaptive, forms
from sellby.models.forms import Node
from sellby.types import Expression, Numbers

Interval = tuple[Numbers, Numbers]

STANDS_OUT = 0.1
"""The share by which a peak must exceed what was sampled around it."""

MAX_LEVELS = 30
MAX_CELLS = 4000
MAX_PEAKS = 12
_SAMPLES = adaptive.Panels(np.array([0.0, 1.0])).nodes[0, ::3]
"""Some of a panel's own nodes, so that adaptive integration sees any peak that these see."""

_RISING = {"exp", "log", "log10", "sqrt", "tanh", "atan", "sinh", "floor", "ceil"}


class Peak(NamedTuple):
    """A point on a peak, and the width in age of the cell in which that was found."""

    price: float
    age: float
    width: float

    @property
    def edges(self) -> np.ndarray:
        """Edges of panels that narrow towards the peak, so that some node must fall on it."""
        offsets = self.width * 4.0 ** np.arange(-8, 1)
        return self.age + np.concatenate([-offsets, offsets])


def with_hidden_peaks(form: Expression, price: float, edges: np.ndarray) -> np.ndarray:
    """The edges of some panels, with more around any narrow peak that they would hide."""
    peaks = hidden_peaks(form, np.array([price, price]), edges)
    marks = [age for peak in peaks for age in peak.edges if edges[0] < age < edges[-1]]
    return np.union1d(edges, marks)


@np.errstate(all="ignore")
def hidden_peaks(form: Expression, prices: np.ndarray, ages: np.ndarray) -> list[Peak]:
    """The peaks between the lines of a grid. `form` is in `forms.PRICE` and `forms.AGE`.

    A cell is a column of four numbers: its lowest and highest price, and its first and last age.
    """
    lows, highs = (np.meshgrid(prices[part], ages[part]) for part in (slice(-1), slice(1, None)))
    cells = np.array([side.ravel() for side in (lows[0], highs[0], lows[1], highs[1])])
    origin = np.arange(cells.shape[1])
    seen = _sampled(form, cells)[0]
    usual = np.abs(seen[np.abs(seen) < 1e300]).sum() / len(seen)
    to_beat = seen + STANDS_OUT * np.maximum(np.abs(seen), usual)

    found: dict[int, Peak] = {}
    for _ in range(MAX_LEVELS):
        most = _enclosed(form, (cells[0], cells[1]), (cells[2], cells[3]), {})[1] + 0 * origin
        is_suspect = (most > to_beat[origin]) & ~np.isin(origin, list(found))
        suspects = np.flatnonzero(is_suspect)
        suspects = suspects[np.argsort(-most[suspects], kind="stable")[:MAX_CELLS]]
        if not len(suspects):
            break
        cells = _split(cells[:, suspects])
        origin = np.resize(origin[suspects], cells.shape[1])
        highest, price, age = _sampled(form, cells)
        for at in np.flatnonzero(highest > to_beat[origin]):
            found.setdefault(origin[at], Peak(price[at], age[at], cells[3, at] - cells[2, at]))
    # One peak in age shows in the cell of each price, and once is enough.
    distinct = {peak.age: peak for peak in found.values()}
    return list(distinct.values())[:MAX_PEAKS]


def _sampled(form: Expression, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The highest demand at each cell's two prices and a few ages, and its price and age."""
    ages = cells[2] + _SAMPLES[:, None, None] * (cells[3] - cells[2])
    prices, ages = (
        side.reshape(-1, cells.shape[1]) for side in np.broadcast_arrays(cells[:2], ages)
    )
    rates = np.nan_to_num(forms.evaluated(form, prices, ages) + 0 * ages, nan=-np.inf)
    best = rates.argmax(axis=0), np.arange(cells.shape[1])
    return rates[best], prices[best], ages[best]


def _split(cells: np.ndarray) -> np.ndarray:
    """Halve each cell in age, and in price too unless the grid has a single price."""
    cheapest, dearest, start, end = cells
    price, age = (cheapest + dearest) / 2, (start + end) / 2
    prices, ages = [(cheapest, price), (price, dearest)], [(start, age), (age, end)]
    if (cheapest == dearest).all():
        prices = prices[:1]
    return np.hstack([np.array([*across, *along]) for across in prices for along in ages])


def _enclosed(node: Node, price: Interval, age: Interval, known: dict[int, Interval]) -> Interval:
    """Bounds on the node, or NaN where there are none. A comparison counts as 0 or 1."""
    if not forms.has_arguments(node):
        if node is forms.PRICE or node is forms.AGE:
            return price if node is forms.PRICE else age
        value = np.float64(pyo.value(node))
        return value, value
    if id(node) not in known:
        known[id(node)] = _applied(node, [_enclosed(part, price, age, known) for part in node.args])
    return known[id(node)]


def _applied(node: Node, parts: list[Interval]) -> Interval:
    (low, high), last = parts[0], parts[-1]
    match node:
        case numeric.SumExpression():
            return sum(part[0] for part in parts), sum(part[1] for part in parts)
        case numeric.NegationExpression():
            return -high, -low
        case numeric.ProductExpression():
            return _hull(*(x * y for x in parts[0] for y in last))
        case numeric.DivisionExpression():
            is_safe = np.where(last[0] * last[1] > 0, 1.0, np.nan)
            return _hull(*(is_safe * x / y for x in parts[0] for y in last))
        case numeric.PowExpression():
            return _hull(*(x**y for x in (low, high, np.clip(0.0, low, high)) for y in last))
        case numeric.AbsExpression():
            return _hull(*map(np.abs, (low, high, np.clip(0.0, low, high))))
        case numeric.UnaryFunctionExpression() if node.getname() in _RISING:
            function = getattr(np, node.getname())
            return function(low), function(high)
        case numeric.UnaryFunctionExpression() if node.getname() in ("sin", "cos"):
            middle, reach = getattr(np, node.getname())((low + high) / 2), (high - low) / 2
            return np.maximum(middle - reach, -1), np.minimum(middle + reach, 1)
        case numeric.Expr_ifExpression():
            either = _hull(*parts[1], *last)
            ends = zip(parts[1], last, either, strict=True)
            least, most = (np.where(low > 0, a, np.where(high > 0, c, b)) for a, b, c in ends)
            return least, most
        case relational.InequalityExpression():
            return 1.0 * (high <= last[0]), 1.0 * (low <= last[1])
        case relational.RelationalExpression():
            return 0.0, 1.0
    return np.nan, np.nan


def _hull(*values: Numbers) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)
