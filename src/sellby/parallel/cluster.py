"""A Dask cluster as a pool of workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version

from sellby.errors import SellbyError
from sellby.parallel.pool import Answer, WorkerDied

try:
    import distributed
except ImportError:
    raise SellbyError("--scheduler needs Dask: pip install 'dask[distributed]'") from None

CONNECT_SECONDS = 10
WORKER_SECONDS = 120


class Cluster:
    """A `Pool` on Dask, which moves a dead worker's chunks, but not after several deaths."""

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise SellbyError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            with self._connected():
                self._wait_for_a_worker()
                self._refuse_other_versions()
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> int:
        with self._connected():
            return len(self._client.nthreads()) or 1

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Callable[[], Answer]:
        with self._connected():
            future = self._client.submit(function, *arguments, pure=False)

        def wait() -> Answer:
            with self._connected():
                while True:
                    try:
                        return future.result(timeout=CONNECT_SECONDS)
                    except distributed.KilledWorker:
                        raise WorkerDied from None
                    except TimeoutError:
                        self._wait_for_a_worker()

        return wait

    def close(self) -> None:
        self._client.close()

    def _wait_for_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise SellbyError(
                f"the Dask scheduler at {self._address} has had no workers for {WORKER_SECONDS} s"
            ) from None

    def _refuse_other_versions(self) -> None:
        here = version("sellby")
        for worker, there in self._client.run(version, "sellby", on_error="return").items():
            if there != here and not isinstance(there, OSError):  # OSError: it has just left.
                found = there if isinstance(there, str) else "none"
                raise SellbyError(
                    f"the Dask worker at {worker} needs sellby {here}; it has {found}"
                )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn the loss of the connection into a `SellbyError`."""
        try:
            yield
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise SellbyError(f"lost the Dask scheduler at {self._address}") from error
            raise
