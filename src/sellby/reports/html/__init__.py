"""Self-contained HTML pages, and the fragments that Jupyter shows. Every text is escaped."""

from sellby.reports.html.page import check_page, write_page
from sellby.reports.html.table import table_page

__all__ = ["check_page", "table_page", "write_page"]
