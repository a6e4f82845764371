"""The forms that a network's figures take: by stage, by block, in steps and as curves."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pydantic

from headrace.base.arrays import Floats
from headrace_plugins.hydro.files.curves import MOST_PAIRS, Pairs, pairs, rising_curve
from headrace_plugins.hydro.files.levels import elevation_curve
from headrace_plugins.hydro.files.limits import MAX_LAGS
from headrace_plugins.hydro.files.schema import amount, entry, one_line, one_or_each, share
from headrace_plugins.hydro.files.stages import SUM_TOLERANCE
from headrace_plugins.hydro.files.text import number


def figure_at(figure: Any, t: int, block: str | None = None) -> float:
    """Of one number, a list with one a stage, or a mapping with either for each block."""
    return float(limit_at(figure, t, block))


def limit_at(figure: Any, t: int, block: str | None) -> Any:
    """The same, where None stands for no limit."""
    figure = figure[block] if isinstance(figure, dict) else figure
    return figure[t] if isinstance(figure, list) else figure


def all_of(figure: Any) -> list[float]:
    if isinstance(figure, dict):
        return all_of(tuple(figure.values()))
    if isinstance(figure, tuple):
        return [value for within in figure for value in all_of(within)]
    return [] if figure is None else figure if isinstance(figure, list) else [figure]


def scaled(figure: Any, factors: Mapping[Any, Floats | float], blocks: Sequence[str]) -> Any:
    """Times a factor for each stage: of some blocks, or under None of all."""

    def times(block: str | None) -> Any:
        own = figure[block] if isinstance(figure, dict) else figure
        return np.multiply(own, factors.get(block, factors.get(None, 1.0))).tolist()

    if isinstance(figure, dict):
        return {block: times(block) for block in figure}
    return times(None) if None in factors else {block: times(block) for block in blocks}


def by_key(read: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    def validate(given: Any) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise ValueError("give a figure for each name, as in {Upper: 60}")
        if twice := getattr(given, "repeated", None):
            raise ValueError(f"'{twice[0]}' is given twice; keep one")
        found = {}
        for key, figure in given.items():
            try:
                found[one_line(key)] = read(figure)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return found

    return validate


def by_block(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    by_stage = one_or_each(read)

    def validate(given: Any) -> Any:
        if entry(given, "file") is not None:
            raise ValueError("only a part's demand, price or available can come from a file; give the figures here")
        return by_key(by_stage)(given) if isinstance(given, dict) else by_stage(given)

    return validate


def _limit(given: Any) -> float | None:
    return None if given is None else number(given)


def terms(given: Any) -> dict[str, Any]:
    """The command line parts a column's name at its points, so mappings may be nested."""
    if not (isinstance(given, dict) and given):
        raise ValueError("give a factor for each column, as in {Station.power: 1, Gas.power: 1}")
    return by_key(lambda factor: terms(factor) if isinstance(factor, dict) else one_or_each(number)(factor))(given)


def _steps(read: Callable[[Any], float], direction: str, example: str) -> Callable[[Any], float | Pairs]:
    """A linear program takes the best step first, so any other order would be misread."""

    def validate(given: Any) -> float | Pairs:
        if not isinstance(given, list | dict):
            return read(given)
        steps = pairs(given, example)
        for position, ((_, first), (_, second)) in enumerate(pairwise(steps), 2):
            if second < first if direction == "rise" else second > first:
                raise ValueError(f"step {position} goes from {first:g} to {second:g}; the steps must {direction}")
        return steps

    return validate


def _rising_steps(read: Callable[[Any], float], example: str) -> Callable[[Any], float | Pairs]:
    """Each step's figure must be one that could stand alone."""

    def validate(given: Any) -> float | Pairs:
        steps = _steps(read, "rise", example)(given)
        return [[width, read(figure)] for width, figure in steps] if isinstance(steps, list) else steps

    return validate


def as_steps(figure: Any) -> Pairs:
    """One number is a single step. The last step goes on, so its width is infinite."""
    steps = figure if isinstance(figure, list) else [[math.inf, figure]]
    return [*steps[:-1], [math.inf, steps[-1][1]]]


def sum_of_steps(figure: Any, amounts: Floats) -> Floats:
    """Each step's figure times the part of each amount that falls on it.

    >>> sum_of_steps([[10, 0.5], [10, 2]], np.array([4, 30])).tolist()
    [2.0, 45.0]
    """
    widths, figures = np.transpose(as_steps(figure))
    return np.asarray((amounts[..., None] - np.append(0.0, widths[:-1].cumsum())).clip(0, widths) @ figures)


def _shortage(given: Any) -> float | Pairs:
    steps = _rising_steps(amount, "[[0.05, 1500], [0.95, 10000]]")(given)
    if isinstance(steps, list) and abs((total := sum(width for width, _ in steps)) - 1) > SUM_TOLERANCE:
        raise ValueError(f"the shares sum to {total:.8g}; they are widths, so make them sum to 1")
    return steps


def _power_curve(given: Any) -> Pairs:
    points = rising_curve(given, "[[60, 70], [100, 98]]")
    points = points[points[0] == [0, 0] :]
    if not points or not points[0][0] or min(power for _, power in points) < 0:
        raise ValueError("a turbine gives 0 MW at no flow, and 0 or more at each flow; correct the points")
    slopes = [(high - low) / (more - less) for (less, low), (more, high) in pairwise([[0.0, 0.0], *points])]
    for point, (first, second) in zip(points, pairwise(slopes)):
        if second > first + 1e-9 * abs(first):
            raise ValueError(
                f"is not concave: it steepens after [{point[0]:g}, {point[1]:g}]. Remove that point; within a block "
                "the plant can alternate between its neighbours"
            )
    return points


def _planes(given: Any) -> tuple[tuple[Any, ...], ...]:
    """Each gets all four figures. They are tuples, since a list is by stage."""
    if not (
        isinstance(given, list | tuple)
        and given
        and all(isinstance(row, list | tuple) and len(row) in (3, 4) for row in given)
    ):
        raise ValueError("give rows [MW, MW for each m³/s, MW for each hm³], such as [[0, 1.1, 0], [0, 0.8, 0.1]]")
    if len(given) > MOST_PAIRS:
        raise ValueError(f"{len(given):,} planes pass the limit of {MOST_PAIRS}; give fewer")
    planes = tuple((*map(one_or_each(number), row), 0.0)[:4] for row in given)
    for position, plane in enumerate(planes, 1):
        if max(all_of(plane[3]), default=0.0) > 0:
            raise ValueError(f"plane {position} rises with the spill; give its fourth figure as 0 or less")
    return planes


def planes_by_stage(by_stage: Sequence[Any]) -> Floats:
    """As (planes, 4, stages), from each stage's rows. A stage that has fewer than the others repeats its first."""
    count = max(map(len, by_stage))
    return np.array([[*rows, *[rows[0]] * (count - len(rows))] for rows in by_stage]).transpose(1, 2, 0)


def lake_levels(given: Any) -> float | Pairs:
    return elevation_curve(given) if isinstance(given, list | dict) else number(given)


def tailwater_levels(given: Any) -> float | Pairs:
    return rising_curve(given, "[[0, 270], [900, 274]]") if isinstance(given, list | dict) else number(given)


def line_in_volume(given: Any) -> tuple[Any, ...]:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        raise ValueError("give [m³/s, m³/s for each hm³], such as [1.5, 0.002]")
    return tuple(map(one_or_each(number), given))


def carry_factors(given: Any) -> Any:
    """By stage, or by lag and then perhaps by stage; `last_inflow` tells which."""
    if isinstance(given, list | tuple) and any(isinstance(figure, list) for figure in given):
        return tuple(map(one_or_each(number), given))
    return one_or_each(number)(list(given) if isinstance(given, tuple) else given)


def last_inflows(given: Any) -> float | tuple[float, ...]:
    if not isinstance(given, list | tuple):
        return amount(given)
    if not 0 < len(given) <= MAX_LAGS:
        raise ValueError(f"give one figure, or 1 to {MAX_LAGS} lags with the latest first")
    return tuple(map(number, given))


BlockAmounts = Annotated[Any, pydantic.PlainValidator(by_block(amount))]
BlockNumbers = Annotated[Any, pydantic.PlainValidator(by_block(number))]
BlockLimits = Annotated[Any, pydantic.PlainValidator(by_block(_limit))]
BlockShares = Annotated[Any, pydantic.PlainValidator(by_block(share))]
FinalValue = Annotated[Any, pydantic.PlainValidator(_steps(number, "fall", "[[200, 30000], [600, 10000]]"))]
GuidePenalty = Annotated[Any, pydantic.PlainValidator(_rising_steps(amount, "[[50, 4000], [100, 60000]]"))]
Loss = Annotated[Any, pydantic.PlainValidator(_rising_steps(share, "[[100, 0.01], [100, 0.03]]"))]
Selling = Annotated[Any, pydantic.PlainValidator(_steps(amount, "fall", "[[40, 1], [80, 0.7]]"))]
Buying = Annotated[Any, pydantic.PlainValidator(_steps(amount, "rise", "[[40, 1], [80, 1.3]]"))]
Shortage = Annotated[Any, pydantic.PlainValidator(_shortage)]
Planes = Annotated[Any, pydantic.PlainValidator(_planes)]
PowerCurve = Annotated[Any, pydantic.PlainValidator(_power_curve)]
