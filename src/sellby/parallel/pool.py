"""What local processes and a cluster have in common."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Answer = TypeVar("Answer")


class WorkerDied(Exception):
    """A worker ended while this chunk was in flight, though not always because of it."""


class Pool(Protocol):
    """Workers to which calls can be sent."""

    @property
    def size(self) -> int:
        """How many chunks the pool can work on at once."""

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Callable[[], Answer]:
        """Start a call, and return a function that waits for its answer or raises `WorkerDied`."""

    def close(self) -> None: ...
