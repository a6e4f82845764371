"""Lists of pairs in a file: steps and curves."""

from itertools import pairwise
from typing import Any

from headrace_plugins.hydro.files.schema import amount
from headrace_plugins.hydro.files.text import number

Pairs = list[list[float]]
MOST_PAIRS = 100


def pairs(given: Any, example: str) -> Pairs:
    if not (isinstance(given, list) and given and all(isinstance(pair, list) and len(pair) == 2 for pair in given)):
        raise ValueError(f"give a list of pairs, such as {example}")
    if len(given) > MOST_PAIRS:
        raise ValueError(f"{len(given):,} pairs pass the limit of {MOST_PAIRS}; give fewer")
    return [[amount(first), number(second)] for first, second in given]


def rising_curve(given: Any, example: str) -> Pairs:
    points = pairs(given, example)
    for position, (first, second) in enumerate(pairwise(points), 2):
        if second[0] <= first[0]:
            raise ValueError(f"point {position} is not beyond the one before; give the points in rising order")
    return points
