"""A network as files that load as the same network: its settled stages, and what was fitted to its records."""

import hashlib
import json
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from headrace.base.errors import InputError
from headrace.files.storage import refuse_newer
from headrace_plugins.hydro.files.limits import MAX_RECORD_BYTES
from headrace_plugins.hydro.files.text import read_bytes
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.network.surplus import LEAST_SURPLUS

FORMAT, FITTED = 4, "fitted.json"
_TO_FIT_ANEW = "Export the network again, or remove `fitted` to go without its indices and its record"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def network_files(spec: NetworkSpec, extras: dict[str, Any]) -> dict[str, str]:
    """Their texts, by name."""
    if "near_term" in extras:
        raise InputError(
            f"{spec.name} is a near term, which ends on its saved plan's values. Export that plan instead."
        )
    # A fingerprint counts any format from 3 on as 3.
    content = {"format": FORMAT if spec.format >= 3 else int(spec.format), "model": "network"}
    content |= {key: part for key, part in spec.plain().items() if key not in ("format", "stages") and part != []}
    background = {key: part for key, part in extras.get("background", {}).items() if key != LEAST_SURPLUS}
    files, fitted = {}, {key: part for key, part in extras.items() if key not in ("dates", "background")}
    if extras["dates"]:
        content["dates"] = extras["dates"]
    if fitted or background:
        kept = {"stages": len(spec.stages), "extras": fitted | {"background": background}}
        files[FITTED] = json.dumps({"format": FORMAT, "digest": _digest(kept), "content": kept}, sort_keys=True)
        content["fitted"] = FITTED
    content["stages"] = [stage.plain() for stage in spec.stages]
    return {"network.yaml": _as_yaml(content)} | files


def _as_yaml(content: dict[str, Any]) -> str:
    """Reading tidies no-break spaces and loose accents, so a text that has any is written with escapes."""
    text = json.dumps(content, ensure_ascii=False)  # without tuples, NumPy's numbers, or parts that are shared
    is_tidy = "\u00a0" not in text and unicodedata.is_normalized("NFC", text)
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        json.loads(text), Dumper=dumper, sort_keys=False, default_flow_style=None, allow_unicode=is_tidy, width=120
    )


def read_fitted(path: Path, spec: NetworkSpec) -> dict[str, Any]:
    """The extras that an export kept. They must still fit the network's stages."""
    try:
        stored = json.loads(read_bytes(path, MAX_RECORD_BYTES))
        refuse_newer(path, stored["format"])
        is_intact = stored["digest"] == _digest(stored["content"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        is_intact = False
    if not is_intact:
        raise InputError(f"{path} is not as `task=export` wrote it. {_TO_FIT_ANEW}.")
    extras, count = stored["content"]["extras"], stored["content"]["stages"]
    if len(spec.stages) != count:
        raise InputError(
            f"{path} was fitted for {count} stages, and the network has {len(spec.stages)}. {_TO_FIT_ANEW}."
        )
    outcomes = [outcome for stage in spec.stages for outcome in stage.outcomes]
    for name in extras["background"].get("names", ()):
        if not all(name in (outcome.inflow or ()) for outcome in outcomes):
            raise InputError(f"{path} has a record of {name}, so each outcome must give that inflow. {_TO_FIT_ANEW}.")
    return dict(extras)
