"""What other commands read in a table from `fit`, besides its fields."""

from collections.abc import Collection, Mapping

import numpy as np

from sellby.scenario import NUMERIC_FIELDS
from sellby.tables.formats import Chunk
from sellby.tables.table import Table

WARNING_SEPARATOR = " | "
"""Between the sentences in a cell of `fit_warnings`."""


def refusals(chunk: Chunk, numbers: Mapping[str, np.ndarray]) -> dict[int, str]:
    """By position, what the fit said of each row that it left without estimates."""
    levels = [numbers[name] for name in ("demand_intercept", "base_demand") if name in numbers]
    if not (levels and "fit_message" in chunk.cells.column_names):
        return {}
    lacks, said = np.isnan(np.fmax.reduce(levels)), enumerate(chunk.texts("fit_message"))
    return {at: f"not fitted: {message}" for at, message in said if message and lacks[at]}


def today_columns(
    table: Table, current_price: str | None, fixed: Collection[str]
) -> dict[str, str]:
    """With today's price go the standard errors of the fields that are not `fixed`."""
    if current_price is None or not table.holds_numbers(current_price):
        return {}
    columns = {name: f"{name}_std_error" for name in NUMERIC_FIELDS if name not in fixed}
    columns |= {"fit_correlations": "fit_correlations", "current_price": current_price}
    return {name: column for name, column in columns.items() if column in table.columns}


def today(table: Table, chunk: Chunk, columns: Mapping[str, str]) -> dict[str, np.ndarray]:
    cells = {n: table.numbers(chunk, c)[0] for n, c in columns.items() if n != "fit_correlations"}
    if "fit_correlations" in columns:
        cells["fit_correlations"] = np.array(chunk.texts("fit_correlations"), object)
    return cells
