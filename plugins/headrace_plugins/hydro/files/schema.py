"""Checking a document against pydantic models, so that every error is found and placed in one go."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic

from headrace.base.errors import InputError, suggest
from headrace.base.words import counted
from headrace_plugins.hydro.files.text import number

FORMATS = (1, 2, 3, 4)
SHOWN = 100
SHARE = "shares of 1"  # in place of a unit
TO_NETWORKS = (
    "is a key of a network. Give a network's file with network_file=PATH; "
    "for one to start from, run: headrace task=template model=network"
)


def amount(figure: Any) -> float:
    if (value := number(figure)) < 0:
        raise ValueError(f"{value:g} is negative; give 0 or more")
    return value


def share(figure: Any) -> float:
    if not 0 <= (value := number(figure)) <= 1:
        raise ValueError(f"{value:g} is not a share; give one from 0 to 1, such as 0.9 for 90%")
    return value


def positive(figure: Any) -> float:
    if (value := number(figure)) < 1e-30:
        raise ValueError(f"{value:g} is not above 0; give a positive number")
    return value


def one_line(word: Any) -> str:
    if isinstance(word, dict | list) or word is None or not str(word).strip():
        raise ValueError("give some text; quote it if it has brackets, commas or colons")
    if len(str(word)) > 1000 or re.search(r"[\x00-\x1f\ud800-\udfff]", str(word).strip()):
        raise ValueError("give one line of at most 1,000 characters")
    return str(word).strip()


def one_or_each(read: Callable[[Any], float], or_one: bool = True) -> Callable[[Any], float | list[float]]:
    def validate(figures: Any) -> float | list[float]:
        if not isinstance(figures, list):
            if or_one:
                return read(figures)
            raise ValueError("give a list, such as [10, 20]")
        values, wrong = [], []
        for position, figure in enumerate(figures, 1):
            try:
                values.append(read(figure))
            except ValueError as error:
                wrong.append(f"entry {position}: {error}")
        if wrong:
            raise ValueError("; ".join(wrong[:5]))
        return values

    return validate


Number = Annotated[float, pydantic.PlainValidator(number)]
Amount = Annotated[float, pydantic.PlainValidator(amount)]
Share = Annotated[float, pydantic.PlainValidator(share)]
Positive = Annotated[float, pydantic.PlainValidator(positive)]
Text = Annotated[str, pydantic.PlainValidator(one_line)]
Amounts = Annotated[list[float], pydantic.PlainValidator(one_or_each(amount, or_one=False))]
Numbers = Annotated[list[float], pydantic.PlainValidator(one_or_each(number, or_one=False))]
OneOrMoreAmounts = Annotated[float | list[float], pydantic.PlainValidator(one_or_each(amount))]
OneOrMoreNumbers = Annotated[float | list[float], pydantic.PlainValidator(one_or_each(number))]
OneOrMoreShares = Annotated[float | list[float], pydantic.PlainValidator(one_or_each(share))]
Keyword = pydantic.BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Spec(pydantic.BaseModel):
    """One mapping of a file. Nested mappings are typed `Any` and checked in their turn."""

    model_config = pydantic.ConfigDict(defer_build=True)
    since_format_2: ClassVar[tuple[str, ...]] = ()
    since_format_3: ClassVar[tuple[str, ...]] = ()
    of_networks: ClassVar[tuple[str, ...]] = ()  # keys that only a network has
    field_units: ClassVar[dict[str, tuple[str, ...]]] = {}  # by unit: the fields that a list's file gives in it
    titles: ClassVar[dict[str, str]] = {}  # that such a list may give a field, or one within a field
    as_flows: ClassVar[dict[str, str]] = {}  # for a field of volumes: the one that takes its figures as flows

    def plain(self) -> dict[str, Any]:
        """What differs from the defaults."""
        fields = type(self).model_fields
        return {fields[key].alias or key: _plain(value) for key, value in self if value != fields[key].default}


def _plain(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], Spec):
        return [item.plain() for item in value]
    return value.plain() if isinstance(value, Spec) else value


S = TypeVar("S", bound=Spec)


@functools.lru_cache(maxsize=1000)
def normal_key(key: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


@functools.cache
def _fields_by_key(spec: type[Spec]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in spec.model_fields.items()}


def entry(raw: Any, key: str) -> Any:
    """A mapping's value, in whatever letter case its key is written."""
    return next((v for k, v in raw.items() if normal_key(k) == key), None) if isinstance(raw, dict) else None


class Problems:
    """All that is wrong with one file."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[str] = []
        self.version: int | None = None  # the format that the file states

    def add(self, raw: Any, place: str, key: str, message: str) -> None:
        if len(self.found) >= SHOWN:
            self.found.append("")  # only counted
            return
        lines = {normal_key(k): line for k, line in getattr(raw, "lines", {}).items()}
        line = lines.get(key.partition(".")[0]) or getattr(raw, "line", 0)
        self.found.append(", ".join(filter(None, [f"line {line}" if line else "", place, key])) + f": {message}")

    def suggest(self, word: str, choices: Iterable[str]) -> str:
        """Looking for a near miss is slow, so it stops once no more errors will be shown."""
        return suggest(word, choices) if len(self.found) < SHOWN else ""

    def refuse_if_any(self) -> None:
        if self.found:
            count = len(self.found)
            rest = [f"and {count - SHOWN:,} more"] if count > SHOWN else []
            heading = f"{self.source} has {counted(count, 'error')}:"
            raise InputError("\n  ".join([heading, *self.found[:SHOWN], *rest]))

    def check(self, spec: type[S], raw: Any, place: str) -> S | None:
        """The mapping as `spec`, less any optional fields that are wrong; None if a required one is."""
        fields = _fields_by_key(spec)
        if not isinstance(raw, dict):
            self.add(raw, place, "", f"give a mapping, with keys among: {', '.join(fields)}")
            return None
        values = {}
        keys = [normal_key(key) for key in [*getattr(raw, "repeated", ()), *raw]]
        for key in [key for key, count in Counter(keys).items() if count > 1 and key in fields]:
            self.add(raw, place, key, "is given twice; keep one")
        for key, value in raw.items():
            since = 3 if normal_key(key) in spec.since_format_3 else 1 + (normal_key(key) in spec.since_format_2)
            if (self.version or since) < since and key in getattr(raw, "lines", ()):
                self.add(raw, place, normal_key(key), f"is a key of format {since}; write `format: {since}` at the top")
            elif normal_key(key) in fields:
                if value is not None:
                    values[normal_key(key)] = value
            elif normal_key(key) in spec.of_networks:
                self.add(raw, place, normal_key(key), TO_NETWORKS)
            elif str(key).isdigit() and value is None:
                self.add(raw, place, key, "is not a key; inside braces, write decimals with a point")
            else:
                self.add(raw, place, str(key)[:60], f"is not a key here; {self.suggest(normal_key(key), fields)}")
        try:
            return spec.model_validate(values)
        except pydantic.ValidationError as error:
            for item in error.errors():
                message = "is missing; add it" if item["type"] == "missing" else item["msg"]
                self.add(raw, place, ".".join(map(str, item["loc"])), message.removeprefix("Value error, "))
                values.pop(str(item["loc"][0]), None)
        complete = all(key in values for key, field in fields.items() if field.is_required())
        return spec.model_validate(values) if complete else None

    def check_format(self, document: dict[str, Any]) -> None:
        """A newer file is refused before its keys can be misread."""
        version = entry(document, "format")
        self.version = next((known for known in FORMATS if str(version).strip() in (f"{known}", f"{known}.0")), None)
        if version is not None and self.version is None:
            self.add(document, "", "format", f"is {version}; this Headrace reads formats 1 to 4. Upgrade Headrace")
            self.refuse_if_any()

    def listed(self, raw: Any, place: str, key: str, most: int) -> list[Any]:
        """A list of 1 to `most` entries; empty if it is anything else."""
        items = entry(raw, key)
        if not isinstance(items, list) or not items:
            self.add(raw, place, key, "give a list with at least one entry")
        elif len(items) > most:
            self.add(raw, place, key, f"{len(items):,} entries pass the limit of {most:,}; give fewer")
        else:
            return items
        return []

    def check_length(self, raw: Any, place: str, key: str, count: int, each: str) -> None:
        figures = entry(raw, key)
        if isinstance(figures, list) and count and len(figures) != count:
            self.add(raw, place, key, f"has {len(figures)} entries; give {count}, one a {each}")

    def check_names(self, units: Sequence[Any], kind: str) -> list[str]:
        """The units' names, with a stand-in where there is none."""
        names: list[str] = []
        for position, raw in enumerate(units, 1):
            name = entry(raw, "name")
            name = str(name).strip() if isinstance(name, str | int | float) else f"number {position}"
            if name in names:
                self.add(raw, f"{kind} '{name}'", "name", f"is repeated; give each {kind} its own")
            names.append(name)
        return names
