"""The language of a case's generic constraints. It is parsed as Python is, and never run."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from headrace_plugins.models.network.novomodelo.parts import Linear

_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
_MARK = "_"  # stands for @, and before `if`


class UnknownTermError(Exception):
    """A variable that the case may have, and a network has not."""


def parsed(text: str) -> ast.expr:
    try:
        return ast.parse(re.sub(r"@|\b(?=if\s*\()", _MARK, " ".join(text.split())), mode="eval").body
    except (SyntaxError, MemoryError) as error:
        raise ValueError("it cannot be parsed") from error


class Evaluator:
    """`named` gives what an @name stands for, and `variable` what a call does."""

    def __init__(
        self, named: Callable[[str], Linear], variable: Callable[[str, list[int], dict[str, int]], Linear]
    ) -> None:
        self._named, self._variable = named, variable

    def relation(self, node: ast.expr) -> tuple[Linear, type[ast.cmpop] | None]:
        """The left side less the right, and the operator between them."""
        match node:
            case ast.Compare(left, [ast.LtE() | ast.GtE() | ast.Eq() as sign], [right]):
                return self.linear(left) - self.linear(right), type(sign)
        return self.linear(node), None

    def linear(self, node: ast.expr) -> Linear:
        summands = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):  # a long sum is a deep tree
            summands.append(self.linear(node.right) * (1.0 if isinstance(node.op, ast.Add) else -1.0))
            node = node.left
        return Linear.total([self._summand(node), *reversed(summands)])

    def _summand(self, node: ast.expr) -> Linear:
        match node:
            case ast.Constant(int() | float() as figure):
                return Linear({}, np.float64(figure))
            case ast.Name(name) if name.startswith(_MARK):
                return self._named(name.removeprefix(_MARK))
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return self.linear(operand) * (1.0 if isinstance(sign, ast.UAdd) else -1.0)
            case ast.BinOp(left, ast.Mult(), right):
                first = self.linear(left)
                return first * self.data(right) if first.terms else self.linear(right) * first.constant
            case ast.BinOp(left, ast.Div(), right):
                return self.linear(left) * np.reciprocal(self.data(right))
            case ast.Call(ast.Name("_if"), [condition, then, otherwise], []):
                first, second = self.linear(then), self.linear(otherwise)
                if any(map(np.any, (first - second).terms.values())):
                    raise ValueError("the branches of an if() may differ only in data")
                return Linear(first.terms, np.where(self.condition(condition), first.constant, second.constant))
            case ast.Call(ast.Name(name), arguments, keywords):
                return self._variable(name, list(map(_id, arguments)), {str(k.arg): _id(k.value) for k in keywords})
        raise ValueError(f"'{ast.unparse(node)[:60]}' is no number, @name, variable or arithmetic on them")

    def data(self, node: ast.expr) -> Any:
        if (linear := self.linear(node)).terms:
            raise ValueError(f"'{ast.unparse(node)[:60]}' has a variable where only data may stand")
        return linear.constant

    def condition(self, node: ast.expr) -> Any:
        match node:
            case ast.BoolOp(join, values):
                holds = np.broadcast_arrays(*map(self.condition, values))
                return np.all(holds, axis=0) if isinstance(join, ast.And) else np.any(holds, axis=0)
            case ast.Compare(left, [sign], [right]) if type(sign) in _COMPARISONS:
                return _COMPARISONS[type(sign)](self.data(left), self.data(right))
        raise ValueError(f"'{ast.unparse(node)[:60]}' is no comparison")


def _id(node: ast.expr) -> int:
    match node:
        case ast.Constant(int() | float() as number) if float(number).is_integer():
            return int(number)
    raise ValueError(f"'{ast.unparse(node)[:60]}' is no id")
