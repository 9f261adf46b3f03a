"""Run one function over a stream of chunks, in order: here, on local processes, or on Dask."""

import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import islice
from multiprocessing.connection import Connection, Pipe
from pickle import PicklingError
from typing import Any, TypeVar

import cloudpickle
import loky

from sellby.errors import SellbyError
from sellby.interrupts import insistent_interrupt
from sellby.parallel.pool import Pool, WorkerDied
from sellby.parallel.sandbox import follow_parent

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MAX_LOST_IN_A_ROW = 10
_DIED = object()

# Pyomo and IPOPT are not thread-safe, and a Dask worker may have been started with threads.
_one_at_a_time = threading.Lock()


def worker_count(jobs: int | None) -> int:
    """The number of processes that `--jobs` asks for: by default, one for each usable core."""
    if jobs is not None and jobs < 1:
        raise SellbyError(f"jobs must be at least 1, not {jobs}")
    return jobs or loky.cpu_count()


def can_be_sent(value: object) -> bool:
    try:
        cloudpickle.dumps(value)
    except (PicklingError, TypeError):
        return False
    return True


def map_chunks(
    function: Callable[[Chunk], Answer],
    chunks: Iterable[Chunk],
    *,
    processes: int,
    scheduler: str | None = None,
    lost: Callable[[Chunk], Answer],
    split: Callable[[Chunk], list[Chunk]] = lambda chunk: [],
) -> Generator[Answer, None, None]:
    """The answer for each chunk, in order. Close the iterator to stop the workers early.

    processes: how many to start; with 0, the work is done in this one.
    scheduler: the address of a Dask scheduler, to use instead.
    lost: the answer for a chunk that kills every worker it is given to, and cannot be split.
    split: the parts of such a chunk, to be tried and answered one by one.
    """
    pool: Pool
    if scheduler is not None:
        from sellby.parallel.cluster import Cluster

        pool = Cluster(scheduler)
    elif processes:
        pool = Processes(processes)
    else:
        for chunk in chunks:
            with insistent_interrupt():
                answer = function(chunk)
            yield answer
        return
    with closing(pool):
        yield from _Run(pool, function, lost, split).answers(iter(chunks))


class _Run:
    def __init__(
        self,
        pool: Pool,
        function: Callable[[Any], Any],
        lost: Callable[[Any], Any],
        split: Callable[[Any], list[Any]],
    ) -> None:
        self.pool, self.lost, self.split = pool, lost, split
        self.lost_in_a_row = 0
        try:
            self.function = cloudpickle.dumps(function)
        except (PicklingError, TypeError) as error:
            raise SellbyError(f"cannot send this to workers ({error}); use one job") from None

    def answers(self, chunks: Iterator[Any]) -> Iterator[Any]:
        flying: deque[tuple[Any, Callable[[], Any]]] = deque()
        while True:
            # Enough that no worker waits for a slow neighbour, and few enough to bound memory.
            room = max(3 * self.pool.size - len(flying), 0)
            flying.extend((chunk, self.submit(chunk)) for chunk in islice(chunks, room))
            if not flying:
                return
            landed = [self.land(*flying.popleft())]
            if landed[0][1] is _DIED:
                # Let the others land too, so that a death during a retry is that chunk's doing.
                landed += [self.land(*flight) for flight in flying]
                flying.clear()
            for chunk, answer in landed:
                yield from self.retry(chunk) if answer is _DIED else [answer]

    def retry(self, chunk: Any) -> Iterator[Any]:
        _, answer = self.land(chunk, self.submit(chunk))
        if answer is not _DIED:
            yield answer
        elif parts := self.split(chunk):
            for part in parts:
                yield from self.retry(part)
        else:
            self.lost_in_a_row += 1
            if self.lost_in_a_row > MAX_LOST_IN_A_ROW:
                raise SellbyError("the workers die on every row, so the run stops")
            yield self.lost(chunk)

    def submit(self, chunk: Any) -> Callable[[], Any]:
        return self.pool.submit(_call, self.function, chunk)

    def land(self, chunk: Any, wait: Callable[[], Any]) -> tuple[Any, Any]:
        try:
            answer = wait()
        except WorkerDied:
            return chunk, _DIED
        self.lost_in_a_row = 0
        return chunk, answer


class Processes:
    """Local workers. When one dies loky stops them all, and the next call starts new ones."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lifeline = Pipe(duplex=False)
        self._executor = self._start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        """As for any pool, but the wait takes a number of seconds, and may raise `TimeoutError`."""
        try:
            future = self._executor.submit(function, *arguments)
        except loky.BrokenProcessPool:
            self._executor.shutdown(kill_workers=True)
            self._executor = self._start()
            return self.submit(function, *arguments)

        def wait(seconds: float | None = None) -> Any:
            try:
                return future.result(seconds)
            except (loky.BrokenProcessPool, SystemExit):
                raise WorkerDied from None

        return wait

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()

    def _start(self) -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            self.size, initializer=_become_worker, initargs=self._lifeline[:1], env=ONE_THREAD
        )


def _become_worker(lifeline: Connection) -> None:
    follow_parent(lifeline)
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock on import. Under other methods it is reported as leaked on a kill.
        multiprocessing.set_start_method("fork", force=True)


# Unpickled once, so that the solver sees the same extension each time and can keep its model.
_unpickle = lru_cache(maxsize=1)(cloudpickle.loads)


def _call(function: bytes, chunk: Any) -> Any:
    with _one_at_a_time:
        return _unpickle(function)(chunk)
