"""Wall time without imports and compilation."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Clock:
    """Stands still while any thread is inside `paused`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = time.perf_counter()
        self._counted = 0.0

    def seconds(self) -> float:
        with self._lock:
            return self._counted + (0.0 if self._depth else time.perf_counter() - self._since)

    def add(self, seconds: float) -> None:
        self._counted += seconds

    def _shift(self, change: int) -> None:
        """Enter or leave a pause."""
        with self._lock:
            now = time.perf_counter()
            if not self._depth:
                self._counted += now - self._since
            self._since, self._depth = now, self._depth + change

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._shift(1)
        try:
            yield
        finally:
            self._shift(-1)

    @contextmanager
    def ignoring_numba(self, on_compile: Callable[[], None]) -> Iterator[None]:
        """Pause while numba compiles or loads its cache, and call back when it has to compile."""
        with self.paused():
            from numba.core import event

        clock = self

        class Pause(event.Listener):  # type: ignore[misc]
            def on_start(self, _: Any) -> None:
                clock._shift(1)

            def on_end(self, _: Any) -> None:
                clock._shift(-1)

        class Announce(event.Listener):  # type: ignore[misc]
            def on_start(self, happening: Any) -> None:
                if not happening.data["dispatcher"].py_func.__module__.startswith("numba"):
                    on_compile()

            def on_end(self, _: Any) -> None:
                pass

        with event.install_listener("numba:compiler_lock", Pause()):  # noqa: SIM117
            with event.install_listener("numba:compile", Announce()):
                yield
