"""A CasADi graph, laid out for affine arithmetic.

Its atoms are the number 1, the variables and the results of nonlinear operations. All else is a
weighted sum of atoms, so like operations of one depth, such as those at every quadrature node,
take a few sparse products and one call between them.
"""

import math
from collections import defaultdict
from functools import partial
from itertools import accumulate
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from sellby.solvers.proofs import affine
from sellby.solvers.proofs.affine import Enclosure

Sum = dict[int, tuple[float, float]]
"""By atom: its weight, and the gross size of the terms that rounding took that from."""

_NAMES = {getattr(casadi, n): n[3:].lower() for n in dir(casadi) if n.startswith("OP_")}
_POWERS = {"sq": 2.0, "sqrt": 0.5, "inv": -1.0}


class UncoveredError(Exception):
    """Boxes cannot bound this model."""


class Network:
    """`layers` holds each kind of operation, the atoms that it gives, and its arguments' sums."""

    def __init__(self, x: casadi.SX, outputs: casadi.SX) -> None:
        function = casadi.Function("network", [x], [casadi.densify(outputs)])
        # No sum has more terms than the graph has steps. The rest is for library functions.
        self.rounding = np.finfo(float).eps * (function.n_instructions() + 1000)
        reader = _Reader(x.numel())
        sums = reader.read(function)
        layers = defaultdict(list)
        for (kind, _), (atom, arguments) in reader.atoms.items():
            layers[reader.depths[atom], str(kind), kind].append((atom, arguments))
        self._count, self.layers = len(reader.depths), []
        for (*_, kind), members in sorted(layers.items()):
            atoms, arguments = zip(*members, strict=True)
            weights = [_Weights(each, self._count) for each in zip(*arguments, strict=True)]
            self.layers.append((kind, list(atoms), weights))
        self.outputs = _Weights(sums, self._count)

    @property
    def size(self) -> int:
        """The atoms, to which the work on a box is proportional."""
        return self._count

    def enclose(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Enclosure, np.ndarray]:
        """The outputs over boxes, given by variable and box; and where they are nowhere defined."""
        (count, boxes), undefined = lower.shape, np.zeros(lower.shape[1], bool)
        atoms = Enclosure(*(np.zeros((self._count, n, boxes)) for n in (count + 1, count, 2)))
        sizes, own = np.ones((self._count, boxes)), np.arange(1, count + 1)
        atoms.linear[0, 0], atoms.ends[0] = 1, 1
        atoms.linear[own, 0], atoms.linear[own, own] = (lower + upper) / 2, (upper - lower) / 2
        atoms.ends[own, 0], atoms.ends[own, 1] = lower, upper
        sizes[own] = np.maximum(np.abs(lower), np.abs(upper))
        for kind, rows, weights in self.layers:
            arguments = [each.sums(atoms, sizes, self.rounding) for each in weights]
            if kind in ("mul", "sin"):
                operation: Any = affine.product if kind == "mul" else affine.sine
            else:
                f = affine.UNARY[kind] if isinstance(kind, str) else affine.power(kind)
                operation, (low, high) = (
                    partial(affine.applied, f),
                    arguments[0].ends.swapaxes(0, 1),
                )
                undefined |= ((high < f.domain[0]) | (low > f.domain[1])).any(axis=0)
            new = operation(*arguments, self.rounding)
            atoms.linear[rows], atoms.error[rows], atoms.ends[rows] = new
            reach = np.abs(new.linear).sum(axis=1) + new.error.sum(axis=1)
            sizes[rows] = np.fmax(reach, np.abs(new.ends).max(axis=1))
        return self.outputs.sums(atoms, sizes, self.rounding), undefined


class _Weights:
    """Some sums, as sparse matrices over the atoms."""

    def __init__(self, sums: Any, count: int) -> None:
        columns = np.array([atom for each in sums for atom in each], dtype=np.int32)
        starts = np.array([0, *accumulate(map(len, sums))], dtype=np.int32)
        net, gross = np.array([pair for each in sums for pair in each.values()]).T
        self.net, self._absolute, self._gross = (
            sparse.csr_array((weights, columns, starts), (len(sums), count))
            for weights in (net.copy(), np.abs(net), gross.copy())
        )
        # Its columns are each atom's two ends, and its rows each sum's.
        rows = np.repeat(np.arange(len(sums)), np.diff(starts))
        places = (
            np.concatenate([2 * rows, 2 * rows + 1]),
            np.concatenate([2 * columns + (net < 0), 2 * columns + (net >= 0)]),
        )
        self._ends = sparse.csr_array((np.tile(net, 2), places), (2 * len(sums), 2 * count))

    def sums(self, atoms: Enclosure, sizes: np.ndarray, rounding: float) -> Enclosure:
        shape = self.net.shape[0], -1, sizes.shape[1]
        margin = (self._gross @ sizes)[:, None] * rounding + affine.UNDERFLOW
        linear = (self.net @ atoms.linear.reshape(len(sizes), -1)).reshape(shape)
        error = (self._absolute @ atoms.error.reshape(len(sizes), -1)).reshape(shape) + margin
        ends = affine.widened(
            (self._ends @ atoms.ends.reshape(-1, shape[2])).reshape(shape), margin
        )
        reach = (np.abs(linear[:, 1:]) + error).sum(axis=1) + margin[:, 0]
        np.fmax(ends[:, 0], linear[:, 0] - reach, out=ends[:, 0])
        np.fmin(ends[:, 1], linear[:, 0] + reach, out=ends[:, 1])
        return Enclosure(linear, error, ends)


class _Reader:
    """Turns a function's instructions into atoms. A kind is an operation's name, or an exponent."""

    def __init__(self, variables: int) -> None:
        self.depths = [0] * (variables + 1)
        self.atoms: dict[Any, tuple[int, tuple[Sum, ...]]] = {}

    def read(self, function: casadi.Function) -> list[Sum]:
        work: dict[int, Sum] = {}
        outputs: dict[int, Sum] = {}
        for k in range(function.n_instructions()):
            name = _NAMES[function.instruction_id(k)]
            sources, places = function.instruction_input(k), function.instruction_output(k)
            if name == "output":
                outputs[places[1]] = work[sources[0]]
            elif name == "input":
                work[places[0]] = {sources[1] + 1: (1.0, 1.0)}
            elif name == "const":
                work[places[0]] = _number(function.instruction_constant(k))
            else:
                work[places[0]] = self._result(name, *(work[at] for at in sources))
        return [outputs[at] for at in sorted(outputs)]

    def _result(self, name: str, x: Sum, y: Sum | None = None) -> Sum:
        if y is None:
            return self._of_one(name, x)
        a, b = (part[0][0] if part.keys() == {0} else None for part in (x, y))
        match name:
            case "add" | "sub":
                return _plus(x, y if name == "add" else _times(y, -1))
            case "mul" if a is not None:
                return _times(y, *x[0])
            case "mul":
                return self._atom("mul", x, y) if b is None else _times(x, *y[0])
            case "div" if b and y[0][1] == abs(b):
                return _times(x, 1 / b)
            case "div":
                return self._result("mul", x, self._atom(-1.0, y))
            case "pow" | "constpow" if b is not None and y[0][1] == abs(b):
                return self._atom(b, x)
            case "pow" | "constpow":
                return self._atom("exp", self._result("mul", y, self._atom("log of a base", x)))
        raise UncoveredError(f"there is no enclosure for {name}")

    def _of_one(self, name: str, x: Sum) -> Sum:
        match name:
            case "neg" | "twice":
                return _times(x, -1 if name == "neg" else 2)
            case "cos":
                return self._atom("sin", _plus(x, _number(math.pi / 2)))
            case "tan":
                return self._result("div", self._atom("sin", x), self._of_one("cos", x))
            case "acos":
                return _plus(_number(math.pi / 2), _times(self._atom("asin", x), -1))
        if name not in (*_POWERS, *affine.UNARY, "sin"):
            raise UncoveredError(f"there is no enclosure for {name}")
        return self._atom(_POWERS.get(name, name), x)

    def _atom(self, kind: str | float, *arguments: Sum) -> Sum:
        key = kind, tuple(tuple(each.items()) for each in arguments)
        if key not in self.atoms:
            self.atoms[key] = len(self.depths), arguments
            self.depths.append(1 + max(self.depths[atom] for each in arguments for atom in each))
        return {self.atoms[key][0]: (1.0, 1.0)}


def _number(value: float) -> Sum:
    return {0: (value, abs(value))}


def _times(x: Sum, factor: float, size: float | None = None) -> Sum:
    size = abs(factor) if size is None else size
    return {atom: (net * factor, gross * size) for atom, (net, gross) in x.items()}


def _plus(x: Sum, y: Sum) -> Sum:
    both = x | y
    for atom in x.keys() & y.keys():
        both[atom] = x[atom][0] + y[atom][0], x[atom][1] + y[atom][1]
    return both
