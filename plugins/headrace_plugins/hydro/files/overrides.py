"""Changes from the command line, applied to a file's content before it is checked."""

from collections.abc import Iterator
from typing import Any

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.names import find_name, fold
from headrace_plugins.hydro.files.schema import entry, normal_key


def replace(mapping: Any, key: str, value: Any) -> None:
    """Set a key, however the file spells it. It then has no line, since it is not the file's."""
    if isinstance(mapping, dict):
        for spelling in [written for written in mapping if normal_key(written) == key]:
            del mapping[spelling]
            getattr(mapping, "lines", {}).pop(spelling, None)
        mapping[key] = value


def override(units: Any, changes: dict[str, Any], setting: str) -> list[Any]:
    """A copy of a document's list of named units, with `{name: {field: value}}` applied."""
    units = list(units) if isinstance(units, list) else []
    names = [str(entry(unit, "name")).strip() for unit in units]
    for word, fields in by_whole_name(changes, names):
        if (name := find_name(str(word), names)) is None:
            raise InputError(f"{setting}.{word}: there is no such name; {suggest(str(word), names)}")
        if not isinstance(fields, dict):
            raise InputError(f"{setting}.{word} needs a field, as in {setting}.{word}.capacity=100")
        units[names.index(name)] = merged(units[names.index(name)], fields)
    return units


def by_whole_name(changes: dict[str, Any], names: list[str], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The command line parts a key at each point, even the one in St. Anne."""
    for part, inner in changes.items():
        word = f"{prefix}{part}"
        longer = [name for name in names if name.casefold().startswith(f"{word}.".casefold())]
        if not (longer and isinstance(inner, dict)):
            yield word, inner
            continue
        onward = {k: v for k, v in inner.items() if any(fold(name).startswith(fold(f"{word}.{k}")) for name in longer)}
        yield from by_whole_name(onward, names, f"{word}.")
        if fields := {key: value for key, value in inner.items() if key not in onward}:
            yield word, fields


def merged(raw: Any, changes: Any) -> Any:
    if not (isinstance(raw, dict) and isinstance(changes, dict)):
        return changes
    kept = {normal_key(key): value for key, value in raw.items()}
    return kept | {normal_key(key): merged(kept.get(normal_key(key)), value) for key, value in changes.items()}
