"""`report`: an HTML page for a scenario, a result or a result table."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sellby.reports.html import check_page, table_page, write_page
from sellby.result import Result
from sellby.scenario import Scenario
from sellby.tables.results import holds_table, read_results
from sellby.types import FilePath

if TYPE_CHECKING:
    from sellby.shop.daily import DailyPolicy


def report(
    subject: "Scenario | Result | DailyPolicy | pd.DataFrame | FilePath",
    path: FilePath,
    **settings: Any,
) -> None:
    """Write one self-contained HTML page for a scenario, a result or a result table.

    Parameters
    ----------
    subject : Scenario, Result, DailyPolicy, DataFrame, path or name of an example
        A scenario is solved first: by `daily_policy` if it has a `list_price`, and else by `solve`.
        A table holds results, from `solve_batch`, `portfolio` or `order`.
    path : path
        Where to write the page. It must end in ``.html`` or ``.htm``.
    **settings
        For a scenario, the keywords of that function. For a result that was solved with an
        extension, give ``extend`` again, or the charts that solve the model anew are left out.

    Returns
    -------
    None

    Raises
    ------
    SellbyError
        If `path` cannot be written, the scenario cannot be read, or the table holds no results.

    Examples
    --------
    >>> import sellby
    >>> import pathlib, tempfile
    >>> results = sellby.solve_batch("data/groceries.csv", solver="fast", jobs=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "groceries.html")
    ...     sellby.report(results, page)
    ...     "11 of 12 rows are solved" in page.read_text(encoding="utf-8")
    True
    """
    check_page(path)
    if isinstance(subject, pd.DataFrame):
        page = table_page(read_results(subject.reset_index(drop=True)), "Results")
    elif isinstance(subject, str | PathLike) and holds_table(subject):
        check_page(path, subject)
        page = table_page(read_results(subject), Path(subject).name)
    else:
        page = _product_page(subject, settings)
    write_page(page, path)


def _product_page(subject: Any, settings: dict[str, Any]) -> str:
    # Only this needs the solvers, which take seconds to import.
    from sellby.shop.daily import DailyPolicy, daily_policy
    from sellby.shop.products import has_list_price
    from sellby.solvers.api import solve
    from sellby.workflows.daily_page import daily_page
    from sellby.workflows.scenario_page import scenario_page

    if isinstance(subject, DailyPolicy):
        return daily_page(subject)
    if has_list_price(subject, settings):
        return daily_page(daily_policy(subject, **settings))
    result = subject if isinstance(subject, Result) else solve(subject, **settings)
    return scenario_page(result, settings.get("extend"))
