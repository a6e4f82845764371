"""Whether a run that repeats another has found the same, and what differs between the two."""

import math
from collections.abc import Iterator
from typing import Any

from headrace.plans.comparison import HOUSEKEEPING
from headrace.plans.results import Record, flat, is_proven, spoken_sign

AGREE_WITHIN = 1e-6  # of a figure
_NO_MATTER = set(HOUSEKEEPING) - {"folds"}
_FIGURES = {"bound": "The bound", "value": "The value", "backtest.policy": "The backtest's mean"}


def _figures(earlier: Record, record: Record) -> Iterator[tuple[bool, str]]:
    """For each that both have: whether it agrees, and how it moved."""
    before, now, sign = dict(flat(earlier)), dict(flat(record)), spoken_sign(record)
    names = _FIGURES if is_proven(record) else _FIGURES | {"bound": "The solver's figure"}
    for key, name in names.items():
        if key in before and key in now:
            was, figure = sign * before[key], sign * now[key]
            share = f" ({100 * (figure - was) / abs(was):+.2g}%)" if was else ""
            text = f"{name} was {was:,.10g} and is {figure:,.10g}{share}."
            margin = math.hypot(before.get("value_ci95", 0.0), now.get("value_ci95", 0.0))
            if key == "value" and abs(now[key] - before[key]) <= margin:
                text += " That is within the sampling error."
            yield math.isclose(now[key], before[key], rel_tol=AGREE_WITHIN, abs_tol=1e-12), text
    if ("bound" in before) != ("bound" in now):
        yield False, "Only one of the two runs has a bound."


def changed_inputs(earlier: dict[str, Any], fingerprint: str, inputs: dict[str, str]) -> Iterator[str]:
    """`earlier` has a `fingerprint`, and may have the digests of its `inputs`."""
    if earlier.get("fingerprint", fingerprint) != fingerprint:
        yield f"The model has changed: its fingerprint was {earlier['fingerprint']} and is {fingerprint}."
    known = set(earlier.get("inputs", inputs).values())
    if others := [name for name, digest in inputs.items() if digest not in known]:
        yield f"These inputs have changed, or are new: {', '.join(others)}."


def _settings(earlier: Record, record: Record) -> Iterator[str]:
    before, now = (dict(flat(one["settings"])) for one in (earlier, record))
    for key in sorted(before.keys() | now.keys()):
        head, _, name = key.partition(".")
        is_of_another_plugin = name != "name" and before.get(f"{head}.name") != now.get(f"{head}.name")
        is_newer = key not in before and is_released(earlier)
        if before.get(key) != now.get(key) and head not in _NO_MATTER and not (is_of_another_plugin or is_newer):
            yield f"{key.removesuffix('.name')} was {before.get(key, 'not set')} and is {now.get(key, 'not set')}."


def _software(earlier: Record, record: Record) -> Iterator[str]:
    before, now = (dict(flat(one.get("provenance", {}))) for one in (earlier, record))
    for key, value in now.items():
        head, _, name = key.partition(".")
        subjects = {
            "commit": "The commit",
            "machine": "The machine",
            "packages": name,
            "plugins": f"The {name}'s package",
        }
        if head in subjects and before.get(key, value) != value:
            yield f"{subjects[head]} was {before[key]} and is {value}."


def is_released(earlier: Record) -> bool:
    """Whether it is of a release that kept no inputs."""
    return "inputs" not in earlier.get("provenance", {})


def as_earlier(record: Record) -> dict[str, Any]:
    """What a run that repeats this one needs, to tell that its model or its inputs have changed."""
    inputs = {} if is_released(record) else {"inputs": record["provenance"]["inputs"]}
    return {"fingerprint": record.get("fingerprint"), **inputs}


def _causes(earlier: Record, record: Record) -> Iterator[str]:
    """Of figures that differ."""
    if "time_limit" in (earlier["status"], record["status"]) or (
        earlier["solver"] == "auto" and not earlier["settings"]["solver"].get("iterations")
    ):
        counts = f"{earlier['iterations']:,} and {record['iterations']:,}"
        yield (
            f"The clock limited the work, to {counts} iterations. Only a run with solver.iterations and no time limit "
            "repeats exactly."
        )
    if earlier["status"] == "interrupted" or earlier["settings"].get("resume"):
        yield "The original was interrupted on its way."
    if is_released(earlier):
        yield "The original is of an earlier release, whose solvers may have taken other steps."


def agreement(name: str, earlier: Record, record: Record) -> dict[str, Any]:
    """`rerun` in a record. The figures agree if the model is the same, and so is each figure that both runs have."""
    figures, is_same_model = list(_figures(earlier, record)), earlier.get("fingerprint") == record["fingerprint"]
    agrees = is_same_model and bool(figures) and all(is_close for is_close, _ in figures)
    differences = [text for is_close, text in figures if not is_close]
    differences += changed_inputs(as_earlier(earlier), record["fingerprint"], record["provenance"]["inputs"])
    differences += [*_settings(earlier, record), *_software(earlier, record)]
    if not figures:
        differences.append("The two runs have no figure in common.")
    if not agrees:
        differences += _causes(earlier, record)
    return {"of": name, "agrees": agrees, "differences": differences}


def in_words(rerun: dict[str, Any]) -> str:
    verdict = "agree with" if rerun["agrees"] else "DO NOT agree with"
    lead = f"The figures {verdict} those of {rerun['of']}." + (" What differs:" if rerun["differences"] else "")
    return "\n  ".join([lead, *rerun["differences"]])
