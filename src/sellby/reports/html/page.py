"""Templates to text, and text to a file."""

import jinja2

from sellby.reports import words
from sellby.reports.figures import bare_price, grouped
from sellby.reports.units import Units
from sellby.tables.writing import check_output, replacing
from sellby.types import FilePath
from sellby.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sellby.reports.html"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(words=words, units_of=Units.of, version=__version__)
_TEMPLATES.filters.update(figure=grouped, count="{:,}".format, share="{:.1%}".format)
_TEMPLATES.filters["price"] = bare_price
_TEMPLATES.filters["money"] = lambda amount, units: units.roughly(amount)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


def check_page(path: FilePath, *inputs: FilePath) -> None:
    """Refuse a path to which a page could not be written, or that would replace an input."""
    check_output(path, *inputs, suffixes=(".html", ".htm"))


def write_page(page: str, path: FilePath) -> None:
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
