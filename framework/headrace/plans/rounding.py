"""Figures for people: no more digits than are known, and one number of decimals in a column."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

USUAL_DIGITS = 6  # of a figure without an interval
COLUMN_DIGITS, SMALLEST_DIGITS, MOST_DIGITS = 4, 2, 6  # of a column's largest figure, of its smallest, and at most
NOISE = 1e-9  # of a figure: less is rounding


def magnitude(size: float) -> tuple[float, str]:
    return (1e9, "billion") if abs(size) >= 1e9 else (1e6, "million") if abs(size) >= 1e6 else (1.0, "")


def place_of(figure: float, digits: int) -> int:
    """The power of ten of that many significant digits' last."""
    return math.floor(math.log10(abs(figure))) + 1 - digits if figure else 0


def last_place(figure: float, margin: float | None) -> int:
    """That of the margin's first digit, or of its second if the first is 1 or 2."""
    if not margin or margin < NOISE * abs(figure):
        return place_of(figure, USUAL_DIGITS)
    return max(place_of(margin / 3, 1), place_of(figure, USUAL_DIGITS + 1) if figure else -300)


def rounded(figure: float, margin: float | None = None, side: int = 0, with_margin: bool = False) -> str:
    """To the digits that a margin supports. A bound has a `side`, +1 or -1, toward which it is rounded.

    >>> rounded(39_430_175_632, 91_000_000, with_margin=True), rounded(1234.2, 4, side=1), rounded(-25000 / 3)
    ('39.43 ± 0.09 billion', '1,235', '-8,333.33')
    """
    place = last_place(figure, margin)
    margins = [margin or 0.0] if with_margin else []
    divisor, word = magnitude(max([abs(figure), *margins]))
    text = " ± ".join([in_steps(figure, place, divisor, side), *(in_steps(one, place, divisor) for one in margins)])
    return f"{text.rstrip('0').rstrip('.') if '.' in text and not margin else text} {word}".strip()


def in_steps(figure: float, place: int, divisor: float, side: int = 0) -> str:
    """Rounded to that power of ten, toward any `side`, and then counted in millions or whatever `divisor` is."""
    decimals = max(0, round(math.log10(divisor)) - place)
    return f"{_steps(figure / 10.0**place, side) * 10.0**place / divisor + 0.0:,.{decimals}f}"


def as_digits(figure: float, digits: int = 3) -> str:
    """With that many significant ones."""
    return rounded(figure, 5 * 10.0 ** place_of(figure, digits) if figure else None)


def _decimals(cells: Iterable[Any]) -> int:
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and 0 < abs(cell) < math.inf]
    if not sizes or (largest := max(sizes)) <= NOISE:
        return 0
    smallest = min(size for size in sizes if size >= largest * 10.0**-COLUMN_DIGITS)
    place = min(
        place_of(largest, COLUMN_DIGITS), max(place_of(smallest, SMALLEST_DIGITS), place_of(largest, MOST_DIGITS))
    )
    decimals = max(0, -place)
    while decimals and all(round(size, decimals) == round(size, decimals - 1) for size in sizes):
        decimals -= 1
    return decimals


def _steps(steps: float, side: int) -> int:
    return side * math.ceil(side * steps - NOISE * abs(steps)) if side else round(steps)


def bounds_as_shown(bounds: Sequence[float | None], sides: Sequence[int]) -> list[float | None]:
    """Each rounded toward its side, to the decimals that the column will have.

    >>> bounds_as_shown([660.874, 733.231, None], [-1, 1, 0])
    [660.8, 733.3, None]
    """
    scale = 10 ** _decimals(bounds)
    moved = [bound and _steps(bound * scale, side) / scale for bound, side in zip(bounds, sides)]
    return moved if moved == list(bounds) else bounds_as_shown(moved, sides)


def column_cells(column: Iterable[Any]) -> list[str]:
    """
    >>> column_cells([1395.2, 0.43, None]), column_cells([12.0, 2.5])
    (['1,395.20', '0.43', ''], ['12.0', '2.5'])
    """
    cells = [None if cell != cell else cell for cell in (c.item() if hasattr(c, "item") else c for c in column)]
    decimals = _decimals(cells)
    return [
        "" if cell is None else f"{round(cell, decimals) + 0.0:,.{decimals}f}" if isinstance(cell, float) else str(cell)
        for cell in cells
    ]
