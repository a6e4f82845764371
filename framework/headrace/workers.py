"""Where tasks run: this thread, joblib's threads, or a Dask cluster.

A task is a pure function of its arguments, and work is never split by the number of workers in a way that
changes a sum. That is why every figure is the same for any `n_jobs`.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Self, TypeVar

from headrace.base.cluster import Cluster
from headrace.base.errors import InputError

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
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        if self._address:
            self._cluster = Cluster(self._address, CLUSTER_PATIENCE, CLUSTER_ATTEMPTS)
            self.count = max(2, self._cluster.threads())
        elif self.count > 1:
            from joblib.parallel import ThreadingBackend

            # The backend is driven directly because `Parallel` polls every 10 ms, longer than many tasks take.
            self._threads = ThreadingBackend(nesting_level=0)
            self._threads.configure(n_jobs=self.count)
        return self

    def __exit__(self, *_: object) -> None:
        if self._threads:
            self._threads.terminate()
        if self._cluster:
            self._cluster.close()
        self._threads = self._cluster = None

    def map(self, tasks: Sequence[Callable[[], T]], seconds_each: float = 1.0) -> list[T]:
        """The tasks' results, in order. `seconds_each` is a rough guess that keeps small tasks here."""
        if cluster := self.cluster_for(tasks, seconds_each):
            return cluster.map(tasks)
        return list(self.stream(tasks, seconds_each))

    def stream(self, tasks: Sequence[Callable[[], T]], seconds_each: float = 1.0) -> Generator[T, None, None]:
        """As `map`, giving each result when it is ready. Closing the stream drops the tasks that have not begun."""
        if cluster := self.cluster_for(tasks, seconds_each):
            for first in range(0, len(tasks), CLUSTER_ROUND * self.count):
                yield from cluster.map(tasks[first : first + CLUSTER_ROUND * self.count])
        elif len(tasks) > 1 and self._threads and seconds_each >= THREAD_PAYS_FROM:
            yield from self._on_threads(tasks)
        else:
            yield from (task() for task in tasks)

    def cluster_for(self, tasks: Sequence[object], seconds_each: float) -> Cluster | None:
        """If there is one, and it pays."""
        return self._cluster if len(tasks) > 1 and seconds_each >= CLUSTER_PAYS_FROM else None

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
