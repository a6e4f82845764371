"""How a plugin asks a model for a capability, and refuses by name one that lacks it."""

from typing import Any

from headrace.base.errors import RefusalError
from headrace.core.interfaces import Simulator, Solver
from headrace.core.model import ModelBase
from headrace.core.outlook import CONTINUOUS, INTEGERS, NEAR_TERM

EVERY_FEATURE = frozenset(
    {"regimes", "discount", "repeat", "risk", "heads", "hours", "pumps", "gates", "withdrawals", "surplus"}
)
PROBLEM_FEATURES = frozenset({CONTINUOUS, INTEGERS})  # apart, since released plugins list `EVERY_FEATURE`


def require_handled(model: ModelBase, named: str, plugin: Solver[Any] | Simulator[Any, Any]) -> None:
    """Refuse a model that has a feature which the plugin does not say it handles."""
    if missing := sorted(model.outlook.features - plugin.handles):
        reasons = dict.fromkeys(plugin.refusals[feature] for feature in missing if feature in plugin.refusals)
        other = "solver=auto" if isinstance(plugin, Solver) else "simulator=monte_carlo"
        if NEAR_TERM in missing and isinstance(plugin, Solver):
            reasons = {"Its stages end on a saved plan's values, so replan from that plan.": None}
        cure = " ".join(reasons) or f"Use {other}; a plugin that does handle that lists it in `handles`."
        raise RefusalError(f"{named} does not handle {' and '.join(missing)}, which {model.name} has. {cure}")


def require(model: ModelBase, needed_by: str, *capabilities: Any) -> Any:
    """Return the model, or refuse it, naming what it lacks.

    >>> import headrace
    >>> from headrace.capabilities import Separable
    >>> require(headrace.load("confluence"), "solver=mine", Separable).name
    'confluence'
    """
    missing = [capability.__name__ for capability in capabilities if not isinstance(model, capability)]
    if missing == ["Problem"]:
        raise RefusalError(f"{needed_by} takes only declared problems and networks. Choose another solver.")
    if missing:
        raise RefusalError(
            f"{needed_by} needs a model that is {' and '.join(missing)}; {type(model).__name__} is not. "
            "Choose another solver, or implement that protocol of headrace.capabilities."
        )
    return model
