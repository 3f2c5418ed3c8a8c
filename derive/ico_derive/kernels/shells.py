"""The radial transforms of a thin shell that carries one spherical harmonic.

By the Funk-Hecke theorem, the shell δ(r - a)·Y_l has the transform 4πa²·w_l(qa)·Y_l, where w_l(t) is the mean of
P_l(μ)·wave(tμ) over -1 ≤ μ ≤ 1. It is (-i)^l times a real function b_l, which is the Bessel function j_l(2πt).
"""

from functools import cache

import sympy as sp

from ..errors import require
from ..form.routine import Builder, Routine, reals
from .simplex import RATE
from .waves import cos_turns, sin_turns

_T, _MU = sp.symbols("t mu", positive=True)
_CHECKED_ORDERS = 6


@cache
def _wave(l: int) -> sp.Expr:
    """b_l, integrated by parts until the polynomial is used up."""
    rate, legendre = RATE * _T, sp.legendre(l, _MU)
    primitive = sp.exp(rate * _MU) * sum((-1) ** n * legendre.diff(_MU, n) / rate ** (n + 1) for n in range(l + 1))
    mean = (primitive.subs(_MU, 1) - primitive.subs(_MU, -1)) / 2
    return sp.expand((sp.I**l * mean).rewrite(sp.exp, sp.cos))


@cache
def _factor() -> tuple[sp.Symbol, sp.Expr]:
    """The order l, and g(l, t) in b(l + 1) = g·b(l) - b(l - 1)."""
    l = sp.Symbol("l", real=True)
    found = {n: sp.cancel((_wave(n + 1) + _wave(n - 1)) / _wave(n)) for n in range(1, _CHECKED_ORDERS)}
    factor = sp.factor(found[1] + (l - 1) * (found[2] - found[1]))
    require(
        all(sp.cancel(factor.subs(l, n) - value) == 0 for n, value in found.items()), "the recurrence is linear in l"
    )
    return l, factor


def _first_waves() -> Routine:
    (t,), steps = reals("t"), Builder()
    sine, cosine = steps.let("sine", sin_turns(t)), steps.let("cosine", cos_turns(t))
    trigonometric = {sp.sin(2 * sp.pi * _T): sine, sp.cos(2 * sp.pi * _T): cosine}
    waves = [_wave(l).subs(trigonometric).subs(_T, t) for l in (0, 1)]
    return steps.routine("_first_shell_waves", "b(0) and b(1), for t > 0. The second cancels at small t.", [t], *waves)


def routines() -> list[Routine]:
    (l, factor), (t, below, current, above) = _factor(), reals("t below own above")
    upwards = factor.subs(_T, t) * current - below
    # With b(l + 1) = above·b(l), the recurrence gives b(l) / b(l - 1).
    (ratio,) = sp.solve(upwards.subs(below, 1) - above * current, current)
    return [
        _first_waves(),
        Builder().routine("_next_shell_wave", "b(l + 1), from b(l - 1) and b(l).", [l, t, below, current], upwards),
        Builder().routine("_shell_wave_ratio", "b(l) / b(l - 1), from the ratio above it.", [l, t, above], ratio),
    ]
