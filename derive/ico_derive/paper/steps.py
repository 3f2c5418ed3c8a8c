"""The integrals over z, x and y, one at a time (Suppl. IV, V and VII to IX), in the constants of the limits.

A rate is the derivative of a term's phase by the variable of integration.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from ..kernels.simplex import RATE, wave
from . import limits
from .symbols import LEMMA_SYMBOLS, P, Q, R

qx, qy, qz = Q
x, y, z = R
HIGHEST_POWER = 2  # of y; each of the first two integrals can raise it by one


class Term(NamedTuple):
    """The product polynomial·wave(phase). The polynomial is in the coordinates, and the phase is linear in them."""

    polynomial: sp.Expr
    phase: sp.Expr


class Integral(NamedTuple):
    terms: list[Term]
    divisors: list[sp.Expr]  # the rates that it divides by


@cache
def lemma() -> sp.Expr:
    """Return ∫ (a y² + b y + c) exp(ω y) dy, divided by exp(ω y)."""
    a, b, c, omega = LEMMA_SYMBOLS
    antiderivative = sp.integrate((a * y**2 + b * y + c) * sp.exp(omega * y), y)
    return sp.collect(sp.expand(antiderivative * omega / sp.exp(omega * y)), y) / omega


def powers_of(variable: sp.Symbol, polynomial: sp.Expr) -> list[sp.Expr]:
    """Return a polynomial's coefficients, from the lowest power up."""
    return [sp.diff(polynomial, variable, n).subs(variable, 0) / sp.factorial(n) for n in range(HIGHEST_POWER + 1)]


def integrated(terms: Sequence[Term], variable: sp.Symbol, vanishes: Callable[[sp.Expr], bool]) -> Integral:
    """Integrate between the variable's limits. Each term gives one at the upper limit, then one at the lower.

    `vanishes` tells whether a rate is 0 in the case at hand. The integrand is then a plain polynomial.
    """
    low, high = limits.cartesian()[variable.name]
    result, divisors = [], []
    for polynomial, phase in terms:
        rate, coefficients = sp.diff(phase, variable), powers_of(variable, polynomial)
        if vanishes(rate):
            antiderivative = sp.Add(
                *(coefficient * variable ** (n + 1) / (n + 1) for n, coefficient in enumerate(coefficients))
            )
            difference = antiderivative.subs(variable, high) - antiderivative.subs(variable, low)
            result.append(Term(difference, phase.subs(variable, 0)))
            continue
        divisors.append(rate)
        antiderivative = lemma().xreplace({y: variable, **dict(zip(LEMMA_SYMBOLS, [*coefficients[::-1], RATE * rate]))})
        for sign, end in (1, high), (-1, low):
            result.append(Term(sign * antiderivative.subs(variable, end), phase.subs(variable, end)))
    return Integral(result, divisors)


@cache
def e_function(order: int) -> tuple[sp.Expr, sp.Expr]:
    """Return the derivative of E(p) = ∫ wave(p·y) dy of this order: where p ≠ 0, and at 0."""
    terms = integrated([Term(sp.S.One, P * y)], y, lambda _: False).terms
    derivative = sp.diff(sum(polynomial * wave(phase) for polynomial, phase in terms), P, order)
    divisor = RATE * P ** (order + 1)
    numerator = sp.collect(sp.expand(derivative * divisor), wave(terms[0].phase))
    return numerator / divisor, sp.integrate((RATE * y) ** order, (y, *limits.cartesian()["y"]))
