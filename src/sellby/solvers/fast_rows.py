"""The fast solver over the rows of a table, with no Python loop over them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.features import PAPER
from sellby.models import region
from sellby.models.audit import ACCURATE, TOLERABLE
from sellby.models.exact import Cycle, Policies, Products
from sellby.scenario import NEUTRAL, NUMERIC_FIELDS, RANGES, WORDS, broken_rules, required_fields
from sellby.solvers.paper import fast
from sellby.solvers.proofs import certificate

_USUAL = ("demand", "ramp"), ("model", "markdown")


def solve_plain_rows(
    numbers: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    texts: Mapping[str, Sequence[str | None]],
    certify: bool,
) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Which rows it has answered, and their result columns. The rest need a closer look."""
    rows = np.flatnonzero(plain_rows(numbers, settings, texts))
    if not len(rows):
        return rows, {}
    s = Products.many(numbers).take(rows)
    if settings.get("model") == "no-markdown" or settings.get("markdowns") == 0:
        s = s.without_markdown()
    verdicts = region.all_verdicts(s)
    told = np.select([v.applies for v in verdicts], list(range(len(verdicts))), default=-1)
    open_rows = np.flatnonzero((told < 0) & ~region.has_no_range_of_cycles(s))
    columns, settled = _solve(s.take(open_rows), certify)

    closed = told[told >= 0]
    by_verdict = {
        "status": pa.array([v.status for v in verdicts]).take(closed),
        "message": pa.array([v.message for v in verdicts]).take(closed),
        "cross_check": pa.repeat("not_run", len(closed)),
    }
    joined = {
        name: pa.concat_arrays(
            [column.filter(settled), by_verdict.get(name, pa.nulls(len(closed), column.type))]
        )
        for name, column in columns.items()
    }
    return np.concatenate([rows[open_rows[settled]], rows[told >= 0]]), joined


def plain_rows(
    numbers: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    texts: Mapping[str, Sequence[str | None]],
) -> np.ndarray:
    """The rows that are valid scenarios of the paper's model, by `Scenario`'s own rules."""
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
    best, plain, settled = fast.solve_products(s)
    solved = best.profit_rate > 0
    best = Policies(*(np.where(solved, part, np.nan) for part in best))
    rate, price, time, length = best
    figures = {
        "price": price,
        "markdown_time": time,
        "cycle_length": length,
        "order_quantity": Cycle.of(s, time, length).quantity(price),
        "profit_rate": rate,
        "markdown_price": np.where(time < length, price * (1 - s.alpha), np.nan),
        "no_markdown_profit_rate": np.where(plain.profit_rate > 0, plain.profit_rate, np.nan),
    }
    settled &= ~solved | _pass_the_audit(s, best)
    if certify:
        reached = np.nan_to_num(rate)
        bound, seen = certificate.certify(s, reached)
        settled &= seen.profit_rate <= reached * (1 + 1e-8)
        figures |= {"upper_bound": bound, "gap": bound / rate - 1}
    regime = np.select([time == length, time > 0], [0, 1], default=2)
    gains = fast.shadow_prices(s, best)
    no_profit = region.UNPROFITABLE if certify else region.NO_PROFIT_FOUND
    columns = {
        "status": pa.array(["unprofitable", "solved"]).take(solved.astype(int)),
        "message": pa.array([no_profit, None]).take(solved.astype(int)),
        "regime": pa.array(["none", "timed", "immediate"]).take(pa.array(regime, mask=~solved)),
        "cross_check": pa.repeat("not_run", len(rate)),
        "binding": _as_json(gains, "[]"),
        "shadow_prices": _as_json(gains, "{}"),
    }
    if certify:
        columns["bound_scope"] = pa.repeat("everywhere", len(rate))
    columns |= {name: pa.array(values, from_pandas=True) for name, values in figures.items()}
    return columns, settled


@np.errstate(all="ignore")
def _pass_the_audit(s: Products, policies: Policies) -> np.ndarray:
    """The audit's checks, on whole columns. A row that fails one is solved and audited alone."""
    rate, price, time, length = policies
    cycle, slack = Cycle.of(s, time, length), 1 + ACCURATE
    quantity = cycle.quantity(price)
    return np.logical_and.reduce(
        [
            np.isfinite(rate + quantity),
            np.abs(cycle.profit_rate(price) - rate) <= TOLERABLE * price * quantity / length,
            (quantity >= 0) & (quantity <= s.max_quantity * slack),
            (price * slack >= s.lowest_price) & (price <= s.highest_price * slack),
            (length * slack >= s.min_cycle) & (length <= s.max_cycle * slack),
            (time >= 0) & (time <= length),
        ]
    )


def _as_json(gains: Mapping[str, np.ndarray], brackets: str) -> pa.Array:
    """For each row, the names that bind as a JSON list, or with their gains as an object."""
    items = []
    for name, gain in gains.items():
        text = pa.array(gain, from_pandas=True).cast(pa.string())
        if brackets == "[]":
            items.append(pc.if_else(text.is_valid(), f', "{name}"', ""))
        else:
            items.append(pc.binary_join_element_wise(f', "{name}": ', text, "").fill_null(""))
    inner = pc.utf8_slice_codeunits(pc.binary_join_element_wise(*items, ""), 2)
    wrapped = pc.binary_join_element_wise(brackets[0], inner, brackets[1], "")
    return pc.if_else(pc.equal(inner, ""), None, wrapped)
