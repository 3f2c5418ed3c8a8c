"""Printing of a formula as text, as LaTeX, or as a Python function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..latex import latex, text
from . import python_style, typesetting
from .orbit_sums import OrbitSum
from .readable import joined, ordered_terms, readable


class Signature(NamedTuple):
    name: str  # in Python
    left: str  # its name in LaTeX
    variables: Sequence[sp.Symbol]  # those that come first, even if the formula lacks them
    defaults: Mapping[str, sp.Expr | None]  # of the shape's parameters; None for one that has no usable default
    ranges: Mapping[str, sp.Tuple]  # by parameter: its lower bound, itself, and its upper bound
    orbit_sum: Callable[[], OrbitSum | None]  # the same formula as a sum over symmetries, if it has that form
    notes: Sequence[str] = ()


def _variables(formula: Any, signature: Signature) -> list[sp.Symbol]:
    return [symbol for symbol in formula.free_symbols if symbol.name not in signature.defaults]


def _as_text(formula: Any, signature: Signature) -> str:
    formula, variables = readable(formula), _variables(formula, signature)
    if isinstance(formula, sp.MatrixBase):
        return text(sp.Tuple(*formula))
    return joined([text(term) for term in ordered_terms(formula, variables)])


def _lines(formula: Any, signature: Signature) -> list[str]:
    is_long = not typesetting.fits_a_line(latex(formula))
    if is_long and (by_orbits := signature.orbit_sum()) is not None:
        return typesetting.orbit_sum_lines(signature.left, by_orbits)
    return typesetting.equation_lines(signature.left, formula, _variables(formula, signature))


def _as_latex_line(formula: Any, signature: Signature) -> str:
    return typesetting.one_line(readable(formula), _variables(formula, signature))


def _as_latex(formula: Any, signature: Signature) -> str:
    line = _as_latex_line(formula, signature)
    return line if typesetting.fits_a_line(line) else typesetting.environment(_lines(readable(formula), signature))


def _as_align(formula: Any, signature: Signature) -> str:
    return typesetting.environment(_lines(readable(formula), signature), "align*")


def _as_python(formula: Any, signature: Signature) -> str:
    name, _, variables, defaults, ranges, _, notes = signature
    return python_style.module([python_style.function(name, formula, variables, defaults, ranges, notes)])


STYLES: dict[str, Callable[[Any, Signature], str]] = {
    "text": _as_text,
    "latex": _as_latex,
    "python": _as_python,
    "align": _as_align,
    "latex-line": _as_latex_line,
}
