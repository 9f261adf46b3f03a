"""A forked process that makes calls for this one, so that a crash costs only the call."""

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

from sellby.parallel.pool import WorkerDied

Answer = TypeVar("Answer")

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and on macOS the system's libraries do not survive one."""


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

    def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """What the function returns or raises there; `WorkerDied` if it kills the process."""
        _, connection, _ = self._child = self._child or self._start()
        try:
            connection.send_bytes(self._dumps((function, arguments)))
            has_failed, answer = pickle.loads(connection.recv_bytes())
        except (EOFError, OSError):
            self.close()
            raise WorkerDied from None
        except BaseException:
            self.close()
            raise
        if has_failed:
            raise answer
        return answer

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
            while True:
                function, arguments = self._loads(connection.recv_bytes())
                try:
                    reply = False, function(*arguments)
                except (Exception, KeyboardInterrupt) as error:
                    reply = True, error
                _flush()
                connection.send_bytes(cloudpickle.dumps(reply))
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
