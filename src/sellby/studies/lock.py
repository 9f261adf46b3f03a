"""A lock on a file that ends with the process that took it."""

import sys
from pathlib import Path
from typing import BinaryIO

_held: set[Path] = set()
"""The system's lock excludes only other processes, so those of this one are listed."""


class Lock:
    """Raises `BlockingIOError` if the lock is taken."""

    def __init__(self, path: Path) -> None:
        if path in _held:
            raise BlockingIOError(path)
        self._path = path
        self._file = path.open("ab")
        try:
            _lock(self._file)
        except (BlockingIOError, PermissionError):
            self._file.close()
            raise BlockingIOError(path) from None
        _held.add(path)

    def close(self) -> None:
        if not self._file.closed:
            self._file.close()
            _held.discard(self._path)


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Not flock: a forked child would share that lock, and keep it after its parent's death.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
