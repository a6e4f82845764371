"""Figures that may vary by stage. A list has one for each stage; a mapping or a tuple holds several such figures."""

from collections.abc import Callable, Sequence
from typing import Any


def each_list(figure: Any, change: Callable[[list[Any]], Any]) -> Any:
    if isinstance(figure, dict):
        return {key: each_list(within, change) for key, within in figure.items()}
    if isinstance(figure, tuple):
        return tuple(each_list(within, change) for within in figure)
    return change(figure) if isinstance(figure, list) else figure


def sliced(figure: Any, stages: Sequence[int] | int) -> Any:
    """For some stages, or at one.

    >>> sliced({"peak": [5, 6, 7], "night": 1}, [2, 0]), sliced((1, [2, 3]), 1)
    ({'peak': [7, 5], 'night': 1}, (1, 3))
    """
    return each_list(
        figure, lambda figures: figures[stages] if isinstance(stages, int) else [figures[t] for t in stages]
    )
