"""The next step for each price, and how far the evidence supports it. See `docs/advice.md`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import special

from sellby.result import ADVICE_COLUMNS, NEGLIGIBLE_CHANGE, Action
from sellby.solvers.api import Options
from sellby.studies.gain import AtPrice, at_price
from sellby.tables.fitted import EVIDENCE_FIGURES, Evidence
from sellby.tables.scenarios import ScenarioRows
from sellby.types import Settings

MAX_CHANGE = 0.1
NO_PLAN = "there is no estimate or no plan; see the message"

CONFIDENCE = 2 / 3
"""A change must pay with at least this chance, going by the item's lasting changes alone."""

SIGNIFICANCE, POWER = 0.05, 0.8
LEAST_TRIAL = {"day": 14, "week": 3}
"""A shorter trial would measure a promotion."""


@np.errstate(all="ignore")
def advice(
    rows: ScenarioRows, best: pa.Table, today: AtPrice, settings: Settings, options: Options
) -> dict[str, pa.Array]:
    """The `ADVICE_COLUMNS`, given each row's best plan and its plan at today's price."""
    results = best.select(["status", "regime", "price", "markdown_price"]).to_pandas()
    current, evidence = rows.today["current_price"], _Evidence(rows)
    # A plan that marks down at once never charges its list price.
    target = results.price.mask(results.regime == "immediate", results.markdown_price).to_numpy()
    has_advice = (current > 0) & (target > 0) & evidence.is_on_sale
    suggested = np.where(has_advice, _step(rows, current, target), np.nan)
    is_small = np.abs(suggested / current - 1) < NEGLIGIBLE_CHANGE

    is_whole_way = (suggested == target) & (results.regime != "immediate").to_numpy()
    step, _ = at_price(
        rows, np.where(is_whole_way | is_small, np.nan, suggested), best, settings, options
    )
    step = AtPrice(*np.where(is_whole_way, AtPrice.of(rows, best), step))
    gain = step.profit_rate - today.profit_rate
    is_kept = is_small | (gain < NEGLIGIBLE_CHANGE * np.maximum(today.profit_rate, 0))
    at_a_limit = np.isclose(target, [_number(rows, "min_price"), _number(rows, "max_price")]).any(
        axis=0
    )
    is_out_of_reach = (suggested == current) & (np.abs(target / current - 1) > NEGLIGIBLE_CHANGE)

    verdicts = [
        (~evidence.is_on_sale, Action.NONE, "it is not on sale: " + evidence.note),
        (results.status == "unprofitable", Action.NONE, "no price was found that earns a profit"),
        (~(target > 0), Action.NONE, NO_PLAN),
        (~has_advice, Action.NONE, "today's price is not known"),
        (is_kept & at_a_limit, Action.KEEP, "it is at its limit, and a price beyond is untried"),
        (is_out_of_reach, Action.KEEP, "the next price step is farther than max_change"),
        (is_kept, Action.KEEP, "a step would gain next to nothing"),
        (np.isnan(gain), Action.TEST, "the gain is unknown: this price or today's breaks a limit"),
        (~evidence.is_from_a_fit, Action.CHANGE, "it pays with the demand as given"),
        (~evidence.is_lasting, Action.TEST, evidence.note),
        (
            ~evidence.pays(today, step, net=False),
            Action.TEST,
            "it may not pay: lasting changes leave it in doubt",
        ),
        (
            ~evidence.pays(today, step, net=True),
            Action.TEST,
            "it may only take sales from other items in the pool",
        ),
        (
            np.ones(len(rows), bool),
            Action.CHANGE,
            "earlier lasting changes moved sales as the fit says",
        ),
    ]
    applies, actions, reasons = zip(*verdicts, strict=True)
    action = np.select(applies, np.array(actions, object), "")
    columns = (
        action,
        np.where(is_kept & has_advice, current, suggested),
        np.where(is_kept & has_advice, 0.0, gain),
        np.select(applies, [np.asarray(each, object) for each in reasons], ""),
        np.where(
            action == Action.TEST,
            _trial_length(rows, settings, today, step),
            np.nan,
        ),
    )
    return {
        name: pa.array(values, pa.float64() if kind is float else pa.string(), from_pandas=True)
        for (name, kind), values in zip(ADVICE_COLUMNS.items(), columns, strict=True)
    }


def _number(rows: ScenarioRows, name: str) -> np.ndarray:
    return rows.numbers.get(name, np.full(len(rows), np.nan))


def _step(rows: ScenarioRows, current: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The price nearest to the target that is within `max_change` of today's, and on its steps."""
    reach = np.nan_to_num(_number(rows, "max_change"), nan=MAX_CHANGE)
    price = np.clip(target, current * (1 - reach), current * (1 + reach))
    origin, stride = (_number(rows, name) for name in ("price_ending", "price_step"))
    has_steps = ~np.isnan(origin) | ~np.isnan(stride)
    origin, stride = np.nan_to_num(origin), np.nan_to_num(stride, nan=1.0)
    position = np.round((price - origin) / stride, 9)
    on_step = origin + stride * np.where(price > current, np.floor(position), np.ceil(position))
    on_step = np.where((on_step - current) * (price - current) > 0, np.round(on_step, 12), current)
    return np.where(has_steps & (price != target), on_step, price)


class _Evidence:
    """What a fit's table says of each row's log. A table that is no fit's has no log to doubt."""

    def __init__(self, rows: ScenarioRows) -> None:
        columns = ["fit_status", "price_evidence", "price_evidence_note"]
        texts = pd.DataFrame(rows.today).reindex(columns=columns).astype(object)
        self.is_from_a_fit = texts[columns[:2]].notna().any(axis=1).to_numpy()
        self.is_lasting = (texts.price_evidence == Evidence.LASTING).to_numpy()
        self.is_on_sale = (texts.price_evidence != Evidence.NOT_ON_SALE).to_numpy()
        self.note = texts.price_evidence_note.fillna(
            "the fit has not weighed its evidence; fit again"
        ).to_numpy()
        self._figures = {name: rows.today.get(name, np.nan) for name in EVIDENCE_FIGURES}

    def pays(self, today: AtPrice, step: AtPrice, net: bool) -> np.ndarray:
        """Whether the step gains with `CONFIDENCE` if sales respond as they did to lasting changes.

        With `net`, what the rest of the pool loses is taken off, at this item's own margin.
        """
        response, error, diversion = self._figures.values()
        said = np.log(step.sales_rate / today.sales_rate)
        # The cautious case is fewer sales, whichever way the price moves.
        factor = np.exp((response - 1) * said - special.ndtri(CONFIDENCE) * error * np.abs(said))
        gain = step.profit_rate + (factor - 1) * step.contribution - today.profit_rate
        won = factor * step.sales_rate / today.sales_rate - 1
        lost = diversion * np.maximum(won, 0) * today.contribution if net else 0.0
        return gain - lost > NEGLIGIBLE_CHANGE * np.maximum(today.profit_rate, 0)


def _trial_length(
    rows: ScenarioRows, settings: Settings, today: AtPrice, step: AtPrice
) -> np.ndarray:
    """The time at the new price, and as long at today's, that shows if sales fall short of the fit.

    The shortfall to be shown is the one that would cancel the gain, or half of the fitted response
    if that is more: a slight gain would otherwise take years to confirm.
    """
    to_break_even = -np.log1p((today.profit_rate - step.profit_rate) / step.contribution)
    shortfall = np.fmax(to_break_even, np.abs(np.log(step.sales_rate / today.sales_rate)) / 2)
    dispersion = np.nan_to_num(_number(rows, "dispersion"), nan=1.0)
    variance = dispersion / today.sales_rate + dispersion / step.sales_rate
    errors = special.ndtri(1 - SIGNIFICANCE) + special.ndtri(POWER)
    units: Sequence[object] = rows.texts.get("time_unit") or [settings.get("time_unit")] * len(rows)
    least = [LEAST_TRIAL.get(str(unit).removesuffix("s"), 1) for unit in units]
    return np.maximum(np.ceil(variance * (errors / shortfall) ** 2), least)
