"""Self-contained HTML pages, and the fragments that Jupyter shows. Every text is escaped."""

from os import PathLike
from typing import Any

import pandas as pd

from sellby.reports.html.page import check_page, write_page
from sellby.reports.html.table import table_page
from sellby.result import Result
from sellby.scenario import Scenario
from sellby.tables.results import read_results

__all__ = ["check_page", "report", "table_page", "write_page"]


def report(
    subject: Scenario | Result | pd.DataFrame | str | PathLike[str],
    path: str | PathLike[str],
    **settings: Any,
) -> None:
    """Write the page for a scenario, a result or a result table.

    A scenario is solved first, with the keywords of `solve`. Give a result's `extend` again, so
    that the page's sensitivity study can use it.
    """
    check_page(path)
    if isinstance(subject, pd.DataFrame):
        page = table_page(read_results(subject.reset_index(drop=True)), "Results")
    else:  # Only this needs the solvers, which take seconds to import.
        from sellby.reports.html.scenario import scenario_page
        from sellby.solvers.solve import solve

        result = subject if isinstance(subject, Result) else solve(subject, **settings)
        page = scenario_page(result, settings.get("extend"))
    write_page(page, path)
