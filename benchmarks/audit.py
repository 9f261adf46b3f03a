"""What the audit and the look beyond the search box add to a plain row's time."""

from harness import REFERENCE, judge, show, timed  # isort: skip

from contextlib import ExitStack
from unittest import mock

import pandas as pd

import sellby
from sellby.models.audit import Audit
from sellby.solvers import solve
from sellby.solvers.search import explore
from sellby.studies import batch

ROWS = 300
ROUNDS = 4
TURN = 50


def unchecked(table):
    """With no audit, no look beyond the box, and no process of the rows' own."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(solve, "audit", lambda *_: Audit()))
        stack.enter_context(mock.patch.object(explore, "look_beyond", lambda *_: []))
        stack.enter_context(mock.patch.object(batch, "Sandbox", lambda *_: None))
        return sellby.solve_batch(table, jobs=1)


def main():
    table = pd.read_csv(REFERENCE / "scenarios.csv").head(ROWS)
    unchecked(table)  # Imports and compiling are not throughput.
    without = with_checks = 0.0
    for first in [*range(0, ROWS, TURN)] * ROUNDS:  # Short turns share the machine's slow spells.
        rows = table[first : first + TURN]
        without += timed(unchecked, rows)[0] / ROUNDS
        with_checks += timed(sellby.solve_batch, rows, jobs=1)[0] / ROUNDS
    show("a plain row, without the checks", f"{1e3 * without / ROWS:.3g} ms")
    judge("its time with them, over that", with_checks / without, at_most=1.15)


if __name__ == "__main__":
    main()
