"""`headrace.problem`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from headrace.problems.declaration import Options, declared_graph
from headrace.problems.model import Problem


def problem(
    stages: int | None = None,
    sense: str | None = None,
    discount: Any = 1,
    repeat: bool = False,
    risk: Any = None,
    regimes: Any = None,
    transitions: Any = None,
    initial_regime: Any = None,
    future_bound: float | None = None,
) -> Callable[[Callable[..., Any]], Callable[..., Problem]]:
    """Turns a function that describes one stage into one that builds the whole problem.

    That one takes the first function's parameters, and any of these options anew.

    >>> import headrace
    >>> @headrace.problem(stages=2, sense="max")
    ... def newsvendor(s, price=1.5):
    ...     papers = s.state("papers", 0, initial=0)
    ...     sold = s.control("sold", 0, s.random("demand", [10, 14], [0.4, 0.6]))
    ...     s.require(sold <= papers.before)
    ...     s.objective(price * sold - papers.after)
    >>> round(headrace.solve(newsvendor(), "sddpc").bound, 6)
    5.0
    """
    options = Options(stages, sense, discount, repeat, risk, regimes, transitions, initial_regime, future_bound)

    def decorate(describe: Callable[..., Any]) -> Callable[..., Problem]:
        @functools.wraps(describe)
        def build(*arguments: Any, **given: Any) -> Problem:
            named = inspect.signature(describe).bind_partial(None, *arguments).arguments
            return Problem(declared_graph(describe, options, dict(list(named.items())[1:]) | given))

        vars(build)["sense"] = sense
        return build

    return decorate
