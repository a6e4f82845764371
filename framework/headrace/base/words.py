"""Small pieces of sentences."""

from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "stage"), counted(1200, "stage")
    ('1 stage', '1,200 stages')
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def span(counts: Iterable[int]) -> str:
    """
    >>> span([4, 4]), span([9, 4])
    ('4', '4 to 9')
    """
    low, high = min(counts := list(counts)), max(counts)
    return f"{low} to {high}" if high > low else str(low)


def first_few(words: Sequence[str], most: int) -> str:
    """
    >>> first_few("abcd", 2)
    'a, b and 2 more'
    """
    listed = ", ".join(words[:most])
    return f"{listed} and {len(words) - most:,} more" if len(words) > most else listed
