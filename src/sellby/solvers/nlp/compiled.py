"""A model translated once, with no Pyomo left in it. It never changes; numbers are passed in."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import casadi
import numpy as np

from sellby.models.blueprint import Kind
from sellby.models.edits import Edits
from sellby.models.formulation import STRUCTURAL
from sellby.models.integrand import Integrand
from sellby.solvers.nlp.bridge import Row, Switch, Translated
from sellby.solvers.nlp.graph import Graph, Kernel, is_linear_in, stack, symbol_hashes
from sellby.solvers.nlp.layout import Layout

NO_PRODUCT = -1
"""The owner of a variable or a figure that belongs to the whole model, and not to one product."""

AS_BUILT = "built "
"""The prefix of each figure that is one of the blueprint's `flows`, which no edit changes."""

FEW_COLUMNS = 24
FEW_ROWS = 120


def integral_prefix(number: int) -> str:
    """The prefix of the figures that are the terms of one of a product's `integrands`."""
    return f"{AS_BUILT}integral {number} term "


class StepRule(NamedTuple):
    """A variable may take only the values origin + n·stride, for integer n.

    name: the field or the component that imposes the rule.
    """

    name: str
    origin: Translated
    stride: Translated


class Column(NamedTuple):
    """One variable of a compiled model: a `Decision` after translation.

    owner: the position of the variable's product, or `NO_PRODUCT`.
    scale: the name of the column whose typical size this one shares, if any.
    initial: the variable's initial value, as the model's author set it.
    """

    name: str
    symbol: casadi.SX
    kind: Kind
    owner: int = NO_PRODUCT
    scale: str | None = None
    steps: tuple[StepRule, ...] = ()
    initial: float = 0.0


class Product(NamedTuple):
    """The positions, among the columns, of one product's decisions.

    end: the stock-out time t_s. It is the cycle's length T unless shortages are allowed.
    ages: the ages at which the price is marked down.
    """

    price: int
    length: int
    end: int
    ages: list[int]
    marked_prices: list[int]
    leftovers: list[int]

    @property
    def times(self) -> list[int]:
        """The columns that are times, in chronological order. The cycle's length is the last."""
        return list(dict.fromkeys([*self.ages, self.end, self.length]))

    @property
    def prices(self) -> list[int]:
        """The columns that are prices, in chronological order."""
        return [self.price, *self.marked_prices]

    @property
    def columns(self) -> list[int]:
        return [*self.prices, *self.times, *self.leftovers]

    def moved(self, positions: Sequence[int]) -> "Product":
        """The product once each column has moved to its entry of `positions`."""
        price, length, end = (positions[at] for at in (self.price, self.length, self.end))
        ages, prices, leftovers = (
            [positions[at] for at in part]
            for part in (self.ages, self.marked_prices, self.leftovers)
        )
        return Product(price, length, end, ages, prices, leftovers)


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Maximise `objective` over the `columns` x, subject to the `rows`, for parameters p.

    A model with switches is not smooth. Deciding them gives a `piece`, which is another compiled
    model. Solvers do not see a row until every switch on which it depends is decided.

    parameters: for each entry of p, the field that it holds, if any, and its value when compiled.
    sense: -1 if the analyst minimises, so that `objective` is the negative of theirs; otherwise 1.
    is_profit: whether the objective is the profit rate.
    figures: what results report, by owner and name. Phase k has `start k` and `price k`.
    constants: each subexpression of p alone, with the name of the component that uses it.
    edits: for each product, which of its built-in figures the analyst has changed.
    integrands: for each product, those of the analyst's own integrals that the model uses.
    merged_products: the products, if a presolve has made them share columns.
    """

    columns: tuple[Column, ...]
    p: casadi.SX
    parameters: tuple[tuple[str | None, float], ...]
    objective: casadi.SX
    sense: int
    is_profit: bool
    rows: tuple[Row, ...]
    switches: tuple[Switch, ...]
    figures: Mapping[tuple[int, str], Translated]
    constants: tuple[tuple[str, casadi.SX], ...]
    edits: tuple[Edits, ...]
    integrands: tuple[tuple[Integrand, ...], ...]
    merged_products: tuple[Product, ...] = ()

    def prefix_of(self, product: Product) -> str:
        """What the names of a product's columns begin with, such as "scenario[0]."."""
        return self.names[product.price].removesuffix("price")

    def starting_at(self, x: np.ndarray) -> Self:
        """The model with these initial values."""
        pairs = zip(self.columns, x.tolist(), strict=True)
        return replace(self, columns=tuple(column._replace(initial=at) for column, at in pairs))

    def substituted(self, symbols: casadi.SX, values: Iterable[Translated]) -> Self:
        """The model with values in place of symbols.

        Rows that become trivial are dropped, and so are switches that nothing depends on any more.
        """
        outputs = [self.objective, *(row.body for row in self.rows), *self.figures.values()]
        levels = [switch.level for switch in self.switches]
        stacked = casadi.substitute(stack(outputs + levels), symbols, stack(values))
        results = iter(casadi.vertsplit(stacked))
        model = replace(
            self,
            objective=next(results),
            rows=tuple(row._replace(body=next(results)) for row in self.rows),
            figures={name: next(results) for name in self.figures},
            switches=tuple(switch._replace(level=next(results)) for switch in self.switches),
        )
        used = model.switches_in(stacked[: len(outputs)])
        rows = tuple(row for row in model.rows if not row.is_trivial)
        return replace(model, rows=rows, switches=tuple(model.switches[at] for at in used))

    def piece(self, sides: Mapping[int, bool]) -> Self:
        """The model with the switches at these positions on or off, and their boundaries added."""
        key = tuple(sides.items())
        if key not in self._pieces:
            boundaries = [self.switches[at].boundary(is_on) for at, is_on in sides.items()]
            symbols = stack(self.switches[at].symbol for at in sides)
            values = [float(is_on) for is_on in sides.values()]
            bounded = replace(self, rows=(*self.rows, *boundaries))
            self._pieces[key] = bounded.substituted(symbols, values)
        return self._pieces[key]

    @cached_property
    def _pieces(self) -> dict[tuple[tuple[int, bool], ...], Self]:
        return {}

    def switches_in(self, expression: casadi.SX) -> list[int]:
        """The switches on which the expression depends, in an order in which to decide them."""
        if not self.switches:
            return []
        needed = symbol_hashes(expression)
        found = []
        for at, switch in reversed(list(enumerate(self.switches))):
            if switch.symbol.element_hash() in needed:
                found.append(at)
                needed |= symbol_hashes(switch.level)
        return found[::-1]

    @cached_property
    def objective_switches(self) -> list[int]:
        return self.switches_in(self.objective)

    def with_switches_evaluated(self, parts: Iterable[Translated]) -> casadi.SX:
        """The expressions as Pyomo would evaluate them: each switch becomes the test level ≥ 0."""
        if not self.switches:
            return stack(parts)
        symbols = stack(switch.symbol for switch in self.switches)
        tests = stack(switch.level >= 0 for switch in self.switches)
        _, [result] = casadi.substitute_inplace([symbols], [tests], [stack(parts)])
        return result

    def numbers(self, fields: Mapping[str, float]) -> np.ndarray:
        """The vector p for these values of fields. Other entries keep their compiled values."""
        return np.array([fields.get(name or "", value) for name, value in self.parameters], float)

    def undefined(self, p: np.ndarray) -> str | None:
        """The name of the first component in which a constant is NaN for this p, if any."""
        [values] = self._constants(p)
        failed = np.flatnonzero(np.isnan(values))
        if not len(failed):
            return None
        name, _ = self.constants[failed[0]]
        return name

    @cached_property
    def _constants(self) -> Kernel:
        return Kernel("constants", [self.p], [stack(value for _, value in self.constants)])

    @property
    def floor(self) -> float:
        """The objective that a policy must beat to be an answer. Not trading at all earns 0."""
        return 0.0 if self.is_profit else -np.inf

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def of_kind(self, *kinds: str) -> list[int]:
        """The positions of the columns of these kinds."""
        return [at for at, column in enumerate(self.columns) if column.kind in kinds]

    @cached_property
    def is_discrete(self) -> bool:
        """Whether it has any switch, integer or step, on which a search may have to branch."""
        return bool(self.switches) or any(column.steps for column in self.columns)

    @cached_property
    def products(self) -> list[Product]:
        if self.merged_products:
            return list(self.merged_products)
        by_owner: dict[int, dict[Kind, list[int]]] = defaultdict(lambda: defaultdict(list))
        for at, column in enumerate(self.columns):
            by_owner[column.owner][column.kind].append(at)
        return [
            Product(
                price=by_kind["price"][0],
                length=by_kind["length"][0],
                end=(by_kind["stockout"] or by_kind["length"])[0],
                ages=by_kind["age"],
                marked_prices=by_kind["marked price"],
                leftovers=by_kind["leftover"],
            )
            for owner, by_kind in by_owner.items()
            if owner != NO_PRODUCT
        ]

    @property
    def marks_down(self) -> bool:
        return any(product.ages for product in self.products)

    @cached_property
    def added(self) -> list[int]:
        """The positions of the variables that the analyst has added."""
        return self.of_kind("added")

    @cached_property
    def initial(self) -> np.ndarray:
        """Each column's initial value."""
        return np.array([column.initial for column in self.columns])

    @cached_property
    def scales(self) -> list[int]:
        """For each column, the position of the column whose typical size it shares, or its own."""
        positions = {name: at for at, name in enumerate(self.names)}
        return [positions[column.scale or column.name] for column in self.columns]

    @cached_property
    def x(self) -> casadi.SX:
        return stack(column.symbol for column in self.columns)

    @cached_property
    def layout(self) -> Layout:
        rules = (rule for column in self.columns for rule in column.steps)
        steps = stack(number for rule in rules for number in (rule.origin, rule.stride))
        return Layout(self.x, self.p, self.rows, self.switches, steps)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a linear programme, but for its integers, so that one start is enough."""
        has_linear_rows = len(self.layout.linear) == self.layout.g.numel()
        return has_linear_rows and not self.switches and casadi.is_linear(self.objective, self.x)

    @cached_property
    def has_plain_constraints(self) -> bool:
        """Whether each named constraint but the model's own is linear in the reported figures."""
        figures = {casadi.SX(each).element_hash() for each in self.figures.values()}
        bodies = (row.body for row in self.rows if row.name and row.name not in STRUCTURAL)
        return all(is_linear_in(body, figures, symbol_hashes(self.p)) for body in bodies)

    @cached_property
    def is_small(self) -> bool:
        """Whether dense matrices for many points at once are cheap."""
        return len(self.columns) <= FEW_COLUMNS and self.layout.g.numel() <= FEW_ROWS

    @cached_property
    def graph(self) -> Graph:
        """The objective and the constraint functions that a solver sees."""
        return Graph(self.x, self.p, self.with_switches_evaluated([self.objective]), self.layout.g)

    @cached_property
    def reported(self) -> Kernel:
        """A function of x and p that gives the `figures`, in order."""
        return Kernel(
            "reported", [self.x, self.p], [self.with_switches_evaluated(self.figures.values())]
        )

    @cached_property
    def figure_positions(self) -> dict[int, dict[str, int]]:
        """By owner and name, each figure's position in what `reported` gives."""
        positions: dict[int, dict[str, int]] = defaultdict(dict)
        for at, (owner, name) in enumerate(self.figures):
            positions[owner][name] = at
        return positions

    @cached_property
    def row_values(self) -> Kernel:
        """A function of x, p and each variable's size that evaluates every row.

        Its one output has the rows' lower limits, then their bodies, then their upper limits, and
        then the size of their terms to first order.
        """
        size = casadi.SX.sym("size", len(self.columns))
        lower = self.with_switches_evaluated(row.lower for row in self.rows)
        body = self.with_switches_evaluated(row.body for row in self.rows)
        upper = self.with_switches_evaluated(row.upper for row in self.rows)
        terms = casadi.mtimes(casadi.fabs(casadi.jacobian(body, self.x)), size)
        return Kernel("rows", [self.x, self.p, size], [stack([lower, body, upper, terms])])

    @cached_property
    def switched_values(self) -> Kernel:
        """A function of x and p that evaluates the parts of the model that solvers do not see.

        Its first output has the lower limit, body and upper limit of each row that depends on a
        switch. Its second has the level of each switch.
        """
        rows = self.layout.switched_rows
        row_parts = self.with_switches_evaluated(
            part for row in rows for part in (row.lower, row.body, row.upper)
        )
        levels = self.with_switches_evaluated(switch.level for switch in self.switches)
        return Kernel("switched", [self.x, self.p], [row_parts, levels])
