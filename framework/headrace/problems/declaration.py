"""From a function that describes one stage to the policy graph of all the stages and regimes."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core import registry
from headrace.core.outlook import MOST_CYCLE_DISCOUNT, RiskMeasure
from headrace.problems.builder import Draft, Key, StageBuilder, checked_chances
from headrace.problems.expressions import Symbols
from headrace.problems.graph import Arc, Graph, Node
from headrace.problems.stage import StageProblem

MOST_NODES = 100_000


@dataclass(frozen=True)
class Options:
    """What `headrace.problem` is given."""

    stages: Any = None
    sense: Any = None
    discount: Any = 1
    repeat: bool = False
    risk: Any = None
    regimes: Any = None
    transitions: Any = None
    initial_regime: Any = None
    future_bound: float | None = None


def declared_graph(describe: Callable[..., Any], options: Options, given: dict[str, Any]) -> Graph:
    """`given` holds the function's parameters, and any options anew. A name that is both serves as both."""
    name, accepted = getattr(describe, "__name__", "problem"), list(inspect.signature(describe).parameters.values())[1:]
    checker, known = Symbols(name), [parameter.name for parameter in accepted if "VAR" not in parameter.kind.name]
    option_names = [option.name for option in fields(Options)]
    options = replace(options, **{key: value for key, value in given.items() if key in option_names})
    parameters = {key: value for key, value in given.items() if key in known or key not in option_names}
    parameters |= {key: value for key, value in vars(options).items() if key in known and value is not None}
    try:
        inspect.signature(describe).bind(None, **parameters)
    except TypeError as error:
        unknown = [key for key in parameters if key not in known]
        cure = suggest(unknown[0], [*known, *option_names]) if unknown else "give it"
        raise InputError(f"{name}() {str(error).replace('missing', 'is missing')}; {cure}") from None
    regimes, transitions, first = _checked_weather(options, checker)
    drafts = []
    for t in range(options.stages):
        for regime in regimes:
            drafts.append(Draft(Symbols(f"stage {t + 1}" + (f", regime {regime}" if regime is not None else ""))))
            describe(StageBuilder(drafts[-1], t, regime), **parameters)
    nodes = _nodes(regimes, transitions, first, _checked_discounts(options, checker), options.repeat)
    stages, start = finished_stages(drafts, nodes, options.sense)
    plain = {key: value for key, value in parameters.items() if isinstance(value, str | int | bool | float)}
    return Graph(
        name,
        options.sense,
        [column.removesuffix(".before") for column in stages[0].names[: len(start)]],
        start,
        stages,
        nodes,
        tuple(str(regime) for regime in regimes if regime is not None),
        _checked_risk(options.risk, checker),
        None if options.future_bound is None else checker.number(options.future_bound),
        {
            "parameters": {
                key: value for key, value in plain.items() if not isinstance(value, float) or math.isfinite(value)
            }
        },
    )


def _checked_risk(risk: Any, checker: Symbols) -> RiskMeasure | None:
    if isinstance(risk, RiskMeasure):
        return None if risk.is_neutral else risk
    if not isinstance(risk, Mapping | None) or set(risk or ()) in ({"weight"}, {"tail"}):
        checker.refuse('risk needs both a weight and a tail, as in risk={"weight": 0.5, "tail": 0.2}.')
    return registry.risk_measure(dict(risk or {}))


def _checked_discounts(options: Options, checker: Symbols) -> list[float]:
    given = [options.discount] * options.stages if np.ndim(options.discount) == 0 else options.discount
    discounts = list(map(checker.number, given))
    if len(discounts) != options.stages or not all(0 < discount <= 1 for discount in discounts):
        checker.refuse(
            f"discount must be above 0 and at most 1: one number, or one for each of {options.stages} stages."
        )
    if options.repeat and math.prod(discounts) > MOST_CYCLE_DISCOUNT:
        checker.refuse(f"to repeat, the discounts must multiply to at most {MOST_CYCLE_DISCOUNT}. Give discount=0.95.")
    return discounts


def _checked_weather(options: Options, checker: Symbols) -> tuple[list[Any], list[Floats], int]:
    """The regimes, each stage's matrix of transitions, and the regime before the first stage."""
    if isinstance(options.stages, bool) or not isinstance(options.stages, int | np.integer) or options.stages < 1:
        checker.refuse(f"stages={options.stages!r} is not a count. Give a whole number, 1 or more.")
    if options.sense not in ("min", "max") or options.repeat not in (True, False):
        checker.refuse('give sense="min" or sense="max", and for repeat either True or False.')
    given, count = options.regimes, options.stages
    listed = range(given) if isinstance(given, int | np.integer) else [None] if given is None else given
    if not np.iterable(listed):
        checker.refuse("give regimes as a list of different names, or as their number.")
    regimes = list(islice(listed, MOST_NODES + 1))
    names = list(map(str, regimes))
    if count * len(regimes) > MOST_NODES:
        checker.refuse(f"stages times regimes passes the limit of {MOST_NODES:,}. Give fewer.")
    if given is None:
        if options.transitions is not None or options.initial_regime is not None:
            checker.refuse("transitions and initial_regime need regimes. Give regimes=[...].")
        return regimes, [np.ones((1, 1))] * count, 0
    if isinstance(given, str) or not regimes or len(set(names)) < len(names) or options.transitions is None:
        checker.refuse("give regimes as a list of different names, and transitions[before][now] between them.")
    if options.initial_regime is not None and str(options.initial_regime) not in names:
        checker.refuse(f"initial_regime={options.initial_regime}: {suggest(str(options.initial_regime), names)}")

    def by_regime(entries: Any, missing: Any) -> list[Any]:
        if not isinstance(entries, Mapping):
            return list(entries) if np.iterable(entries) else [entries]
        for word in set(map(str, entries)) - set(names):
            checker.refuse(f"transitions: '{word}' is not a regime; {suggest(word, names)}")
        return [{str(key): entry for key, entry in entries.items()}.get(name, missing) for name in names]

    def matrix(rows: Any, where: str) -> Floats:
        if len(rows := by_regime(rows, ())) != len(regimes):
            checker.refuse(f"transitions{where} must have a row for each of the {len(regimes)} regimes.")
        whose = [f"the transitions from {name}{where}" for name in names]
        return np.array(
            [checked_chances(by_regime(row, 0), len(names), what, checker) for row, what in zip(rows, whose)]
        )

    first_entry = options.transitions
    for _ in range(2):
        first_entry = next(iter(by_regime(first_entry, 0)), 0)
    is_by_stage = np.iterable(first_entry)
    if is_by_stage and len(options.transitions) != count:
        checker.refuse(
            f"transitions has {len(options.transitions)} matrices. Give one, or one for each of {count} stages."
        )
    matrices = (
        [matrix(rows, f" into stage {t}") for t, rows in enumerate(options.transitions, 1)]
        if is_by_stage
        else [matrix(options.transitions, "")] * count
    )
    return regimes, matrices, 0 if options.initial_regime is None else names.index(str(options.initial_regime))


def _nodes(
    regimes: list[Any], transitions: list[Floats], first: int, discounts: list[float], repeats: bool
) -> list[Node]:
    def arcs(t: int, before: int) -> list[Arc]:
        return [Arc(t * len(regimes) + now, p) for now, p in enumerate(transitions[t][before].tolist()) if p]

    nodes: list[Node] = []
    for t, discount in enumerate(discounts):
        for k, regime in enumerate(regimes):
            onward = arcs((t + 1) % len(discounts), k) if repeats or t + 1 < len(discounts) else []
            nodes.append(Node("", t, None if regime is None else str(regime), len(nodes), onward, discount))
    return [*nodes, Node("", -1, None, -1, arcs(0, first), 1.0)]


def finished_stages(drafts: Sequence[Draft], nodes: Sequence[Node], sense: str) -> tuple[list[StageProblem], Floats]:
    """Also the initial states. Every stage must carry every state on."""
    declared = {key: state for draft in reversed(drafts) for key, state in draft.states.items()}
    keys = list(dict.fromkeys(key for draft in drafts for key in draft.states))
    for node in nodes[:-1]:
        draft, later = drafts[node.stage], [drafts[nodes[arc.target].stage].states for arc in node.arcs]
        for key in keys:
            state, place = draft.states.get(key), draft.symbols.place
            if state is None:
                raise InputError(
                    f"{declared[key].source}: {place} forgets the state {key[1]}. Declare it in every stage; to carry "
                    "it through one unchanged, require its .after to equal its .before."
                )
            if (
                not state.is_set
                and not draft.is_fixed(state)
                and any(key in states and states[key].is_read for states in later)
            ):
                raise InputError(
                    f"{state.source}: {place} forgets the state {key[1]}: nothing uses its .after, so the next stage "
                    "would get any amount for free. Say how it follows from .before; or, if it is a free choice, "
                    "write s.objective(0 * its .after)."
                )
            if not node.t and state.initial != declared[key].initial:
                raise InputError(f"{state.source}: the state {key[1]} starts from two values. Give it one initial=.")
    full_names, sign = _full_names(drafts, keys), 1.0 if sense == "max" else -1.0
    start = np.array([declared[key].initial for key in keys], float)
    return [draft.finished(keys, full_names, sign) for draft in drafts], start


def _full_names(drafts: Sequence[Draft], states: list[Key]) -> dict[Key, str]:
    """A name that several parts have is preceded by the part's. One that is taken even so ends in `_2`."""
    groups = {key for draft in drafts for key in draft.keys}, {key for draft in drafts for key in draft.row_keys}
    owners = Counter(name for _, name in groups[0]) | Counter(name for _, name in groups[1])
    names = {key: f"{key[0]}.{key[1]}" if key[0] and owners[key[1]] > 1 else key[1] for key in groups[0] | groups[1]}
    state_columns = {names[key] + ending for key in states for ending in (".before", ".after")}
    for group, taken in zip(groups, (state_columns, set[str]())):
        for key in sorted(group, key=lambda key: (names[key] != key[1], key[0] or "", key[1])):
            while names[key] in taken:
                names[key] += "_2"
            taken.add(names[key])
    return names
