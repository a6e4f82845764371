"""Coordinators that follow the gradient: L-BFGS, conjugate gradients, and the paper's Uzawa step."""

import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.coordination import Coordinator, Search

Dual = Callable[[Floats], tuple[float, Floats]]


MEMORY = 40
TRIALS = 25  # in one line search
SUFFICIENT_FALL, SUFFICIENT_TURN = 1e-6, 0.9
RESTART_NOISE = 0.01


def lbfgs(dual: Dual, point: Floats) -> None:
    """Returns when a line search fails.

    SciPy supplies the quasi-Newton step. Its line search wants a flat spot, which a kink never offers, and stopped
    0.1% too high; the weak Wolfe conditions let a step cross the kink.
    """
    from scipy.optimize import LbfgsInvHessProduct

    moves: deque[Floats] = deque(maxlen=MEMORY)
    gradient_changes: deque[Floats] = deque(maxlen=MEMORY)
    value, gradient = dual(point)
    while True:
        direction = -(
            LbfgsInvHessProduct(np.array(moves), np.array(gradient_changes)).matvec(gradient) if moves else gradient
        )
        slope, short, long, length = gradient @ direction, 0.0, np.inf, 1.0
        if not slope < 0:
            return
        for _ in range(TRIALS):
            reached, trial_gradient = dual(point + length * direction)
            if reached > value + SUFFICIENT_FALL * length * slope:
                long = length
            elif trial_gradient @ direction < SUFFICIENT_TURN * slope:
                short = length
            else:
                break
            length = 2 * short if long == np.inf else (short + long) / 2
        else:
            return
        moves.append(length * direction)
        gradient_changes.append(trial_gradient - gradient)
        point, value, gradient = point + moves[-1], reached, trial_gradient


def conjugate_gradient(dual: Dual, point: Floats) -> None:
    """Returns when a line search fails."""
    from scipy.optimize import minimize

    minimize(dual, point, jac=True, method="CG", options={"maxiter": 10**9, "gtol": 0.0})


def restarting(method: Callable[[Dual, Floats], None], search: Search) -> None:
    """After each stall, start again from beside the best point."""
    dual, best, random = search.dual, search.best, search.random
    start = best()
    for restart in itertools.count():
        with np.errstate(all="ignore"):
            method(dual, start)
        start = best() + RESTART_NOISE * 0.3 ** (restart % 4) * random.standard_normal(len(start)) / np.sqrt(len(start))


@dataclass
class Lbfgs(Coordinator):
    def minimise(self, search: Search) -> None:
        restarting(lbfgs, search)


@dataclass
class ConjugateGradients(Coordinator):
    def minimise(self, search: Search) -> None:
        restarting(conjugate_gradient, search)


@dataclass
class Uzawa(Coordinator):
    """The paper's gradient step, shrinking so that it converges on a function with kinks."""

    def minimise(self, search: Search) -> None:
        dual, point, step = search.dual, search.best(), search.first_step
        for count in itertools.count():
            _, gradient = dual(point)
            if not count:
                rate = step / max(float(np.abs(gradient).max()), 1e-300)
            point = point - rate / np.sqrt(1 + count / 10) * gradient
