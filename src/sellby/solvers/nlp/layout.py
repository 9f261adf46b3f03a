"""What each row limits: a variable, or one of the functions g(x) that a solver sees.

Each row is written as lower ≤ slope·target + offset ≤ upper, in which only the *target* depends on
x. Targets are numbered with the variables first and the entries of g after them.

Rows on one quantity share a target. So `Q >= 300` and `2*Q <= 600` make an equality, and limits
that contradict each other are detected without solving anything.
"""

from collections.abc import Sequence

import casadi
import numpy as np

from sellby.solvers.nlp.bridge import Row, Switch, Translated
from sellby.solvers.nlp.graph import Kernel, pattern, stack, symbol_hashes


class Layout:
    """A model's rows, each matched with its target.

    rows: the rows that depend on no switch.
    switched_rows: the other rows, which have no target and which solvers do not see.
    g: the targets that are not single variables.
    linear: the positions of the linear entries of g.
    decidable_switches: the positions of the switches whose level has a target, so that the limits
        on that target may decide the switch.
    targets: the target of each of the `rows`, and then of each of the `decidable_switches`.
    coefficients: a function of x and p, to be called at x = 0. Its outputs are the lower, upper,
        slope and offset for each of `targets`; each step's origin and stride; and the matrix and
        the constant terms of the `linear` entries of g.
    """

    def __init__(
        self,
        x: casadi.SX,
        p: casadi.SX,
        rows: Sequence[Row],
        switches: Sequence[Switch],
        steps: casadi.SX,
    ) -> None:
        parameters = symbol_hashes(p)
        boundaries = [switch.boundary(is_on=True) for switch in switches]
        switch_counts, _ = _dependence(
            stack(row.body for row in (*rows, *boundaries)),
            stack(switch.symbol for switch in switches),
        )
        self.rows: list[Row] = []
        self.switched_rows: list[Row] = []
        for row, count in zip(rows, switch_counts[: len(rows)], strict=True):
            if count:
                self.switched_rows.append(row)
            else:
                self.rows.append(_without_condition(row, parameters))
        # A switch whose level depends on another switch cannot be decided yet.
        independent = np.flatnonzero(switch_counts[len(rows) :] == 0).tolist()
        candidates = [*self.rows, *(boundaries[at] for at in independent)]

        bodies = stack(row.body for row in candidates)
        variable_counts, variable_of = _dependence(bodies, x)
        is_nonlinear = casadi.which_depends(bodies, x, 2, True)
        # For a body that is linear in one variable, this is its slope.
        gradient_sums = casadi.jtimes(bodies, x, casadi.SX.ones(x.numel()))
        self._target_by_hash: dict[int, int] = {}
        self.targets: list[int] = []
        self.decidable_switches: list[int] = []
        self.linear: list[int] = []
        g: list[casadi.SX] = []
        numbers: list[Translated] = []
        for at, row in enumerate(candidates):
            is_boundary = at >= len(self.rows)
            if variable_counts[at] <= 1 and not is_nonlinear[at]:
                target, slope, offset = variable_of.get(at, 0), gradient_sums[at], row.body
            else:
                core, slope, offset = _affine_parts(row.body, parameters)
                if core.element_hash() not in self._target_by_hash:
                    if is_boundary:  # No row limits this level, so nothing can decide the switch.
                        continue
                    self._target_by_hash[core.element_hash()] = x.numel() + len(g)
                    if not is_nonlinear[at]:
                        self.linear.append(len(g))
                    g.append(core)
                target = self._target_by_hash[core.element_hash()]
            if is_boundary:
                self.decidable_switches.append(independent[at - len(self.rows)])
            self.targets.append(target)
            numbers += [row.lower, row.upper, slope, offset]

        self.g = stack(g)
        linear_g = stack(g[at] for at in self.linear)
        matrix = casadi.densify(casadi.jacobian(linear_g, x)).T
        outputs = [stack(numbers), steps, matrix, linear_g]
        self.coefficients = Kernel("coefficients", [x, p], outputs)

    def target_of(self, quantity: casadi.SX) -> int | None:
        """The quantity's number as a target, if it is an entry of g."""
        return self._target_by_hash.get(quantity.element_hash())


def _dependence(bodies: casadi.SX, symbols: casadi.SX) -> tuple[np.ndarray, dict[int, int]]:
    """On how many of the symbols each body depends; and by body, the position of one of them."""
    if not symbols.numel():
        return np.zeros(bodies.numel(), dtype=int), {}
    rows, columns = pattern(casadi.jacobian_sparsity(bodies, symbols))
    symbol_of = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    return np.bincount(rows, minlength=bodies.numel()), symbol_of


def _without_condition(row: Row, parameters: set[int]) -> Row:
    """Simplify a body `rest if length else 0` to `rest`, if the length depends on a variable.

    Such a length is 0 only on the boundary of this smooth piece, and the neighbouring piece covers
    those points.
    """
    if row.body.op() != casadi.OP_IF_ELSE_ZERO:
        return row
    condition, rest = row.body.dep(0), row.body.dep(1)
    return row if symbol_hashes(condition) <= parameters else row._replace(body=rest)


def _affine_parts(
    body: casadi.SX, parameters: set[int]
) -> tuple[casadi.SX, Translated, Translated]:
    """The core, slope and offset in body = slope·core + offset, of which only the core varies."""
    core, slope, offset = body, 1, 0
    while core.n_dep():
        operation = core.op()
        operands = [core.dep(at) for at in range(core.n_dep())]
        if operation in (casadi.OP_NEG, casadi.OP_TWICE):
            factor = -1 if operation == casadi.OP_NEG else 2
            core, slope = operands[0], slope * factor
            continue
        is_constant = [symbol_hashes(operand) <= parameters for operand in operands]
        if is_constant == [True, False]:
            constant, varying = operands
        elif is_constant == [False, True]:
            varying, constant = operands
        else:
            break
        constant_is_last = is_constant[1]
        if operation == casadi.OP_ADD:
            offset = offset + slope * constant
        elif operation == casadi.OP_SUB:
            sign = 1 if constant_is_last else -1
            offset = offset - sign * slope * constant
            slope = sign * slope
        elif operation == casadi.OP_MUL:
            slope = slope * constant
        elif operation == casadi.OP_DIV and constant_is_last:
            slope = slope / constant
        else:
            break
        core = varying
    return core, slope, offset
