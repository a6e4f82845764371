"""Ways to minimise the dual function, which is convex and piecewise linear.

Each runs until the function that it is given raises. Coordinates are scaled so that 1 is a typical multiplier.
"""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from headrace.arrays import Floats

Dual = Callable[[Floats], tuple[float, Floats]]

MEMORY = 30
FIRST_SHAKE = 0.003


def descend(method: str, dual: Dual, best: Callable[[], Floats], random: np.random.Generator) -> None:
    """L-BFGS or conjugate gradient. A line search stalls on a kink; it restarts from beside the best point."""
    from scipy.optimize import minimize

    options: dict[str, Any] = {"maxiter": 10**9, "gtol": 0.0}
    if method == "lbfgs":
        options |= {"maxfun": 10**9, "ftol": 1e-9, "maxcor": MEMORY, "maxls": 10}
    start = best()
    for restart in itertools.count():
        with np.errstate(all="ignore"), contextlib.suppress(FloatingPointError):
            minimize(dual, start, jac=True, method={"lbfgs": "L-BFGS-B", "cg": "CG"}[method], options=options)
        start = best() + FIRST_SHAKE * 0.3 ** (restart % 4) * random.standard_normal(len(start)) / np.sqrt(len(start))


def uzawa(dual: Dual, start: Floats, step: float) -> None:
    """The paper's gradient step, shrinking so that it converges on a function with kinks."""
    point = start
    for count in itertools.count():
        _, gradient = dual(point)
        if not count:
            rate = step / max(float(np.abs(gradient).max()), 1e-300)
        point = point - rate / np.sqrt(1 + count / 10) * gradient
