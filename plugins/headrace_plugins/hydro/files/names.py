"""Names as people spell them. Case, spaces and Latin accents do not count; digits and other scripts' marks do."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

_LATIN_ACCENTS = re.compile(r"(?<=[a-zA-Z])[\u0300-\u036f]+")
_WORD_STARTS = re.compile(r"(?<=[a-z])(?=[A-Z])")


def _is_written(character: str) -> bool:
    return character == "+" or unicodedata.category(character)[0] in "LMN"


@functools.lru_cache(maxsize=100_000)
def words(text: str) -> tuple[str, ...]:
    """In lower case. A capital may start one, as in SpotPrice."""
    spaced = _WORD_STARTS.sub(" ", _LATIN_ACCENTS.sub("", unicodedata.normalize("NFKD", text)))
    return tuple("".join(run) for is_word, run in groupby(spaced.casefold(), _is_written) if is_word)


@functools.lru_cache(maxsize=100_000)
def fold(name: str) -> str:
    """Equal for two spellings of one name.

    >>> fold("Marèges 2") == fold("MAREGES_2"), fold("G1.2") == fold("G12")
    (True, False)
    """
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words(name))) or name.strip()


@functools.lru_cache(maxsize=8)
def _by_fold(names: tuple[str, ...]) -> dict[str, set[str]]:
    alike: dict[str, set[str]] = {}
    for name in names:
        alike.setdefault(fold(name), set()).add(name)
    return alike


def find_name(word: str, names: Iterable[str]) -> str | None:
    """The name that is `word`, or else the only one that differs from it in spelling alone."""
    alike = _by_fold(tuple(names)).get(fold(word), set())
    return word if word in alike else next(iter(alike)) if len(alike) == 1 else None


def without_name(title: str, name: str) -> str:
    """The rest of a heading. A name is whole words, and no part of a unit.

    >>> without_name("GB Price (GBP/MWh)", "gb"), without_name("Price (EUR/MWh)", "EUR")
    (' Price (GBP/MWh)', 'Price (EUR/MWh)')
    """
    if fold(title) == fold(name) and "%" not in title:
        return ""
    spelled = r"[\W_]*".join(map(re.escape, re.split(r"[\s_.-]+", name)))
    whole = rf"(?:(?<![^\W_])|(?<=[a-z]{{2}})(?=[A-Z]))(?<![/^])(?i:{spelled})(?:(?![^\W_]|/)|(?<=\w[a-z\d])(?=[A-Z]))"
    return re.sub(rf"{whole}(?![^(\[]*[)\]])", "", title, count=1) if name else title
