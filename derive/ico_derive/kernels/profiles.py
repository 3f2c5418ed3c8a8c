"""Closed forms of the round models: sphere, radial integral, power series and Hermite-Gaussian."""

from functools import cache

import sympy as sp

from ..errors import require
from ..ir.routine import Builder, Routine, horner, reals
from ..shapes.modulations import MAX_DEGREE
from .simplex import RATE
from .waves import cos_turns, sin_turns

SERIES_ORDER = 60
_SERIES_BELOW = sp.Rational(1, 4)  # turns
_SHORT_SERIES = 22

_T, _S = sp.symbols("t s", positive=True)


@cache
def radial_closed_form() -> sp.Expr:
    """Integrate s²·wave(t·s) over 0 ≤ s ≤ 1 (Suppl. X)."""
    rate = sp.Symbol("rate", nonzero=True)
    return sp.integrate(_S**2 * sp.exp(rate * _S), (_S, 0, 1)).subs(rate, RATE * _T)


@cache
def radial_series() -> list[sp.Expr]:
    """Return the coefficients of the radial integral in powers of t, integrated term by term."""
    return [RATE**n / sp.factorial(n) * sp.integrate(_S ** (n + 2), (_S, 0, 1)) for n in range(SERIES_ORDER + 1)]


def _switched(steps: Builder, t: sp.Symbol, series: list[sp.Expr], closed: sp.Expr) -> sp.Expr:
    """Use the series near 0, where the closed form cancels. Each branch gets only arguments that are safe for it."""
    is_small = abs(t) < _SERIES_BELOW
    small = steps.let("small", sp.Piecewise((t, is_small), (0, True)))
    large = steps.let("large", sp.Piecewise((1, is_small), (t, True)))
    square, inverse = steps.let("square", small**2), steps.let("inverse", 1 / large)
    near = steps.let(
        "near", horner(series[:_SHORT_SERIES:2], square) + small * horner(series[1:_SHORT_SERIES:2], square)
    )
    sine, cosine = steps.let("sine", sin_turns(large)), steps.let("cosine", cos_turns(large))
    trigonometric = closed.rewrite(sp.exp, sp.cos).subs({sp.sin(2 * sp.pi * _T): sine, sp.cos(2 * sp.pi * _T): cosine})
    far = sp.collect(sp.expand(trigonometric.subs(_T, 1 / inverse)), inverse)
    return sp.Piecewise((near, is_small), (steps.let("far", far), True))


def radial_integral() -> Routine:
    (t,), steps = reals("t"), Builder()
    value = _switched(steps, t, radial_series(), radial_closed_form())
    return steps.routine("radial_integral", "∫ s² exp(-2πi t s) ds over 0 ≤ s ≤ 1.", [t], value)


@cache
def sphere_closed_form() -> sp.Expr:
    """Integrate the unit ball as discs normal to q. The odd part of the wave drops out."""
    return sp.integrate(sp.pi * (1 - _S**2) * sp.cos(2 * sp.pi * _T * _S), (_S, -1, 1))


def sphere_series() -> list[sp.Expr]:
    """Return the coefficients of the ball's transform in powers of |q|."""
    return [term * 2 * sp.pi * sp.integrate(_S**n, (_S, -1, 1)) for n, term in enumerate(radial_series())]


def sphere(name: str = "sphere") -> Routine:
    (q,), steps = reals("q"), Builder()
    value = _switched(steps, q, sphere_series(), sphere_closed_form())
    return steps.routine(name, "The transform of the unit ball at |q|.", [q], value)


@cache
def gaussian() -> Routine:
    (q,) = reals("q")
    value = 2 * sp.integrate(sp.exp(-(_S**2) / 2) * sp.cos(2 * sp.pi * _T * _S), (_S, 0, sp.oo))
    return Builder().routine("gaussian", "The transform of exp(-x²/2) in one dimension.", [q], value.subs(_T, q))


def hermite_factors() -> list[sp.Expr]:
    """Return f(n) such that H_n(x)·exp(-x²/2) has the transform f(n)·H_n(2πq)·gaussian(q).

    Multiplying by x differentiates the transform; Hermite's recurrence does the rest.
    """
    k = sp.Symbol("k")
    (q,) = gaussian().arguments
    derivative = sp.Poly(sp.simplify(sp.diff(sp.log(gaussian().results[0]), q).subs(q, k / (2 * sp.pi)) / RATE), k)
    previous, current, factors = sp.Poly(0, k), sp.Poly(1, k), []
    for n in range(MAX_DEGREE + 1):
        hermite = sp.hermite_poly(n, k, polys=True)
        factors.append(current.LC() / hermite.LC())
        require((current - hermite * factors[-1]).is_zero, f"Hermite function {n} is its own transform")
        previous, current = (
            current,
            2 * (current.diff(k) * (2 * sp.pi / RATE) + derivative * current) - 2 * n * previous,
        )
    return factors


def cosine_powers() -> list[list[sp.Expr]]:
    """Return e[l][m] in cos^l x = Σ e·cos(m x) (Suppl. XI), by writing z^l in Chebyshev polynomials."""
    z = sp.Symbol("z")
    chebyshev = [sp.chebyshevt_poly(m, z, polys=True).set_domain(sp.QQ) for m in range(SERIES_ORDER + 1)]
    rows = []
    for power in range(SERIES_ORDER + 1):
        rest, row = sp.Poly(z**power, z, domain=sp.QQ), []
        for m in range(power, -1, -1):
            row.append(rest.nth(m) / chebyshev[m].LC())
            rest -= chebyshev[m] * row[-1]
        rows.append(row[::-1])
    return rows
