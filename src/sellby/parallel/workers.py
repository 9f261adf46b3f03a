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
from typing import Any, Generic, TypeVar

import cloudpickle
import loky

from sellby.errors import SellbyError
from sellby.interrupts import insistent_interrupt
from sellby.parallel.pool import Answer, Pool, WorkerDied
from sellby.parallel.sandbox import follow_parent

Chunk = TypeVar("Chunk")

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MAX_LOST_IN_A_ROW = 10

# Pyomo and IPOPT are not thread-safe, and a Dask worker may have been started with threads.
_one_at_a_time = threading.Lock()


def worker_count(jobs: int | None) -> int:
    """The number of processes that `--jobs` asks for: by default, one for each usable core."""
    if jobs is not None and jobs < 1:
        raise SellbyError(f"jobs must be at least 1, not {jobs}")
    return jobs or loky.cpu_count()


def can_be_sent(value: object) -> bool:
    """Whether a value can be pickled, as it must be to reach a worker."""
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


class _Run(Generic[Chunk, Answer]):
    """One call of `map_chunks` on a pool. Its arguments are described there."""

    def __init__(
        self,
        pool: Pool,
        function: Callable[[Chunk], Answer],
        lost: Callable[[Chunk], Answer],
        split: Callable[[Chunk], list[Chunk]],
    ) -> None:
        self.pool = pool
        self.lost = lost
        self.split = split
        self.lost_in_a_row = 0
        try:
            self.pickled_function = cloudpickle.dumps(function)
        except (PicklingError, TypeError) as error:
            raise SellbyError(f"cannot send this to workers ({error}); use one job") from None

    def answers(self, chunks: Iterator[Chunk]) -> Iterator[Answer]:
        pending: deque[tuple[Chunk, Callable[[], Answer]]] = deque()
        while True:
            # Enough that no worker waits for a slow neighbour, and few enough to bound memory.
            room = max(3 * self.pool.size - len(pending), 0)
            pending.extend((chunk, self.submit(chunk)) for chunk in islice(chunks, room))
            if not pending:
                return
            chunk, wait = pending.popleft()
            outcome = self.outcome(wait)
            finished = [(chunk, outcome)]
            if isinstance(outcome, WorkerDied):
                # Wait for the others too, so that a death during a retry is that chunk's doing.
                finished += [(chunk, self.outcome(wait)) for chunk, wait in pending]
                pending.clear()
            for chunk, outcome in finished:
                if isinstance(outcome, WorkerDied):
                    yield from self.retry(chunk)
                else:
                    yield outcome

    def retry(self, chunk: Chunk) -> Iterator[Answer]:
        """Run a chunk alone. If its worker dies again, run its parts, or else give it up."""
        outcome = self.outcome(self.submit(chunk))
        if not isinstance(outcome, WorkerDied):
            yield outcome
        elif parts := self.split(chunk):
            for part in parts:
                yield from self.retry(part)
        else:
            self.lost_in_a_row += 1
            if self.lost_in_a_row > MAX_LOST_IN_A_ROW:
                raise SellbyError("the workers die on every row, so the run stops")
            yield self.lost(chunk)

    def submit(self, chunk: Chunk) -> Callable[[], Answer]:
        return self.pool.submit(_call, self.pickled_function, chunk)

    def outcome(self, wait: Callable[[], Answer]) -> Answer | WorkerDied:
        """Wait for a chunk's answer, or for the death of its worker."""
        try:
            answer = wait()
        except WorkerDied as death:
            return death
        self.lost_in_a_row = 0
        return answer


class Processes:
    """Local workers. When one dies loky stops them all, and the next call starts new ones."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lifeline = Pipe(duplex=False)
        self._executor = self._start()

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Callable[..., Answer]:
        """As for any pool, but the wait takes a number of seconds, and may raise `TimeoutError`."""
        try:
            future = self._executor.submit(function, *arguments)
        except loky.BrokenProcessPool:
            self._executor.shutdown(kill_workers=True)
            self._executor = self._start()
            return self.submit(function, *arguments)

        def wait(seconds: float | None = None) -> Answer:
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


def _call(pickled_function: bytes, chunk: object) -> Any:
    with _one_at_a_time:
        return _unpickle(pickled_function)(chunk)
