"""Tasks on a Dask cluster, and what can go wrong there, in words."""

import operator
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from headrace.base.errors import ClusterError, InputError

T = TypeVar("T")


class Cluster:
    """`patience` is how many seconds it may be without any worker, and `attempts` how often a lost task is sent."""

    def __init__(self, address: str, patience: float, attempts: int) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError('cluster= needs Dask. In a checkout of Headrace, run: pip install ".[dask]"') from error
        self._address, self._patience, self._attempts = address, patience, attempts
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            cure = "Start it, or give cluster=null."
            raise InputError(f"No Dask scheduler answers at {address} ({error}). {cure}") from error

    def close(self) -> None:
        self._client.close()

    def threads(self) -> int:
        """Of all its workers, once it has one."""
        with self._explained():
            self._await_a_worker()
            return int(sum(self._client.nthreads().values()))

    def map(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        from distributed import KilledWorker

        with self._explained():
            for _ in range(self._attempts):
                try:
                    return self._attempt(tasks)
                except (KilledWorker, CancelledError, OSError) as error:
                    failure = error
            raise ClusterError(f"The cluster at {self._address} keeps losing tasks ({failure}). Check its workers.")

    def _attempt(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        # Tasks carry their own data: what is scattered beforehand is lost when its worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(operator.call, list(map(_Sealed, tasks)), pure=False)
        for future in futures:
            while not future.done():
                try:
                    future.exception(timeout=self._patience)
                except TimeoutError:
                    self._await_a_worker()
        return list(self._client.gather(futures))

    def _await_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=self._patience)
        except TimeoutError as error:
            raise ClusterError(
                f"The Dask scheduler at {self._address} has had no worker for {self._patience:g} s. "
                f"Start one with `dask worker {self._address}`, or give cluster=null."
            ) from error

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """A task's own error passes as it is."""
        try:
            yield
        except Exception as error:  # a client that has lost its scheduler fails in many ways
            if self._client.status != "running":
                lost = f"The Dask scheduler at {self._address} was lost. Start it again, or give cluster=null."
                self.close()
                raise ClusterError(lost) from error
            if isinstance(error, ClusterError):
                self.close()
            if lacking := _lacking(error):
                raise ClusterError(
                    f"The cluster at {self._address} cannot load a task: {lacking}. Install the same versions of "
                    "Headrace and of your plugins for its scheduler and its workers, and start them again."
                ) from error
            raise


def _lacking(error: BaseException) -> BaseException | None:
    """What a worker could not import, or the scheduler could not unpickle."""
    if isinstance(error, ImportError):
        return error
    if isinstance(error, RuntimeError) and "deserialization" in str(error):
        return error.__cause__ or error
    return None


class _Sealed:
    """A task that Dask does not look into for keys and collections of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()
