"""Tasks on a Dask cluster, and what can go wrong there, in words."""

import operator
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from headrace.base.errors import ClusterError, InputError

T = TypeVar("T")

_kept: dict[tuple[str, int], tuple[str, Any]] = {}  # on a worker, by client and place: a token, and the object


class Visit(NamedTuple):
    """A task on an object that a worker keeps for the next task of the same place in a list."""

    task: Callable[[Any], Any]
    whole: Any  # the object as it stands, which is sent only if no worker has it
    may_be_kept: bool  # whether it is the one that the last visit of this place left


def _visit(key: tuple[str, int], tokens: tuple[str, str], task: Callable[[Any], Any], whole: Any) -> tuple[Any, ...]:
    """The task's result in a tuple, which is empty if the object was neither sent nor kept under the first token."""
    from distributed import get_worker

    token, kept = _kept.pop(key, ("", None))
    if whole is not None:
        kept = whole
    elif token != tokens[0]:
        return ()
    found = task(kept)
    _kept[key] = tokens[1], kept
    return found, get_worker().address


def _forget(client: str) -> None:
    for key in [key for key in _kept if key[0] == client]:
        del _kept[key]


class Cluster:
    """`patience` is how many seconds it may be without any worker, and `attempts` how often a lost task is sent."""

    def __init__(self, address: str, patience: float, attempts: int) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError('cluster= needs Dask. In a checkout of Headrace, run: pip install ".[dask]"') from error
        self._address, self._patience, self._attempts = address, patience, attempts
        self._keepers: dict[int, tuple[str, str]] = {}  # by place of a visit: the token, and the worker's address
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            cure = "Start it, or give cluster=null."
            raise InputError(f"No Dask scheduler answers at {address} ({error}). {cure}") from error

    def close(self) -> None:
        if self._keepers and self._client.status == "running":
            with suppress(OSError):
                self._client.run(_forget, self._client.id, on_error="ignore")
        self._client.close()

    def threads(self) -> int:
        """Of all its workers, once it has one."""
        with self._explained():
            self._await_a_worker()
            return int(sum(self._client.nthreads().values()))

    def visit(self, visits: Sequence[Visit]) -> list[Any]:
        """The tasks' results. Each goes to the worker that keeps its object, if that is still there."""
        results, token = dict[int, Any](), uuid.uuid4().hex
        keepers = {k: self._keepers[k] for k, visit in enumerate(visits) if visit.may_be_kept and k in self._keepers}
        while places := [place for place in range(len(visits)) if place not in results]:
            tasks, addresses = [], []
            for place in places:
                (task, whole, _), (last_token, address) = visits[place], keepers.pop(place, ("", None))
                key = self._client.id, place
                tasks.append(partial(_visit, key, (last_token, token), task, None if address else whole))
                addresses.append(address)
            for place, found in zip(places, self.map(tasks, addresses)):
                if found:
                    results[place], self._keepers[place] = found[0], (token, found[1])
        return [results[place] for place in range(len(visits))]

    def map(self, tasks: Sequence[Callable[[], T]], addresses: Sequence[str | None] = ()) -> list[T]:
        """`addresses` are those of the workers that the tasks had best run on."""
        from distributed import KilledWorker

        with self._explained():
            for _ in range(self._attempts):
                try:
                    return self._attempt(tasks, addresses or [None] * len(tasks))
                except (KilledWorker, CancelledError, OSError) as error:
                    failure = error
            raise ClusterError(f"The cluster at {self._address} keeps losing tasks ({failure}). Check its workers.")

    def _attempt(self, tasks: Sequence[Callable[[], T]], addresses: Sequence[str | None]) -> list[T]:
        # Nothing is scattered beforehand, since that would be lost when its worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            submit = partial(self._client.submit, operator.call, pure=False)
            futures = [
                submit(_Sealed(task), workers=address, allow_other_workers=bool(address))
                for task, address in zip(tasks, addresses)
            ]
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
