"""The mean of the intensity over all directions of q, as a series."""

import math
from collections.abc import Mapping, Sequence

import sympy as sp

from ..kernels.simplex import RATE
from ..vectors import Vector
from .algebra import Algebra, Quotient
from .tidy import expression, product


def sphere_mean(powers: Sequence[int]) -> sp.Rational:
    """Average x^m y^n z^p over the unit sphere."""
    if any(power % 2 for power in powers):
        return sp.S.Zero
    return math.prod(sp.factorial2(power - 1) for power in powers) / sp.factorial2(sum(powers) + 1)


def _mean_over_directions(polynomial: Quotient) -> Quotient:
    """Average a polynomial whose first three variables are the components of a unit vector."""
    algebra = polynomial.algebra
    numerator = algebra.ring.zero
    for powers, coefficient in polynomial.numerator.items():
        numerator += algebra.ring({(0, 0, 0, *powers[3:]): coefficient * sp.QQ.convert(sphere_mean(powers[:3]))})
    return Quotient(algebra, numerator, polynomial.factors)


def mean_intensity_coefficients(
    phase_integrals: Sequence[sp.Expr], q: Vector, generic: Mapping[sp.Symbol, sp.Expr]
) -> dict[int, sp.Expr]:
    """Return the coefficient of each even power of |q|, from ∫ density·(q·r)^n d³r for each n.

    F's term of degree n is RATE^n/n! times that integral, and its conjugate has (-RATE)^n. Odd degrees average to 0.
    """
    algebra = Algebra(phase_integrals, q, generic)
    terms, conjugates = (
        [
            algebra(integral.xreplace({sp.I: unit})) * sp.Rational(1, math.factorial(n))
            for n, integral in enumerate(phase_integrals)
        ]
        for unit in (sp.I, -sp.I)
    )
    coefficients = {}
    for degree in range(0, len(terms), 2):
        squared = sum((conjugates[n] * terms[degree - n] * (-1) ** n for n in range(degree + 1)), algebra.zero)
        coefficients[degree] = product([RATE**degree, expression(_mean_over_directions(squared))])
    return coefficients
