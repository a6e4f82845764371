"""A file's explicit stages: their outcomes, and the regimes that tie them together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

from headrace.core.outlook import Law
from headrace_plugins.hydro.files.limits import MAX_CHANCES, MAX_OUTCOMES, MAX_REGIMES, MAX_STAGES, MAX_TOTAL_OUTCOMES
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import Amounts, Problems, Spec, amount, entry, one_line
from headrace_plugins.hydro.files.text import number

SUM_TOLERANCE = 1.000001e-6


def _by_regime(read: Callable[[Any], Any]) -> pydantic.PlainValidator:
    def validate(given: Any) -> Any:
        if twice := getattr(given, "repeated", None):
            raise ValueError(f"'{twice[0]}' is given twice; keep one")
        return (
            {one_line(name): read(figure) for name, figure in given.items()} if isinstance(given, dict) else read(given)
        )

    return pydantic.PlainValidator(validate)


Probability = Annotated[float | dict[str, float], _by_regime(amount)]
NextRegime = Annotated[str | dict[str, str], _by_regime(one_line)]


class InflowSpec(Spec):
    """An outcome, but for its market."""

    since_format_2 = ("next",)
    inflow: Amounts
    probability: Probability | None = None
    next: NextRegime | None = None


def check_regimes(document: Any, problems: Problems) -> list[str]:
    """Their names. The stages cannot be checked against a wrong list, so that is refused at once."""
    if entry(document, "regimes") is None:
        return []
    names, before = list[str](), len(problems.found)
    for word in problems.listed(document, "", "regimes", MAX_REGIMES):
        try:
            if (name := one_line(word)).casefold() in map(str.casefold, names):
                raise ValueError(f"'{name}' is repeated; give each regime its own name")
            names.append(name)
        except ValueError as error:
            problems.add(document, "", "regimes", str(error))
    if len(problems.found) > before:
        problems.refuse_if_any()
    return names


@dataclass
class UnitFigures:
    """Each outcome has an inflow for each unit, and a `market` figure of its own or its stage's."""

    problems: Problems
    kind: str  # of unit
    units: int
    market: str

    def __call__(self, stage: Any, raw: Any, _: Any, place: str) -> None:
        self.problems.check_length(raw, place, self.market, self.units, self.kind)
        if raw is not stage:
            self.problems.check_length(raw, place, "inflow", self.units, self.kind)
            if entry(raw, self.market) is None and entry(stage, self.market) is None:
                self.problems.add(raw, place, self.market, "is missing; give it here or for the stage")


class StageChecker(NamedTuple):
    """`check_figures` gets a stage as written; then that stage or one of its outcomes, as written and as checked."""

    problems: Problems
    stage_spec: type[Spec]
    outcome_spec: type[Spec]
    regimes: Sequence[str]
    check_figures: Callable[[Any, Any, Any, str], None]

    def check(self, document: Any) -> list[Any]:
        listed = self.problems.listed(document, "", "stages", MAX_STAGES)
        count = sum(len(outcomes) for raw in listed if isinstance(outcomes := entry(raw, "outcomes"), list))
        if count > (most := min(MAX_TOTAL_OUTCOMES, MAX_CHANCES // max(1, len(self.regimes)))):
            fewer = "give fewer" + (", or fewer regimes" if most < MAX_TOTAL_OUTCOMES else "")
            self.problems.add(document, "", "stages", f"their outcomes pass the limit of {most:,}; {fewer}")
            return []
        return [stage for t, raw in enumerate(listed, 1) if (stage := self._stage(raw, f"stage {t}"))]

    def _stage(self, raw: Any, place: str) -> Any:
        problems = self.problems
        stage: Any = problems.check(self.stage_spec, raw, place)
        if stage is None:
            return None
        self.check_figures(raw, raw, None, place)
        stage.outcomes, raws = [], problems.listed(raw, place, "outcomes", MAX_OUTCOMES)
        for position, given in enumerate(raws, 1):
            where = f"{place}, outcome {position}"
            outcome: Any = problems.check(self.outcome_spec, given, where)
            stage.outcomes.append(outcome)
            self.check_figures(raw, given, outcome, where)
            if outcome and (outcome.next or isinstance(outcome.probability, dict)):
                self._name_regimes(outcome, given, where)
        stated = [entry(given, "probability") is not None for given in raws]
        if any(stated) and not all(stated):
            problems.add(raw, place, "probability", "is given for some outcomes only; give it for all or for none")
        elif any(stated):
            self._check_sums(raw, place, [entry(given, "probability") for given in raws])
        return stage

    def _name_regimes(self, outcome: InflowSpec, raw: Any, place: str) -> None:
        """Spell each regime as `regimes` does."""

        def named(key: str, word: str) -> str:
            if (name := find_name(word, self.regimes)) is None:
                cure = self.problems.suggest(word, self.regimes) if self.regimes else "list it under `regimes`"
                self.problems.add(raw, place, key, f"'{word}' is not a regime; {cure}")
            return name or word

        for key in ("probability", "next"):
            if isinstance(given := getattr(outcome, key), dict):
                renamed = {named(key, k): named(key, v) if key == "next" else v for k, v in given.items()}
                if len(renamed) < len(given):
                    self.problems.add(raw, place, key, "names a regime twice; keep one")
                setattr(outcome, key, renamed)
            elif isinstance(given, str):
                outcome.next = named(key, given)

    def _check_sums(self, raw: Any, place: str, given: list[Any]) -> None:
        differ = any(isinstance(probability, dict) for probability in given)
        for k, probability in enumerate(given):
            if isinstance(probability, dict):
                given[k] = {find_name(str(word).strip(), self.regimes): chance for word, chance in probability.items()}
        for regime in self.regimes if differ else [""]:
            try:
                total = math.fsum(number(_in_regime(probability, regime, 0.0)) for probability in given)
            except ValueError:
                return  # reported with its outcome
            if abs(total - 1) > SUM_TOLERANCE:
                whose = f"the probabilities{f' after {regime}' if differ else ''}"
                self.problems.add(raw, place, "probability", f"{whose} sum to {total:.8g}; make them sum to 1")


def _in_regime(figure: Any, regime: str, default: Any) -> Any:
    return figure.get(regime, default) if isinstance(figure, dict) else figure


def stage_law(stage: Any, regimes: Sequence[str]) -> Law:
    """Of a checked stage. Each regime's chances sum to 1."""
    place, chances, following = {name: k for k, name in enumerate(regimes or [""])}, [], []
    for regime in place:
        row = np.array(
            [1.0 if o.probability is None else _in_regime(o.probability, regime, 0.0) for o in stage.outcomes]
        )
        total = math.fsum(row)
        chances.append(row if abs(total - 1) < 1e-14 else row / total)
        following.append([place[_in_regime(o.next or regime, regime, regime)] for o in stage.outcomes])
    return Law(np.array(chances), np.array(following, np.int64))
