"""A CasADi function as a list of NumPy calls, each of which serves thousands of points.

CasADi's own interpreter takes one point at a time. On a large sample this is several times faster.
Every call is on whole contiguous arrays, so a point's result does not depend on the other points.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi
import numpy as np

BLOCK = 2048
"""The points that are evaluated together. With more, the work arrays would not stay in cache."""


def _twice(x: np.ndarray, out: np.ndarray) -> None:
    np.add(x, x, out)


def _if_else_zero(condition: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    out[:] = np.where(condition != 0, x, 0.0)


_OPERATIONS: dict[int, Callable[..., object]] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_TWICE: _twice,
    casadi.OP_SQ: np.square,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_POW: np.power,
    casadi.OP_CONSTPOW: np.power,
    casadi.OP_EXP: np.exp,
    casadi.OP_LOG: np.log,
    casadi.OP_SIN: np.sin,
    casadi.OP_COS: np.cos,
    casadi.OP_TANH: np.tanh,
    casadi.OP_FABS: np.abs,
    casadi.OP_SIGN: np.sign,
    casadi.OP_LT: np.less,
    casadi.OP_LE: np.less_equal,
    casadi.OP_EQ: np.equal,
    casadi.OP_NE: np.not_equal,
    casadi.OP_NOT: np.logical_not,
    casadi.OP_AND: np.logical_and,
    casadi.OP_OR: np.logical_or,
    casadi.OP_IF_ELSE_ZERO: _if_else_zero,
}


class _Instruction(NamedTuple):
    """One step of a function. `sources` and `destinations` are as CasADi gives them."""

    code: int
    sources: list[int]
    destinations: list[int]
    constant: float


class Tape:
    """The instructions of an SX function, to be run on many points."""

    def __init__(self, function: casadi.Function, instructions: list[_Instruction]) -> None:
        self._instructions = instructions
        self._slots = function.sz_w()
        self._output_sizes = [function.nnz_out(i) for i in range(function.n_out())]

    @classmethod
    def of(cls, function: casadi.Function) -> "Tape | None":
        """The function's tape, or None if it has an operation that is not listed here."""
        instructions = []
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            if code not in (casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST, *_OPERATIONS):
                return None
            constant = function.instruction_constant(k) if code == casadi.OP_CONST else 0.0
            sources, destinations = function.instruction_input(k), function.instruction_output(k)
            instructions.append(_Instruction(code, sources, destinations, constant))
        return cls(function, instructions)

    @np.errstate(all="ignore")
    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        """The outputs. Each argument and each output has a row for each point."""
        count = len(arguments[0])
        outputs = [np.empty((count, size)) for size in self._output_sizes]
        for first in range(0, count, BLOCK):
            block = slice(first, first + BLOCK)
            self._run([each[block] for each in arguments], [each[block] for each in outputs])
        return outputs

    def _run(self, arguments: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        count = len(arguments[0])
        # NumPy takes an array of one element for a scalar, and may then round differently.
        work = list(np.empty((self._slots, max(count, 2))))
        for code, sources, destinations, constant in self._instructions:
            if operation := _OPERATIONS.get(code):
                if len(sources) == 2:
                    operation(work[sources[0]], work[sources[1]], work[destinations[0]])
                else:
                    operation(work[sources[0]], work[destinations[0]])
            elif code == casadi.OP_CONST:
                work[destinations[0]].fill(constant)
            elif code == casadi.OP_INPUT:
                work[destinations[0]][:] = arguments[sources[0]][:, sources[1]]
            else:
                outputs[destinations[0]][:, destinations[1]] = work[sources[0]][:count]
