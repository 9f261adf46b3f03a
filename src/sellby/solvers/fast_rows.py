"""The fast solver over the rows of a table, with no Python loop over them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.curves import PAPERS_CURVE
from sellby.features import PAPER
from sellby.fields.groups import NEUTRAL, NUMERIC_FIELDS, RANGES, WORDS
from sellby.fields.values import broken_rules
from sellby.models import region
from sellby.models.audit import ACCURATE, TOLERABLE
from sellby.models.exact import Cycle, Policies, Products
from sellby.scenario import required_fields
from sellby.solvers.paper import fast
from sellby.solvers.proofs import certificate
from sellby.types import Settings

_USUAL = ("demand", PAPERS_CURVE), ("model", "markdown")
"""The text cells, as (field, text), that only restate the paper's model."""


def solve_plain_rows(
    numbers: Mapping[str, np.ndarray],
    settings: Settings,
    texts: Mapping[str, Sequence[str | None]],
    certify: bool,
) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Solve the rows that are scenarios of the paper's model.

    Return the positions of the rows that were answered, and their result columns. The caller must
    solve every other row singly.
    """
    rows = np.flatnonzero(plain_rows(numbers, settings, texts))
    if not len(rows):
        return rows, {}
    s = Products.many(numbers).take(rows)
    if settings.get("model") == "no-markdown" or settings.get("markdowns") == 0:
        s = s.without_markdown()
    verdicts = region.all_verdicts(s)
    applies = [np.asarray(v.applies) for v in verdicts]
    first_verdict = np.select(applies, np.arange(len(verdicts)), default=-1)
    has_verdict = first_verdict >= 0
    to_solve = np.flatnonzero(~np.logical_or(has_verdict, region.has_no_range_of_cycles(s)))
    columns, settled = _solve(s.take(to_solve), certify)

    # The rows that have a verdict follow those that were solved.
    applied = first_verdict[has_verdict]
    by_verdict = {
        "status": pa.array([v.status for v in verdicts]).take(applied),
        "message": pa.array([v.message for v in verdicts]).take(applied),
        "cross_check": pa.repeat("not_run", len(applied)),
    }
    joined = {}
    for name, column in columns.items():
        verdict_cells = by_verdict.get(name, pa.nulls(len(applied), column.type))
        joined[name] = pa.concat_arrays([column.filter(settled), verdict_cells])
    return np.concatenate([rows[to_solve[settled]], rows[has_verdict]]), joined


def plain_rows(
    numbers: Mapping[str, np.ndarray],
    settings: Settings,
    texts: Mapping[str, Sequence[str | None]],
) -> np.ndarray:
    """Whether each row is a valid scenario of the paper's model, by `Scenario`'s own rules."""
    empty = np.full(len(next(iter(numbers.values()))), np.nan)
    cells = {name: numbers.get(name, empty) for name in NUMERIC_FIELDS}
    plain = np.ones(len(empty), dtype=bool)
    for name in cells.keys() & numbers.keys():
        plain &= ~broken_rules(name, cells[name])
    for name in required_fields(settings):
        plain &= ~np.isnan(cells[name])
    for low, high in (*RANGES, ("min_discount", "discount"), ("discount", "max_discount")):
        plain &= ~(cells[low] > cells[high])
    for name in cells.keys() - PAPER:
        plain &= np.isnan(cells[name]) | (cells[name] == NEUTRAL.get(name, np.nan))
    for name, column in texts.items():
        plain &= np.array([not text or name in WORDS or (name, text) in _USUAL for text in column])
    return plain


def _solve(s: Products, certify: bool) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The result columns for these products, and whether each row of them can be trusted."""
    best, no_markdown, settled = fast.solve_products(s)
    solved = np.asarray(best.profit_rate) > 0
    best = Policies(*(np.where(solved, part, np.nan) for part in best))
    rate, price, time, length = best
    no_markdown_rate = no_markdown.profit_rate
    figures = {
        "price": price,
        "markdown_time": time,
        "cycle_length": length,
        "order_quantity": Cycle.of(s, time, length).quantity(price),
        "profit_rate": rate,
        "markdown_price": np.where(time < length, price * (1 - s.alpha), np.nan),
        "no_markdown_profit_rate": np.where(no_markdown_rate > 0, no_markdown_rate, np.nan),
    }
    settled &= ~solved | _passes_audit(s, best)
    if certify:
        incumbent = np.nan_to_num(rate)
        bound, certificates_best = certificate.certify(s, incumbent)
        settled &= certificates_best.profit_rate <= incumbent * (1 + 1e-8)
        figures |= {"upper_bound": bound, "gap": bound / rate - 1}
    regime = np.select([time == length, time > 0], [0, 1], default=2)
    gains = fast.shadow_prices(s, best)
    no_profit = region.UNPROFITABLE if certify else region.NO_PROFIT_FOUND
    columns = {
        "status": pa.array(["unprofitable", "solved"]).take(solved.astype(int)),
        "message": pa.array([no_profit, None]).take(solved.astype(int)),
        "regime": pa.array(["none", "timed", "immediate"]).take(pa.array(regime, mask=~solved)),
        "cross_check": pa.repeat("not_run", len(solved)),
        "binding": _names_as_json(gains),
        "shadow_prices": _gains_as_json(gains),
    }
    if certify:
        columns["bound_scope"] = pa.repeat("everywhere", len(solved))
    columns |= {name: pa.array(values, from_pandas=True) for name, values in figures.items()}
    return columns, settled


@np.errstate(all="ignore")
def _passes_audit(s: Products, policies: Policies) -> np.ndarray:
    """Whether each policy passes the audit's checks, which are made here on whole columns."""
    rate, price, time, length = map(np.asarray, policies)
    cycle = Cycle.of(s, time, length)
    slack = 1 + ACCURATE
    quantity = cycle.quantity(price)
    passes = np.isfinite(rate + quantity)
    passes &= np.abs(cycle.profit_rate(price) - rate) <= TOLERABLE * price * quantity / length
    passes &= (quantity >= 0) & (quantity <= s.max_quantity * slack)
    passes &= (price * slack >= s.lowest_price) & (price <= s.highest_price * slack)
    passes &= (length * slack >= s.min_cycle) & (length <= s.max_cycle * slack)
    passes &= (time >= 0) & (time <= length)
    return passes


def _names_as_json(gains: Mapping[str, np.ndarray]) -> pa.Array:
    """For each row, a JSON list of the constraints that bind: those whose gain is not NaN."""
    items = [
        pc.if_else(_as_text(gain).is_valid(), f', "{name}"', "") for name, gain in gains.items()
    ]
    return _bracketed("[", items, "]")


def _gains_as_json(gains: Mapping[str, np.ndarray]) -> pa.Array:
    """For each row, a JSON object with the gain of each constraint that binds."""
    items = [
        pc.binary_join_element_wise(f', "{name}": ', _as_text(gain), "").fill_null("")
        for name, gain in gains.items()
    ]
    return _bracketed("{", items, "}")


def _as_text(numbers: np.ndarray) -> pa.Array:
    """The numbers as strings, with null for NaN."""
    return pa.array(numbers, from_pandas=True).cast(pa.string())


def _bracketed(opening: str, items: list[pa.Array], closing: str) -> pa.Array:
    """Each row's items in brackets, or null if it has none. Items bring their own commas."""
    joined = pc.binary_join_element_wise(*items, "")
    inner = pc.utf8_slice_codeunits(joined, len(", "))
    wrapped = pc.binary_join_element_wise(opening, inner, closing, "")
    return pc.if_else(pc.equal(inner, ""), None, wrapped)
