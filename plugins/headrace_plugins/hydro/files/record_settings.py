"""The keys `inflows.KEY` and `prices.KEY`, which stand in place of the file's settings for its records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.hydro.files.overrides import by_whole_name
from headrace_plugins.hydro.files.schema import amount, entry, normal_key


@dataclass
class RecordSettings:
    inflows: dict[str, Any] | None = None
    prices: dict[str, Any] | None = None

    def change_records(self, document: dict[str, Any], notes: list[Note]) -> dict[str, float]:
        """Returns the factors, by key, that are still to multiply the inflows and the prices.

        A `scale` that the file lacks is such a factor. In the file it would also stop the conversion of a heading's
        unit, and apply to the flows that `decide` is given.
        """
        factors = {}
        for key in ("inflows", "prices"):
            changes = {normal_key(name): value for name, value in (getattr(self, key) or {}).items()}
            record = entry(document, key)
            if changes.get("scale") is not None and (own := entry(record, "scale")) is not None:
                notes.append(Note(f"{key}.scale={changes['scale']} replaces the file's scale of {own}.", True))
            elif changes.get("scale") is not None:
                factors[key] = _factor(key, changes.pop("scale"))
                notes.append(Note(f"The {key} are multiplied by {factors[key]:g}."))
            if not changes:
                continue
            if not isinstance(record, dict) and (entry(document, "horizon") is None or "file" not in changes):
                raise InputError(
                    f"{key}.{next(iter(changes))} is a setting of a record, and this model has no record of {key}. "
                    f"Leave it out: only {key}.scale serves figures that are listed."
                )
            if isinstance(changes.get("columns"), dict):
                changes["columns"] = dict(by_whole_name(changes["columns"], _gauge_names(document)))
            _put(document, key, changes)
        return factors

    def take_short_keys(self, **given: Any) -> None:
        """Such as `regimes`, which is short for `inflows.regimes`."""
        for key, value in given.items():
            if value is not None and (self.inflows or {}).get(key, value) != value:
                raise InputError(f"{key} and inflows.{key} are one setting. Give only one of them.")
            if value is not None:
                self.inflows = (self.inflows or {}) | {key: value}


def _gauge_names(document: dict[str, Any]) -> list[str]:
    lists = (entry(document, key) for key in ("dams", "lakes", "junctions"))
    return [str(entry(part, "name")).strip() for parts in lists if isinstance(parts, list) for part in parts]


def _factor(key: str, given: Any) -> float:
    try:
        return amount(given)
    except ValueError as error:
        raise InputError(f"{key}.scale: {error}.") from error


def _put(mapping: dict[str, Any], key: str, value: Any, are_columns: bool = False) -> None:
    """However the file spells the key. A mapping keeps those of the file's entries that it does not name."""
    written = next((word for word in mapping if fold(normal_key(word)) == fold(normal_key(key))), key)
    getattr(mapping, "lines", {}).pop(written, None)
    if not isinstance(value, dict):
        mapping[written] = value
        return
    old = mapping.get(written)
    if are_columns and isinstance(old, str):
        old = {"column": old}
    mapping[written] = old if isinstance(old, dict) else {}
    for name, inner in value.items():
        _put(mapping[written], str(name), inner, are_columns=key == "columns")


def times(figure: Any, factor: float) -> Any:
    """Of one number, a list of them, a mapping or a tuple of those, or None."""
    if isinstance(figure, dict):
        return {key: times(within, factor) for key, within in figure.items()}
    if isinstance(figure, tuple):
        return tuple(times(within, factor) for within in figure)
    return None if figure is None else np.multiply(figure, factor).tolist()
