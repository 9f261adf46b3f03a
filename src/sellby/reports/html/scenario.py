"""The page that explains one scenario's best policy."""

import base64
import math
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sellby.errors import SellbyError
from sellby.models.extension import Extend
from sellby.reports.html.page import render
from sellby.reports.shop import findings, side_by_side
from sellby.reports.words import REGIMES
from sellby.result import Result, plain
from sellby.shop.simulation import simulate
from sellby.studies.sensitivity import Sensitivity, sensitivity

BREAK_EVENS = 8


class Picture(NamedTuple):
    description: str
    png: str


def scenario_page(result: Result, extend: Extend | str | PathLike[str] | None = None) -> str:
    from sellby.reports import plots  # Jupyter's fragment need not wait for matplotlib.

    figures = {
        "Stock, price and demand over one cycle": plots.cycle(result),
        "Profit against the list price": plots.profit_against_price(result),
        "Profit over markdown time and cycle length": plots.profit_landscape(result),
    }
    figures["Profit against a cap on waste"] = plots.profit_against_waste(result, extend)
    if study := _study(result, extend):
        figures["The change in profit as each parameter moves"] = plots.tornado(study)
    chance, left_out = _chance(result)
    if result.policy and result.extended and extend is None:
        left_out.append(
            "the charts that solve the model again are left out: they need the extension that the "
            "result was solved with"
        )
    return render(
        "scenario.html",
        result=result,
        fields=plain(result.scenario) or {},
        pictures=[
            Picture(description, base64.b64encode(figure.encode("png")).decode())
            for description, figure in figures.items()
            if not figure.notice
        ],
        chance=chance,
        left_out=left_out,
        break_evens=_nearest(study.break_evens) if study and study.variants.is_vectorised else [],
    )


def _chance(result: Result) -> tuple[dict[str, list[Any]] | None, list[str]]:
    """What the plan earns when sales are random, and what had to be left out of that."""
    if result.policy is None:
        return None, []
    try:
        found = simulate(result)
    except SellbyError as error:
        return None, [f"what random sales would do is left out: {error}"]
    omitted = list(found.warnings[len(result.warnings) :])
    return {"rows": side_by_side(found), "findings": findings(found)}, omitted


def _nearest(break_evens: pd.DataFrame) -> list[Any]:
    """Those that the smallest change would reach. An unset min_cycle is always of note."""
    distance = np.abs(np.log(break_evens.value / break_evens.base))
    turns = (break_evens.parameter == "min_cycle") & break_evens.above.isin(list(REGIMES))
    distance = distance.mask(distance.isna() & turns, 0.0)
    return list(break_evens.loc[distance.dropna().nsmallest(BREAK_EVENS).index].itertuples())


def _study(result: Result, extend: Extend | str | PathLike[str] | None) -> Sensitivity | None:
    """None where it would take minutes, or would not be a study of this result."""
    scenario = result.scenario
    if (
        not (scenario and result.profit_rate)
        or scenario.has_lattice
        or scenario.markdown_count > 1
        or scenario.case_size
        or result.sense
        or (result.extended and extend is None)
    ):
        return None
    solver = "ipopt" if extend or scenario.additions() else "fast"
    study = sensitivity(scenario, solver=solver, extend=extend)
    is_same = math.isclose(study.base.profit_rate or 0, result.profit_rate, rel_tol=1e-6)
    return study if is_same else None
