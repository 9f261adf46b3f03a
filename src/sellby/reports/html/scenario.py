"""The page that explains one scenario's best policy."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from sellby.features import in_words
from sellby.reports.html.page import render
from sellby.reports.plots.landscape import profit_landscape
from sellby.reports.plots.policy import cycle, profit_against_price
from sellby.reports.plots.sensitivity import tornado
from sellby.reports.plots.waste import draw_frontier
from sellby.reports.shop import findings, side_by_side
from sellby.reports.words import REGIMES
from sellby.result import Result, plain

if TYPE_CHECKING:
    from sellby.shop.simulation import Simulation
    from sellby.studies.sensitivity import Sensitivity

BREAK_EVENS = 8
"""The most break-evens that the page lists."""


class Studies(NamedTuple):
    """What a page shows besides the result. A study that does not apply is None.

    left_out: why parts of the page are missing.
    """

    waste_frontier: pd.DataFrame | None
    sensitivity: "Sensitivity | None"
    break_evens: pd.DataFrame | None
    simulation: "Simulation | None"
    left_out: list[str]


class Picture(NamedTuple):
    """A plot's alternative text, and its PNG in base 64."""

    description: str
    png: str


def result_page(result: Result, studies: Studies) -> str:
    random_sales = None
    if studies.simulation is not None:
        simulation = studies.simulation
        random_sales = {"rows": side_by_side(simulation), "findings": findings(simulation)}
    jumps = studies.sensitivity.left_out if studies.sensitivity else []
    return render(
        "scenario.html",
        result=result,
        fields=plain(result.scenario) or {},
        pictures=_pictures(result, studies),
        random_sales=random_sales,
        left_out=studies.left_out,
        ignored_by_break_evens=in_words(jumps, "and"),
        break_evens=[] if studies.break_evens is None else _nearest(studies.break_evens),
    )


def _pictures(result: Result, studies: Studies) -> list[Picture]:
    """The plots that apply to this result."""
    figures = {
        "Stock, price and demand over one cycle": cycle(result),
        "Profit against the list price": profit_against_price(result),
        "Profit over markdown time and cycle length": profit_landscape(result),
        "Profit against a cap on waste": draw_frontier(result, studies.waste_frontier),
    }
    if studies.sensitivity is not None:
        figures["The change in profit as each parameter moves"] = tornado(studies.sensitivity)
    return [
        Picture(description, figure.as_base64())
        for description, figure in figures.items()
        if not figure.notice
    ]


def _nearest(break_evens: pd.DataFrame) -> list[tuple[object, ...]]:
    """The break-evens that the smallest relative change would reach.

    An unset min_cycle has no value to measure from, but is listed first if it changes the regime.
    """
    distance = np.abs(np.log(break_evens.value / break_evens.base))
    changes_regime = (break_evens.parameter == "min_cycle") & break_evens.above.isin(list(REGIMES))
    distance = distance.mask(distance.isna() & changes_regime, 0.0)
    return list(break_evens.loc[distance.dropna().nsmallest(BREAK_EVENS).index].itertuples())
