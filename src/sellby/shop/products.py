"""What `clear` and `order` do alike to read one product, or a stock list."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sellby.curves import CURVE_NUMBERS, CURVES, PAPERS_CURVE, built_in
from sellby.curves.elastic import Elastic
from sellby.errors import ScenarioError, SellbyError, shorten
from sellby.fields.declared import TRAITS
from sellby.models.demand import ARGUMENTS, names_used
from sellby.models.expressions import resolve
from sellby.scenario import EXAMPLES, Scenario, example
from sellby.tables.documents import read_document
from sellby.tables.headers import folded
from sellby.tables.results import holds_table
from sellby.tables.stock import CURVE_FIELDS, NUMBERS, StockList, StockRows, checked_stock_fields
from sellby.types import FilePath, Settings

OneProduct = Scenario | Settings | FilePath


def is_table(source: object) -> bool:
    if isinstance(source, str | PathLike):
        return holds_table(source)
    # A Series offers an Arrow stream too, but is one product's fields.
    is_frame = hasattr(source, "__arrow_c_stream__") and not isinstance(source, pd.Series)
    return is_frame or isinstance(source, pd.DataFrame)


@contextmanager
def as_one_row(source: OneProduct, changes: Settings) -> Iterator[tuple[pd.DataFrame, Settings]]:
    """A product as a stock list and its fields. Any error in the block then names its file."""
    is_file = isinstance(source, str | PathLike) and source not in EXAMPLES
    given = fields_of(source)
    try:
        own = given.pop("parameters", None) or {}
        fields = checked_stock_fields({n: v for n, v in given.items() if v is not None})
        fields |= checked_stock_fields(changes)
        yield pd.DataFrame([{"id": fields.get("id")} | own]), fields
    except SellbyError as error:
        raise ScenarioError(f"{source}: {error}" if is_file else str(error)) from None


def fields_of(source: OneProduct) -> dict[str, Any]:
    if isinstance(source, str) and source in EXAMPLES:
        return dict(example(source))
    if isinstance(source, str | PathLike):
        return read_document(Path(source))
    try:
        return dict(source)
    except TypeError:
        raise SellbyError(f"expected a scenario or a table, not {type(source).__name__}") from None


def has_list_price(source: object, changes: Settings) -> bool:
    """Whether a product's price is given, so that it asks for daily orders and not for a plan."""
    if isinstance(source, str | PathLike) and Path(source).is_file():
        source = read_document(Path(source))
    own = dict(source) if isinstance(source, Mapping | Scenario) else {}
    is_a_parameter = "list_price" in (own.get("parameters") or ())
    return not is_a_parameter and "listprice" in map(folded, map(str, [*own, *changes]))


def prepare(stock: StockList, needs: list[list[str]], needs_curve: bool = True) -> None:
    """Refuse what would fail on every row, and read the columns that a curve of one's own names.

    needs: for each thing that is needed besides demand, the names that can give it.
    """
    demand = stock.settings.get("demand")
    if isinstance(demand, str) or callable(demand):
        for name in sorted(names_used(demand)):
            if not resolve(name, ARGUMENTS):
                stock.use_column(name)
    if not demand and stock.has("demand"):  # Each row names its own curve.
        for name in CURVE_NUMBERS.difference(TRAITS):
            if name in stock.table.columns:
                stock.use_column(name)
    stock.warn_of_columns()
    usual = Elastic.name if stock.has("base_demand") else PAPERS_CURVE
    if needs_curve and (not stock.has("demand") or demand):
        needs = [*needs, *([name] for name in curve_needs(demand or usual))]
    needs = [names for names in needs if set(names).isdisjoint(stock.dated_numbers())]
    if missing := [names[0] for names in needs if not any(map(stock.has, names))]:
        first = missing[0]
        advice = [f"give --set {first}=VALUE"]
        if stock.table.name:
            advice.append(f"--column {first}=HEADER")
            if first in ("age", "max_age") and not stock.purpose.takes_deliveries:
                advice.append("--column expires=HEADER")
        if missing[-1] in CURVE_FIELDS:
            advice.append("--fit with a fit's table")
        raise stock.table.error(f"missing {', '.join(missing)}; {', or '.join(advice)}")


def below_prices_seen(price: float, lowest_seen: float) -> str | None:
    """A message, if the fit's log had no price so low."""
    if price < lowest_seen * (1 - 1e-3):
        return f"{price:.4g} is below the lowest price seen, {lowest_seen:.4g}"
    return None


def curve_needs(demand: object) -> list[str]:
    if declared := built_in(demand):
        return list(declared.fields)
    assert isinstance(demand, str) or callable(demand)
    names = sorted(names_used(demand))
    return [resolve(name, NUMBERS) or name for name in names if not resolve(name, ARGUMENTS)]


def curves_of(rows: StockRows, demand: object) -> tuple[np.ndarray, dict[int, str]]:
    """Each row's demand curve, and by position what is wrong with one that is unknown.

    demand: the curve that was given for all rows, if any.
    """
    numbers = rows.numbers
    is_elastic = np.isnan(numbers["demand_intercept"]) & ~np.isnan(numbers["base_demand"])
    usual = np.where(is_elastic, Elastic.name, PAPERS_CURVE)
    curves, problems = np.where(rows.curves == "", usual, rows.curves), {}
    if demand:
        curves[:] = demand
    else:
        for at in np.flatnonzero(~np.isin(curves, list(CURVES))).tolist():
            problems[at] = f"demand is {', '.join(CURVES)} or empty, not {shorten(curves[at])}"
            curves[at] = PAPERS_CURVE
    return curves, problems
