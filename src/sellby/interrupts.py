"""Ctrl-C that a solver cannot swallow."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def insistent_interrupt() -> Iterator[None]:
    """Raise Ctrl-C again at the end, in case a solver took it for a failed start and went on."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt
