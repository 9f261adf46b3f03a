"""What local processes and a cluster have in common."""

from collections.abc import Callable
from typing import Any, Protocol


class WorkerDied(Exception):
    """A worker ended while this chunk was in flight, though not always because of it."""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many chunks it can work on at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Start a call, and return a function that waits for its answer or raises `WorkerDied`."""

    def close(self) -> None: ...
