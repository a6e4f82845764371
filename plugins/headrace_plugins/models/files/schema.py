"""Checking a document against pydantic models, so that every error is found and placed in one go."""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace_plugins.models.files.limits import MAX_OUTCOMES, MAX_STAGES, MAX_TOTAL_OUTCOMES
from headrace_plugins.models.files.text import find_name, fold, number

FORMAT = 1
SHOWN = 100


def _amount(figure: Any) -> float:
    if (value := number(figure)) < 0:
        raise ValueError(f"{value:g} is negative; give 0 or more")
    return value


def _positive(figure: Any) -> float:
    if (value := number(figure)) < 1e-30:
        raise ValueError(f"{value:g} is not above 0; give a positive number")
    return value


def _text(word: Any) -> str:
    if isinstance(word, dict | list) or word is None or not str(word).strip():
        raise ValueError("give some text; quote it if it has brackets, commas or colons")
    if len(str(word)) > 1000 or re.search(r"[\x00-\x1f\ud800-\udfff]", str(word).strip()):
        raise ValueError("give one line of at most 1,000 characters")
    return str(word).strip()


def _each(read: Callable[[Any], float], or_one: bool) -> pydantic.PlainValidator:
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

    return pydantic.PlainValidator(validate)


Number = Annotated[float, pydantic.PlainValidator(number)]
Amount = Annotated[float, pydantic.PlainValidator(_amount)]
Positive = Annotated[float, pydantic.PlainValidator(_positive)]
Text = Annotated[str, pydantic.PlainValidator(_text)]
Amounts = Annotated[list[float], _each(_amount, or_one=False)]
OneOrMoreAmounts = Annotated[float | list[float], _each(_amount, or_one=True)]
OneOrMoreNumbers = Annotated[float | list[float], _each(number, or_one=True)]
Keyword = pydantic.BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Spec(pydantic.BaseModel):
    """One mapping of a file. Nested mappings are typed `Any` and checked in their turn."""

    model_config = pydantic.ConfigDict(defer_build=True)

    def plain(self) -> dict[str, Any]:
        """What differs from the defaults."""
        fields = type(self).model_fields
        return {key: _plain(value) for key, value in self if value != fields[key].default}


class FileSpec(Spec):
    """The keys that every model's file has."""

    format: Number = FORMAT
    name: Text | None = None
    volume_step: Positive | None = None
    stages: Any = None


class InflowSpec(Spec):
    """An outcome, but for its market."""

    inflow: Amounts
    probability: Amount | None = None


def _plain(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], Spec):
        return [item.plain() for item in value]
    return value.plain() if isinstance(value, Spec) else value


S = TypeVar("S", bound=Spec)


@functools.lru_cache(maxsize=1000)
def normal_key(key: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def entry(raw: Any, key: str) -> Any:
    """A mapping's value, in whatever letter case its key is written."""
    return next((v for k, v in raw.items() if normal_key(k) == key), None) if isinstance(raw, dict) else None


class Problems:
    """All that is wrong with one file."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[str] = []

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
            heading = f"{self.source} has {count:,} error{'s' * (count > 1)}:"
            raise InputError("\n  ".join([heading, *self.found[:SHOWN], *rest]))

    def check(self, spec: type[S], raw: Any, place: str) -> S | None:
        """The mapping as `spec`, less any optional fields that are wrong; None if a required one is."""
        fields = spec.model_fields
        if not isinstance(raw, dict):
            self.add(raw, place, "", f"give a mapping, with keys among: {', '.join(fields)}")
            return None
        values = {}
        keys = [normal_key(key) for key in [*getattr(raw, "repeated", ()), *raw]]
        for key in [key for key, count in Counter(keys).items() if count > 1 and key in fields]:
            self.add(raw, place, key, "is given twice; keep one")
        for key, value in raw.items():
            if normal_key(key) in fields:
                if value is not None:
                    values[normal_key(key)] = value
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
        if version is not None and str(version).strip() not in (f"{FORMAT}", f"{FORMAT}.0"):
            self.add(document, "", "format", f"is {version}; this Headrace reads format {FORMAT}. Upgrade Headrace")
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

    def check_stages(
        self, document: Any, stage_spec: type[S], outcome_spec: type[Spec], kind: str, units: int, market: str
    ) -> list[Any]:
        """Stages of outcomes, each with an inflow for each unit and a `market` figure of its own or its stage's."""
        stages, listed = [], self.listed(document, "", "stages", MAX_STAGES)
        if sum(len(own) for raw in listed if isinstance(own := entry(raw, "outcomes"), list)) > MAX_TOTAL_OUTCOMES:
            self.add(document, "", "stages", f"their outcomes pass the limit of {MAX_TOTAL_OUTCOMES:,}; give fewer")
            return []
        for number_, raw in enumerate(listed, 1):
            place = f"stage {number_}"
            stage: Any = self.check(stage_spec, raw, place)
            if stage is None:
                continue
            self.check_length(raw, place, market, units, kind)
            raws = self.listed(raw, place, "outcomes", MAX_OUTCOMES)
            stage.outcomes = []
            for position, outcome in enumerate(raws, 1):
                where = f"{place}, outcome {position}"
                stage.outcomes.append(self.check(outcome_spec, outcome, where))
                self.check_length(outcome, where, "inflow", units, kind)
                self.check_length(outcome, where, market, units, kind)
                if entry(outcome, market) is None and entry(raw, market) is None:
                    self.add(outcome, where, market, "is missing; give it here or for the stage")
            self._check_probabilities(raw, place, [entry(outcome, "probability") for outcome in raws])
            stages.append(stage)
        return stages

    def _check_probabilities(self, raw: Any, place: str, given: list[Any]) -> None:
        if None in given:
            if any(chance is not None for chance in given):
                self.add(raw, place, "probability", "is given for some outcomes only; give it for all or for none")
            return
        try:
            total = math.fsum(map(number, given))
        except ValueError:
            return  # reported with its outcome
        if given and abs(total - 1) > 1.000001e-6:
            self.add(raw, place, "probability", f"the probabilities sum to {total:.8g}; make them sum to 1")


def stage_probabilities(stage: Any) -> Floats:
    """Of a checked stage's outcomes, summing to 1."""
    chances = np.array([1.0 if outcome.probability is None else outcome.probability for outcome in stage.outcomes])
    total = math.fsum(chances)
    return chances if abs(total - 1) < 1e-14 else chances / total


def override(units: Any, changes: dict[str, Any], setting: str) -> list[Any]:
    """A copy of a document's list of named units, with `{name: {field: value}}` applied."""
    units = list(units) if isinstance(units, list) else []
    names = [str(entry(unit, "name")).strip() for unit in units]
    for word, fields in _by_whole_name(changes, names):
        if (name := find_name(str(word), names)) is None:
            raise InputError(f"{setting}.{word}: there is no such name; {suggest(str(word), names)}")
        if not isinstance(fields, dict):
            raise InputError(f"{setting}.{word} needs a field, as in {setting}.{word}.capacity=100")
        units[names.index(name)] = _merged(units[names.index(name)], fields)
    return units


def _by_whole_name(changes: dict[str, Any], names: list[str], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The command line parts a key at each point, even the one in St. Anne."""
    for part, inner in changes.items():
        word = f"{prefix}{part}"
        longer = [name for name in names if name.casefold().startswith(f"{word}.".casefold())]
        if not (longer and isinstance(inner, dict)):
            yield word, inner
            continue
        onward = {k: v for k, v in inner.items() if any(fold(name).startswith(fold(f"{word}.{k}")) for name in longer)}
        yield from _by_whole_name(onward, names, f"{word}.")
        if fields := {key: value for key, value in inner.items() if key not in onward}:
            yield word, fields


def _merged(raw: Any, changes: Any) -> Any:
    if not (isinstance(raw, dict) and isinstance(changes, dict)):
        return changes
    merged = {normal_key(key): value for key, value in raw.items()}
    return merged | {normal_key(key): _merged(merged.get(normal_key(key)), value) for key, value in changes.items()}
