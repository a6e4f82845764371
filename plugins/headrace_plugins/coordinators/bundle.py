"""The proximal bundle method, with Kiwiel's (1990) control of the step.

The gradients seen so far are planes below the function. The next point minimises their maximum plus a quadratic around
the centre, and becomes the centre only if the function fell by a share of what the planes promised.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Floats
from headrace.core.coordination import Coordinator, Search

SERIOUS, GOOD = 0.02, 0.5  # shares of the promised fall
PATIENCE = 20  # null steps in a row, after which the step shrinks
SHRINK = 0.7  # of the step, at most
EXHAUSTED = 1e-12  # a promised fall
HOLD = 30.0  # the penalty on weights that do not sum to 1, beside a typical plane's squared slope
RIDGES = (1e-11, 1e-8, 1e-5)


def _ridged_weights(gram: Floats, errors: Floats, ridge: float) -> Floats:
    """By non-negative least squares, with the weights' sum held near 1 by an augmented Lagrangian."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    factor = cholesky(gram + HOLD + np.diag(ridge * (HOLD + np.diag(gram))), check_finite=False)
    multiplier = HOLD
    for _ in range(3):
        target = solve_triangular(factor, multiplier - errors, "T", check_finite=False)
        weights = nnls(factor, target, maxiter=10**4)[0]
        multiplier += HOLD * (1 - weights.sum())
    return np.asarray(weights)


def _weights(gram: Floats, errors: Floats) -> Floats:
    """The point of the simplex with the least `w @ gram @ w / 2 + errors @ w`."""
    scale = float(np.median(np.diag(gram))) or 1.0
    # Planes that repeat make the matrix nearly singular, and SciPy 1.18 may then answer far from the solution.
    for ridge in RIDGES:
        weights = _ridged_weights(gram / scale, (errors - errors.min()) / scale, ridge)
        if 0 < weights.sum() < 1.01:
            return np.asarray(weights / weights.sum())
    return np.asarray(np.eye(len(errors))[np.argmin(np.diag(gram) / 2 + errors)])


class _Bundle:
    """Planes, each with how far it lies below the function at the centre."""

    def __init__(self, gradient: Floats) -> None:
        self.planes, self.errors, self.gram = gradient[None], np.zeros(1), np.array([[gradient @ gradient]])

    def make_room(self, weights: Floats) -> None:
        """The oldest plane that carries no weight goes, or else the lightest two become one."""
        first, second = np.argsort(weights, kind="stable")[:2]
        merge = np.delete(np.eye(len(weights)), first, axis=0)
        if weights[first]:
            merge[second - (second > first), [first, second]] = (
                weights[[first, second]] / weights[[first, second]].sum()
            )
        self.planes = merge @ self.planes if weights[first] else np.delete(self.planes, first, 0)
        self.errors, self.gram = merge @ self.errors, merge @ self.gram @ merge.T

    def add(self, gradient: Floats, error: float) -> None:
        products = np.append(self.planes @ gradient, gradient @ gradient)
        self.planes, self.errors = np.vstack([self.planes, gradient]), np.append(self.errors, max(0.0, error))
        self.gram = np.block([[self.gram, products[:-1, None]], [products]])


@dataclass
class ProximalBundle(Coordinator):
    size: Annotated[int, Ge(2)] = 80  # of the bundle
    step: Annotated[float, Gt(0)] = 2.0  # the first, in typical prices

    def minimise(self, search: Search) -> None:
        centre, step, nulls = search.best(), self.step, 0
        value, gradient = search.dual(centre)
        bundle = _Bundle(gradient)
        while True:
            weights = _weights(step * bundle.gram, bundle.errors)
            move = -step * weights @ bundle.planes
            promised = max(float(move @ move / step + weights @ bundle.errors), EXHAUSTED)
            if promised == EXHAUSTED and step > 1e3 * self.step:
                return
            reached, gradient = search.dual(centre + move)
            share = (value - reached) / promised
            if len(weights) >= self.size:
                bundle.make_room(weights)
            bundle.add(gradient, value - reached + float(gradient @ move))
            if share >= SERIOUS:
                bundle.errors = (bundle.errors + reached - value - bundle.planes @ move).clip(0)
                centre, value, nulls = centre + move, reached, 0
                step *= min(3.0, 0.5 / (1 - min(share, 0.9))) if share >= GOOD else 1.0
            elif promised == EXHAUSTED:
                step *= 10
            elif (nulls := nulls + 1) >= PATIENCE and bundle.errors[-1] > 10 * promised:
                step, nulls = step * max(SHRINK, 0.5 / (1 - share)), 0
