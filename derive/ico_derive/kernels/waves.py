"""Sine, cosine and sinc of a phase in turns, free of branches and library calls so that they vectorise.

Whole turns come off exactly, which a phase in radians does not allow.
"""

from functools import cache

import mpmath as mp
import sympy as sp

from .routine import Builder, Routine, horner, number, reals

rint, copysign, minimum, maximum = map(sp.Function, ("rint", "copysign", "minimum", "maximum"))
wrap, sin_turns, cos_turns, sinc_turns = map(sp.Function, ("_wrap", "_sin_turns", "_cos_turns", "_sinc_turns"))

_TERMS = 9
_QUARTER = sp.Rational(1, 4)
_SINC_IS_ONE_BELOW = sp.Rational(1, 2**60)


def meaning(expression: sp.Expr) -> sp.Expr:
    """The expression with these routines replaced by the exact functions they stand for."""
    return (
        expression.replace(wrap, lambda t: t)
        .replace(sin_turns, lambda t: sp.sin(2 * sp.pi * t))
        .replace(cos_turns, lambda t: sp.cos(2 * sp.pi * t))
        .replace(sinc_turns, lambda t: sp.sin(2 * sp.pi * t) / (2 * sp.pi * t))
    )


@cache
def wave_routines() -> tuple[Routine, ...]:
    (t,) = reals("t")
    with mp.workdps(40):
        fit = mp.chebyfit(lambda square: 2 * mp.pi * mp.sincpi(2 * mp.sqrt(square)), [0, 1 / 16], _TERMS)
        coefficients = [number(coefficient) for coefficient in reversed(fit)]
    steps = Builder()
    quarter = steps.routine(
        "_quarter_wave",
        "sin 2πt for |t| ≤ 1/4, by a Chebyshev fit.",
        [t],
        t * horner(coefficients, steps.let("square", t**2)),
    )
    steps = Builder()
    turn = steps.let("turn", wrap(t))
    size = steps.let("size", abs(turn))
    sine = steps.routine(
        sin_turns.__name__, "sin 2πt.", [t], quarter(copysign(minimum(size, 2 * _QUARTER - size), turn))
    )
    steps = Builder()
    size = steps.let("size", maximum(abs(t), _SINC_IS_ONE_BELOW))
    return (
        Builder().routine(wrap.__name__, "t less its whole turns, exactly.", [t], t - rint(t)),
        quarter,
        sine,
        Builder().routine(cos_turns.__name__, "cos 2πt.", [t], quarter(_QUARTER - abs(wrap(t)))),
        steps.routine(sinc_turns.__name__, "sin 2πt / 2πt.", [t], sin_turns(size) / (2 * sp.pi * size)),
    )
