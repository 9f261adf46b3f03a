"""The review of the paper as text."""

from typing import TYPE_CHECKING

from sellby.reports.text import wrap
from sellby.reports.words import Row, columns, figure
from sellby.result import Policy, Step

if TYPE_CHECKING:
    from sellby.studies.paper import Comparison, Iteration, Printed, Review

HEADER = ("p", "t1", "T", "TP")


def describe_review(review: "Review") -> str:
    regimes = {row.best.regime for row in review.sensitivity}
    parts = [
        "Zabihi and Khakzar Bafraei's figures, printed beside computed",
        *map(_example, review.examples),
        wrap(
            "Example 2 states α = 0.5, but its figures are those of α = 0.3: only then does the "
            "printed policy earn the printed profit."
        ),
        *(_iterations(name, rows) for name, rows in review.iterations.items()),
        wrap(
            "Each printed TP is what its printed policy earns, but the paper's step 2 was solved "
            "loosely: its (t1, T) is not the stationary point for its price. The exact heuristic "
            "takes other steps to the same end."
        ),
        _sensitivity(review.sensitivity),
        wrap(
            f"In all {len(review.sensitivity)} rows the global optimum is in regime "
            f"{' or '.join(sorted(regimes))}. The paper calls that cycle too short without "
            "constraining it; min_cycle does. Try: sellby solve example1 --set min_cycle=1"
        ),
    ]
    return "\n\n".join(parts)


def _computed(policy: Policy | Step) -> tuple[str, ...]:
    time, length = figure(policy.markdown_time), figure(policy.cycle_length)
    return f"{policy.price:.3f}", time, length, f"{policy.profit_rate:.3f}"


def _printed(printed: "Printed") -> tuple[str, ...]:
    return tuple(f"{value:.10g}" for value in printed)


def _example(row: "Comparison") -> str:
    gain = row.best.profit_rate / row.local.profit_rate - 1
    rows = [("", *HEADER, ""), ("printed", *_printed(row.printed), row.cause)]
    note: str = row.best.regime
    if gain > 1e-6:
        note += f"; earns {gain:.1%} more"
        rows.append(("local optimum", *_computed(row.local), f"{row.local.regime}; called global"))
    rows.append(("global optimum", *_computed(row.best), note))
    return f"{row.label}\n{columns(rows, left=(0, 5))}"


def _iterations(name: str, rows: list["Iteration"]) -> str:
    lines: list[Row] = [
        ("", "printed", "", "", "", "", "|", "computed", "", "", ""),
        ("step", *HEADER, "earns", "|", *HEADER),
    ]
    lines += [
        (
            str(row.computed.step),
            *_printed(row.printed),
            f"{row.earns:.2f}",
            "|",
            *_computed(row.computed),
        )
        for row in rows
    ]
    return f"{name}: the heuristic's steps\n{columns(lines)}"


def _sensitivity(rows: list["Comparison"]) -> str:
    lines: list[Row] = [("", "", *HEADER, "global TP", "")]
    for row in rows:
        lines.append((row.label, "printed", *_printed(row.printed), "", ""))
        lines.append(
            ("", row.local.regime, *_computed(row.local), f"{row.best.profit_rate:.2f}", row.cause)
        )
    title = "Table 3: Example 1 with one parameter changed, and the local optimum near each row"
    return f"{title}\n{columns(lines, left=(0, 1, 7))}"
