"""A CasADi graph, rearranged for affine arithmetic.

Its *atoms* are the number 1, the variables and the results of nonlinear operations, in that order.
Everything else is a weighted sum of atoms. Operations of one kind and one depth, such as those at
every quadrature node, form a *layer*, which takes a few sparse products and one NumPy call.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import accumulate
from typing import Literal, NamedTuple, TypeAlias

import casadi
import numpy as np
from scipy import sparse

from sellby.solvers.proofs import affine
from sellby.solvers.proofs.affine import Enclosure

Operation: TypeAlias = Literal["mul", "sin"] | affine.UnaryName | float
"""The nonlinear operation that gives an atom. A number stands for the power with that exponent."""

Sum: TypeAlias = dict[int, tuple[float, float]]
"""A weighted sum. For each atom it has the weight, and the weight's gross size.

The gross size adds up the absolute values of the terms that made the weight. Rounding error is
proportional to it, even where those terms cancel.
"""

_ONE = 0
"""The position of the atom that is the number 1."""

_UNARY_OPERATIONS: dict[int, Operation] = {
    casadi.OP_SQ: 2.0,
    casadi.OP_SQRT: 0.5,
    casadi.OP_INV: -1.0,
    casadi.OP_EXP: "exp",
    casadi.OP_LOG: "log",
    casadi.OP_FABS: "fabs",
    casadi.OP_SIN: "sin",
    casadi.OP_ASIN: "asin",
    casadi.OP_ATAN: "atan",
    casadi.OP_SINH: "sinh",
    casadi.OP_COSH: "cosh",
    casadi.OP_TANH: "tanh",
    casadi.OP_ASINH: "asinh",
    casadi.OP_ACOSH: "acosh",
    casadi.OP_ATANH: "atanh",
}
"""By CasADi's code, the operations on one argument that give an atom directly."""

_OPERATION_NAMES = {
    getattr(casadi, name): name.removeprefix("OP_").lower()
    for name in dir(casadi)
    if name.startswith("OP_")
}


class UncoveredError(Exception):
    """Boxes cannot bound this model."""


class Sums:
    """Several weighted sums of atoms, as sparse matrices with a row for each sum."""

    def __init__(self, sums: Sequence[Sum], atom_count: int) -> None:
        columns = np.array([atom for each in sums for atom in each], dtype=np.int32)
        row_starts = np.array([0, *accumulate(map(len, sums))], dtype=np.int32)
        weights, gross = np.array([pair for each in sums for pair in each.values()]).T

        def matrix(entries: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((entries, columns, row_starts), (len(sums), atom_count))

        self.weights = matrix(weights.copy())
        self._absolute = matrix(np.abs(weights))
        self._gross = matrix(gross.copy())

        # This matrix takes each atom's lower and upper end to each sum's. A negative weight swaps
        # the two.
        rows = np.repeat(np.arange(len(sums)), np.diff(row_starts))
        end_rows = np.concatenate([2 * rows, 2 * rows + 1])
        end_columns = np.concatenate([2 * columns + (weights < 0), 2 * columns + (weights >= 0)])
        shape = 2 * len(sums), 2 * atom_count
        self._ends = sparse.csr_array((np.tile(weights, 2), (end_rows, end_columns)), shape)

    def enclose(self, atoms: Enclosure, sizes: np.ndarray, rounding: float) -> Enclosure:
        """Enclosures of the sums, from those of the atoms and each atom's largest magnitude."""
        atom_count, box_count = sizes.shape
        shape = self.weights.shape[0], -1, box_count
        margin = (self._gross @ sizes)[:, None] * rounding + affine.UNDERFLOW
        linear = (self.weights @ atoms.linear.reshape(atom_count, -1)).reshape(shape)
        error = (self._absolute @ atoms.error.reshape(atom_count, -1)).reshape(shape) + margin
        ends = (self._ends @ atoms.ends.reshape(-1, box_count)).reshape(shape)
        ends = affine.widened(ends, margin)
        # Where terms cancel, the linear function gives a tighter interval.
        radius = (np.abs(linear[:, 1:]) + error).sum(axis=1) + margin[:, 0]
        np.fmax(ends[:, 0], linear[:, 0] - radius, out=ends[:, 0])
        np.fmin(ends[:, 1], linear[:, 0] + radius, out=ends[:, 1])
        return Enclosure(linear, error, ends)


class Layer(NamedTuple):
    """One operation, the positions of the atoms that it gives, and the sums for each argument."""

    operation: Operation
    positions: list[int]
    arguments: list[Sums]


class _Atom(NamedTuple):
    """The result of one nonlinear operation."""

    position: int
    operation: Operation
    arguments: tuple[Sum, ...]


class Network:
    """The outputs of a CasADi graph, as sums of atoms that are computed layer by layer.

    size: the number of atoms, to which the work on a box is proportional.
    rounding: the relative allowance for floating-point error in each operation.
    """

    def __init__(self, x: casadi.SX, outputs: casadi.SX) -> None:
        function = casadi.Function("network", [x], [casadi.densify(outputs)])
        # No sum has more terms than the graph has steps. The 1000 is for library functions.
        self.rounding = np.finfo(float).eps * (function.n_instructions() + 1000)
        reader = _Reader(x.numel())
        output_sums = reader.read(function)
        self.size = len(reader.depths)
        self.outputs = Sums(output_sums, self.size)

        groups: dict[tuple[int, str], list[_Atom]] = defaultdict(list)
        for atom in reader.atoms.values():
            groups[reader.depths[atom.position], str(atom.operation)].append(atom)
        self.layers: list[Layer] = []
        for key in sorted(groups):
            atoms = groups[key]
            by_argument = zip(*(atom.arguments for atom in atoms), strict=True)
            arguments = [Sums(sums, self.size) for sums in by_argument]
            positions = [atom.position for atom in atoms]
            self.layers.append(Layer(atoms[0].operation, positions, arguments))

    def enclose(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Enclosure, np.ndarray]:
        """Enclosures of the outputs, and whether they are undefined throughout each box.

        `lower` and `upper` are by variable and box.
        """
        atoms, sizes = self._inputs(lower, upper)
        is_undefined = np.zeros(lower.shape[1], bool)
        for operation, positions, sums in self.layers:
            arguments = [each.enclose(atoms, sizes, self.rounding) for each in sums]
            if operation == "mul":
                result = affine.product(arguments[0], arguments[1], self.rounding)
            elif operation == "sin":
                result = affine.sine(arguments[0], self.rounding)
            else:
                f = affine.unary(operation)
                result = affine.applied(f, arguments[0], self.rounding)
                low, high = arguments[0].ends.swapaxes(0, 1)
                is_undefined |= ((high < f.domain[0]) | (low > f.domain[1])).any(axis=0)
            atoms.linear[positions], atoms.error[positions], atoms.ends[positions] = result
            affine_size = np.abs(result.linear).sum(axis=1) + result.error.sum(axis=1)
            sizes[positions] = np.fmax(affine_size, np.abs(result.ends).max(axis=1))
        return self.outputs.enclose(atoms, sizes, self.rounding), is_undefined

    def _inputs(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Enclosure, np.ndarray]:
        """Arrays for each atom's enclosure and magnitude, filled in for 1 and for the variables."""
        variable_count, box_count = lower.shape
        atoms = Enclosure(
            linear=np.zeros((self.size, variable_count + 1, box_count)),
            error=np.zeros((self.size, variable_count, box_count)),
            ends=np.zeros((self.size, 2, box_count)),
        )
        sizes = np.ones((self.size, box_count))
        atoms.linear[_ONE, 0] = 1
        atoms.ends[_ONE] = 1
        variables = np.arange(1, variable_count + 1)
        atoms.linear[variables, 0] = (lower + upper) / 2
        atoms.linear[variables, variables] = (upper - lower) / 2
        atoms.ends[variables, 0] = lower
        atoms.ends[variables, 1] = upper
        sizes[variables] = np.maximum(np.abs(lower), np.abs(upper))
        return atoms, sizes


class _Reader:
    """Turns a CasADi function's instructions into atoms and sums of them.

    depths: for each atom, the length of the longest chain of nonlinear operations that ends in it.
    atoms: the nonlinear atoms, keyed so that a repeated operation gives the same one.
    """

    def __init__(self, variable_count: int) -> None:
        self.depths = [0] * (variable_count + 1)
        self.atoms: dict[Hashable, _Atom] = {}

    def read(self, function: casadi.Function) -> list[Sum]:
        """The sum for each of the function's outputs."""
        work: dict[int, Sum] = {}  # By slot of CasADi's work vector.
        outputs: dict[int, Sum] = {}
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, destinations = function.instruction_input(k), function.instruction_output(k)
            if code == casadi.OP_OUTPUT:
                outputs[destinations[1]] = work[sources[0]]
            elif code == casadi.OP_INPUT:
                work[destinations[0]] = _atom_alone(sources[1] + 1)
            elif code == casadi.OP_CONST:
                work[destinations[0]] = _constant(function.instruction_constant(k))
            elif len(sources) == 1:
                work[destinations[0]] = self._unary(code, work[sources[0]])
            else:
                work[destinations[0]] = self._binary(code, work[sources[0]], work[sources[1]])
        return [outputs[at] for at in sorted(outputs)]

    def _unary(self, code: int, x: Sum) -> Sum:
        match code:
            case casadi.OP_NEG:
                return _times(x, -1)
            case casadi.OP_TWICE:
                return _times(x, 2)
            case casadi.OP_COS:
                return self._atom("sin", _plus(x, _constant(math.pi / 2)))
            case casadi.OP_TAN:
                return self._quotient(self._atom("sin", x), self._unary(casadi.OP_COS, x))
            case casadi.OP_ACOS:
                return _plus(_constant(math.pi / 2), _times(self._atom("asin", x), -1))
        if code not in _UNARY_OPERATIONS:
            raise _no_enclosure(code)
        return self._atom(_UNARY_OPERATIONS[code], x)

    def _binary(self, code: int, x: Sum, y: Sum) -> Sum:
        match code:
            case casadi.OP_ADD:
                return _plus(x, y)
            case casadi.OP_SUB:
                return _plus(x, _times(y, -1))
            case casadi.OP_MUL:
                return self._product(x, y)
            case casadi.OP_DIV:
                return self._quotient(x, y)
            case casadi.OP_POW | casadi.OP_CONSTPOW:
                return self._power(x, y)
        raise _no_enclosure(code)

    def _product(self, x: Sum, y: Sum) -> Sum:
        if x.keys() == {_ONE}:
            return _times(y, *x[_ONE])
        if y.keys() == {_ONE}:
            return _times(x, *y[_ONE])
        return self._atom("mul", x, y)

    def _quotient(self, x: Sum, y: Sum) -> Sum:
        divisor = _accurate_constant(y)
        if divisor is not None and divisor != 0:
            return _times(x, 1 / divisor)
        return self._product(x, self._atom(-1.0, y))

    def _power(self, x: Sum, y: Sum) -> Sum:
        exponent = _accurate_constant(y)
        if exponent is not None:
            return self._atom(exponent, x)
        return self._atom("exp", self._product(y, self._atom("log of a base", x)))

    def _atom(self, operation: Operation, *arguments: Sum) -> Sum:
        """The sum that is just this operation's atom, which is made if it is new."""
        key = operation, tuple(tuple(each.items()) for each in arguments)
        if key not in self.atoms:
            self.atoms[key] = _Atom(len(self.depths), operation, arguments)
            self.depths.append(1 + max(self.depths[atom] for each in arguments for atom in each))
        return _atom_alone(self.atoms[key].position)


def _no_enclosure(code: int) -> UncoveredError:
    return UncoveredError(f"there is no enclosure for {_OPERATION_NAMES[code]}")


def _atom_alone(position: int) -> Sum:
    return {position: (1.0, 1.0)}


def _constant(value: float) -> Sum:
    return {_ONE: (value, abs(value))}


def _accurate_constant(x: Sum) -> float | None:
    """The sum's value, if it is a constant in which no terms have cancelled."""
    if x.keys() != {_ONE}:
        return None
    value, gross = x[_ONE]
    return value if gross == abs(value) else None


def _times(x: Sum, factor: float, factor_gross: float | None = None) -> Sum:
    if factor_gross is None:
        factor_gross = abs(factor)
    return {atom: (weight * factor, gross * factor_gross) for atom, (weight, gross) in x.items()}


def _plus(x: Sum, y: Sum) -> Sum:
    total = x | y
    for atom in x.keys() & y.keys():
        (x_weight, x_gross), (y_weight, y_gross) = x[atom], y[atom]
        total[atom] = x_weight + y_weight, x_gross + y_gross
    return total
