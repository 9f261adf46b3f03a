"""A CasADi graph, read as weighted sums of *atoms*.

The atoms are the number 1, the variables and the results of nonlinear operations, in that order.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import casadi

from sellby.solvers.proofs.functions import UnaryName

Operation: TypeAlias = Literal["mul", "sin"] | UnaryName | float
"""The nonlinear operation that gives an atom. A number stands for the power with that exponent."""

ONE = 0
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


class Floor(NamedTuple):
    """An expression, and a number that it is at least at every point of interest."""

    expression: casadi.SX
    least: float


@dataclass
class Sum:
    """A weighted sum of atoms, which is known to be at least `floor`.

    terms: for each atom, its weight and the weight's gross size. That adds up the absolute values
        of the terms that made the weight. Rounding error is proportional to it, even where those
        terms cancel.
    """

    terms: dict[int, tuple[float, float]]
    floor: float = -math.inf

    @property
    def key(self) -> Hashable:
        return frozenset(self.terms.items())


class Atom(NamedTuple):
    """The result of one nonlinear operation."""

    position: int
    operation: Operation
    arguments: tuple[Sum, ...]


class Reader:
    """Turns expressions in x into atoms and sums of them.

    atoms: the nonlinear atoms by position. Each comes after those in its arguments.
    outputs: the sum for each expression.
    steps: the number of operations in the graph.
    """

    def __init__(self, x: casadi.SX, outputs: casadi.SX, floors: Sequence[Floor] = ()) -> None:
        self.atoms: dict[int, Atom] = {}
        self._first_position = x.numel() + 1
        self._positions: dict[Hashable, int] = {}
        self._floors: dict[Hashable, float] = {}
        self._floor_lengths: set[int] = set()
        # CasADi computes outputs in order, so a floor is known before larger expressions use it.
        floors = sorted(floors, key=lambda floor: casadi.n_nodes(floor.expression))
        stacked = casadi.vertcat(*(floor.expression for floor in floors), outputs)
        function = casadi.Function("network", [x], [casadi.densify(stacked)])
        self.steps = function.n_instructions()
        self.outputs = self._read(function, [floor.least for floor in floors])

    def _read(self, function: casadi.Function, floors: list[float]) -> list[Sum]:
        """The sum for each output, but for the first ones, which have these floors."""
        work: dict[int, Sum] = {}  # By slot of CasADi's work vector.
        outputs: dict[int, Sum] = {}
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, destinations = function.instruction_input(k), function.instruction_output(k)
            if code == casadi.OP_OUTPUT:
                at, result = destinations[1], work[sources[0]]
                if at < len(floors):
                    result.floor = self._floors[result.key] = max(result.floor, floors[at])
                    self._floor_lengths.add(len(result.terms))
                else:
                    outputs[at] = result
                continue
            if code == casadi.OP_INPUT:
                result = _atom_alone(sources[1] + 1)
            elif code == casadi.OP_CONST:
                result = _constant(function.instruction_constant(k))
            elif len(sources) == 1:
                result = self._unary(code, work[sources[0]])
            else:
                result = self._binary(code, work[sources[0]], work[sources[1]])
            if len(result.terms) in self._floor_lengths:
                result.floor = max(result.floor, self._floors.get(result.key, -math.inf))
            work[destinations[0]] = result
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
        for a, b in ((x, y), (y, x)):
            if a.terms.keys() == {ONE}:
                return _times(b, *a.terms[ONE])
        return self._simplified(x, y) or self._simplified(y, x) or self._atom("mul", x, y)

    def _simplified(self, x: Sum, y: Sum) -> Sum | None:
        """x·y, if it is (a / y)·y, or the stock balance's tanh(a / 2)·(exp(a) + 1) = exp(a) - 1."""
        if factors := self._arguments(x, "mul"):
            for a, b in (factors, factors[::-1]):
                if (divisor := self._arguments(b, -1.0)) and divisor[0].terms == y.terms:
                    return a
        if (half := self._arguments(x, "tanh")) and y.terms.get(ONE) == (1, 1):
            rest = Sum({atom: term for atom, term in y.terms.items() if atom != ONE})
            whole = self._arguments(rest, "exp")
            if whole and whole[0].terms == _times(half[0], 2).terms:
                return self._atom("expm1", whole[0])
        return None

    def _quotient(self, x: Sum, y: Sum) -> Sum:
        divisor = _accurate_constant(y)
        if divisor is not None and divisor != 0:
            return _times(x, 1 / divisor)
        # (exp(y·t) - 1) / y has no pole at y = 0, and is t·exprel(y·t).
        if exponent := self._arguments(x, "expm1"):
            factors = self._arguments(exponent[0], "mul")
            for a, time in (factors, factors[::-1]) if factors else ():
                if a.terms == y.terms:
                    return self._product(time, self._atom("exprel", exponent[0]))
        return self._product(x, self._atom(-1.0, y))

    def _power(self, x: Sum, y: Sum) -> Sum:
        exponent = _accurate_constant(y)
        if exponent is not None:
            return self._atom(exponent, x)
        return self._atom("exp", self._product(y, self._atom("log of a base", x)))

    def _arguments(self, x: Sum, operation: Operation) -> tuple[Sum, ...]:
        """The arguments, if the sum is just one atom of this operation; otherwise none."""
        if len(x.terms) != 1:
            return ()
        [(position, term)] = x.terms.items()
        atom = self.atoms.get(position)
        return atom.arguments if atom and atom.operation == operation and term == (1, 1) else ()

    def _atom(self, operation: Operation, *arguments: Sum) -> Sum:
        """The sum that is just this operation's atom, which is made if it is new."""
        key = operation, tuple(each.key for each in arguments)
        position = self._positions.setdefault(key, self._first_position + len(self.atoms))
        self.atoms.setdefault(position, Atom(position, operation, arguments))
        keeps_sign = operation in ("mul", "expm1") or isinstance(operation, float)
        if operation in ("exp", "exprel") or (keeps_sign and all(a.floor >= 0 for a in arguments)):
            return _atom_alone(position, floor=0.0)
        return _atom_alone(position)


def _no_enclosure(code: int) -> UncoveredError:
    return UncoveredError(f"there is no enclosure for {_OPERATION_NAMES[code]}")


def _atom_alone(position: int, floor: float = -math.inf) -> Sum:
    return Sum({position: (1.0, 1.0)}, floor)


def _constant(value: float) -> Sum:
    return Sum({ONE: (value, abs(value))}, value)


def _accurate_constant(x: Sum) -> float | None:
    """The sum's value, if it is a constant in which no terms have cancelled."""
    if x.terms.keys() != {ONE}:
        return None
    value, gross = x.terms[ONE]
    return value if gross == abs(value) else None


def _times(x: Sum, factor: float, factor_gross: float | None = None) -> Sum:
    if factor_gross is None:
        factor_gross = abs(factor)
    terms = {atom: (w * factor, gross * factor_gross) for atom, (w, gross) in x.terms.items()}
    return Sum(terms, x.floor * factor if factor == factor_gross and x.floor >= 0 else -math.inf)


def _plus(x: Sum, y: Sum) -> Sum:
    terms = x.terms | y.terms
    for atom in x.terms.keys() & y.terms.keys():
        (x_weight, x_gross), (y_weight, y_gross) = x.terms[atom], y.terms[atom]
        terms[atom] = x_weight + y_weight, x_gross + y_gross
    # Only floors of one sign are added, so that their rounding error stays relatively small.
    return Sum(terms, x.floor + y.floor if min(x.floor, y.floor) >= 0 else -math.inf)
