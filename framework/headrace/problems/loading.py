"""A problem from the command line's keys: a bundled name, `module:function`, or a StochOptFormat file."""

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from headrace.base import bundled
from headrace.base.errors import InputError, suggest
from headrace.base.user_code import names_in, running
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
            with running("problem", settings.problem, ""):
                return str(names_in(module or f"headrace_conf.problems.{name}")[name].sense)
    return load_graph(settings).sense


def _declared(word: str, parameters: dict[str, Any]) -> Graph:
    module, _, name = word.rpartition(":")
    if not module and name not in (known := bundled.problem_names()):
        raise InputError(
            f"There is no bundled problem named '{name}'; {suggest(name, known)}. For your own, give "
            "problem=MODULE:FUNCTION, or problem_file=PATH."
        )
    with running("problem", word, "Put @headrace.problem(...) above the function."):
        names = names_in(module or f"headrace_conf.problems.{name}")
        if name not in names:
            functions = [key for key, thing in names.items() if hasattr(thing, "__wrapped__")]
            raise InputError(f"problem={word}: {module} has no '{name}'; {suggest(name, functions)}")
        built = names[name](**parameters) if callable(names[name]) or parameters else names[name]
    if not isinstance(graph := getattr(built, "graph", None), Graph):
        raise InputError(f"problem={word} gives no problem. Put @headrace.problem(...) above the function.")
    return graph
