"""A CasADi function as a list of array operations, each of which serves thousands of points.

CasADi's own interpreter takes one point at a time, and is several times slower on a large sample.
The results are the same to the last bit, so it does not matter which of the two a point meets.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np

BLOCK = 2048
"""The most points that are evaluated together. With more, the arrays would not stay in cache."""

_EXACT: dict[int, np.ufunc] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_SQ: np.square,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_INV: np.reciprocal,
}
"""The operations whose rounding IEEE 754 fixes. NumPy's exp, for one, may differ from CasADi's."""


class _Instruction(NamedTuple):
    """One step of a function. `sources` and `destinations` are as CasADi gives them."""

    code: int
    sources: list[int]
    destinations: list[int]
    constant: float


class Tape:
    """The instructions of an SX function, to be run on many points."""

    def __init__(self, function: casadi.Function) -> None:
        self._slots = function.sz_w()
        self._instructions = []
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            constant = function.instruction_constant(k) if code == casadi.OP_CONST else 0.0
            sources, destinations = function.instruction_input(k), function.instruction_output(k)
            self._instructions.append(_Instruction(code, sources, destinations, constant))

    @np.errstate(all="ignore")
    def run(self, arguments: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        """Fill the outputs. Each argument and each output has a row for each point."""
        count = len(arguments[0])
        edges = np.linspace(0, count, 2 + (count - 1) // BLOCK).astype(int).tolist()
        for block in map(slice, edges[:-1], edges[1:]):
            self._run([each[block] for each in arguments], [each[block] for each in outputs])

    def _run(self, arguments: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        count = len(arguments[0])
        work = list(np.empty((self._slots, count)))
        for code, sources, destinations, constant in self._instructions:
            if operation := _EXACT.get(code):
                if len(sources) == 2:
                    operation(work[sources[0]], work[sources[1]], work[destinations[0]])
                else:
                    operation(work[sources[0]], work[destinations[0]])
            elif code == casadi.OP_CONST:
                work[destinations[0]].fill(constant)
            elif code == casadi.OP_INPUT:
                work[destinations[0]][:] = arguments[sources[0]][:, sources[1]]
            elif code == casadi.OP_OUTPUT:
                outputs[destinations[0]][:, destinations[1]] = work[sources[0]]
            else:
                apply = _elementwise(code, len(sources), count)
                apply([work[at] for at in sources], work[destinations[0]])


@lru_cache(maxsize=32)
def _elementwise(
    code: int, operand_count: int, length: int
) -> Callable[[list[np.ndarray], np.ndarray], None]:
    """CasADi's own operation on arrays of this length. It writes into its last argument."""
    symbols = [casadi.MX.sym("operand", length) for _ in range(operand_count)]
    apply = casadi.MX.binary if operand_count == 2 else casadi.MX.unary
    buffer, run = casadi.Function("elementwise", symbols, [apply(code, *symbols)]).buffer()

    def operation(operands: list[np.ndarray], result: np.ndarray) -> None:
        for i, operand in enumerate(operands):
            buffer.set_arg(i, operand.data)
        buffer.set_res(0, result.data)
        run()

    return operation
