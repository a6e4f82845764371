"""Where tasks run: this thread, joblib's threads, or a Dask cluster.

A task is a pure function of its arguments, and work is never split by the number of workers in a way that
changes a sum. That is why every figure is the same for any `n_jobs`.
"""

import operator
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from pathlib import Path
from typing import Any, Self, TypeVar

from headrace.base.errors import HeadraceError, InputError

T = TypeVar("T")

# Below these many seconds a task, handing it over costs more than it saves.
THREAD_PAYS_FROM = 0.001
CLUSTER_PAYS_FROM = 0.02
CLUSTER_ATTEMPTS = 3
CLUSTER_PATIENCE = 15.0  # seconds without any worker
CLUSTER_ROUND = 4  # tasks for each worker, between two looks at the progress bar and at Ctrl-C


def cores() -> int:
    """The cores that this process may use."""
    import joblib

    return int(joblib.cpu_count())


def usable_memory() -> float:
    """The machine's memory in bytes, or what a container or a batch job is allowed if that is less."""
    import psutil

    return float(min([psutil.virtual_memory().total, *_group_limits(Path("/"))]))


def _group_limits(root: Path) -> Iterator[int]:
    """Of this process's control group and each one above it, under either version of cgroups."""
    listing, mount = root / "proc/self/cgroup", root / "sys/fs/cgroup"
    groups = [line.split(":", 2) for line in _text(listing).splitlines()] or [["0", "", "/"]]
    for _, controllers, group in groups:
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                if (limit := _text(mount / controllers / folder / name).strip()).isdigit():
                    yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


class Workers:
    """Runs lists of tasks. Use it in a `with` block; outside one it runs them in turn."""

    def __init__(self, n_jobs: int | None = 1, cluster: str | None = None) -> None:
        if n_jobs == 0:
            raise InputError("n_jobs=0 leaves nobody to do the work. Give 1 or more, or -1 for every core.")
        self.count = cores() if n_jobs is None else n_jobs if n_jobs > 0 else max(1, cores() + 1 + n_jobs)
        self._address = cluster
        self._threads: Any = None
        self._client: Any = None

    def __enter__(self) -> Self:
        if self._address:
            self._client = _connect(self._address)
            self._await_a_worker()
            self.count = max(2, sum(self._client.nthreads().values()))
        elif self.count > 1:
            from joblib.parallel import ThreadingBackend

            # The backend is driven directly because `Parallel` polls every 10 ms, longer than many tasks take.
            self._threads = ThreadingBackend(nesting_level=0)
            self._threads.configure(n_jobs=self.count)
        return self

    def __exit__(self, *_: object) -> None:
        if self._threads:
            self._threads.terminate()
        if self._client:
            self._client.close()
        self._threads = self._client = None

    def map(self, tasks: Sequence[Callable[[], T]], seconds_each: float = 1.0) -> list[T]:
        """The tasks' results, in order. `seconds_each` is a rough guess that keeps small tasks here."""
        if self._cluster_pays(tasks, seconds_each):
            return self._on_cluster(tasks)
        return list(self.stream(tasks, seconds_each))

    def stream(self, tasks: Sequence[Callable[[], T]], seconds_each: float = 1.0) -> Generator[T, None, None]:
        """As `map`, giving each result when it is ready. Closing the stream drops the tasks that have not begun."""
        if self._cluster_pays(tasks, seconds_each):
            for first in range(0, len(tasks), CLUSTER_ROUND * self.count):
                yield from self._on_cluster(tasks[first : first + CLUSTER_ROUND * self.count])
        elif len(tasks) > 1 and self._threads and seconds_each >= THREAD_PAYS_FROM:
            yield from self._on_threads(tasks)
        else:
            yield from (task() for task in tasks)

    def _cluster_pays(self, tasks: Sequence[object], seconds_each: float) -> bool:
        return len(tasks) > 1 and self._client is not None and seconds_each >= CLUSTER_PAYS_FROM

    def _on_threads(self, tasks: Sequence[Callable[[], T]]) -> Generator[T, None, None]:
        """This thread works too, so it never waits for another that a busy machine is slow to wake."""
        results: list[Future[T]] = [Future() for _ in tasks]
        waiting = deque(zip(tasks, results))
        for _ in range(min(self.count, len(tasks)) - 1):
            self._threads.submit(lambda: _work_through(waiting, until=bool))
        try:
            for result in results:
                _work_through(waiting, until=result.done)
                yield result.result()
        finally:
            waiting.clear()

    def _on_cluster(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        from distributed import KilledWorker

        for _ in range(CLUSTER_ATTEMPTS):
            # Tasks carry their own data: what is scattered beforehand is lost when its worker dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._client.map(operator.call, list(map(_Sealed, tasks)), pure=False)
            try:
                for future in futures:
                    while not future.done():
                        try:
                            future.exception(timeout=CLUSTER_PATIENCE)
                        except TimeoutError:
                            self._await_a_worker()
                return list(self._client.gather(futures))
            except (KilledWorker, CancelledError, OSError) as error:
                failure = error
        raise HeadraceError(f"The cluster at {self._address} keeps losing tasks ({failure}). Check its workers.")

    def _await_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=CLUSTER_PATIENCE)
        except TimeoutError as error:
            self._client.close()
            raise HeadraceError(
                f"The Dask scheduler at {self._address} has had no worker for {CLUSTER_PATIENCE:g} s. "
                f"Start one with `dask worker {self._address}`, or drop cluster=."
            ) from error


class _Sealed:
    """A task that Dask does not look into for keys and collections of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()


def _work_through(waiting: deque[tuple[Callable[[], T], Future[T]]], until: Callable[[], bool]) -> None:
    while not until():
        try:
            task, result = waiting.popleft()
        except IndexError:
            return
        try:
            result.set_result(task())
        except BaseException as error:
            result.set_exception(error)
            raise


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('cluster= needs Dask. In a checkout of Headrace, run: pip install ".[dask]"') from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start it, or drop cluster=.") from error
