"""Prints a formula as text, as LaTeX, or as a Python function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from ..latex import latex

_LARGEST_WHOLE = 2**53  # NumPy takes no root of a Python integer that outgrows its own


class Signature(NamedTuple):
    name: str
    variables: Sequence[sp.Symbol]  # those that come first, even if the formula lacks them
    defaults: Mapping[str, sp.Expr]  # of the shape's parameters


class _Printer(NumPyPrinter):
    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < _LARGEST_WHOLE else repr(float(number))


def _as_text(formula: Any, _: Signature) -> str:
    return str(tuple(formula) if isinstance(formula, sp.MatrixBase) else formula)


def _as_latex(formula: Any, _: Signature) -> str:
    return latex(formula)


def _as_python(formula: Any, signature: Signature) -> str:
    others = {symbol.name for symbol in formula.free_symbols - set(signature.variables)} - signature.defaults.keys()
    arguments = [*map(str, signature.variables), *sorted(others)]
    arguments += [f"{name}={float(value.n(40))!r}" for name, value in signature.defaults.items()]
    entries = formula if isinstance(formula, sp.MatrixBase) else [formula]
    lines = ["import numpy", "", "", f"def {signature.name}({', '.join(arguments)}):"]
    if signature.name in ("form_factor", "moment"):
        lines.append("    # Near a zero of a divisor this loses digits; the generated module does not.")
    return "\n".join([*lines, f"    return {', '.join(map(_Printer().doprint, entries))}"])


STYLES: dict[str, Callable[[Any, Signature], str]] = {"text": _as_text, "latex": _as_latex, "python": _as_python}
