"""A CasADi function as a list of array operations, each of which serves thousands of points.

CasADi's own interpreter takes one point at a time, and is several times slower on a large sample.
The results are the same to the last bit, so it does not matter which of the two a point meets.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import chain, pairwise

import casadi
import numpy as np

BLOCK = 4096
"""The most points that are evaluated together. With more, the arrays would not stay in cache."""

_Operation = Callable[[np.ndarray, np.ndarray, np.ndarray], object]
"""Takes two operands, and writes its result into the third array."""

_ARITHMETIC: dict[int, _Operation] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
}
"""IEEE 754 fixes how these round. NumPy's exp, for one, may differ from CasADi's."""

_AS_PRODUCTS = {casadi.OP_NEG: -1.0, casadi.OP_TWICE: 2.0}


class Tape:
    """The instructions of an SX function, to be run on many points.

    Each instruction names its arrays by their positions in one list. That has the entries of the
    arguments, then those of the outputs, then CasADi's work slots, and last the constants.
    """

    def __init__(self, function: casadi.Function) -> None:
        sizes = [function.nnz_in(i) for i in range(function.n_in())]
        sizes += [function.nnz_out(i) for i in range(function.n_out())]
        *firsts, first_slot = np.cumsum([0, *sizes]).tolist()
        self._slots = function.sz_w()
        self._constants: list[np.ndarray] = []
        self._instructions: list[tuple[_Operation, int, int, int]] = []

        def constant(value: float) -> int:
            self._constants.append(np.array(value))
            return first_slot + self._slots + len(self._constants) - 1

        held: dict[int, int] = {}  # By slot, the array that holds its current value.
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, destinations = function.instruction_input(k), function.instruction_output(k)
            if code == casadi.OP_CONST:
                held[destinations[0]] = constant(function.instruction_constant(k))
            elif code == casadi.OP_INPUT:
                held[destinations[0]] = firsts[sources[0]] + sources[1]
            elif code == casadi.OP_OUTPUT:
                entry = firsts[function.n_in() + destinations[0]] + destinations[1]
                self._instructions.append((np.multiply, held[sources[0]], constant(1.0), entry))
            else:
                left, right = held[sources[0]], held[sources[-1]]
                if code in _AS_PRODUCTS:
                    code, right = casadi.OP_MUL, constant(_AS_PRODUCTS[code])
                elif code == casadi.OP_SQ:
                    code = casadi.OP_MUL
                operation = _ARITHMETIC.get(code) or partial(_by_casadi, code, len(sources))
                held[destinations[0]] = first_slot + destinations[0]
                self._instructions.append((operation, left, right, held[destinations[0]]))

    @np.errstate(all="ignore")
    def run(self, arguments: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        """Fill the outputs. Each argument and each output has a row for each point."""
        count = len(arguments[0])
        edges = np.linspace(0, count, 2 + (count - 1) // BLOCK).astype(int).tolist()
        for first, last in pairwise(edges):
            given = [np.array(each[first:last].T, float, order="C") for each in arguments]
            results = [np.empty((each.shape[1], last - first)) for each in outputs]
            slots = np.empty((self._slots, last - first))
            arrays = [*chain(*given, *results, slots), *self._constants]
            for operation, left, right, result in self._instructions:
                operation(arrays[left], arrays[right], arrays[result])
            for output, entries in zip(outputs, results, strict=True):
                output[first:last] = entries.T


def _by_casadi(
    code: int, operand_count: int, left: np.ndarray, right: np.ndarray, result: np.ndarray
) -> None:
    """Any other operation, by CasADi's own code. One that has a single operand ignores `right`."""
    operands = [each if each.ndim else np.full_like(result, each) for each in (left, right)]
    buffer, run = _elementwise(code, operand_count, len(result))
    for i in range(operand_count):
        buffer.set_arg(i, operands[i].data)
    buffer.set_res(0, result.data)
    run()


@lru_cache(maxsize=32)
def _elementwise(
    code: int, operand_count: int, length: int
) -> tuple[casadi.FunctionBuffer, Callable[[], None]]:
    symbols = [casadi.MX.sym("operand", length) for _ in range(operand_count)]
    apply = casadi.MX.binary if operand_count == 2 else casadi.MX.unary
    return casadi.Function("elementwise", symbols, [apply(code, *symbols)]).buffer()
