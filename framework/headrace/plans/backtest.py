"""The recorded years, replayed by a policy, by perfect foresight and by the model's simplest rule."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import Operable, Recorded, require
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.dating import YEAR
from headrace.plans.foresight import best_with_foresight
from headrace.plans.operation import measured_step
from headrace.plans.presentation import presentation
from headrace.plans.replanning import replanner_for
from headrace.plans.results import speaks_of_cost
from headrace.plans.rounding import as_digits, rounded
from headrace.plans.solved import Solved, run_solver, timed
from headrace.scenarios import half_width

RULES = ("policy", "short_foresight", "perfect_foresight", "run_of_river")
MOST_FORESIGHT = 200  # stages
Rule = tuple[Model, Policy | None]  # without a policy, the model's simplest rule


class Backtest(NamedTuple):
    years: Table
    trajectories: Table  # of the policy
    folds: int | None
    foresight: int | None = None  # the stages that `short_foresight` sees

    @property
    def kind(self) -> str:
        return f"out of sample, in {self.folds} folds" if self.folds else "in sample"

    def means(self) -> dict[str, float]:
        return {rule: float(np.mean(self.years[rule])) for rule in RULES if rule in self.years}

    def figures(self) -> dict[str, Any]:
        """For `result.json`."""
        gains, years = np.array(self.years["policy"]), self.years["year"]
        worst = {"years": len(years), "worst_year": str(years[gains.argmin()]), "worst_year_gain": float(gains.min())}
        return {"kind": self.kind, "folds": self.folds, **self.means(), **worst}

    def summary(self, model: Model) -> str:
        sign = -1 if speaks_of_cost(model, self.means()["policy"]) else 1
        words = ", ".join(
            f"{rule.replace('_', ' ')} {as_digits(sign * mean, 4)}" for rule, mean in self.means().items()
        )
        kind = self.kind + "; the plan has seen these years, unless folds=5 is given" * (not self.folds)
        carried = " Volumes carry over from year to year." * model.outlook.repeats
        mean = "mean cost" if sign < 0 else "mean"
        years = len(self.years["year"])
        return f"Backtest, {mean} of {years} recorded years: {words}. It is {kind}.{carried}{self._worth()}"

    def _worth(self) -> str:
        if not self.foresight:
            return ""
        gains = np.subtract(self.years["short_foresight"], self.years["policy"])
        margin = half_width(gains)
        worth = rounded(float(gains.mean()), margin, with_margin=bool(margin)) + " (95%)" * bool(margin)
        stages = f"{self.foresight} stage{'s' * (self.foresight > 1)}"
        return f" A perfect forecast of {stages} is worth {worth} a year."


def replayed_years(model: Model, folds: int | None) -> tuple[list[str], list[Arrays]]:
    """The history, less the years that a repeating horizon of several years already covers."""
    years, observed = require(model, "A backtest", Operable, *[Recorded] * bool(folds)).history()
    kept = distinct_years(model, years, folds)
    return [years[k] for k in kept], [{name: column[kept] for name, column in seen.items()} for seen in observed]


def check_backtest(model: Model, folds: int | None) -> None:
    """Before a plan is solved for it."""
    if own := presentation(model).recorded_years:
        distinct_years(model, own(model), folds)
    else:
        replayed_years(model, folds)


def distinct_years(model: Model, years: list[str], folds: int | None) -> list[int]:
    if not years:
        raise InputError(f"No year of {model.name}'s record is complete for every stage, so none can be replayed.")
    span, kept = round(sum(model.labels.seconds) / YEAR) * model.outlook.repeats, [0]
    for k in range(1, len(years)):
        kept += [k] * (span <= 1 or int(years[k]) >= int(years[kept[-1]]) + span)
    if folds is not None and (isinstance(folds, bool) or folds not in range(2, len(kept) + 1)):
        raise InputError(f"folds={folds}: give 2 to {len(kept)}, the number of recorded years; or leave it out.")
    return kept


def solved_again(plan: Solved, model: Model, new_context: Callable[..., Context]) -> Policy:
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


def _replay(rule: Rule, years: list[str], observed: list[Arrays], volumes: Floats) -> Arrays:
    """Years side by side, as (years, stages, units)."""
    (model, policy), steps = rule, []
    operable: Any = model
    has_weather = model.outlook.regimes and isinstance(model, Recorded)
    states = np.array([operable.regime_of_year(year) if has_weather else model.outlook.first for year in years])
    for t, seen in enumerate(observed):
        if policy is None:
            trace = operable.operate(t, volumes, seen, None)
        else:
            trace, states = measured_step(model, policy, t, states, volumes, seen)
        steps.append(trace)
        volumes = trace["volume_end"]
    return {name: np.stack([step[name] for step in steps], axis=1) for name in steps[0]}


def _replay_all(model: Model, rules: list[tuple[Rule, Ints]], years: list[str], observed: list[Arrays]) -> Arrays:
    """Each rule has its own years. If the stages repeat, a year starts where the one before ended."""
    volumes, parts = model.volumes(model.initial), []
    for rule, numbers in rules:
        for batch in np.split(numbers, len(numbers) if model.outlook.repeats else 1):
            seen = [{name: column[batch] for name, column in stage.items()} for stage in observed]
            parts.append(_replay(rule, [years[k] for k in batch], seen, np.tile(volumes, (len(batch), 1))))
            volumes = parts[-1]["volume_end"][-1, -1] if model.outlook.repeats else volumes
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def stages_ahead(model: Model, years: list[str], year: int, t: int, count: int) -> list[tuple[int, int]]:
    """That many years and stages from this one on, as far as the plan and the record run without a break."""
    found, span = [(year, t)], max(1, round(sum(model.labels.seconds) / YEAR))
    while len(found) < count:
        year, t = found[-1][0] + (found[-1][1] + 1) // model.horizon, (found[-1][1] + 1) % model.horizon
        if not t and not (
            model.outlook.repeats and year < len(years) and int(years[year]) == int(years[year - 1]) + span
        ):
            break
        found.append((year, t))
    return found


def _replanned_years(
    plan: Solved, years: list[str], observed: list[Arrays], foresight: int, context: Context
) -> Arrays:
    """Each stage is decided by a near term of the true figures. As (years, stages, units)."""
    (replanner, saved), steps = replanner_for(plan), []
    model, volumes = saved.model, saved.model.volumes(saved.model.initial)
    near = model.near_term_of(plan.policy)
    for year, t in np.ndindex(len(years), model.horizon):
        if not t:
            volumes = volumes if model.outlook.repeats else model.volumes(model.initial)
            regime = model.regime_of_year(years[year]) if model.outlook.regimes else 0
            states = np.array([regime])
        seen = [
            {name: column[[k]] for name, column in observed[at].items()}
            for k, at in stages_ahead(model, years, year, t, foresight)
        ]
        near.take_known(t, seen, volumes, int(states[0]))
        splice = near.splice(["volumes", "flows", "prices"], len(seen))
        policy = replanner.policy_for(saved, splice, Context(context.seed, interrupted=context.interrupted))
        first = np.array([splice.model.outlook.first])
        trace, _ = measured_step(splice.model, policy, 0, first, volumes[None], seen[0])
        # The saved plan's own step says which regime follows.
        states, volumes = (
            measured_step(model, plan.policy, t, states, volumes[None], seen[0])[1],
            trace["volume_end"][0],
        )
        steps.append(trace)
        context.progress.advance("replan", len(steps), len(years) * model.horizon)
    shape = len(years), model.horizon, -1
    return {name: np.concatenate([step[name] for step in steps]).reshape(shape) for name in ("gain", "volume_end")}


def backtest(
    plan: Solved, folds: int | None = None, new_context: Callable[..., Context] = Context, foresight: int | None = None
) -> Backtest:
    """With `folds`, each run of consecutive years is replayed by a plan that was fitted to the others."""
    model: Any = plan.model
    if foresight is not None and (
        folds or isinstance(foresight, bool) or foresight not in range(1, MOST_FORESIGHT + 1)
    ):
        raise InputError(f"foresight={foresight}: give 1 to {MOST_FORESIGHT} stages, and no folds.")
    if own := presentation(model).backtest:
        return cast(Backtest, own(plan, folds, new_context, foresight))
    (years, observed), outlook = replayed_years(model, folds), plan.model.outlook
    numbers = np.arange(len(years))
    rules: list[tuple[Rule, Ints]] = [] if folds else [((model, plan.policy), numbers)]
    for fold_years in np.array_split(numbers, folds) if folds else ():
        blind = model.without_years([years[k] for k in fold_years])
        rules.append(((blind, solved_again(plan, blind, new_context)), fold_years))
    traces = _replay_all(model, rules, years, observed)
    weights = np.ones(model.horizon + 1) if outlook.repeats else outlook.weights

    def earned(steps: Arrays) -> Floats:
        final = 0.0 if outlook.repeats else weights[-1] * model.exact_final_gain(steps["volume_end"][:, -1])
        return np.asarray((steps["gain"] * weights[:-1, None]).sum(axis=(1, 2)) + final)

    programs = [model.exact_program(t, seen) for t, seen in enumerate(observed)]
    minima, steps = model.volumes(0 * model.initial), np.array([unit.step for unit in model.units])
    starts, ends = (
        (volumes - minima) / steps for volumes in (traces["volume_start"][:, 0], traces["volume_end"][:, -1])
    )
    perfect = [
        best_with_foresight(programs, starts[k], k, weights, ends[k] if outlook.repeats else None)
        for k in range(len(years))
    ]
    simplest = earned(_replay_all(model, [((model, None), numbers)], years, observed))
    summary = {"year": years, "policy": earned(traces), "perfect_foresight": perfect, "run_of_river": simplest}
    if foresight:
        with timed(context := new_context()):
            summary["short_foresight"] = earned(_replanned_years(plan, years, observed, foresight, context))
    if folds:
        summary["fold"] = [fold for fold, (_, fold_years) in enumerate(rules, 1) for _ in fold_years]
    return Backtest(summary, tables.trajectories(model, traces, "year", years), folds, foresight)
