"""The radial transforms of a thin shell that carries one spherical harmonic.

By the Funk-Hecke theorem, the shell δ(r - a)·Y_l has the transform 4πa²·w_l(qa)·Y_l, where w_l(t) is the mean of
P_l(μ)·wave(tμ) over -1 ≤ μ ≤ 1. It is (-i)^l times a real function b_l, which is the spherical Bessel function
j_l(2πt). SciPy's `spherical_jn` starts afresh for each order. This recurrence gives all orders at once, and so is far
quicker.
"""

from functools import cache

import sympy as sp

from ..errors import require
from ..ir.routine import Builder, Routine, reals
from .simplex import RATE
from .waves import cos_turns, sin_turns

_T, _MU = sp.symbols("t mu", positive=True)
_CHECKED_ORDERS = 6


@cache
def _bessel(l: int) -> sp.Expr:
    """Integrate b_l by parts, until the Legendre polynomial is used up."""
    rate, legendre = RATE * _T, sp.legendre(l, _MU)
    antiderivative = sp.exp(rate * _MU) * sum((-1) ** n * legendre.diff(_MU, n) / rate ** (n + 1) for n in range(l + 1))
    mean = (antiderivative.subs(_MU, 1) - antiderivative.subs(_MU, -1)) / 2
    return sp.expand((sp.I**l * mean).rewrite(sp.exp, sp.cos))


@cache
def _recurrence_factor() -> tuple[sp.Symbol, sp.Expr]:
    """Return the symbol of the order l, and g(l, t) in the recurrence b(l + 1) = g·b(l) - b(l - 1)."""
    l = sp.Symbol("l", real=True)
    found = {n: sp.cancel((_bessel(n + 1) + _bessel(n - 1)) / _bessel(n)) for n in range(1, _CHECKED_ORDERS)}
    factor = sp.factor(found[1] + (l - 1) * (found[2] - found[1]))
    require(
        all(sp.cancel(factor.subs(l, n) - value) == 0 for n, value in found.items()), "the recurrence is linear in l"
    )
    return l, factor


def _first_orders() -> Routine:
    (t,), steps = reals("t"), Builder()
    sine, cosine = steps.let("sine", sin_turns(t)), steps.let("cosine", cos_turns(t))
    trigonometric = {sp.sin(2 * sp.pi * _T): sine, sp.cos(2 * sp.pi * _T): cosine}
    values = [_bessel(l).subs(trigonometric).subs(_T, t) for l in (0, 1)]
    return steps.routine("_first_bessels", "b(0) and b(1), for t > 0. The second cancels at small t.", [t], *values)


def routines() -> list[Routine]:
    (l, factor), (t, below, current, above) = _recurrence_factor(), reals("t below own above")
    upwards = factor.subs(_T, t) * current - below
    # With b(l + 1) = above·b(l), the recurrence gives b(l) / b(l - 1).
    (ratio,) = sp.solve(upwards.subs(below, 1) - above * current, current)
    return [
        _first_orders(),
        Builder().routine("_next_bessel", "b(l + 1), from b(l - 1) and b(l).", [l, t, below, current], upwards),
        Builder().routine("_bessel_ratio", "b(l) / b(l - 1), from the ratio above it.", [l, t, above], ratio),
    ]
