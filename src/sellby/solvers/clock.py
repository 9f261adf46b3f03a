"""A time limit for one solve. Each stage asks whether it has passed, and keeps what it has."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Deadline:
    """When a solve must end, and what it left undone as a result.

    moment: a reading of `time.monotonic`.
    was_reached: whether any stage stopped early, even if only the proof.
    has_cut_the_search: whether the search itself stopped early.
    """

    moment: float
    was_reached: bool = False
    has_cut_the_search: bool = False


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[Deadline]:
    """Set the deadline for a block of code. A nested solve keeps the outer solve's deadline."""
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
    """Whether the deadline has passed. If so, it is recorded that work was left undone.

    Call this only where work remains, and will be skipped if the time is up. `searching` says
    whether that work is part of the search.
    """
    deadline = _current.get()
    if deadline is None or seconds_left() > 0:
        return False
    deadline.was_reached = True
    deadline.has_cut_the_search |= searching
    return True
