"""What a run's record says of how it was made: its settings, and where its plugins came from."""

import os
from typing import Any

from headrace.cli.arguments import GROUPS
from headrace.cli.settings import REPLAN_LIMITS, Settings
from headrace.core import registry
from headrace.plans.solved import Solved


def recorded_settings(settings: Settings, plan: Solved | None) -> dict[str, Any]:
    """Those that were set. Files have their full paths, so that they mean the same from any folder."""
    recorded = {key: value for key, value in settings.plain().items() if value not in (None, [], {})}
    if settings.policy and plan:  # the saved policy, not the defaults, says what was solved
        limits = {key: value for key, value in settings.solver.items() if f"solver.{key}" in REPLAN_LIMITS and value}
        recorded = {key: value for key, value in recorded.items() if key not in settings.model_settings}
        rule = {key: value for key, value in settings.information.items() if key == "rule" and value}
        recorded |= {"solver": {"name": plan.solver, **limits}, "information": {"name": plan.information, **rule}}
    for chosen in (recorded, *(recorded[kind] for kind in GROUPS[1:])):
        for key, value in chosen.items():
            if (key in ("policy", "forecast") or key.endswith("_file")) and isinstance(value, str):
                chosen[key] = os.path.join(os.getcwd(), os.path.expanduser(value))
    return recorded


def plugin_packages(recorded: dict[str, Any], plan: Solved | None) -> dict[str, str | None]:
    """The package of each plugin that the run used."""
    names = {kind: recorded[kind]["name"] for kind in ("solver", "simulator")} | {"model": recorded["model"]}
    if plan:
        parts = {"model": plan.model, "policy": plan.policy, "risk": plan.model.outlook.risk}
        names |= {kind: registry.name_of(kind, part) for kind, part in parts.items()}
        names["information"] = plan.information
    for kind in registry.SOLVER_PARTS:  # a plugin's own key of that name need not name such a part
        if recorded["solver"].get(kind) in registry.names(kind):
            names[kind] = recorded["solver"][kind]
    return {kind: registry.package_of(kind, name) for kind, name in names.items() if name}
