"""The recorded years, replayed by a policy, by perfect foresight and by the model's simplest rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.base.words import counted
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import M, P, PolicyBase
from headrace.core.model import ModelBase
from headrace.files.storage import Table
from headrace.plans.dating import YEAR
from headrace.plans.results import speaks_of_cost
from headrace.plans.rounding import as_digits, rounded
from headrace.plans.solved import Solved, run_solver, timed
from headrace.scenarios import half_width

RULES = ("policy", "short_foresight", "perfect_foresight", "run_of_river")
MOST_FORESIGHT = 200  # stages
WHOLE_YEARS = 0.005  # the share by which 52 weeks may fall short of one


class Backtest(NamedTuple):
    years: Table
    trajectories: Table  # of the policy
    folds: int | None
    foresight: int | None = None  # the stages that `short_foresight` sees
    continuous: bool = False
    breaks: int = 0  # gaps in the record, between the years that were replayed

    @property
    def kind(self) -> str:
        return f"out of sample, in {self.folds} folds" if self.folds else "in sample"

    def means(self) -> dict[str, float]:
        return {rule: float(np.mean(self.years[rule])) for rule in RULES if rule in self.years}

    def figures(self) -> dict[str, Any]:
        """For `result.json`."""
        gains, years = np.array(self.years["policy"]), self.years["year"]
        worst = {"years": len(years), "worst_year": str(years[gains.argmin()]), "worst_year_gain": float(gains.min())}
        return {"kind": self.kind, "folds": self.folds, "continuous": self.continuous, **self.means(), **worst}

    def summary(self, model: ModelBase) -> str:
        sign = -1 if speaks_of_cost(model, self.means()["policy"]) else 1
        words = ", ".join(
            f"{rule.replace('_', ' ')} {as_digits(sign * mean, 4)}" for rule, mean in self.means().items()
        )
        kind = self.kind if self.folds else f"{self.kind}; the plan has seen these years, unless folds=5 is given"
        mean = "mean cost" if sign < 0 else "mean"
        years = len(self.years["year"])
        return (
            f"Backtest, {mean} of {years} recorded years: {words}. It is {kind}.{self._carried(model)}{self._worth()}"
        )

    def _carried(self, model: ModelBase) -> str:
        if not self.continuous:
            return " Volumes carry over from year to year." if model.outlook.repeats else ""
        text = " The years ran in one piece, each from the volumes and the weather that the last one left."
        if self.breaks:
            text += f" The record has {counted(self.breaks, 'gap')}, which the volumes cross unchanged."
        if not model.outlook.repeats:
            text += " The plan ends, so each year's figure is discounted, and counts any worth of the water it leaves."
        return text

    def _worth(self) -> str:
        if not self.foresight:
            return ""
        gains = np.subtract(self.years["short_foresight"], self.years["policy"])
        margin = half_width(gains)
        worth = rounded(float(gains.mean()), margin, with_margin=bool(margin)) + (" (95%)" if margin else "")
        return f" A perfect forecast of {counted(self.foresight, 'stage')} is worth {worth} a year."


class Followed(NamedTuple):
    """Some years under one policy."""

    payoffs: Floats
    ends: Floats  # (years, states)
    regimes: Ints  # that each year leaves
    steps: Arrays  # for `Replay.table`; those of later years are put below


Follow = Callable[[Ints, Floats, Ints | None], Followed]  # `Replay.follow`, under one policy


class Replay(ABC, Generic[M, P]):
    """A model's recorded years. If its stages repeat, gains are not discounted."""

    model: M
    years: list[str]
    start: Floats  # the states that the first year starts with

    def __init__(self, model: M, recorded: list[str], folds: int | None, continuous: bool) -> None:
        """Of the `recorded` years, those are `kept` that no year before them has covered."""
        self.model, self.continuous, self.is_chained = model, continuous, continuous or model.outlook.repeats
        length = sum(model.labels.seconds) / YEAR
        if continuous not in (True, False):
            raise InputError(f"continuous={continuous!r}: give true or false.")
        if continuous and not (round(length) and abs(length - round(length)) < WHOLE_YEARS * length):
            raise InputError(
                f"continuous=true needs stages that make whole years, and those of {model.name} make {length:.2f}. "
                "Give its horizon a multiple of 12 months or of 52 weeks, or leave continuous out."
            )
        self._span = max(1, round(length))
        self.kept = _distinct_years(model, recorded, self._span if self.is_chained else 1, folds)
        self.years = [recorded[k] for k in self.kept]

    def follows_on(self, year: int) -> bool:
        """Whether it starts where the one before it ends, with no gap."""
        return 0 < year < len(self.years) and int(self.years[year]) == int(self.years[year - 1]) + self._span

    def stages_ahead(self, year: int, t: int, count: int) -> list[tuple[int, int]]:
        """That many years and stages from this one on, as far as the plan and the record run without a break."""
        found, horizon = [(year, t)], self.model.horizon
        while len(found) < count:
            year, t = found[-1][0] + (found[-1][1] + 1) // horizon, (found[-1][1] + 1) % horizon
            if not t and not (self.model.outlook.repeats and self.follows_on(year)):
                break
            found.append((year, t))
        return found

    @abstractmethod
    def refitted(self, unseen: list[str]) -> M:
        """The model, fitted to the other years."""

    @abstractmethod
    def follow(self, fitted: M, policy: P, years: Ints, start: Floats, regimes: Ints | None) -> Followed:
        """Those years, each from that start, by a policy of the `fitted` model. By default, in the record's regimes."""

    @abstractmethod
    def with_foresight(self, year: int, start: Floats, end: Floats | None) -> float:
        """The most that could have been earned, leaving at least any given `end`."""

    @abstractmethod
    def replanned(self, plan: Solved, foresight: int, context: Context) -> Floats:
        """By year: the payoff, if each stage is decided with the true figures of that many."""

    @abstractmethod
    def table(self, steps: Arrays) -> Table: ...

    def simple_rules(self) -> dict[str, Floats]:
        """By name: each year's payoff under a rule that needs no plan."""
        return {}

    def in_turn(self, runs: list[tuple[Ints, Follow]]) -> Followed:
        """Some years, and how they are followed. If they are chained, a year starts where the one before ended."""
        parts = list[Followed]()
        for years, follow in runs:
            for batch in np.split(years, len(years) if self.is_chained else 1):
                start = parts[-1].ends[-1] if self.is_chained and parts else self.start
                regimes = parts[-1].regimes if self.continuous and self.follows_on(batch[0]) else None
                parts.append(follow(batch, start, regimes))
        payoffs, ends, left, steps = zip(*parts)
        joined = {name: np.concatenate([part[name] for part in steps]) for name in steps[0]}
        return Followed(np.concatenate(payoffs), np.concatenate(ends), np.concatenate(left), joined)


def _distinct_years(model: ModelBase, years: list[str], span: int, folds: int | None) -> list[int]:
    if not years:
        raise InputError(f"No year of {model.name}'s record is complete for every stage, so none can be replayed.")
    kept = [0]
    for k in range(1, len(years)):
        if span == 1 or int(years[k]) >= int(years[kept[-1]]) + span:
            kept.append(k)
    if folds is not None and (isinstance(folds, bool) or folds not in range(2, len(kept) + 1)):
        raise InputError(f"folds={folds}: give 2 to {len(kept)}, the number of recorded years; or leave it out.")
    return kept


def _solved_again(plan: Solved, model: ModelBase, new_context: Callable[..., Context]) -> PolicyBase:
    """By the plan's own solver and settings."""
    if plan.information not in (None, *registry.names("information")) or plan.solver not in registry.names("solver"):
        raise InputError(
            "folds solves the plan again by name. Register its solver and information with headrace.register."
        )
    if plan.policy_from and not plan.iterations:
        raise InputError(
            "folds must solve the plan again, which solver=saved cannot. Give another solver, or no folds."
        )
    solver = registry.create("solver", plan.solver, **plan.settings.get("solver", {}))
    process = plan.information and registry.create(
        "information", plan.information, **plan.settings.get("information", {})
    )
    return run_solver(model, solver, new_context(information=process or None)).policy


def backtest(
    plan: Solved,
    replay: Replay[Any, Any],
    folds: int | None,
    new_context: Callable[..., Context],
    foresight: int | None,
) -> Backtest:
    """With `folds`, each run of consecutive years is replayed by a plan that was fitted to the others."""
    if foresight is not None and (
        folds or isinstance(foresight, bool) or foresight not in range(1, MOST_FORESIGHT + 1)
    ):
        raise InputError(f"foresight={foresight}: give 1 to {MOST_FORESIGHT} stages, and no folds.")
    years, runs = replay.years, list[tuple[Ints, Follow]]()
    for numbers in np.array_split(np.arange(len(years)), folds or 1):
        fitted = replay.refitted([years[k] for k in numbers]) if folds else plan.model
        policy = _solved_again(plan, fitted, new_context) if folds else plan.policy
        runs.append((numbers, partial(replay.follow, fitted, policy)))
    payoffs, ends, _, steps = replay.in_turn(runs)
    starts = [replay.start, *ends] if replay.is_chained else [replay.start] * len(years)
    least_left = list(ends) if plan.model.outlook.repeats else [None] * len(years)
    perfect = list(map(replay.with_foresight, range(len(years)), starts, least_left))
    summary: dict[str, Any] = {"year": years, "policy": payoffs, "perfect_foresight": perfect, **replay.simple_rules()}
    if foresight:
        with timed(context := new_context()):
            summary["short_foresight"] = replay.replanned(plan, foresight, context)
    if folds:
        summary["fold"] = [fold for fold, (numbers, _) in enumerate(runs, 1) for _ in numbers]
    breaks = sum(not replay.follows_on(year) for year in range(1, len(years))) if replay.continuous else 0
    return Backtest(summary, replay.table(steps), folds, foresight, replay.continuous, breaks)
