"""What other commands read in a table from `fit`, besides its fields."""

from collections.abc import Collection, Mapping
from enum import StrEnum

import numpy as np

from sellby.fields.groups import NUMERIC_FIELDS
from sellby.tables.formats import Chunk
from sellby.tables.table import Table

WARNING_SEPARATOR = " | "
"""Between the sentences in a cell of `fit_warnings`."""

MISSING_FIELDS = "missing"
"""The word that opens the warning about fields that the log lacked. It is part of the format."""

LEFT_OUT = "left out:"
"""Likewise for a warning about a row of the log."""

EVIDENCE_FIGURES = ("lasting_response", "lasting_response_std_error", "diversion")
_TEXTS = ("fit_status", "fit_correlations", "price_evidence", "price_evidence_note")


class Evidence(StrEnum):
    """A cell of `price_evidence`: how far an item's log supports a change of its price."""

    LASTING = "lasting"
    WEAK = "weak"
    NOT_ON_SALE = "not on sale"


def warnings_in(cell: str, has_every_field: bool) -> list[str]:
    """The warnings that still apply. Fields that the fit lacked may have been given since."""
    warnings = [warning for warning in cell.split(WARNING_SEPARATOR) if warning]
    if has_every_field:
        return [warning for warning in warnings if not warning.startswith(MISSING_FIELDS)]
    return warnings


def refusals(chunk: Chunk, numbers: Mapping[str, np.ndarray]) -> dict[int, str]:
    """By position, what the fit said of each row that it left without estimates."""
    levels = [numbers[name] for name in ("demand_intercept", "base_demand") if name in numbers]
    if not levels or "fit_message" not in chunk.cells.column_names:
        return {}
    has_no_level = np.isnan(np.fmax.reduce(levels))
    return {
        at: f"not fitted: {message}"
        for at, message in enumerate(chunk.texts("fit_message"))
        if message and has_no_level[at]
    }


def today_columns(
    table: Table, current_price: str | None, fixed: Collection[str]
) -> dict[str, str]:
    """The columns behind `ScenarioRows.today`. A field that is `fixed` has no standard error."""
    if current_price is None or not table.holds_numbers(current_price):
        return {}
    columns = {name: f"{name}_std_error" for name in NUMERIC_FIELDS if name not in fixed}
    columns |= {"current_price": current_price} | {name: name for name in _TEXTS}
    if "price_evidence" in table.columns:
        columns |= {name: name for name in EVIDENCE_FIGURES}
    return {name: column for name, column in columns.items() if column in table.columns}


def today(table: Table, chunk: Chunk, columns: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The values of `ScenarioRows.today`, from the columns that `today_columns` gave."""
    cells = {}
    for name, column in columns.items():
        if name in _TEXTS:
            cells[name] = np.array(chunk.texts(column), object)
        else:
            cells[name], _ = table.numbers(chunk, column)
    return cells
