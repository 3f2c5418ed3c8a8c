"""Exact icosahedral harmonics (paper 4.2), as the top-order part of products of invariant polynomials."""

import math
from functools import cache
from typing import Any

import sympy as sp

from ..errors import require
from .field import radicals
from .invariants import exponents, generators

EXACT_UP_TO = 30
_RING, _W, _W_BAR, _Z = sp.ring("w w_bar z", sp.QQ)


def seeds(l: int) -> list[tuple[int, ...]]:
    """Return the powers of I6, I10 and I15 whose products have a part of order l: one for each harmonic."""
    return [powers[1:] for powers in exponents(l) if powers[0] == 0]


@cache
def _in_complex_coordinates(degree: int) -> Any:
    """Write a generator in w = x + iy. The chiral one is odd in y, and loses an overall factor i."""
    return sum(
        sp.QQ.convert(radicals(a) * (-1) ** (n // 2) / 2 ** (m + n)) * (_W + _W_BAR) ** m * (_W - _W_BAR) ** n * _Z**p
        for (m, n, p), a in generators()[degree].monic().terms()
    )


@cache
def _legendre_factor(l: int, m: int) -> Any:
    """Return P_l^m(z), times the sin^m θ that a term of order m brings."""
    polynomial = _RING({(0, 0, power): number for (power,), number in sp.legendre_poly(l, polys=True).terms()})
    for _ in range(m):
        polynomial = polynomial.diff(_Z)
    return polynomial * (_Z**2 - 1) ** m


def _overlap(polynomial: Any, l: int, m: int) -> sp.Rational:
    """Integrate the polynomial times P_l^m(z)·exp(-imφ) over the unit sphere, up to one constant."""
    on_sphere = sum((a * (1 - _Z**2) ** j * _Z**p for (i, j, p), a in polynomial.terms() if i - j == m), _RING.zero)
    integrand = on_sphere * _legendre_factor(l, m)
    return sum((sp.QQ.to_sympy(a) / (p + 1) for (_, _, p), a in integrand.terms() if p % 2 == 0), sp.S.Zero)


@cache
def coefficients(l: int) -> list[list[sp.Expr]]:
    """Return rows of b at m = 0, 5, 10, … Each starts positive, one column later than the one before."""
    orders = range(0, l + 1, 5)
    products = [
        math.prod((_in_complex_coordinates(degree) ** power for degree, power in zip((6, 10, 15), powers)))
        for powers in seeds(l)
    ]
    if not products:
        return []
    norms = [sp.sqrt((2 if m else 1) * sp.factorial(l - m) / sp.factorial(l + m)) for m in orders]
    echelon, pivots = sp.Matrix([[_overlap(product, l, m) for m in orders] for product in products]).rref()
    require(len(pivots) == len(products), f"the harmonics of order {l} are independent")
    rows = [echelon.row(i) * sp.diag(*norms) for i in reversed(range(echelon.rows))]
    return [list(row) for row in reversed(sp.GramSchmidt(rows, orthonormal=True))]


def table() -> dict[tuple[int, int], list[sp.Expr]]:
    return {(l, index): row for l in range(EXACT_UP_TO + 1) for index, row in enumerate(coefficients(l))}
