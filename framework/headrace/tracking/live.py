"""Shows a run in MLflow while it goes. A thread looks at the solver's log now and then, so the solver never waits."""

import os
import threading
from pathlib import Path

from headrace.core.context import Context
from headrace.core.status import PROVEN
from headrace.plans.results import Record
from headrace.tracking.tracker import Tracker

SECONDS_BETWEEN_LOOKS = 2.0
POINTS_A_LOOK = 20
_CURVES: dict[str, str] = dict.fromkeys(PROVEN, "bound")


class Live:
    """It gives up at the first trouble: the finished folder is logged in any case."""

    def __init__(self, tracker: Tracker, record: Record, folder: Path, context: Context) -> None:
        self.status = "solving"
        self._tracker, self._record, self._folder, self._context = tracker, record, folder, context
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self) -> None:
        send, sent, told = self._tracker.send, 0, None
        while not self._over.wait(SECONDS_BETWEEN_LOOKS):
            if told is None and send("begin_run", record=self._record, folder=self._folder, process=os.getpid()):
                return
            fresh, status = self._context.iterations[sent:], self.status
            points = fresh[:: -(1 + len(fresh) // POINTS_A_LOOK)]
            curve = _CURVES.get(kind, "estimate") if (kind := self._context.figure_kind) else "figure"
            news = {"identity": self._record["id"], "status": status, "curve": curve, "points": points}
            if (fresh or status != told) and send("advance_run", **news):
                return
            sent, told = sent + len(fresh), status

    def stop(self, failure: str | None = None) -> None:
        self._over.set()
        self._thread.join()
        if failure is not None:
            self._tracker.send("end_run", identity=self._record["id"], status="failed", reason=failure)
