"""Names in a log that stand for several items, and so get no estimates."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import shorten
from sellby.tables import notation, remarks
from sellby.tables.sales.log import Log

ROUNDED_CODE = r"\d[.,]\d{1,7}[eE]\+1\d"
"""What is left of a bar code that a spreadsheet has shown as a number."""


def refuse_rounded_codes(log: Log) -> None:
    for column in log.layout.naming_columns:
        is_rounded = log.keys[column].str.fullmatch(ROUNDED_CODE).to_numpy(bool)
        problem = (
            f"a spreadsheet has rounded the codes in {shorten(column)}, so several items may "
            "share one; export them as text"
        )
        log.refuse(is_rounded[log.item], problem)
        log.doubt(problem, is_rounded)


def refuse_totals(log: Log, rows: pd.DataFrame) -> None:
    """Refuse an item that is called a total and outsells the others, or that equals their sum."""
    sold = np.bincount(log.item, rows.units.mask(log.faulty, 0.0))
    names = pa.array(log.keys.iloc[:, 0], pa.string())
    is_called_so = notation.matches(names, remarks.TOTAL)
    is_total = is_called_so & (sold >= np.median(sold)) & (not is_called_so.all())
    is_total &= sold[is_called_so].sum() >= 0.9 * sold[~is_called_so].sum()
    if len(sold) > 2 and np.isclose(2 * sold.max(), sold.sum(), rtol=1e-9):
        signed = rows.units.where(log.item == sold.argmax(), -rows.units)
        is_total[sold.argmax()] |= np.allclose(signed.groupby(rows.time).sum(), 0, atol=1e-6)
    log.refuse(is_total[log.item], "this is the total of the other items, and no item itself")
