"""The figures that show how good a plan is, and how it was found."""

import numpy as np

from headrace.core.model import Model
from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans.results import speaks_of_cost
from headrace.plans.solved import Scored, Solved
from headrace.report.curves import MOST_PANELS, by_stage, per
from headrace.report.page import BLUE, GREY, ORANGE, in_money, panels, picture, short


def payoffs(model: Model, score: Scored) -> str:
    figure, (panel,) = panels(1, "", "scenarios", height=2.6)
    sign = -1 if speaks_of_cost(model, score.value) else 1
    earned, margin = sign * score.spread, 1e-3 * abs(score.value) + 1e-9
    bins = int(np.clip(len(earned) // 20, 15, 60))
    panel.stairs(*np.histogram(earned, bins, (earned.min() - margin, earned.max() + margin)), fill=True, color=BLUE)
    panel.axvline(sign * score.value, color=ORANGE, label="mean")
    panel.axvline(sign * score.worst_5_percent, color=ORANGE, linestyle=":", label="mean of the worst 5%")
    in_money(panel.xaxis, "cost" if model.sense == "min" or sign < 0 else "payoff", model.labels.money, score.value)
    panel.legend(loc="upper right")
    return picture(figure)


def years(model: Model, backtest: Table) -> str:
    figure, (panel,) = panels(1, "year", "", height=3)
    sign = -1 if speaks_of_cost(model, float(np.mean(backtest["policy"]))) else 1
    numbers = [int(str(year)[:4]) for year in backtest["year"]]
    for name, colour in (("perfect_foresight", GREY), ("policy", BLUE), ("run_of_river", ORANGE)):
        if name in backtest:
            panel.plot(
                numbers, sign * np.array(backtest[name]), ".-", color=colour, linewidth=1, label=name.replace("_", " ")
            )
    in_money(panel.yaxis, "cost" if sign < 0 else "payoff", model.labels.money, float(np.mean(backtest["policy"])))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    return picture(figure)


def convergence(plan: Solved, score: Scored | None) -> str:
    figure, (panel,) = panels(1, "iteration", "", height=2.6)
    numbers, bounds = zip(*((row.number, row.bound) for row in plan.iterations if row.bound is not None))
    turn = -1 if speaks_of_cost(plan.model, score.value if score else plan.bound) else 1
    sign, bounds = turn * sign_of(plan.model.sense), tuple(turn * bound for bound in bounds)
    claim = "refuted bound" if score and score.refuted else "proven bound"
    panel.plot(numbers, bounds, color=BLUE, label="estimate, not a bound" if plan.is_estimate else claim)
    if score and plan.model.outlook.risk is None:
        panel.axhline(shown := turn * score.value, color=ORANGE, label="the final policy's simulated value")
        reach = max(abs(bounds[len(bounds) // 3] - shown), abs(bounds[-1] - shown))
        gains, value = sign * np.array(bounds), sign * shown
        if 0 < 3 * reach < gains.max() - value:  # the first iterations would flatten the rest
            panel.set_ylim(*sorted([sign * (min(gains.min(), value) - 0.3 * reach), sign * (value + 3 * reach)]))
    in_money(panel.yaxis, "expected gain" if sign > 0 else "expected cost", plan.model.labels.money, bounds[-1])
    panel.legend(loc="upper right" if sign > 0 else "lower right")
    return picture(figure)


def multipliers(plan: Solved) -> str:
    model, shown = plan.model, list(plan.multipliers.items())[:MOST_PANELS]
    figure, axes = by_stage(model, len(shown), per(model, model.labels.stock), 0.5)
    for (name, history), panel in zip(shown, axes):
        panel.plot(np.arange(model.horizon) + 0.5, history[-1], ".-", color=BLUE)
        panel.set_title(short(name))
    return picture(figure)
