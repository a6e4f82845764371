"""Rows, columns and states that change no optimum, at any size, to add to a problem."""

import numpy as np

KINDS = (
    "slack side", "big coefficient", "big M", "switch", "penalty", "dear slack", "tiny price", "copy", "repeated row",
    "cash", "idle state", "carried state", "wide bound",
)  # fmt: skip
WIDEST_ACTIVITY = 1e3  # of the random problems' variables, at any optimum


def additions(seed, kinds=KINDS):
    """One to four kinds, each with a size from 1e-9 to 1e12."""
    random = np.random.default_rng([seed, 33])
    return [(str(random.choice(kinds)), 10.0 ** int(random.integers(-9, 13))) for _ in range(random.integers(1, 5))]


def add(s, chosen, columns, rows, sign):
    """`columns` are of ordinary size, each of `rows` is 0 or less, and `sign` times a cost is in the problem's sense.

    Returns what is to be added to the left of the first row.
    """
    slack = 0
    for number, (kind, size) in enumerate(chosen):
        name, x, large = f"{kind} {number}", columns[number % len(columns)], max(size, WIDEST_ACTIVITY / size, 1e3)
        if kind == "slack side":
            s.require(x + columns[0] <= 2 * large)
            s.require(x >= -large)
        elif kind == "big coefficient":
            s.require(size * x <= size * WIDEST_ACTIVITY)
        elif kind in ("big M", "switch"):
            s.require(x <= large * s.control(name, 0, 1, integer=kind == "switch"))
        elif kind == "penalty":
            short = s.control(name, 0, [1, None][number % 2])
            slack = slack + short
            s.objective(sign * large * short)
        elif kind == "dear slack":  # whatever its unit, it costs more than the row's own slack
            short = s.control(name, 0)
            slack = slack - size * short
            s.objective(sign * 100 * max(size, 1) * short)
        elif kind == "tiny price":  # it earns 1 at its limit, which is taken off again
            earning, free = s.control(name, 0, large), s.control(f"free {number}", 0)
            s.require(earning <= free + x)
            s.objective(sign * (1 - earning / large))
        elif kind == "copy":
            s.require(s.control(name) == size * x)
        elif kind == "repeated row":
            s.require(size * rows[-1] <= 0)
        elif kind == "cash":
            cash = s.state(name, 0, None, initial=large)
            s.require(cash.after == cash.before - x + large / 20)
        elif kind == "idle state":
            idle = s.state(name, 0, [2 * size, None][number % 2], initial=size)
            s.require(idle.after == idle.before)
        elif kind == "carried state":
            total = s.state(name, initial=0)
            s.require(total.after == total.before + size * x)
        else:
            s.objective(sign * size * s.control(name, 0, large))
    return slack
