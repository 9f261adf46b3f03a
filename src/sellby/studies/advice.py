"""The next step for each price, and how far the evidence supports it. See `docs/advice.md`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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


_Verdict = tuple[np.ndarray, Action, str | np.ndarray]
"""The mask of some rows, their action, and the reason for all of them or for each."""


class _Steps(NamedTuple):
    """Each row's next step. All but `current` are NaN where the row has no plan.

    target: the price that its best plan charges first.
    today, after: its plans at the current and the suggested price.
    """

    current: np.ndarray
    target: np.ndarray
    suggested: np.ndarray
    today: AtPrice
    after: AtPrice

    @property
    def gain(self) -> np.ndarray:
        return self.after.profit_rate - self.today.profit_rate

    @property
    def least_gain(self) -> np.ndarray:
        return NEGLIGIBLE_CHANGE * np.maximum(self.today.profit_rate, 0)

    @property
    def log_response(self) -> np.ndarray:
        return np.log(self.after.sales_rate / self.today.sales_rate)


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

    def pays(self, steps: _Steps) -> tuple[np.ndarray, np.ndarray]:
        """Whether each step gains with `CONFIDENCE`, if sales respond as to lasting changes.

        The second mask takes off what the rest of the pool loses, at this item's own margin.
        """
        response, error, diversion = self._figures.values()
        said = steps.log_response
        # The cautious case is fewer sales, whichever way the price moves.
        cautious = response * said - special.ndtri(CONFIDENCE) * error * np.abs(said)
        gain = steps.gain + np.expm1(cautious - said) * steps.after.contribution
        lost = diversion * np.maximum(np.expm1(cautious), 0) * steps.today.contribution
        return gain > steps.least_gain, gain - lost > steps.least_gain


@np.errstate(all="ignore")
def advice(
    rows: ScenarioRows, best: pa.Table, today: AtPrice, settings: Settings, options: Options
) -> dict[str, pa.Array]:
    """The `ADVICE_COLUMNS`, given each row's best plan and its plan at today's price."""
    steps, evidence = _next_steps(rows, best, today, settings, options), _Evidence(rows)
    verdicts = [
        *_without_advice(best, steps, evidence),
        *_kept(rows, steps),
        *_graded(steps, evidence),
    ]
    masks, actions, reasons = zip(*verdicts, strict=True)  # The first that applies to a row holds.
    action = np.select(masks, np.array(actions, object), "")
    has_no_step = [action == Action.NONE, action == Action.KEEP]
    columns = {
        "price_action": action,
        "suggested_price": np.select(has_no_step, [np.nan, steps.current], steps.suggested),
        "suggested_gain": np.select(has_no_step, [np.nan, 0.0], steps.gain),
        "action_reason": np.select(masks, [np.asarray(each, object) for each in reasons], ""),
        "trial_length": np.where(
            action == Action.TEST, _trial_length(rows, settings, steps), np.nan
        ),
    }
    return {
        name: pa.array(
            columns[name], pa.float64() if kind is float else pa.string(), from_pandas=True
        )
        for name, kind in ADVICE_COLUMNS.items()
    }


def _next_steps(
    rows: ScenarioRows, best: pa.Table, today: AtPrice, settings: Settings, options: Options
) -> _Steps:
    current, plans = (
        rows.today["current_price"],
        best.select(["regime", "price", "markdown_price"]).to_pandas(),
    )
    # A plan that marks down at once never charges its list price.
    is_immediate = (plans.regime == "immediate").to_numpy()
    target = np.where(is_immediate, plans.markdown_price, plans.price)
    suggested = _within_reach(rows, current, target)
    is_whole_way = (suggested == target) & ~is_immediate
    unsolved = np.where(is_whole_way | _are_close(suggested, current), np.nan, suggested)
    after, _ = at_price(rows, unsolved, best, settings, options)
    after = AtPrice(*np.where(is_whole_way, AtPrice.of(rows, best), after))
    return _Steps(current, target, suggested, today, after)


def _without_advice(best: pa.Table, steps: _Steps, evidence: _Evidence) -> Iterator[_Verdict]:
    is_unprofitable = best["status"].to_numpy() == "unprofitable"
    yield ~evidence.is_on_sale, Action.NONE, "it is not on sale: " + evidence.note
    yield is_unprofitable, Action.NONE, "no price was found that earns a profit"
    yield ~(steps.target > 0), Action.NONE, NO_PLAN
    yield ~(steps.current > 0), Action.NONE, "today's price is not known"


def _kept(rows: ScenarioRows, steps: _Steps) -> Iterator[_Verdict]:
    is_there = _are_close(steps.target, steps.current)
    limits = [_number(rows, "min_price"), _number(rows, "max_price")]
    is_at_a_limit = is_there & np.isclose(steps.target, limits).any(axis=0)
    is_out_of_reach = ~is_there & (steps.suggested == steps.current)
    is_slight = _are_close(steps.suggested, steps.current) | (steps.gain < steps.least_gain)
    yield is_at_a_limit, Action.KEEP, "it is at its limit, and a price beyond is untried"
    yield is_out_of_reach, Action.KEEP, "the next price step is farther than max_change"
    yield is_slight, Action.KEEP, "a step would gain next to nothing"


def _graded(steps: _Steps, evidence: _Evidence) -> Iterator[_Verdict]:
    pays, pays_net = evidence.pays(steps)
    yield (
        np.isnan(steps.gain),
        Action.TEST,
        "the gain is unknown: today's price or the next breaks a limit",
    )
    yield ~evidence.is_from_a_fit, Action.CHANGE, "it pays with the demand as given"
    yield ~evidence.is_lasting, Action.TEST, evidence.note
    yield ~pays, Action.TEST, "it may not pay: lasting changes leave it in doubt"
    yield ~pays_net, Action.TEST, "it may only take sales from other items in the pool"
    yield pays_net, Action.CHANGE, "earlier lasting changes moved sales as the fit says"


def _are_close(prices: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(prices / others - 1) < NEGLIGIBLE_CHANGE


def _number(rows: ScenarioRows, name: str) -> np.ndarray:
    return rows.numbers.get(name, np.full(len(rows), np.nan))


def _within_reach(rows: ScenarioRows, current: np.ndarray, target: np.ndarray) -> np.ndarray:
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


def _trial_length(rows: ScenarioRows, settings: Settings, steps: _Steps) -> np.ndarray:
    """The time at the new price, and as long at today's, that shows if sales fall short of the fit.

    The shortfall to be shown is the one that would cancel the gain, or half of the fitted response
    if that is more: a slight gain would otherwise take years to confirm.
    """
    to_break_even = -np.log1p(-steps.gain / steps.after.contribution)
    shortfall = np.fmax(to_break_even, np.abs(steps.log_response) / 2)
    dispersion = np.nan_to_num(_number(rows, "dispersion"), nan=1.0)
    variance = dispersion / steps.today.sales_rate + dispersion / steps.after.sales_rate
    errors = special.ndtri(1 - SIGNIFICANCE) + special.ndtri(POWER)
    units: Sequence[object] = rows.texts.get("time_unit") or [settings.get("time_unit")] * len(rows)
    least = [LEAST_TRIAL.get(str(unit).removesuffix("s"), 1) for unit in units]
    return np.maximum(np.ceil(variance * (errors / shortfall) ** 2), least)
