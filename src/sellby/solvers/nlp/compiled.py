"""A model translated once, with no Pyomo left in it. It never changes; numbers are passed in."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import casadi
import numpy as np

from sellby.models.edits import Edits
from sellby.solvers.nlp.bridge import Row, Switch
from sellby.solvers.nlp.graph import Graph, Kernel, stack
from sellby.solvers.nlp.layout import Layout


class Column(NamedTuple):
    """A `Decision` once translated: `scale` is a name, and `steps` hold CasADi expressions.

    owner: the position of its product, or -1 for a variable that was added.
    resting: the value that it had when it was compiled.
    """

    name: str
    symbol: casadi.SX
    kind: str
    owner: int = -1
    scale: str | None = None
    steps: tuple[tuple[str, Any, Any], ...] = ()
    resting: float = 0.0


class Product(NamedTuple):
    """The columns of one product's decisions. `end` is t_s, which is T unless it may run short."""

    price: int
    length: int
    end: int
    ages: list[int]
    marked_prices: list[int]
    leftovers: list[int]

    @property
    def times(self) -> list[int]:
        """In the order in which they fall."""
        return list(dict.fromkeys([*self.ages, self.end, self.length]))


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Maximise `objective` over the `columns`, subject to the `rows`.

    While it has switches it is not smooth. Deciding them gives a `piece`, which is another
    compiled model. Until then, rows that depend on one are `loose`: solvers do not see them.

    parameters: for each entry of p, the field that it holds, if any, and its value when compiled.
    sense: -1 if the analyst's objective is a minimum, and so the negative of this one.
    is_profit: whether the objective is the profit rate.
    figures: what results report, by product and name. Phase k has `start k` and `price k`.
        Those that begin with `built` are the blueprint's `flows`.
    constants: what is computed from p alone, with the component that it stands in.
    edits: for each product, what the analyst has changed of the figures that it was built with.
    """

    columns: tuple[Column, ...]
    p: casadi.SX
    parameters: tuple[tuple[str | None, float], ...]
    objective: casadi.SX
    sense: int
    is_profit: bool
    rows: tuple[Row, ...]
    switches: tuple[Switch, ...]
    figures: Mapping[tuple[int, str], Any]
    constants: tuple[tuple[str, casadi.SX], ...]
    edits: tuple[Edits, ...]

    def given(self, symbols: casadi.SX, values: Any) -> Self:
        """The model with numbers in place of symbols, less the switches that no longer matter."""
        parts = [self.objective, *(row.body for row in self.rows)]
        parts += [*self.figures.values(), *(s.level for s in self.switches)]
        whole = casadi.substitute(stack(parts), symbols, casadi.SX(casadi.DM(values)))
        new = iter(casadi.vertsplit(whole))
        model = replace(
            self,
            objective=next(new),
            rows=tuple(row._replace(body=next(new)) for row in self.rows),
            figures={name: next(new) for name in self.figures},
            switches=tuple(switch._replace(level=next(new)) for switch in self.switches),
        )
        used = model.switches_in(whole[: len(parts) - len(self.switches)])
        rows = tuple(row for row in model.rows if not row.is_void)
        return replace(model, rows=rows, switches=tuple(model.switches[at] for at in used))

    def piece(self, sides: Mapping[int, bool]) -> Self:
        """The model on these sides of these switches."""
        key = tuple(sides.items())
        if key not in self._pieces:
            walls = [self.switches[at].wall(side) for at, side in key]
            symbols = stack(self.switches[at].symbol for at in sides)
            walled = replace(self, rows=(*self.rows, *walls))
            self._pieces[key] = walled.given(symbols, [float(side) for side in sides.values()])
        return self._pieces[key]

    @cached_property
    def _pieces(self) -> dict[Any, Self]:
        return {}

    def switches_in(self, expression: casadi.SX) -> list[int]:
        """Those that it depends on, in an order in which they can be decided."""
        if not self.switches:
            return []
        needed = {symbol.element_hash() for symbol in casadi.symvar(expression)}
        found = []
        for at, switch in reversed(list(enumerate(self.switches))):
            if switch.symbol.element_hash() in needed:
                found.append(at)
                needed |= {symbol.element_hash() for symbol in casadi.symvar(switch.level)}
        return found[::-1]

    @cached_property
    def objective_switches(self) -> list[int]:
        return self.switches_in(self.objective)

    def natively(self, parts: Iterable[Any]) -> casadi.SX:
        """The expressions with each switch set by its own level, as Pyomo would evaluate them."""
        if not self.switches:
            return stack(parts)
        symbols, tests = zip(*((s.symbol, s.level >= 0) for s in self.switches), strict=True)
        return casadi.substitute_inplace([stack(symbols)], [stack(tests)], [stack(parts)])[1][0]

    def numbers(self, fields: Mapping[str, float]) -> np.ndarray:
        """p, with these values for the fields."""
        return np.array([fields.get(name or "", value) for name, value in self.parameters], float)

    def undefined(self, p: np.ndarray) -> str | None:
        """A component in which these numbers give something that is not a number."""
        failed = np.flatnonzero(np.isnan(self._constants(p)[0]))
        return self.constants[failed[0]][0] if len(failed) else None

    @cached_property
    def _constants(self) -> Kernel:
        return Kernel("constants", [self.p], [stack(value for _, value in self.constants)])

    @property
    def floor(self) -> float:
        """What a policy must beat to be an answer. Not trading at all earns 0."""
        return 0.0 if self.is_profit else -np.inf

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def of_kind(self, *kinds: str) -> list[int]:
        return [at for at, column in enumerate(self.columns) if column.kind in kinds]

    @cached_property
    def products(self) -> list[Product]:
        kinds: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for at, column in enumerate(self.columns):
            kinds[column.owner][column.kind].append(at)
        return [
            Product(
                price=own["price"][0],
                length=own["length"][0],
                end=(own["stockout"] or own["length"])[0],
                ages=own["age"],
                marked_prices=own["marked price"],
                leftovers=own["leftover"],
            )
            for owner, own in kinds.items()
            if owner >= 0
        ]

    @property
    def marks_down(self) -> bool:
        return any(product.ages for product in self.products)

    @cached_property
    def added(self) -> list[int]:
        return self.of_kind("added")

    @cached_property
    def resting(self) -> np.ndarray:
        return np.array([column.resting for column in self.columns])

    @cached_property
    def scales(self) -> list[int]:
        """For each column, the one whose size it shares."""
        return [self.names.index(column.scale or column.name) for column in self.columns]

    @cached_property
    def x(self) -> casadi.SX:
        return stack(column.symbol for column in self.columns)

    @cached_property
    def layout(self) -> Layout:
        steps = [part for column in self.columns for step in column.steps for part in step[1:]]
        return Layout(self.x, self.p, self.rows, self.switches, stack(steps))

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.x, self.p, self.natively([self.objective]), self.layout.g)

    @cached_property
    def reported(self) -> Kernel:
        return Kernel("reported", [self.x, self.p], [self.natively(self.figures.values())])

    @cached_property
    def row_values(self) -> Kernel:
        """Of x, p and each variable's size: all rows' lower limits, then their bodies, their upper
        limits, and the size of their terms to first order.
        """
        size = casadi.SX.sym("size", len(self.columns))
        parts = ([getattr(row, name) for row in self.rows] for name in ("lower", "body", "upper"))
        lower, body, upper = map(self.natively, parts)
        terms = casadi.mtimes(casadi.fabs(casadi.jacobian(body, self.x)), size)
        return Kernel("rows", [self.x, self.p, size], [stack([lower, body, upper, terms])])

    @cached_property
    def truth(self) -> Kernel:
        """The lower limit, body and upper limit of each loose row, and each switch's level."""
        rows = [(row.lower, row.body, row.upper) for row in self.layout.loose]
        outputs = [[part for row in rows for part in row], [s.level for s in self.switches]]
        return Kernel("truth", [self.x, self.p], [self.natively(parts) for parts in outputs])
