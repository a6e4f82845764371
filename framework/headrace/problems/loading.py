"""A problem from the command line's keys: a bundled name, `module:function`, or a StochOptFormat file."""

import contextlib
import importlib
import os
import runpy
import sys
import traceback
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from headrace.base import bundled
from headrace.base.errors import HeadraceError, InputError, suggest
from headrace.problems.graph import Graph
from headrace.problems.sof_reader import read_sof


@dataclass
class ProblemSettings:
    problem: str = "textbook"
    problem_file: str | Path | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # of the function, and the options of `headrace.problem`
    future_bound: float | None = None


def load_graph(settings: ProblemSettings) -> Graph:
    if settings.problem_file is None:
        graph = _declared(settings.problem, settings.parameters)
    elif settings.parameters:
        raise InputError(f"{settings.problem_file} has no parameters. Leave them out, or change the file.")
    else:
        graph = read_sof(Path(settings.problem_file).expanduser())
    return graph if settings.future_bound is None else replace(graph, future_bound=settings.future_bound)


def stated_sense(settings: ProblemSettings) -> str:
    """Without building a declared problem, whose parameters may not be known yet."""
    module, _, name = settings.problem.rpartition(":")
    with contextlib.suppress(Exception):  # building it says what is wrong
        if settings.problem_file is None:
            return str(_names_in(module or f"headrace_conf.problems.{name}")[name].sense)
    return load_graph(settings).sense


def _names_in(module: str) -> dict[str, Any]:
    if module.endswith(".py"):
        return runpy.run_path(os.path.expanduser(module))
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return vars(importlib.import_module(module))


def _declared(word: str, parameters: dict[str, Any]) -> Graph:
    module, _, name = word.rpartition(":")
    if not module and name not in (known := bundled.problem_names()):
        raise InputError(
            f"There is no bundled problem named '{name}'; {suggest(name, known)}. For your own, give "
            "problem=MODULE:FUNCTION, or problem_file=PATH."
        )
    try:
        names = _names_in(module or f"headrace_conf.problems.{name}")
        if name not in names:
            functions = [key for key, thing in names.items() if hasattr(thing, "__wrapped__")]
            raise InputError(f"problem={word}: {module} has no '{name}'; {suggest(name, functions)}")
        built = names[name](**parameters) if callable(names[name]) or parameters else names[name]
    except HeadraceError:
        raise
    except Exception as error:  # whatever the user's code raises
        frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if "<frozen" not in frame.filename]
        is_missing = isinstance(error, ModuleNotFoundError | FileNotFoundError) and module in str(error)
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames and not is_missing else f"problem={word}"
        cure = "Run from its folder, or give problem=PATH.py:FUNCTION." if is_missing else "Mend it there."
        if not frames:
            cure = "Put @headrace.problem(...) above the function."
        raise InputError(f"{place}: {type(error).__name__}: {error}. {cure}") from error
    if not isinstance(graph := getattr(built, "graph", None), Graph):
        raise InputError(f"problem={word} gives no problem. Put @headrace.problem(...) above the function.")
    return graph
