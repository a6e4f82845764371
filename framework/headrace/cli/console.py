"""A progress bar on a terminal; plain lines anywhere else."""

import re
import shlex
import sys
import time
from typing import Any

from headrace.core.context import Progress
from headrace.plans.results import money

SECONDS_BETWEEN_LINES = 5.0


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)


def for_shell(*words: str) -> str:
    """Words of a command to be copied. cmd.exe knows only double quotes, which PowerShell takes too."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w=./:\\-]+", word) else f'"{word}"' for word in words)


class Console(Progress):
    """`label` starts each line, and turns the bar off, when several jobs share a console."""

    def __init__(self, label: str = "") -> None:
        self._prefix = f"[{label}] " if label else ""
        self._draws = sys.stderr.isatty() and not label
        self._bar: Any = None
        self._activity, self._printed_at = "", 0.0
        self._said: set[str] = set()

    def advance(self, activity: str, done: int, total: int | None, figure: float | None = None) -> None:
        if activity != self._activity:
            self.close()
            self._activity, self._printed_at = activity, time.monotonic() if self._prefix else -SECONDS_BETWEEN_LINES
        at = "" if figure is None else f"at {money(figure)}"
        if self._draws:
            from tqdm import tqdm

            if self._bar is None:
                self._bar = tqdm(desc=activity, total=total, leave=False, dynamic_ncols=True)
            self._bar.total = total
            self._bar.set_postfix_str(at, refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._printed_at >= SECONDS_BETWEEN_LINES:
            self._printed_at = time.monotonic()
            self.say(f"{activity}: {done:,}" + (f" of at most {total:,}" if total else "") + (at and f", {at}"))

    def say(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(self._prefix + message, file=sys.stderr, flush=True)

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
