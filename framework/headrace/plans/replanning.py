"""This week's plan: stages in front of a saved plan, and what each part of the forecast changes in the first."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.errors import InputError, RefusalError
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.model import ModelBase
from headrace.core.replanning import FURTHER, SETTLED, Figures, NearTerm, Replannable, Replanner, SavedPlan, Splice
from headrace.files.storage import Table
from headrace.plans import ranges, tables
from headrace.plans.solved import Solved, policy_warnings, settings_of, timed

NEGLIGIBLE = 1e-9  # of a figure: less is rounding
AGAIN_WITHIN = 0.3  # of a time limit: a solve that has ended by then is followed by one of twice the stages
_Saved = SavedPlan[Any, Any]
_CAUSE = "from_"
_WATER_VALUES = ("water_value", "water_value_per_hm3", "value_per_mwh")
_ACTED_ON = (
    *_WATER_VALUES, "hydro_mw", "turbined", "turbined_m3s", "pumped", "pumped_m3s", "flow_m3s", "spilled",
    "spilled_m3s",
    "spill_m3s",
)  # fmt: skip
EXPLANATION = (
    "The first stage, as a mean over its outcomes. The saved plan stands at its usual volumes; the columns `from` add "
    "up to the change, in that order. `low` and `high` say how far the solver has settled."
)


def replanner_for(plan: Solved, **limits: Any) -> tuple[Replanner[Any, Any], _Saved]:
    model, kind = plan.model, registry.name_of("policy", plan.policy)
    if not isinstance(model, Replannable):
        raise RefusalError(f"A forecast is for a valley or a network, and {model.name} is neither. Solve it anew.")
    if model.near_term:
        raise InputError(
            f"This plan of {model.name} is itself a near term. Replan from the plan that it was made from."
        )
    if kind is None or kind.removeprefix(registry.PREFIX) not in registry.names("replanner"):
        raise RefusalError(
            f"A near term cannot end on the values of {type(plan.policy).__name__}. Solve the plan with solver=auto."
        )
    saved = SavedPlan(model, plan.policy, plan.proof, plan.policy_from or plan.solver)
    return registry.instantiate(registry.get("replanner", kind), limits, "solver."), saved


def replan(plan: Solved, forecast: str | Path, context: Context, **limits: Any) -> Solved:
    """`limits` are `iterations` and `time_limit`."""
    replanner, saved = replanner_for(plan, **limits)
    with timed(context):
        with context.clock.paused():
            near: NearTerm[Any, Any] = saved.model.near_term_of(saved.policy)
            near.read(Path(forecast).expanduser())
            every = ["volumes", *near.changes]
            splice = near.splice(every, near.count)
        is_asked = replanner.gains_from_effort and bool(replanner.iterations or replanner.time_limit)
        if is_asked:  # the saved values may be rough at these volumes
            splice = splice._replace(is_restated=False)
        found, improved = _solved(near, replanner, saved, splice, is_asked, context)
        seconds, model = context.clock.seconds(), splice.model
        if splice.is_restated:
            found.remarks.append("The forecast changes none of the saved plan's stages, so its decisions stand.")
        if splice.is_restated and replanner.gains_from_effort:
            found.remarks.append("They may be rough at these volumes. Give solver.time_limit to train from here.")
            found.status = "iteration_limit" if found.status in SETTLED else found.status
        if found.bound_kind != "exact" and improved is saved:
            model.notes = [*model.notes, *near.warnings(model, found.policy)]
        steps = {} if context.interrupted() else dict(_steps(near, replanner, (saved, improved), splice, context))
        steps[["volumes" if splice.is_restated else "training", *near.changes][-1]] = near.first_stage(
            model, found.policy
        )
        table = _table(model, steps, near.alternatives(model, found.policy)) if len(steps) > 1 else {}
        found.remarks += [*_settled(table, _cure(replanner, found)), *policy_warnings(model, found, context)]
    method = found.policy_from or saved.source
    return Solved(
        model,
        found.policy,
        method,
        None,
        context.seed,
        found.status,
        found.proven(model.sense),
        seconds,
        dict(found.diagnostics),
        context.iterations,
        {},
        settings={"solver": settings_of(replanner)},
        remarks=found.remarks,
        policy_from=saved.source if splice.is_restated else method,
        this_stage=table,
        engine=found.engine,
    )


def _solved(
    near: NearTerm[Any, Any],
    replanner: Replanner[Any, Any],
    saved: _Saved,
    splice: Splice[Any],
    is_asked: bool,
    context: Context,
) -> tuple[Solution, _Saved]:
    """Effort that `is_asked` for also trains the saved values beyond the near term; the more time, the further."""
    count = min(max(near.further(), near.count + FURTHER), near.most_stages) if is_asked else near.further()
    if splice.is_restated or count == near.count:
        return replanner.solve(saved, splice, context), saved
    while True:
        longer = near.splice(["volumes", *near.changes], count)._replace(is_restated=False)
        found, improved = replanner.solve_further(saved, splice, longer, context)
        has_time = context.clock.seconds() < AGAIN_WITHIN * (replanner.time_limit or 0.0)
        if not (has_time and found.status in SETTLED and count < near.most_stages):
            return found, improved
        count, context.iterations = min(2 * count, near.most_stages), []


def _cure(replanner: Replanner[Any, Any], found: Solution) -> str:
    """For water values that have not settled."""
    if replanner.cure:
        return replanner.cure
    if found.status in SETTLED:
        return "The near term itself is solved. To narrow that, solve the saved plan again from today's volumes."
    return "A longer solver.time_limit narrows that, as far as the saved plan's own values allow."


def _steps(
    near: NearTerm[Any, Any],
    replanner: Replanner[Any, Any],
    plans: tuple[_Saved, _Saved],
    whole: Splice[Any],
    context: Context,
) -> Iterator[tuple[str, Figures]]:
    """The first stage under the saved plan, and then as each change but the last is added."""
    saved, improved = plans
    for name, changes in (("saved", []), ("volumes", ["volumes"])):
        splice = near.splice(changes, 1)
        yield name, near.first_stage(splice.model, replanner.carried_over(saved, splice))
    if whole.is_restated:
        return
    is_trained = saved.is_exact and not replanner.gains_from_effort  # at any volumes
    for given in range(1 if is_trained else 0, len(near.changes)):
        splice = near.splice(["volumes", *near.changes[:given]], near.count)
        policy = replanner.policy_for(improved, splice._replace(is_restated=False), _from_now(context))
        yield near.changes[given - 1] if given else "training", near.first_stage(splice.model, policy)


def _from_now(context: Context) -> Context:
    return Context(context.seed, context.workers, interrupted=context.interrupted)


def _table(model: ModelBase, steps: dict[str, Figures], others: list[Figures] | None) -> dict[str, list[Any]]:
    """A row for each part and quantity. The changes add up to the difference between the two plans."""
    rows, (_, *causes) = [], steps
    for key, new in list(steps.values())[-1].items():
        figures = np.array([step.get(key, np.nan) for step in steps.values()])
        changes = np.where(np.abs(np.diff(figures)) > NEGLIGIBLE * np.abs(figures).max(), np.diff(figures), 0.0)
        row = {model.labels.unit: key[0], "quantity": key[1], "saved_plan": float(figures[0]), "new_plan": new}
        if others is not None:
            row |= {
                end: extreme([new, *(other[key] for other in others)]) for end, extreme in (("low", min), ("high", max))
            }
        rows.append(row | {_CAUSE + cause: float(change) for cause, change in zip(causes, changes)})
    return dict(tables.from_rows(rows))


def _settled(table: Table, cure: str) -> list[str]:
    rows = [k for k, quantity in enumerate(table.get("quantity", ())) if quantity in _WATER_VALUES]
    if "low" not in table or not rows:
        return []
    lows, highs = (np.array(table[name])[rows] for name in ("low", "high"))
    return [ranges.in_words(lows, highs, cure)]


def brief(model: ModelBase, table: Table) -> Table:
    """The rows that an operator acts on, for people."""
    quantities, part = list(table["quantity"]), model.labels.unit
    shown = [name for name in _ACTED_ON if name in quantities and f"{name}_m3s" not in quantities]
    plants = {name for name, quantity in zip(table[part], quantities) if quantity == "power_mw"}
    rows = [
        k
        for name in shown
        for k, quantity in enumerate(quantities)
        if quantity == name
        and (name != "flow_m3s" or table[part][k] in plants)
        and (table["saved_plan"][k] or table["new_plan"][k] or name in _WATER_VALUES)
    ]
    found = {name: [column[k] for k in rows] for name, column in table.items()}
    headings = dict(zip(shown, tables.with_units(model, dict.fromkeys(shown, ()))))
    return {
        name.replace("_", " "): [headings[q] for q in cells] if name == "quantity" else cells
        for name, cells in found.items()
    }
