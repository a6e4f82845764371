"""`policy.npz`, a policy with the model as solved; and `model.npz`, that model with what the user's rule made of it."""

from pathlib import Path

from headrace.base import inputs
from headrace.base.arrays import Arrays, under_prefix, with_prefix
from headrace.base.errors import HeadraceError
from headrace.core import registry
from headrace.core.context import Iteration
from headrace.core.information import StateMultipliers
from headrace.core.model import ModelBase, file_format
from headrace.core.proof import Proof
from headrace.files.archive import as_archive, open_archive
from headrace.files.storage import Writer
from headrace.plans.solved import Solved

POLICY, MODEL = "policy.npz", "model.npz"
_SAVED = ("solver", "information", "seed", "status", "seconds", "diagnostics")


def as_policy(plan: Solved) -> Writer:
    kinds = {"model": registry.name_of("model", plan.model), "policy": registry.name_of("policy", plan.policy)}
    for kind, name in kinds.items():
        if name is None:
            raise HeadraceError(f"To be saved, {type(getattr(plan, kind)).__name__} must be a registered {kind}.")
    header = kinds | {name: getattr(plan, name) for name in _SAVED} | {"document": plan.model.document()}
    header |= {"iterations": plan.iterations, "couplings": list(plan.multipliers), "settings": plan.settings}
    header |= {"remarks": plan.remarks, "policy_from": plan.policy_from, "engine": plan.engine}
    header |= {"bound": plan.bound, "bound_kind": plan.bound_kind, "proof": plan.proof.document()}
    header |= {name: part for name in ("this_stage", "curves") if (part := getattr(plan, name))}
    arrays = with_prefix("multipliers", {str(k): history[-1:] for k, history in enumerate(plan.multipliers.values())})
    if plan.multipliers_by_state:
        arrays |= with_prefix("by_state", plan.multipliers_by_state._asdict())
    return as_archive("policy", header, arrays | plan.policy.to_archive(), file_format(plan.model))


def as_model(model: ModelBase, rule_tables: dict[str, Arrays]) -> Writer | None:
    """It stands apart from the policy, which may be too large to pass on. None if it is of no registered kind."""
    if (name := registry.name_of("model", model)) is None:
        return None
    arrays = {key: array for rule, table in rule_tables.items() for key, array in with_prefix(rule, table).items()}
    header = {"model": name, "document": model.document(), "rules": list(rule_tables)}
    return as_archive("model", header, arrays, file_format(model))


def read_model(folder: Path) -> tuple[ModelBase, dict[str, Arrays]]:
    """With its rules' tables. A released run has its model in its policy, and no tables."""
    kind = "model" if (folder / MODEL).is_file() or not (folder / POLICY).is_file() else "policy"
    with open_archive(folder, kind, arrays=kind == "model") as (header, arrays):
        model = registry.get("model", header["model"]).restore(header["document"])
        return model, {rule: under_prefix(rule, arrays) for rule in header.get("rules", ())}


def read_policy(path: str | Path) -> Solved:
    file = Path(path).expanduser()
    if file.is_dir() or inputs.has_copy(file / POLICY):
        file /= POLICY
    with open_archive(inputs.noted(file), "policy") as (header, arrays):
        model = registry.get("model", header["model"]).restore(header["document"])
        kind = registry.get("policy", header["policy"])
        claimed = Proof.claimed(model.sense, header["bound"], header["bound_kind"])
        by_state = under_prefix("by_state", arrays)
        return Solved(
            model,
            kind.from_archive(model, arrays),
            **{name: header[name] for name in _SAVED},
            proof=Proof.restore(header["proof"]) if "proof" in header else claimed,
            engine=header.get("engine"),
            iterations=[Iteration(*row) for row in header["iterations"]],
            multipliers={name: arrays[f"multipliers.{k}"] for k, name in enumerate(header["couplings"])},
            settings=header.get("settings", {}),
            remarks=header.get("remarks", []),
            policy_from=header.get("policy_from"),
            this_stage=header.get("this_stage", {}),
            curves=header.get("curves", {}),
            multipliers_by_state=StateMultipliers(**by_state) if by_state else None,
        )


def solved_seed(path: Path) -> int:
    with open_archive(path, "policy", arrays=False) as (header, _):
        return int(header["seed"])
