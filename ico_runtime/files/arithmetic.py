"""Expressions in a particle file, such as "inner + 40". They are parsed, and never run."""

import ast
import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ico_common.text import expression_tree

_LONGEST = 300  # characters; so short a text cannot nest deeper than Python's stack allows
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "cbrt", "exp", "log", "sin", "cos", "tan")}
CONSTANTS = {"pi": math.pi}


@lru_cache(maxsize=256)
def parsed(text: str) -> ast.expr | None:
    """Parse an expression, or return None if the text is not one."""
    return expression_tree(text) if len(text) <= _LONGEST else None


def _value(node: ast.expr, known: dict[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            return known[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, known))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, known))
    raise TypeError(
        f"{ast.unparse(node)[:40]!r} is not allowed; use numbers, names, + - * / ^ and {', '.join(_FUNCTIONS)}"
    )


def evaluated(tree: ast.expr, known: dict[str, Any]) -> float:
    for name, value in known.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f"{name} is not a real number, so no expression can use it")
    try:
        result = _value(tree, known)
    except (ArithmeticError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"{ast.unparse(tree)[:60]!r} has no finite, real value")
    return result
