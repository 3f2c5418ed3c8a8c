"""Straight-line SymPy code, for one point."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import sympy as sp

Step = tuple[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Routine:
    name: str
    summary: str
    arguments: tuple[sp.Symbol, ...]
    steps: tuple[Step, ...]
    results: tuple[sp.Expr, ...]
    derivative: sp.Expr | None = None  # by its one argument, if that of its steps would be wrong somewhere

    def inlined(self) -> tuple[sp.Expr, ...]:
        """The results in terms of the arguments alone."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in self.steps:
            values[symbol] = value.xreplace(values)
        return tuple(result.xreplace(values) for result in self.results)

    def __call__(self, *arguments: Any) -> sp.Expr:
        """A call of this routine, for use inside another."""
        return sp.Function(self.name)(*arguments)


class Builder:
    """Collects steps. A named step is also a fence: SymPy cannot regroup arithmetic across it."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def let(self, name: str, value: Any) -> sp.Symbol:
        self.steps.append((sp.Symbol(name, real=True), sp.S(value)))
        return self.steps[-1][0]

    def routine(self, name: str, summary: str, arguments: Iterable[sp.Symbol], *results: Any) -> Routine:
        return Routine(name, summary, tuple(arguments), tuple(self.steps), tuple(map(sp.S, results)))


def shared(name: str, summary: str, arguments: Iterable[sp.Symbol], *results: sp.Expr) -> Routine:
    """A routine whose steps are the common subexpressions of its results."""
    steps, reduced = sp.cse(results, symbols=sp.numbered_symbols("part"))
    return Routine(name, summary, tuple(arguments), tuple(steps), tuple(reduced))


def reals(names: str) -> tuple[sp.Symbol, ...]:
    return sp.symbols(names, real=True, seq=True)


def number(value: Any) -> sp.Expr:
    """An mpmath value as a SymPy one, at its full precision."""
    return sp.Integer(int(value)) if value in (-1, 0, 1) else sp.Float(value, mp.mp.dps)


def horner(coefficients: Sequence[Any], variable: sp.Expr) -> sp.Expr:
    """The polynomial with these coefficients, lowest power first, in nested form."""
    value = sp.S(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + variable * value
    return value


def nested(polynomial: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Horner's form in each variable in turn."""
    if not variables or not polynomial.free_symbols:
        return polynomial
    rows = sp.Poly(polynomial, variables[0], domain=sp.EXRAW).all_coeffs()[::-1]
    return horner([nested(row, variables[1:]) for row in rows], variables[0])
