"""Progress of long work. The library reports its stages, and the command shows them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
"""Is told how many more units of a stage are done."""

Display = Callable[[str, int], AbstractContextManager[Advance]]
"""Shows a stage, given its label and its number of units."""

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def unshown(done: int) -> None:
    """The `Advance` of work whose progress nobody sees."""


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    """Show the stages of a block of code."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def stage(label: str, total: int) -> Iterator[Advance]:
    """A stage of so many units. A stage within another is not shown."""
    display = _display.get()
    if display is None:
        yield unshown
        return
    with display(label, total) as advance, shown_by(None):
        yield advance
