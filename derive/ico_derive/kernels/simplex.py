"""The mean of the plane wave exp(-2πi q·r) over an edge, a triangle or a tetrahedron.

By the Hermite-Genocchi formula, it is a divided difference of the exponential at the phases t = q·vertex. Each mean is
integrated here once. `triangle` and `series` rewrite it in numerically stable forms, and prove each form equal to the
integral.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.fields import FracElement

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.routine import Builder, reals
from .waves import meaning

RATE = -2 * sp.pi * sp.I
PHASES = reals("a b c d")
TRUNCATION = sp.Rational(1, 10**17)


def wave(phase: sp.Expr) -> sp.Expr:
    """Return the plane wave exp(-2πi·phase), for a phase in cycles."""
    return sp.exp(RATE * phase)


def is_zero(expression: sp.Expr) -> bool:
    return not as_fraction(expression)


def as_fraction(expression: sp.Expr) -> FracElement:
    """Return a canonical form of a rational function of phases and of their sines, cosines and waves."""
    exponential = meaning(expression).rewrite([sp.sin, sp.cos], sp.exp)
    half_waves = {symbol: sp.Symbol(f"wave_{symbol}") for symbol in sorted(exponential.free_symbols, key=str)}

    def as_monomial(exponent: sp.Expr) -> sp.Expr:
        phase = sp.expand(2 * exponent / RATE)
        require(phase.xreplace(dict.fromkeys(half_waves, 0)) == 0, "a phase has no constant part")
        return sp.prod(half ** phase.coeff(symbol) for symbol, half in half_waves.items())

    fractions, *_ = sp.field([sp.pi, *half_waves, *half_waves.values()], sp.QQ)
    # Reading π as -i·π makes every coefficient rational, up to one overall factor of i.
    rational = exponential.replace(sp.exp, as_monomial).subs(sp.pi, -sp.I * sp.pi)
    real, imaginary = (sp.factor_terms(rational * unit) for unit in (1, sp.I))
    return fractions.from_expr(imaginary if real.has(sp.I) else real)


@disk_cached
def vertex_weights(dimension: int) -> tuple[sp.Expr, ...]:
    """Return the weights in the mean over a simplex, which is Σ weight·wave(phase) over its corners.

    This is the recurrence of divided differences: integrating along an edge leaves the two faces at its ends.
    """
    if dimension == 0:
        return (sp.S.One,)
    s, start, step = sp.symbols("s start step", nonzero=True)
    antiderivative = sp.integrate(sp.exp(start + step * s), s)
    first, last = PHASES[0], PHASES[dimension]
    factor = dimension * (antiderivative / sp.exp(start + step * s)).simplify().subs(step, RATE * (last - first))
    lower = vertex_weights(dimension - 1)
    shifted = [weight.subs(dict(zip(PHASES, PHASES[1:])), simultaneous=True) for weight in lower]
    return tuple(sp.factor(factor * (end - begin)) for end, begin in zip([0, *shifted], [*lower, 0]))


def simplex_mean(phases: Sequence[sp.Expr]) -> sp.Expr:
    values = dict(zip(PHASES, phases))
    weights = vertex_weights(len(phases) - 1)
    return sp.Add(*(weight.xreplace(values) * wave(phase) for weight, phase in zip(weights, phases)))


def complete(order: int, variables: Sequence[sp.Expr]) -> sp.Expr:
    """Return the complete homogeneous symmetric polynomial, which is the sum of all monomials of this order."""
    return sp.Add(*(sp.Mul(*factors) for factors in itertools.combinations_with_replacement(variables, order)))


def series_coefficient(dimension: int, order: int) -> sp.Expr:
    """Return the coefficient in the mean over a simplex, Σ coefficient(order)·complete(order, phases).

    In the sum over corners, the power t^(order + dimension) of the wave's series gives that term.
    """
    return sp.factorial(dimension) * RATE**order / sp.factorial(order + dimension)


@cache
def series_length(dimension: int, largest_phase: sp.Expr) -> int:
    """Return the first order that no longer matters while every |phase| ≤ largest_phase."""
    return next(
        order
        for order in itertools.count(1)
        if abs(series_coefficient(dimension, order)).n() * sp.binomial(order + 2, 2) * largest_phase**order < TRUNCATION
    )


@cache
def check_series(dimension: int, orders: int = 4) -> None:
    weights = vertex_weights(dimension)
    for power in range(dimension + orders):
        term = sum(w * (RATE * t) ** power for w, t in zip(weights, PHASES)) / sp.factorial(power)
        order = power - dimension
        expected = series_coefficient(dimension, order) * complete(order, PHASES[: dimension + 1]) if order >= 0 else 0
        require(is_zero(term - expected), f"term {order} of the series in dimension {dimension} is right")


def check_nested_series(steps: Builder, value: sp.Expr, terms: Sequence[sp.Expr], claim: str) -> None:
    """Prove that a nested series, multiplied out, is the sum of these terms."""
    ring = sp.ring([*PHASES, sp.pi], sp.QQ)[0]
    known = {generator.as_expr(): generator for generator in ring.gens}

    def expanded(part: sp.Expr) -> Any:
        if part.is_Add or part.is_Mul:
            return (sum if part.is_Add else math.prod)(map(expanded, part.args))
        return expanded(part.base) ** int(part.exp) if part.is_Pow else known.get(part) or ring(part)

    for symbol, step in steps.steps:
        known[symbol] = expanded(step)
    require(expanded(value) == sum(map(expanded, terms)), claim)
