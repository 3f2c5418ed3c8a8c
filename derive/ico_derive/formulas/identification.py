"""Identification of a number's exact form from many of its digits, by the integer relation algorithm PSLQ."""

from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

RADICANDS = (5, 2, 3)  # their roots serve solids with five-fold, four-fold and three-fold axes
_SPARE_DIGITS = 13  # the relation must hold to this many digits more than its coefficients have, so it is no accident
_GUARD_DIGITS = 4  # of those that are given, for the rounding of the arithmetic that made them
_MOST_ITERATIONS = 2000


def _in_field(value: Any, radicand: int) -> sp.Expr | None:
    """Write the value as a + b·√radicand, with rational a and b."""
    digits = mp.mp.dps - _GUARD_DIGITS
    largest = 10 ** ((digits - _SPARE_DIGITS) // 3)
    if not 1 / largest < value < largest:
        return None
    basis = [value, 1, mp.sqrt(radicand)]
    relation = mp.pslq(basis, tol=largest * mp.mpf(10) ** -digits, maxcoeff=largest, maxsteps=_MOST_ITERATIONS)
    if relation is None or not relation[0]:
        return None
    divisor, whole, of_root = relation
    return -(whole + of_root * sp.sqrt(radicand)) / divisor


@lru_cache(maxsize=4096)
def _identified(text: str, digits: int, radicand: int) -> sp.Expr | None:
    with mp.workdps(digits):
        value = mp.mpf(text)
        if (plain := _in_field(value, radicand)) is not None:
            return sp.factor_terms(plain)
        square = _in_field(value**2, radicand)
    if square is None:
        return None
    numerator, denominator = sp.fraction(sp.together(square))
    outside, inside = sp.sqrt(denominator).as_coeff_Mul()
    return sp.sqrt(sp.expand(numerator * inside**2)) / (outside * inside**2)


def identified(value: Any, digits: int, radicand: int) -> sp.Expr | None:
    """Write a positive number as a + b·√radicand, or as the root of such a sum. None if neither fits.

    Args:
        value: An mpmath number.
        digits: How many of its digits are right.
        radicand: One of `RADICANDS`.
    """
    return _identified(mp.nstr(value, digits), digits, radicand)
