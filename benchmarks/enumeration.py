"""The paper's DP, compiled: every combination of levels, at every state, for a chain of four dams."""

import time
from typing import Any

import numba
import numpy as np

import headrace
from benchmarks.harness import Row
from headrace.base.arrays import Floats, Ints


def two_stages() -> dict[str, Any]:
    valley: dict[str, Any] = headrace.load("academic_4").document()["valley"]
    return valley | {"stages": valley["stages"][-2:]}


def _best(state: Ints, inflow: Ints, levels: Ints, gains: Floats, table: Floats) -> float:
    """Four nested loops, each of which ends at the first level that the water does not allow."""
    best, top = -np.inf, table.shape[0] - 1
    first = state[0] + inflow[0]
    for a in range(len(levels)):
        if levels[a] > first:
            break
        kept_first = min(first - levels[a], top)
        second = state[1] + inflow[1] + first - kept_first
        for b in range(len(levels)):
            if levels[b] > second:
                break
            kept_second = min(second - levels[b], top)
            third = state[2] + inflow[2] + second - kept_second
            for c in range(len(levels)):
                if levels[c] > third:
                    break
                kept_third = min(third - levels[c], top)
                fourth, gain = state[3] + inflow[3] + third - kept_third, gains[a] + gains[b] + gains[c]
                for d in range(len(levels)):
                    if levels[d] > fourth:
                        break
                    after = table[kept_first, kept_second, kept_third, min(fourth - levels[d], top)]
                    best = max(best, gain + gains[d] + after)
    return best


_compiled_best = numba.njit(_best)


def _expected(states: Ints, inflows: Ints, levels: Ints, gains: Floats, table: Floats) -> Floats:
    values = np.zeros(len(states))
    for inflow in inflows:
        for k in range(len(states)):
            values[k] += _compiled_best(states[k], inflow, levels, gains, table) / len(inflows)
    return values


def enumerate_chain() -> Row:
    """The four dams are alike."""
    valley, expected = two_stages(), numba.njit(_expected)
    dam, step = valley["dams"][0], valley["volume_step"]
    flows = np.arange(0, dam["turbine"]["max"] + 1, dam["turbine"]["step"])
    final = -dam["final_penalty"] * np.maximum(0, dam["target"] - np.arange(0, dam["capacity"] + 1, step)) ** 2
    table, levels = sum(np.ix_(final, final, final, final)), (flows / step).astype(np.int64)
    everywhere, start = np.argwhere(np.isfinite(table)).copy(), np.full((1, 4), int(dam["initial"] / step))
    expected(start, start, levels, flows, table)
    started = time.perf_counter()
    for stage, states in zip(valley["stages"][::-1], (everywhere, start)):
        inflows = (np.array([outcome["inflow"] for outcome in stage["outcomes"]]) / step).astype(np.int64)
        gains = stage["price"] * dam["energy"] * flows - dam["quadratic_cost"] * flows**2
        values = expected(states, inflows, levels, gains, table)
        table = values.reshape(np.shape(table)) if states is everywhere else table
    return {"solve_s": time.perf_counter() - started, "bound": float(values[0])}
