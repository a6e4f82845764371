"""When SDDP stops, short of its limits."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.errors import InputError
from headrace.core.status import Status, sign_of
from headrace.core.stopping import Stall
from headrace.sddp import Stopping, Training

ONE_SIDED_95 = 1.645
FEWEST_PATHS = 100  # that a statistical gap is taken from
SHORTFALL = 10  # times `tolerance`: the share of its bound that a stalled policy may fall short by
CHECK_EVERY, SLOW = 10, 1e-6  # iterations; if they move the bound by less than this share, the policy is checked
SETTLE_ROUND, SETTLE_PATIENCE, NARROWS = 10, 3, 0.9  # iterations; rounds, in which the error must fall to this share


@dataclass
class Gap(Stopping):
    """Shapiro's rule: the bound against the near end of a one-sided interval on the forward paths' mean."""

    gap: Annotated[float, Gt(0)] = 0.01

    def reason(self, training: Training) -> Status | None:
        sign, gains = sign_of(training.graph.model.sense), training.gains[np.isfinite(training.gains)]
        if len(training.gains) >= FEWEST_PATHS and not len(gains):
            raise InputError("solver.gap needs the paths' gains, which this forward pass leaves out. Leave out one.")
        if len(gains) < FEWEST_PATHS:
            return None
        bound = training.iterations[-1].bound or 0.0
        margin = ONE_SIDED_95 * gains.std(ddof=1) / math.sqrt(len(gains))
        return "converged" if sign * (bound - gains.mean()) + margin <= self.gap * abs(bound) else None


@dataclass
class Stalled(Stopping):
    """Neither the bound nor the policy gains from more training."""

    tolerance: Annotated[float, Ge(0)] = 2e-5
    patience: Annotated[int, Ge(1)] = 40
    settle: Annotated[float, Gt(0)] | None = None

    def reason(self, training: Training) -> Status | None:
        memory, done, since = training.memory, len(training.iterations), max(0, training.warm_up - self.patience)
        if "first_errors" in memory and self._is_settling(training):
            return None
        is_stalled = Stall(self.tolerance, self.patience, since).holds(training.iterations)
        is_slow = is_stalled or Stall(SLOW, CHECK_EVERY, since).holds(training.iterations)
        if not ((is_stalled and memory.get("was_sound")) or (is_slow and done >= memory.get("check_from", 0))):
            return None
        is_sound = not training.policy_falls_short(SHORTFALL * (self.tolerance or SLOW))
        wait = CHECK_EVERY if is_stalled else max(CHECK_EVERY, done // 2)
        memory |= {"was_sound": np.array(is_sound), "check_from": np.array(done + wait)}
        return "stalled" if is_sound and is_stalled and not self._is_settling(training) else None

    def _is_settling(self, training: Training) -> bool:
        """A bound stalls long before its slopes do. Train from the start alone, for as long as that narrows them."""
        memory, done = training.memory, len(training.iterations)
        if self.settle is None or "has_settled" in memory:
            return False
        if done >= memory.get("round_ends", 0):
            errors = memory["first_errors"] = np.append(memory.get("first_errors", ()), training.first_error())
            if not self.settle < errors[-1] < NARROWS * errors[:-SETTLE_PATIENCE].min(initial=np.inf):
                memory["has_settled"] = np.array(True)
                return False
            memory["round_ends"] = np.array(done + SETTLE_ROUND)
        training.start_afresh()
        return True
