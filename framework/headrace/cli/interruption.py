"""Ctrl-C, SIGTERM and Slurm's warning ask a run to stop at its next iteration. A second Ctrl-C does not wait."""

import contextlib
import functools
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

EXIT_STATUS = 130
REPEAT_AFTER = 1.0  # seconds; a signal to a whole group of processes may also be passed on by a parent

LAST_CHANCE = 1.0  # seconds, for the main thread to end by itself


class Interruption:
    """A sweep's processes tell one another through a marker file."""

    def __init__(self) -> None:
        self.marker: Path | None = None
        self.leads = False  # only the sweep's own process stops every job; Slurm signals one job at a time
        self._asked_at: float | None = None
        self._looked_at = 0.0
        self._requeue: Callable[[], Any] | None = None

    def listen(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._hear)
            for number in (getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)):
                if getattr(handler := signal.getsignal(number), "__module__", "").startswith("submitit"):
                    signal.signal(number, functools.partial(self._hear_slurm, handler))
            _watch_from_a_thread()

    def _hear_slurm(self, requeue: Any, number: int, frame: Any) -> None:
        """Submitit would requeue and exit at once, so its handler waits until the run is saved."""
        self._requeue = functools.partial(requeue, number, None)
        self._hear(number, frame)

    def requeue_if_warned(self) -> None:
        if self._requeue:
            self._requeue()

    def _hear(self, number: int, _: Any) -> None:
        if self._asked_at is None:
            self._asked_at = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._asked_at > REPEAT_AFTER:
            raise KeyboardInterrupt
        if self.marker and self.leads:
            with contextlib.suppress(OSError):
                self.marker.touch()

    def __call__(self) -> bool:
        if self._asked_at is None and self.marker and time.monotonic() - self._looked_at > 0.2:
            self._looked_at = time.monotonic()
            self._asked_at = self._looked_at if self.marker.exists() else None
        return self._asked_at is not None


@functools.cache
def _watch_from_a_thread() -> None:
    """Python runs a handler only between its own steps, and one kernel can take minutes."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())

    def watch() -> None:
        first = None
        while number := heard.recv(1):
            if number[0] == signal.SIGINT and first and time.monotonic() - first > REPEAT_AFTER:
                time.sleep(LAST_CHANCE)
                os._exit(EXIT_STATUS)
            if number[0] in (signal.SIGINT, signal.SIGTERM):
                first = first or time.monotonic()

    threading.Thread(target=watch, daemon=True).start()


interruption = Interruption()
