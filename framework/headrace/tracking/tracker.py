"""Hands run folders to a process of its own, which imports MLflow beside the run and can be given up on."""

import atexit
import contextlib
import functools
import json
import os
import subprocess
import sys
import threading
from typing import Any

from headrace.tracking.store import Store, environment

LONGEST_WAIT = 180.0  # seconds, for one request


class Tracker:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._process: subprocess.Popen[str] | None = None
        self._turn = threading.Lock()

    def warm_up(self) -> "subprocess.Popen[str]":
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "headrace.tracking.logger", str(self.store.outputs)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=environment() | {"MLFLOW_TRACKING_URI": self.store.uri},  # arguments are public, unlike these
                start_new_session=os.name == "posix",  # so that Ctrl-C leaves it to close the run
            )
            atexit.register(self._process.communicate)
        return self._process

    def send(self, action: str, **arguments: Any) -> str | None:
        """Returns what went wrong, if anything did."""
        return self.ask(action, **arguments)[0]

    def ask(self, action: str, **arguments: Any) -> tuple[str | None, Any]:
        """What went wrong, and the answer."""
        with self._turn:
            trouble, answer = self._exchange({"action": action, **arguments})
        return trouble and f"MLflow at {self.store.shown} is not available: {trouble}.", answer

    def _exchange(self, request: dict[str, Any]) -> Any:
        process = self.warm_up()
        assert process.stdin and process.stdout
        watchdog = threading.Timer(LONGEST_WAIT, process.kill)
        watchdog.daemon = True
        watchdog.start()
        reply = ""
        with contextlib.suppress(OSError):
            print(json.dumps(request, default=str), file=process.stdin, flush=True)
            reply = process.stdout.readline()
        watchdog.cancel()
        return json.loads(reply) if reply else ("it gave no answer", None)


@functools.cache
def tracker_for(store: Store) -> Tracker:
    """One for each process, however many jobs that runs."""
    return Tracker(store)
