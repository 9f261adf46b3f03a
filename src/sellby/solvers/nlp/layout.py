"""What each row limits: a variable, or one of the functions g(x) that a solver sees.

Rows on one quantity share a g, so that `Q >= 300` and `2*Q <= 600` make an equality, and limits
that cross are seen to without solving anything.
"""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from sellby.solvers.nlp.bridge import Row, Switch
from sellby.solvers.nlp.graph import Kernel, pattern, stack


class Layout:
    """A target is a position among the variables, and then among g.

    rows: those that depend on no switch. The others are `loose`.
    probes: the switches whose level is a target, so that limits may rule out one of their sides.
    targets: that of each of the `rows`, and then of each of the `probes`.
    linear: the positions in g that are linear.
    data: for each of the `targets`, the numbers in lower ≤ slope·target + offset ≤ upper; then the
        steps; then the coefficients and the constants of the `linear`. Call it at x = 0.
    """

    def __init__(
        self,
        x: casadi.SX,
        p: casadi.SX,
        rows: Sequence[Row],
        switches: Sequence[Switch],
        steps: casadi.SX,
    ) -> None:
        every = [*rows, *(switch.wall(True) for switch in switches)]
        symbols = stack(switch.symbol for switch in switches)
        is_loose = _counts(stack(row.body for row in every), symbols)[0] > 0
        self.loose = [row for row, loose in zip(rows, is_loose, strict=False) if loose]
        data = _hashes(p)
        self.rows = [
            _unguarded(row, data) for row, loose in zip(rows, is_loose, strict=False) if not loose
        ]
        ready = np.flatnonzero(~is_loose[len(rows) :]).tolist()
        every = [*self.rows, *(every[len(rows) + at] for at in ready)]

        bodies = stack(row.body for row in every)
        counts, columns = _counts(bodies, x)
        curved = casadi.which_depends(bodies, x, 2, True)
        gradients = casadi.jtimes(bodies, x, casadi.SX.ones(x.numel()))
        self._places: dict[int, int] = {}
        cores: list[casadi.SX] = []
        laid = []
        self.probes: list[int] = []
        self.linear: list[int] = []
        for at, row in enumerate(every):
            is_row = at < len(self.rows)
            if counts[at] <= 1 and not curved[at]:
                target, slope, offset = columns.get(at, 0), gradients[at], row.body
            else:
                core, slope, offset = _peeled(row.body, data)
                if is_row and core.element_hash() not in self._places:
                    self._places[core.element_hash()] = x.numel() + len(cores)
                    self.linear += [len(cores)] * (not curved[at])
                    cores.append(core)
                if (place := self.target_of(core)) is None:
                    continue
                target = place
            self.probes += [] if is_row else [ready[at - len(self.rows)]]
            laid.append((target, row.lower, row.upper, slope, offset))

        self.g, self.targets = stack(cores), [target for target, *_ in laid]
        linear = stack(cores[at] for at in self.linear)
        numbers = stack(number for _, *numbers in laid for number in numbers)
        coefficients = casadi.densify(casadi.jacobian(linear, x)).T
        self.data = Kernel("data", [x, p], [numbers, steps, coefficients, linear])

    def target_of(self, quantity: casadi.SX) -> int | None:
        """Its position among the targets, if some row limits it."""
        return self._places.get(quantity.element_hash())


def _counts(bodies: casadi.SX, symbols: casadi.SX) -> tuple[np.ndarray, dict[int, int]]:
    """How many of the symbols each body depends on, and one of them."""
    if not symbols.numel():
        return np.zeros(bodies.numel(), dtype=int), {}
    rows, columns = pattern(casadi.jacobian_sparsity(bodies, symbols))
    which = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    return np.bincount(rows, minlength=bodies.numel()), which


def _hashes(symbols: casadi.SX) -> set[int]:
    return {symbol.element_hash() for symbol in casadi.symvar(symbols)}


def _unguarded(row: Row, data: set[int]) -> Row:
    """A length that is not 0 throughout the piece guards nothing: where it is, another begins."""
    is_guarded = row.body.op() == casadi.OP_IF_ELSE_ZERO and not _hashes(row.body.dep(0)) <= data
    return row._replace(body=row.body.dep(1)) if is_guarded else row


def _peeled(body: casadi.SX, data: set[int]) -> tuple[casadi.SX, Any, Any]:
    """The core, slope and offset of body = slope·core + offset, of which only the core varies."""
    slope, offset = 1, 0
    while body.n_dep():
        kind, parts = body.op(), [body.dep(at) for at in range(body.n_dep())]
        if kind in (casadi.OP_NEG, casadi.OP_TWICE):
            body, slope = parts[0], slope * (-1 if kind == casadi.OP_NEG else 2)
            continue
        fixed = [at for at, part in enumerate(parts) if _hashes(part) <= data]
        if len(parts) != 2 or len(fixed) != 1:
            break
        number, rest = parts[fixed[0]], parts[1 - fixed[0]]
        if kind == casadi.OP_ADD:
            offset = offset + slope * number
        elif kind == casadi.OP_SUB:
            sign = 1 if fixed == [1] else -1
            offset, slope = offset - sign * slope * number, sign * slope
        elif kind == casadi.OP_MUL or (kind == casadi.OP_DIV and fixed == [1]):
            slope = slope * number if kind == casadi.OP_MUL else slope / number
        else:
            break
        body = rest
    return body, slope, offset
