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
from typing import NamedTuple, NoReturn

import cloudpickle

from sellby.parallel.pool import Answer

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and on macOS the system's libraries do not survive one."""


Calls = Sequence[tuple[object, ...]]
"""The arguments of each call."""


class _Raised(Exception):
    """Wraps a call's own exception, so that an OSError in it is not taken for the child's death."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class _Child(NamedTuple):
    """The forked process.

    lifeline: held open by the parent and never written to. The child ends when it closes.
    """

    pid: int
    connection: Connection
    lifeline: Connection


class Sandbox:
    """A child process that starts at the first call, and again after each death, until `close`.

    inherited: objects that the process has from the fork, and that are never pickled. They may be
        functions that hold a lock or a connection.
    while_forking: gives a context within which no other thread holds what a call will need.
    """

    def __init__(
        self,
        inherited: Sequence[object],
        while_forking: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self._inherited = list(inherited)
        self._while_forking = while_forking
        self._child: _Child | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """A worker that is sent a sandbox starts its own."""
        return Sandbox, (self._inherited, self._while_forking)

    def map(self, function: Callable[..., Answer], calls: Calls, lost: Answer) -> list[Answer]:
        """What the function returns for each tuple of arguments, or `lost` if that kills it.

        A death may have another cause, such as a lack of memory, so each call gets a second try.
        """
        answers: list[Answer] = []
        last_death = None
        while len(answers) < len(calls):
            if self._child is None:
                self._child = self._start()
            connection = self._child.connection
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
            except _Raised as raised:
                self.close()
                raise raised.error from None
            except BaseException:
                self.close()
                raise
        return answers

    def close(self) -> None:
        child = self._child
        if child is None:
            return
        self._child = None
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child.pid, signal.SIGKILL)
            os.waitpid(child.pid, 0)
        child.connection.close()
        child.lifeline.close()

    def _start(self) -> _Child:
        parent_end, child_end = Pipe()
        child_lifeline, parent_lifeline = Pipe(duplex=False)
        _flush()
        # Python warns of forking beside threads. Those here are idle, or draw a progress bar.
        with self._while_forking(), warnings.catch_warnings(action="ignore"):
            pid = os.fork()
        if pid == 0:
            parent_end.close()
            parent_lifeline.close()
            self._serve(child_end, child_lifeline)
        child_end.close()
        child_lifeline.close()
        return _Child(pid, parent_end, parent_lifeline)

    def _serve(self, connection: Connection, lifeline: Connection) -> NoReturn:
        """In the child: make each call that is sent, and send back its answer or exception."""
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
            os._exit(1)  # The child must never return into its parent's code.

    def _dumps(self, value: object) -> bytes:
        """Pickle a value, with each inherited object in it as a reference."""
        places = {id(each): at for at, each in enumerate(self._inherited)}

        class Pickler(pickle.Pickler):
            def persistent_id(self, obj: object) -> int | None:
                return places.get(id(obj))

        file = io.BytesIO()
        Pickler(file).dump(value)
        return file.getvalue()

    def _loads(self, data: bytes) -> tuple[Callable[..., object], Calls]:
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
