"""The one way in which a reader tells of a choice: what it chose and why, what else it could be, and what settles it.

A choice without a rival is a note. With a rival it is a warning, and with nothing chosen it is a refusal. A reader
that is given one of the settings has no choice to make, and so says nothing.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from headrace.base.errors import InputError
from headrace.core.model import Note

MOST_RIVALS = 12  # that a message lists


class Option(NamedTuple):
    reading: str  # one thing that the file may mean
    cure: str = ""  # what the user does to have it read so


def _written(value: Any) -> str:
    """A file's scalars are text until the schema types them, so only YAML's own marks need quotes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(key)}: {_written(within)}" for key, within in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    is_plain = re.fullmatch(r"(?i)(?!null$)-?[\w€][\w /.()-]*", text)
    return text if is_plain else "'" + text.replace("'", "''") + "'"


def setting(**keys: Any) -> str:
    """As it can be pasted into a file.

    >>> setting(column="Price [EUR/MWh]"), setting(filter={"2": "North"}, dated="end")
    ("set `column: 'Price [EUR/MWh]'`", 'set `filter: {2: North}, dated: end`')
    """
    return f"set `{_written(keys)[1:-1]}`"


class Choice(NamedTuple):
    place: str
    evidence: str
    chosen: Option | None = None
    rivals: Sequence[Option] = ()

    def __str__(self) -> str:
        sentences = [f"{self.place}: {self.evidence}" + (f", so {self.chosen.reading}." if self.chosen else ".")]
        if self.chosen and self.rivals:
            sentences.append(f"If that is right, {self.chosen.cure}.")
        sentences += [f"For {reading}, {cure}." for reading, cure in self.rivals[:MOST_RIVALS]]
        if len(self.rivals) > MOST_RIVALS:
            sentences.append(f"There are {len(self.rivals) - MOST_RIVALS} more like these.")
        return " ".join(sentences)

    def note(self) -> Note:
        """Raises the refusal, if nothing could be chosen."""
        if self.chosen is None:
            raise InputError(str(self))
        return Note(str(self), bool(self.rivals))


def undecided(place: str, evidence: str, *options: Option) -> InputError:
    return InputError(str(Choice(place, evidence, None, options)))
