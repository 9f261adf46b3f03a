"""Ctrl-C that a solver cannot swallow."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()


def _interrupt(*_: object) -> None:
    _pressed.set()
    raise KeyboardInterrupt


@contextmanager
def insistent_interrupt() -> Iterator[None]:
    """Raise Ctrl-C again at the end, in case a solver took it for a failed start and went on."""
    is_main = threading.current_thread() is threading.main_thread()
    is_outermost = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_outermost:
        _pressed.clear()
        signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        was_pressed = is_main and _pressed.is_set()
        if is_outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _pressed.clear()
        if was_pressed:
            raise KeyboardInterrupt from None
