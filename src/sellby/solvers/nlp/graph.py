"""CasADi functions: a model's objective and rows, with their exact derivatives."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from typing import TypeAlias

import casadi
import numpy as np

from sellby.solvers.nlp.tape import Tape
from sellby.types import Numbers

Symbolic: TypeAlias = casadi.SX | casadi.MX
"""A CasADi expression. A portfolio's graph is an MX, and all others are SX."""

MANY_POINTS = 200
"""From this many points on, a `Tape` is faster than CasADi's interpreter."""

POINTS_PER_TAPE = 3000
"""Making a tape takes about as long as interpreting this many points."""


class Kernel:
    """A CasADi function on flat arrays of non-zeros. Buffers make a call ten times cheaper."""

    def __init__(self, name: str, inputs: Sequence[Symbolic], outputs: Sequence[Symbolic]) -> None:
        # Without CasADi's `cse`: it is slow, and can take one symbol for another of the same name.
        function = casadi.Function(name, list(inputs), list(outputs))
        self.function = function
        self._buffer, self._run = function.buffer()
        self._points_evaluated = 0
        self._last: tuple[list[bytes], list[np.ndarray]] = [], []
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Numbers) -> list[np.ndarray]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]

    def remembered(self, *arguments: np.ndarray) -> list[np.ndarray]:
        """The same as a call, but free if the arguments are those of the last such call.

        Each of a hundred products may ask for its figures at one point. The outputs are shared.
        """
        key = [argument.tobytes() for argument in arguments]
        if key != self._last[0]:
            self._last = key, self(*arguments)
        return self._last[1]

    def each(self, points: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
        """Evaluate the function at each row of `points`. Each output has a row for each point.

        Any other argument has a row for each point too, or is one vector for them all.
        """
        count = len(points)
        arguments = [points, *(np.broadcast_to(each, (count, each.shape[-1])) for each in others)]
        outputs = [np.zeros((count, len(array))) for array in self._outputs]
        self._points_evaluated += count
        is_worth_a_tape = count >= MANY_POINTS and self._points_evaluated >= POINTS_PER_TAPE
        if is_worth_a_tape and self.function.is_a("SXFunction"):
            self._tape.run(arguments, outputs)
        elif count:
            buffer, run = self.function.map(count).buffer()
            arguments = [np.ascontiguousarray(each, float) for each in arguments]
            for i, array in enumerate(arguments):
                buffer.set_arg(i, array.ravel().data)
            for i, array in enumerate(outputs):
                buffer.set_res(i, array.ravel().data)
            run()
        return outputs

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self.function)


class Graph:
    """f(x, p), g(x, p) and their exact sparse derivatives, each compiled when first needed.

    values: a function of x and p that gives f and g.
    symbol: makes a new symbol of the same CasADi type as x.
    solvers: where a back end caches the solvers that it has built for this graph.
    """

    def __init__(self, x: Symbolic, p: Symbolic, f: Symbolic, g: Symbolic) -> None:
        self.x, self.p = x, p
        self.f, self.g = casadi.densify(f), casadi.densify(g)
        self.symbol = type(x).sym
        self.values = Kernel("values", [x, p], [self.f, self.g])
        self.solvers: dict[Hashable, casadi.Function] = {}
        self._slopes_by: dict[tuple[int, ...], Kernel] = {}

    @cached_property
    def slopes(self) -> Kernel:
        """A function of x and p that gives the gradient of f and the non-zeros of g's Jacobian."""
        gradient = casadi.densify(casadi.gradient(self.f, self.x))
        return Kernel("slopes", [self.x, self.p], [gradient, self._jacobian])

    @cached_property
    def normals(self) -> Kernel:
        """A function of x and p that gives only the non-zeros of g's Jacobian."""
        return Kernel("normals", [self.x, self.p], [self._jacobian])

    @cached_property
    def _jacobian(self) -> Symbolic:
        return casadi.jacobian(self.g, self.x)

    @cached_property
    def hessian(self) -> Kernel:
        """A function of x, p, weight and multipliers that gives the Lagrangian's Hessian.

        The Lagrangian is weight·f + multipliers·g. The output is the lower triangle's non-zeros.
        """
        weight, multipliers = self.symbol("weight"), self.symbol("multipliers", self.g.numel())
        hessian, _ = casadi.hessian(weight * self.f + casadi.dot(multipliers, self.g), self.x)
        return Kernel("hessian", [self.x, self.p, weight, multipliers], [casadi.tril(hessian)])

    @cached_property
    def second_order(self) -> Kernel:
        """A function of x, p and multipliers, for small models. Its outputs are dense.

        They are f and g, the gradient of each of those in turn, and the Hessian of
        f + multipliers·g.
        """
        multipliers = self.symbol("multipliers", self.g.numel())
        hessian, _ = casadi.hessian(self.f + casadi.dot(multipliers, self.g), self.x)
        slopes = casadi.horzcat(casadi.gradient(self.f, self.x), self._jacobian.T)
        outputs = [casadi.vertcat(self.f, self.g), casadi.densify(slopes), casadi.densify(hessian)]
        return Kernel("second_order", [self.x, self.p, multipliers], outputs)

    def slopes_by(self, columns: list[int]) -> Kernel:
        """A function of x and p that gives f and g, and each one's derivatives by these columns."""
        key = tuple(columns)
        if key not in self._slopes_by:
            values = casadi.vertcat(self.f, self.g)
            slopes = casadi.densify(casadi.jacobian(values, self.x[columns]).T)
            self._slopes_by[key] = Kernel("slopes_by", [self.x, self.p], [values, slopes])
        return self._slopes_by[key]

    @cached_property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return pattern(self.slopes.function.sparsity_out(1))

    @cached_property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return pattern(self.hessian.function.sparsity_out(0))


def pattern(sparsity: casadi.Sparsity) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each non-zero."""
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def stack(parts: Iterable[casadi.SX | float]) -> casadi.SX:
    """The parts as one dense column vector, which may be empty."""
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *parts))


def symbol_hashes(expression: casadi.SX) -> set[int]:
    """The hashes of the symbols on which the expression depends."""
    return {symbol.element_hash() for symbol in casadi.symvar(expression)}


def is_linear_in(expression: casadi.SX, terms: set[int], parameters: set[int]) -> bool:
    """Whether the expression is a weighted sum of symbols and of the nodes with these hashes."""

    def varies(node: casadi.SX) -> bool:
        return not symbol_hashes(node) <= parameters

    waiting, seen = [expression], set(terms)
    while waiting:
        node = waiting.pop()
        if node.element_hash() in seen or not node.n_dep():
            continue
        seen.add(node.element_hash())
        operands = [node.dep(at) for at in range(node.n_dep())]
        if node.op() in (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE):
            waiting += operands
            continue
        varying = list(map(varies, operands))
        is_scaled = node.op() == casadi.OP_MUL and not all(varying)
        is_divided = node.op() == casadi.OP_DIV and not varying[1]
        if any(varying) and not (is_scaled or is_divided):
            return False
        waiting += compress(operands, varying)
    return True
