"""The one way in which a reader tells of a choice: what it chose and why, what else it could be, and what settles it.

A choice without a rival is a note. With a rival it is a warning, and with nothing chosen it is a refusal. A reader
that is given one of the settings has no choice to make, and so says nothing.
"""

import re
from typing import Any

from headrace.base.errors import InputError
from headrace.core.model import Note

MOST_RIVALS = 12  # that a message lists


class Option:
    """One thing that a file may mean, and the settings that have it read so. `how` follows those, or replaces them.

    >>> Option("the north's", " beside `file`", filter={"2": "North [N]"}, dated="end").cure
    "set `filter: {2: 'North [N]'}, dated: end` beside `file`"
    """

    def __init__(self, reading: str, how: str = "", /, **settings: Any) -> None:
        self.reading, self.how, self.settings = reading, how, settings
        self.cure = f"set `{_written(settings)[1:-1]}`{how}" if settings else how


GARBLED = Option("garbled letters", "give the file's `encoding`, such as cp932")


def _written(value: Any) -> str:
    """A file's scalars are text until the schema types them, so only YAML's own marks need quotes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(key)}: {_written(within)}" for key, within in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    is_plain = re.fullmatch(r"(?i)(?!null$)-?[\w€][\w /.()-]*", text := str(value))
    return text if is_plain else "'" + text.replace("'", "''") + "'"


def _listed(options: tuple[Option, ...]) -> str:
    more = f" There are {len(options) - MOST_RIVALS} more like these." if options[MOST_RIVALS:] else ""
    return "".join(f" For {option.reading}, {option.cure}." for option in options[:MOST_RIVALS]) + more


def choice(place: str, evidence: str, chosen: Option, *rivals: Option) -> Note:
    settling = f" If that is right, {chosen.cure}.{_listed(rivals)}" if rivals else ""
    return Note(f"{place}: {evidence}, so {chosen.reading}.{settling}", bool(rivals))


def undecided(place: str, evidence: str, *options: Option) -> InputError:
    if any(re.search("[\x80-\x9f]", option.reading) for option in options):  # no text has these, read rightly
        options = (GARBLED, *options)
    return InputError(f"{place}: {evidence}.{_listed(options)}")
