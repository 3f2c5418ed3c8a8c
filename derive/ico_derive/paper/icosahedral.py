"""The derivation at the icosahedron's angles, with its numbers in the icosahedron's own field."""

from functools import cache

import sympy as sp

from . import integrals
from .angles import HALF_TANGENTS, RATIONAL
from .field import radicals
from .geometry import angles
from .symbols import ALPHA, OMEGA, THETA_C, C


@cache
def values() -> dict[sp.Symbol, sp.Expr]:
    """Return the exact value of each angle and constant."""
    known = {OMEGA: angles().omega, THETA_C: angles().theta_c, ALPHA: angles().alpha}
    tangents = {
        half_tangent: radicals((1 - sp.cos(known[angle])) / sp.sin(known[angle]))
        for angle, half_tangent in HALF_TANGENTS.items()
    }
    numbers = {symbol: RATIONAL.to_sympy(value).xreplace(tangents) for symbol, value in integrals.constants().items()}
    return known | {symbol: radicals(number) for symbol, number in numbers.items()}


def written_out(formula: sp.Expr) -> sp.Expr:
    """Substitute the η, E, the constants and the angles."""
    half_polar = {sp.tan(THETA_C / 2): -values()[C[1]]}  # SymPy would leave it as the tangent of half an arctangent
    return integrals.written_out(formula).xreplace(values() | half_polar)
