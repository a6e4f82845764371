"""From a network's document to a checked `NetworkSpec`. Whatever could make a stage infeasible is refused here."""

import math
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from itertools import product
from typing import Any

from headrace_plugins.hydro.files.levels import levels_as_volumes
from headrace_plugins.hydro.files.limits import MAX_BLOCKS, MAX_NETWORK_FIGURES, MAX_UNITS
from headrace_plugins.hydro.files.names import find_name, fold
from headrace_plugins.hydro.files.overrides import replace
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.files.stages import SUM_TOLERANCE, StageChecker, check_regimes
from headrace_plugins.hydro.files.timing import check_timing
from headrace_plugins.models.network.carried import inflow_fault, lend_penalties
from headrace_plugins.models.network.figures import all_of, figure_at, limit_at
from headrace_plugins.models.network.part_faults import part_faults
from headrace_plugins.models.network.spec import (
    LISTS,
    ONE_BLOCK,
    PAIRS,
    RANDOM_FIELDS,
    SEA,
    Bus,
    Constraint,
    Head,
    Line,
    Market,
    NetworkSpec,
    Outcome,
    Part,
    Receiver,
    Stage,
    Waterway,
)


class NetworkChecker:
    """It remembers where each part was written, so that later checks can name the line."""

    def __init__(self, document: Any, problems: Problems) -> None:
        self.document, self.problems, self._raws = document, problems, dict[int, Any]()
        self.spec: NetworkSpec = problems.check(NetworkSpec, document, "") or NetworkSpec()
        self._names: dict[str, list[str]] = {}
        self.count = 0  # of the stages
        self.lent_penalties: list[Any] = []  # the nodes whose `inflow_penalty` is their `withdrawal_penalty`

    @classmethod
    def of_outcomes(cls, spec: NetworkSpec, count: int, problems: Problems) -> "NetworkChecker":
        """For that many new stages of a network that has been checked."""
        checker = cls({}, problems)
        checker.spec, checker.count = spec, count
        checker._names = {key: [part.name for part in getattr(spec, key)] for key in LISTS}
        return checker

    @cached_property
    def _receivers(self) -> dict[str, Receiver]:
        """By name, once they have been checked."""
        return {part.name: part for part in self.spec.parts() if isinstance(part, Receiver)}

    def listed_stages(self, document: Any) -> list[Stage]:
        return StageChecker(self.problems, Stage, Outcome, self.spec.regimes or [], self._check_outcome).check(document)

    def add(self, part: Part, key: str, message: str) -> None:
        self.problems.add(*self.as_written(part), key, message)

    def as_written(self, part: Part) -> tuple[Any, str]:
        """Its entry in the file, and its place for a message."""
        raw = self._raws.get(id(part))
        origin = getattr(raw, "origin", "")
        return raw, f"{part.kind} '{part.name}'" + (f" in {origin}" if origin else "")

    def check_parts(self) -> None:
        problems, taken = self.problems, {SEA: "the sea, which needs no entry"}
        if entry(self.document, "volume_step") is not None:
            problems.add(self.document, "", "volume_step", "a network's volumes are continuous; remove it")
        for key, kind in LISTS.items():
            is_empty = entry(self.document, key) in (None, [])
            parts, self._names[key] = [], []
            for position, raw in enumerate([] if is_empty else problems.listed(self.document, "", key, MAX_UNITS), 1):
                name, origin = str(entry(raw, "name") or f"number {position}").strip(), getattr(raw, "origin", "")
                place = f"{kind.kind} '{name}'" + (f" in {origin}" if origin else "")
                if (same := SEA if fold(name) == SEA else name) in taken:
                    problems.add(raw, place, "name", f"is also that of {taken[same]}; give each part its own")
                taken[name] = f"a {kind.kind}"
                self._names[key].append(name)
                levels_as_volumes(raw, place, problems)
                if kind is Waterway and (head := entry(raw, "head")) is not None and not isinstance(head, Head):
                    replace(raw, "head", problems.check(Head, head, f"{place}, head"))
                if part := problems.check(kind, raw, place):
                    parts.append(part)
                    self._raws[id(part)] = raw
            setattr(self.spec, key, parts)
        if len(taken) == 1:
            problems.add(self.document, "", "lakes", "the network has no parts; list some")
        self.lent_penalties = lend_penalties(self.spec)
        for part in self.spec.parts():
            self._name_references(part)
            for key, message in part_faults(part, self._raws[id(part)]):
                self.add(part, key, message)

    def _name_references(self, part: Any) -> None:
        """Spell each as its own list does."""
        waters = [*self._names["lakes"], *self._names["junctions"], SEA]
        for field in ("source", "to", "spill_to", "bus"):
            is_bus = field == "bus" or isinstance(part, Line)
            if (word := getattr(part, field, None)) is None:
                continue
            names = self._names["buses"] if is_bus else waters
            if (name := find_name(word, names)) is None:
                cure = self.problems.suggest(word, names) if names else "list it under `buses`"
                what = "a bus" if is_bus else "a lake or a junction"
                self.add(part, "from" if field == "source" else field, f"'{word}' is not {what}; {cure}")
            setattr(part, field, name or word)
        if isinstance(part, Waterway | Line) and part.source == part.to:
            self.add(part, "to", f"is '{part.to}', where it starts; give another")
        elif isinstance(part, Waterway) and part.source == SEA and not part.is_pump:
            self.add(part, "from", "only a pump may draw from the sea; give a negative `power`, or another source")

    def check_stages(self, count: int | None) -> None:
        """`count` is the horizon's, if there is one. Without a list of stages, each has one outcome."""
        spec, problems, document = self.spec, self.problems, self.document
        spec.regimes = check_regimes(document, problems) or None
        listed = entry(document, "stages")
        self.count = count or (len(listed) if isinstance(listed, list) else 0)
        if listed is None and count:
            spec.stages = [Stage(outcomes=[Outcome()]) for _ in range(count)]
        else:
            spec.stages = self.listed_stages(document)
            problems.check_length(document, "", "stages", self.count, "stage of the horizon")
        if (entry(document, "hours") is None) == (count is None):
            fault = "the horizon gives them; remove it" if count else "is missing; give a stage's hours, or a `horizon`"
            problems.add(document, "", "hours", fault)
        problems.check_length(document, "", "hours", self.count, "stage")
        check_timing(document, spec, self.count, problems)
        checked_blocks(document, self.count, problems)
        for part in spec.parts():
            for key, figure in part:
                if key not in (*PAIRS, "terms") and (misshapen := self.misshapen(figure)):
                    is_like_lags = key == "carry" and isinstance(figure, list)
                    self.add(
                        part, key, misshapen + (". For lags, give `last_inflow` as a list" if is_like_lags else "")
                    )

    def checked_dates(self, has_horizon: bool) -> list[str]:
        given, days, fault = self.spec.dates, list[date](), None
        try:
            days = [date.fromisoformat(day) for day in given]
        except (TypeError, ValueError):
            fault = "give each stage's first day, as in [2027-01-04, 2027-01-11]"
        if has_horizon:
            fault = "the horizon gives them; remove it"
        elif not fault and (len(days) != self.count or days != sorted(days)):
            fault = f"give {self.count} in rising order, one a stage"
        if fault:
            self.problems.add(self.document, "", "dates", fault)
        return list(map(str, days))

    def misshapen(self, figure: Any) -> str | None:
        """A mapping's keys are spelt as `blocks` has them, on the way."""
        if isinstance(figure, list) and self.count and len(figure) != self.count:
            return f"has {len(figure)} entries; give {self.count}, one a stage"
        if isinstance(figure, tuple):
            return next(filter(None, map(self.misshapen, figure)), None)
        if not isinstance(figure, dict):
            return None
        blocks = list(self.spec.shares)
        for word in list(figure):
            if (block := find_name(word, blocks)) is None:
                cure = self.problems.suggest(word, blocks) if self.spec.blocks else "list it under `blocks`"
                return f"'{word}' is not a block; {cure}"
            if block != word and block in figure:
                return f"'{block}' is given twice; keep one"
            figure[block] = figure.pop(word)
        lacking = [f"has no figure for the block '{block}'; add one" for block in blocks if block not in figure]
        return next(filter(None, [*lacking, *map(self.misshapen, figure.values())]), None)

    def _check_outcome(self, _: Any, raw: Any, outcome: Any, place: str) -> None:
        for field in RANDOM_FIELDS:
            if outcome and (given := getattr(outcome, field)):
                setattr(outcome, field, self._by_name(given, raw, place, field))

    def _by_name(self, given: dict[str, Any], raw: Any, place: str, field: str) -> dict[str, Any]:
        """One field of an outcome, with the parts spelt as their lists do."""
        keys = [key for key, kind in LISTS.items() if field in kind.model_fields]
        names, named = [name for key in keys for name in self._names[key]], dict[str, Any]()
        for word, figure in given.items():
            if (name := find_name(word, names)) is None:
                cure = self.problems.suggest(word, names)
                self.problems.add(raw, place, field, f"'{word}' is not among the {' or '.join(keys)}; {cure}")
                continue
            part = self._receivers.get(name)
            figure = part.as_carry(figure) if part and field == "carry" else figure
            if fault := "is given twice; keep one" if name in named else self.misshapen(figure):
                self.problems.add(raw, place, field, f"'{word}' {fault}")
            elif part and field in ("inflow", "carry") and (fault := inflow_fault(part, field, figure)):
                self.problems.add(raw, place, field, f"{word}: {fault}")
            named[name] = figure
        return named

    def check_with_outcomes(self) -> None:
        """What depends on the stages as they will be solved."""
        spec, outcomes = self.spec, [outcome for stage in self.spec.stages for outcome in stage.outcomes]
        given = {field: {name for o in outcomes for name in getattr(o, field) or ()} for field in RANDOM_FIELDS}
        for part in spec.parts():
            if part.name in given["carry"] and part.carry is None:
                part.carry = 0.0
            if hasattr(part, "carry") and (part.carry is None) != (part.last_inflow is None):
                lacks = "is missing; `carry` needs it" if part.last_inflow is None else "needs `carry`; add that"
                self.add(part, "last_inflow", lacks)
            if isinstance(part, Bus) and part.unserved_cost is None:
                demands = [o.figure_of(part, "demand") for o in outcomes[: None if part.name in given["demand"] else 1]]
                if any(demand > 0 for figure in demands for demand in all_of(figure)):
                    self.add(part, "unserved_cost", "is missing; give the cost of each MWh that is not served")
            if isinstance(part, Market) and any(outcome.figure_of(part, "price") is None for outcome in outcomes):
                self.add(part, "price", "is missing; give it here, in every outcome, or as `prices`")
            is_limited = part.name in given["available"] or getattr(part, "available", 1.0) != 1.0
            if isinstance(part, Waterway) and is_limited and part.max_flow is None and not part.curve:
                self.add(part, "available", "is a share of `max_flow`; add that")
            if isinstance(part, Waterway) and not part.bus and (part.cost or part.name in given["cost"]):
                self.add(part, "cost", "is for each MWh of a plant or a pump; for each hm³, give `flow_cost`")
        for rule in spec.constraints:
            if fault := _crossed_limits(rule, self.count, spec.shares):
                self.add(rule, "at_least", fault)
        size = len(outcomes) * len(spec.shares) * sum(map(len, self._names.values()))
        if size > MAX_NETWORK_FIGURES:
            fault = (
                f"parts times blocks times all the outcomes make {size:,}, past the limit of {MAX_NETWORK_FIGURES:,}"
            )
            self.problems.add(self.document, "", "stages", f"{fault}; give fewer")


def checked_blocks(document: Any, count: int, problems: Problems) -> dict[str, Any]:
    """Their shares. A fault in their form is reported with the file's other keys."""
    try:
        shares = NetworkSpec.model_validate({"blocks": entry(document, "blocks") or ONE_BLOCK}).shares
    except ValueError:
        return ONE_BLOCK
    faults = [
        f"{block}: has {len(figure)} entries; give {count}, one a stage"
        for block, figure in shares.items()
        if isinstance(figure, list) and len(figure) != count
    ]
    if len(shares) > MAX_BLOCKS:
        faults.append(f"{len(shares):,} pass the limit of {MAX_BLOCKS}; give fewer")
    if not faults:
        for t in range(count):
            if abs((total := math.fsum(figure_at(figure, t) for figure in shares.values())) - 1) > SUM_TOLERANCE:
                faults.append(f"the shares of stage {t + 1} sum to {total:.8g}; make them sum to 1")
    if faults and count:
        problems.add(document, "", "blocks", faults[0])
    return shares


def _crossed_limits(rule: Constraint, count: int, blocks: Iterable[str]) -> str | None:
    for t, block in product(range(count), blocks):
        least, most = (limit_at(side, t, block) for side in (rule.at_least, rule.at_most))
        if least is not None and most is not None and least > most:
            return f"is {least:g} in stage {t + 1}, above the `at_most` of {most:g}; lower it"
    return None
