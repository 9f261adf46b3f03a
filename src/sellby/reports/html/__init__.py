"""Self-contained HTML pages, and the fragments that Jupyter shows. Every text is escaped."""

from collections.abc import Callable
from importlib import import_module

from sellby.reports.html.page import check_page, write_page
from sellby.reports.html.table import table_page

__all__ = ["check_page", "table_page", "write_page"]


def __getattr__(name: str) -> Callable[..., None]:
    """Forward `report` to its home, for `sellby/__init__.py`."""
    if name != "report":
        raise AttributeError(name)
    return import_module("sellby.workflows.report").report
