"""A time limit for one solve. Each stage asks whether it has passed, and keeps what it has."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Deadline:
    """`was_reached` is whether some stage stopped because of it, be it only the proof."""

    moment: float
    was_reached: bool = False
    has_cut_the_search: bool = False


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[Deadline]:
    """A solve within another keeps to the outer one's limit."""
    deadline = _current.get() or Deadline(time.monotonic() + (seconds or math.inf))
    token = _current.set(deadline)
    try:
        yield deadline
    finally:
        _current.reset(token)


def seconds_left() -> float:
    deadline = _current.get()
    return math.inf if deadline is None else deadline.moment - time.monotonic()


def is_up(searching: bool = True) -> bool:
    """Call it only where work is left to do, and will be left undone if the answer is yes."""
    deadline = _current.get()
    if deadline is None or seconds_left() > 0:
        return False
    deadline.was_reached = True
    deadline.has_cut_the_search |= searching
    return True
