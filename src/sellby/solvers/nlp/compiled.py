"""A model translated once, with no Pyomo left in it. It never changes; numbers are passed in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import casadi
import numpy as np

from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.graph import Graph, Kernel, pattern, stack


class Column(NamedTuple):
    """A `Decision` once translated: `scale` is a name, and `step` holds CasADi expressions."""

    name: str
    symbol: casadi.SX
    kind: str
    scale: str | None
    step: tuple[str, Any, Any] | None


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Maximise `objective` over the `columns`, subject to the `rows`.

    parameters: for each entry of p, the field that it holds, if any, and its value when compiled.
    figures: the expressions that results report.
    schedule: each phase's start and price, in turn.
    """

    columns: tuple[Column, ...]
    p: casadi.SX
    parameters: tuple[tuple[str | None, float], ...]
    objective: casadi.SX
    rows: tuple[Row, ...]
    figures: Mapping[str, Any]
    schedule: tuple[Any, ...]

    def given(self, symbol: casadi.SX, value: float) -> Self:
        """The model with a number in place of a symbol."""
        parts = [self.objective, *(row.body for row in self.rows)]
        parts += [*self.figures.values(), *self.schedule]
        new = iter(casadi.vertsplit(casadi.cse(casadi.substitute(stack(parts), symbol, value))))
        return replace(
            self,
            objective=next(new),
            rows=tuple(row._replace(body=next(new)) for row in self.rows),
            figures={name: next(new) for name in self.figures},
            schedule=tuple(new),
        )

    def numbers(self, fields: Mapping[str, float]) -> np.ndarray:
        """p, with these values for the fields."""
        return np.array([fields.get(name or "", value) for name, value in self.parameters], float)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def of_kind(self, kind: str) -> list[int]:
        return [at for at, column in enumerate(self.columns) if column.kind == kind]

    price = cached_property(lambda self: self.of_kind("price")[0])
    length = cached_property(lambda self: self.of_kind("length")[0])
    ages = cached_property(lambda self: self.of_kind("age"))
    marked_prices = cached_property(lambda self: self.of_kind("marked price"))
    added = cached_property(lambda self: self.of_kind("added"))

    @cached_property
    def scales(self) -> list[int]:
        """For each column, the one whose size it shares."""
        return [self.names.index(column.scale or column.name) for column in self.columns]

    @cached_property
    def x(self) -> casadi.SX:
        return stack(column.symbol for column in self.columns)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.x, self.p, self.objective, self._layout[0])

    @cached_property
    def reported(self) -> Kernel:
        outputs = [stack(self.figures.values()), stack(self.schedule)]
        return Kernel("reported", [self.x, self.p], outputs)

    @property
    def targets(self) -> list[int]:
        """What each row limits, as a position among the columns and then the graph's g."""
        return self._layout[1]

    def target_of(self, figure: str) -> int | None:
        """The position of a figure among the targets, if some row limits it."""
        g = map(casadi.SX.element_hash, casadi.vertsplit(self.graph.g))
        places = {core: at for at, core in enumerate(g, len(self.columns))}
        return places.get(self.figures[figure].element_hash())

    @cached_property
    def data(self) -> Kernel:
        """At x = 0: each row as lower ≤ slope·target + offset ≤ upper, and each column's step."""
        sides = [stack(row.lower for row in self.rows), stack(row.upper for row in self.rows)]
        steps = stack(part for column in self.columns if column.step for part in column.step[1:])
        return Kernel("data", [self.x, self.p], [*sides, *self._layout[2:], steps])

    @cached_property
    def _layout(self) -> tuple[casadi.SX, list[int], casadi.SX, casadi.SX]:
        """A row that is linear in one variable bounds it. Rows on one quantity share a g."""
        bodies = stack(row.body for row in self.rows)
        rows, columns = pattern(casadi.jacobian_sparsity(bodies, self.x))
        counts = np.bincount(rows, minlength=len(self.rows))
        column_of = dict(zip(rows.tolist(), columns.tolist(), strict=True))
        curved = casadi.which_depends(bodies, self.x, 2, True)
        gradients = casadi.jtimes(bodies, self.x, casadi.SX.ones(self.x.numel()))
        cores: dict[int, tuple[int, casadi.SX]] = {}
        laid = []
        for at, row in enumerate(self.rows):
            if counts[at] <= 1 and not curved[at]:
                laid.append((column_of.get(at, 0), gradients[at], row.body))
            else:
                place = len(self.columns) + len(cores)
                laid.append((cores.setdefault(row.body.element_hash(), (place, row.body))[0], 1, 0))
        targets, slopes, offsets = zip(*laid, strict=True)
        return stack(g for _, g in cores.values()), list(targets), stack(slopes), stack(offsets)
