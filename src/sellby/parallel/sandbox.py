"""A forked process that makes calls for this one, so that a crash costs only the call."""

import faulthandler
import gc
import io
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, TypeVar

import cloudpickle

Answer = TypeVar("Answer")

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and on macOS the system's libraries do not survive one."""


class _Raised(Exception):
    """Carries a call's own exception, which may be an OSError, past the test for a death."""


class Sandbox:
    """The process starts at the first call, and again after each death. `close` ends it.

    inherited: objects that the process has from the fork, and that are never pickled. They may be
        functions that hold a lock or a connection.
    while_forking: gives a context within which no other thread holds what a call will need.
    """

    def __init__(
        self, inherited: Sequence[object], while_forking: Callable[[], AbstractContextManager[Any]]
    ) -> None:
        self._inherited, self._while_forking = list(inherited), while_forking
        self._child: tuple[int, Connection, Connection] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker that is sent a sandbox starts its own."""
        return Sandbox, (self._inherited, self._while_forking)

    def map(
        self, function: Callable[..., Answer], calls: Sequence[tuple[Any, ...]], lost: Answer
    ) -> list[Answer]:
        """What the function returns for each tuple of arguments, or `lost` if that kills it.

        A death may have another cause, such as a lack of memory, so each call gets a second try.
        """
        answers: list[Answer] = []
        last_death = None
        while len(answers) < len(calls):
            _, connection, _ = self._child = self._child or self._start()
            try:
                connection.send_bytes(self._dumps((function, calls[len(answers) :])))
                while len(answers) < len(calls):
                    answer = pickle.loads(connection.recv_bytes())
                    if isinstance(answer, BaseException):
                        raise _Raised(answer)
                    answers.append(answer)
            except (EOFError, OSError):
                self.close()
                if last_death == len(answers):
                    answers.append(lost)
                else:
                    last_death = len(answers)
            except BaseException as error:
                self.close()
                raise error.args[0] if isinstance(error, _Raised) else error from None
        return answers

    def close(self) -> None:
        if self._child:
            (pid, *connections), self._child = self._child, None
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
            for connection in connections:
                connection.close()

    def _start(self) -> tuple[int, Connection, Connection]:
        (ours, theirs), (lifeline, held) = Pipe(), Pipe(duplex=False)
        _flush()
        # Python warns of forking beside threads. Those here are idle, or draw a progress bar.
        with self._while_forking(), warnings.catch_warnings(action="ignore"):
            pid = os.fork()
        if not pid:
            ours.close()
            held.close()
            self._serve(theirs, lifeline)
        theirs.close()
        lifeline.close()
        return pid, ours, held

    def _serve(self, connection: Connection, lifeline: Connection) -> NoReturn:
        try:
            follow_parent(lifeline)
            faulthandler.disable()  # The row's own message reports a crash.
            gc.freeze()  # The collector would copy every inherited page that it walks.
            while True:
                function, calls = self._loads(connection.recv_bytes())
                for arguments in calls:
                    try:
                        answer = function(*arguments)
                    except (Exception, KeyboardInterrupt) as error:
                        answer = error
                    _flush()
                    connection.send_bytes(cloudpickle.dumps(answer))
        finally:
            os._exit(1)  # It must never return into its parent's code.

    def _dumps(self, value: object) -> bytes:
        places = {id(each): at for at, each in enumerate(self._inherited)}

        class Pickler(pickle.Pickler):
            def persistent_id(self, obj: object) -> int | None:
                return places.get(id(obj))

        Pickler(file := io.BytesIO()).dump(value)
        return file.getvalue()

    def _loads(self, data: bytes) -> Any:
        inherited = self._inherited

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, pid: int) -> object:
                return inherited[pid]

        return Unpickler(io.BytesIO(data)).load()


def follow_parent(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def end_with_parent() -> None:
        try:
            lifeline.poll(None)  # Nothing is ever sent: this returns when the other end closes.
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
