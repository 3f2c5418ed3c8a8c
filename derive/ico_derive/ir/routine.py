"""A routine is straight-line code for one point, as a list of SymPy assignments."""

import itertools
import operator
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
    unrounded: tuple[sp.Expr, ...] = ()  # its results with exact constants, if those in its steps are rounded

    def inlined(self) -> tuple[sp.Expr, ...]:
        """Return the results in terms of the arguments alone."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in self.steps:
            values[symbol] = value.xreplace(values)
        return tuple(result.xreplace(values) for result in self.results)

    def __call__(self, *arguments: Any) -> sp.Expr:
        """Return a call of this routine, for use inside another."""
        return sp.Function(self.name)(*arguments)


class Builder:
    """A collector of assignments. SymPy cannot regroup arithmetic across a named step, which fixes the rounding."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def let(self, name: str, value: Any) -> sp.Symbol:
        self.steps.append((sp.Symbol(name, real=True), sp.S(value)))
        return self.steps[-1][0]

    def routine(self, name: str, summary: str, arguments: Iterable[sp.Symbol], *results: Any) -> Routine:
        return Routine(name, summary, tuple(arguments), tuple(self.steps), tuple(map(sp.S, results)))


def needed_steps(steps: Sequence[Step], results: Iterable[sp.Expr]) -> tuple[Step, ...]:
    """Keep only the steps on which these results depend."""
    wanted, kept = sp.Tuple(*results).free_symbols, []
    for symbol, value in reversed(steps):
        if symbol in wanted:
            wanted |= value.free_symbols
            kept.append((symbol, value))
    return tuple(reversed(kept))


def with_cse(name: str, summary: str, arguments: Iterable[sp.Symbol], *results: sp.Expr) -> Routine:
    """Make a routine whose steps are the common subexpressions of its results."""
    steps, reduced = sp.cse(results, symbols=sp.numbered_symbols("part"))
    return Routine(name, summary, tuple(arguments), tuple(steps), tuple(reduced))


def reals(names: str) -> tuple[sp.Symbol, ...]:
    return sp.symbols(names, real=True, seq=True)


def number(value: Any) -> sp.Expr:
    """Convert an mpmath value to SymPy, at mpmath's working precision."""
    return sp.Integer(int(value)) if value in (-1, 0, 1) else sp.Float(value, mp.mp.dps)


def horner(coefficients: Sequence[Any], variable: sp.Expr) -> sp.Expr:
    """Return the polynomial with these coefficients, lowest power first, in Horner's form."""
    value = sp.S(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + variable * value
    return value


Terms = dict[tuple[int, ...], sp.Expr]  # the coefficient of each product of powers


def terms_of(polynomial: sp.Expr, variables: Sequence[sp.Symbol]) -> Terms:
    """Multiply a polynomial out. For one in Horner's form, this is much quicker than SymPy's `expand`."""
    if polynomial.free_symbols.isdisjoint(variables):
        return {(0,) * len(variables): polynomial}
    if polynomial.is_Symbol:
        return {tuple(int(variable == polynomial) for variable in variables): sp.S.One}
    operands = [polynomial.base] * int(polynomial.exp) if polynomial.is_Pow else polynomial.args
    result, *others = (terms_of(operand, variables) for operand in operands)
    for other in others:
        listed = [*result.items(), *other.items()]
        if not polynomial.is_Add:
            pairs = itertools.product(result.items(), other.items())
            listed = [(tuple(map(operator.add, p, r)), a * b) for (p, a), (r, b) in pairs]
        result = {}
        for powers, coefficient in listed:
            result[powers] = result[powers] + coefficient if powers in result else coefficient
    return result


def nested_terms(terms: Terms, variables: Sequence[sp.Symbol]) -> sp.Expr:
    if not terms or not variables:
        return terms.get((), sp.S.Zero)
    rows: list[Terms] = [{} for _ in range(max(powers[0] for powers in terms) + 1)]
    for powers, coefficient in terms.items():
        rows[powers[0]][powers[1:]] = coefficient
    return horner([nested_terms(row, variables[1:]) for row in rows], variables[0])


def nested(polynomial: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Rewrite a polynomial in Horner's form, in each variable in turn."""
    return nested_terms(terms_of(polynomial, variables), variables)
