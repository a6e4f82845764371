"""Linear expressions in a stage's variables, whose coefficients may be random, and relations between them."""

import math
import operator
import os
import sys
from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from headrace.base.errors import InputError
from headrace.problems.stage import CERTAIN, CONSTANT, FUNCTIONS, Formula

_LIBRARIES = tuple(f"{folder}{os.sep}" for folder in (Path(__file__).parent.parent, Path(np.__file__).parent))
_ONE = (CONSTANT, CERTAIN)
_SHORT = 32  # terms; a longer sum is not copied for each one that is added to it

Factors = dict[tuple[int, int], float]


def callers_line() -> str:
    """The place in the user's code that led here."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"


class Symbols:
    """The variables and the random figures of one stage, by the numbers that expressions know them by."""

    def __init__(self, place: str, source: Callable[[], str] = callers_line) -> None:
        self.place, self.source = place, source
        self.names: list[str] = []
        self.figures: list[int | Formula] = []
        self.figure_sources: list[str] = []

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.source()} ({self.place}): {message}")

    def variable(self, name: str) -> "Expression":
        self.names.append(name)
        return Expression(self, {(len(self.names) - 1, CERTAIN): 1.0})

    def figure(self, figure: int | Formula) -> int:
        self.figures.append(figure)
        self.figure_sources.append(self.source())
        return len(self.figures)

    def number(self, value: Any) -> float:
        if not isinstance(value, Real | np.bool_):
            cure = "write its .before or its .after" if hasattr(value, "before") else "give a number or an expression"
            self.refuse(f"{value!r:.60} cannot stand in a linear expression; {cure}.")
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            self.refuse("a figure here is too large for a number. Use larger units.")
        if not math.isfinite(value):
            self.refuse(f"a figure here is {'NaN' if value != value else value}. Give a finite number.")
        return float(value)

    def expression(self, value: Any) -> "Expression":
        if not isinstance(value, Expression):
            return Expression(self, {_ONE: self.number(value)})
        if value.symbols is not self:
            self.refuse("an expression belongs to another stage. Carry it from stage to stage as a state.")
        return value


class _Addition(NamedTuple):
    """A few terms that are yet to be added to a long expression."""

    long: "Expression"
    terms: Factors
    sign: float
    is_in_front: bool


def _add_to(terms: Factors, more: Factors, sign: float) -> None:
    for key, value in more.items():
        terms[key] = terms.get(key, 0.0) + sign * value


class Expression:
    """`terms[variable, figure]` is the factor of their product."""

    __slots__ = ("_terms", "symbols")
    __hash__ = object.__hash__

    def __init__(self, symbols: Symbols, terms: Factors | _Addition) -> None:
        self.symbols, self._terms = symbols, terms

    @property
    def terms(self) -> Factors:
        """In the order in which they were written, on which a problem's fingerprint depends."""
        if isinstance(self._terms, dict):
            return self._terms
        additions, first = [], self
        while isinstance(first._terms, _Addition):
            additions.append(first._terms)
            first = first._terms.long
        terms = first._terms.copy()
        for addition in reversed(additions):
            _add_to(terms, addition.terms, addition.sign)
        self._terms = {key: 0.0 for addition in additions if addition.is_in_front for key in addition.terms} | terms
        return self._terms

    @property
    def _is_long(self) -> bool:
        return isinstance(self._terms, _Addition) or len(self._terms) > _SHORT

    @property
    def variables(self) -> list[str]:
        return [self.symbols.names[column] for column, _ in self.terms if column != CONSTANT]

    def _scaled(self, factor: float) -> "Expression":
        return Expression(self.symbols, {key: factor * value for key, value in self.terms.items()})

    def _plus(self, other: Any, sign: float) -> "Expression":
        other = self.symbols.expression(other)
        if self._is_long:
            return Expression(self.symbols, _Addition(self, other.terms, sign, False))
        if other._is_long and sign > 0:
            return Expression(self.symbols, _Addition(other, self.terms, sign, True))
        terms = self.terms.copy()
        _add_to(terms, other.terms, sign)
        return Expression(self.symbols, terms)

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self._plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self._plus(other, -1.0)

    def __rsub__(self, other: Any) -> "Expression":
        return self._scaled(-1.0)._plus(other, 1.0)

    def __neg__(self) -> "Expression":
        return self._scaled(-1.0)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Expression):
            return NotImplemented if isinstance(other, np.ndarray) else self._scaled(self.symbols.number(other))
        linear, figure = (other, self) if self.symbols.expression(other).variables else (self, other)
        if figure.variables:
            product = (
                f"{self.variables[0]} times {other.variables[0]} is a product of two variables, which is not linear"
            )
            self.symbols.refuse(f"{product}. Make one a number or a random figure, or use linear pieces.")
        terms: Factors = {}
        for (column, first), value in linear.terms.items():
            for (_, second), factor in figure.terms.items():
                both = Formula("multiply", [[(first, 1.0)], [(second, 1.0)]])
                key = column, self.symbols.figure(both) if first and second else first or second
                terms[key] = terms.get(key, 0.0) + value * factor
        return Expression(self.symbols, terms)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Expression):
            return self * _formula("divide", 1.0, other)
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not self.symbols.number(other):
            self.symbols.refuse("this divides by 0. Give another divisor.")
        return self._scaled(1 / float(other))

    def __rtruediv__(self, other: Any) -> "Expression":
        return _formula("divide", other, self)

    def __pow__(self, other: Any) -> "Expression":
        return _formula("power", self, other)

    def __rpow__(self, other: Any) -> "Expression":
        return _formula("power", other, self)

    def __abs__(self) -> "Expression":
        return _formula("absolute", self)

    def _related(self, other: Any, low: float, high: float) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, float) and math.isinf(other) and other in (-low, -high):  # no limit at all
            return Relation(self, -math.inf, math.inf)
        if isinstance(other, Expression) and not self.variables:  # so that a dual is that of the side with no variable
            return Relation(other - self, -high, -low)
        return Relation(self - other, low, high)

    def __eq__(self, other: Any) -> Any:
        return self._related(other, 0.0, 0.0)

    def __le__(self, other: Any) -> Any:
        return self._related(other, -math.inf, 0.0)

    def __ge__(self, other: Any) -> Any:
        return self._related(other, 0.0, math.inf)

    def _not_a_relation(self, _: Any) -> NoReturn:
        cure = (
            "" if self.variables else " For a random figure, use numpy.maximum or numpy.minimum, or list the results."
        )
        self.symbols.refuse(f"<, >, != and Python's min and max cannot be used here. Write ==, <= or >=.{cure}")

    __lt__ = __gt__ = __ne__ = _not_a_relation

    def __float__(self) -> NoReturn:
        self.symbols.refuse(
            "a variable or a random figure has no one value, since a stage is described once for all its outcomes. "
            "Work such figures out beforehand, and give them to s.random as rows of values."
        )

    __bool__ = __index__ = __float__

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        apply = _OPERATORS.get(function.__name__) or partial(_formula, function.__name__)

        def on_entries(*entries: Any) -> Any:
            return apply(*(entry.item() if isinstance(entry, np.generic) else entry for entry in entries))

        return np.frompyfunc(on_entries, len(operands), 1)(*(np.asarray(operand, object) for operand in operands))

    def __repr__(self) -> str:
        return f"an expression in {', '.join(self.variables) or 'random figures'}"


_OPERATORS: dict[str, Any] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv,
    "negative": operator.neg, "equal": operator.eq, "less_equal": operator.le, "greater_equal": operator.ge,
}  # fmt: skip


def _formula(function: str, *operands: Any) -> Expression:
    """A function of random figures is one more of them."""
    symbols = next(operand.symbols for operand in operands if isinstance(operand, Expression))
    expressions = list(map(symbols.expression, operands))
    if variables := [name for expression in expressions for name in expression.variables]:
        what = {"power": "a power of", "divide": "a division by"}.get(function, f"{function} of")
        symbols.refuse(f"{what} the variable {variables[0]} is not linear. Write it with linear pieces.")
    if function not in FUNCTIONS:
        symbols.refuse(f"{function} cannot take a random figure. Apply it to the values that s.random is given.")
    sums = [[(figure, factor) for (_, figure), factor in expression.terms.items()] for expression in expressions]
    return Expression(symbols, {(CONSTANT, symbols.figure(Formula(function, sums))): 1.0})


class Relation:
    """`low <= expression <= high`."""

    def __init__(self, expression: Expression, low: float, high: float) -> None:
        self.expression, self.low, self.high = expression, low, high

    def __bool__(self) -> NoReturn:
        self.expression.symbols.refuse(
            "a relation is neither true nor false before the stage is solved. Give each one to s.require by itself: "
            "not chained as in a <= x <= b, not in an `if`, and not as a comparison of whole arrays."
        )
