"""Sine, cosine and sinc of a phase in turns, free of branches and library calls so that they vectorise.

Whole turns come off exactly, which a phase in radians does not allow.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mpmath as mp
import sympy as sp

from ..disk_cache import disk_cached
from ..ir.kernel import KernelBuilder
from ..ir.routine import Builder, Routine, horner, number, reals

rint, minimum, maximum = map(sp.Function, ("rint", "minimum", "maximum"))


def _function(name: str, derivative: Callable[[sp.Expr], sp.Expr], parity: int | None = None) -> Any:
    """Make a differentiable SymPy function for a routine. A pickle finds it here, without the underscore."""

    def by_parity(function: Any, t: sp.Expr) -> sp.Expr | None:
        if parity == -1 and t.is_Number and t.is_zero:
            return sp.S.Zero
        return parity * function(-t) if parity and (-t).is_Symbol else None

    members = {
        "fdiff": lambda self, argindex=1: derivative(self.args[0]),
        "eval": classmethod(by_parity),
        "is_real": True,
        "is_number": False,  # even with a number as its argument, it is a call that SymPy cannot evaluate
        "__module__": __name__,
        "__qualname__": name.removeprefix("_"),
    }
    return type(name, (sp.Function,), members)


_T = sp.Symbol("t", real=True)
wrap = _function("_wrap", lambda t: sp.S.One)
sin_turns: Any = _function("_sin_turns", lambda t: in_turns(sp.diff(meaning(sin_turns(_T)), _T)).subs(_T, t), -1)
cos_turns: Any = _function("_cos_turns", lambda t: in_turns(sp.diff(meaning(cos_turns(_T)), _T)).subs(_T, t), 1)
sinc_derivative = sp.Function("_sinc_derivative", real=True)
sinc_turns = _function("_sinc_turns", sinc_derivative)

_TERMS = 9
_QUARTER = sp.Rational(1, 4)
_SINC_IS_ONE_BELOW = sp.Rational(1, 2**60)
_DERIVATIVE_BY_SERIES_BELOW = sp.Rational(1, 16)  # turns; above it the quotient loses only a digit
_DERIVATIVE_TERMS = 14  # powers of t, for 1e-17 there


def meaning(expression: sp.Expr) -> sp.Expr:
    """Return the expression with these routines replaced by the exact functions they stand for."""
    return (
        expression.replace(wrap, lambda t: t)
        .replace(sin_turns, lambda t: sp.sin(2 * sp.pi * t))
        .replace(cos_turns, lambda t: sp.cos(2 * sp.pi * t))
        .replace(sinc_turns, lambda t: sp.sin(2 * sp.pi * t) / (2 * sp.pi * t))
    )


def in_turns(expression: sp.Expr) -> sp.Expr:
    """Return the expression with its sines and cosines as these routines."""
    expression = expression.replace(sp.sin, lambda angle: sin_turns(angle / (2 * sp.pi)))
    return expression.replace(sp.cos, lambda angle: cos_turns(angle / (2 * sp.pi)))


def exponential(steps: Builder | KernelBuilder, name: str, exponent: sp.Expr) -> sp.Expr:
    """Add the real steps for exp(exponent), by Euler's formula. The exponent's symbols must be real."""
    real, imaginary = sp.expand(exponent).as_real_imag()
    size = steps.let(f"{name}_size", sp.exp(real)) if real != 0 else sp.S.One
    if imaginary == 0:
        return size
    turns = steps.let(f"{name}_turns", sp.expand(imaginary / (2 * sp.pi)))
    cosine = steps.let(f"{name}_cosine", size * cos_turns(turns))
    return cosine + sp.I * steps.let(f"{name}_sine", size * sin_turns(turns))


def _sinc_derivative() -> Routine:
    steps, derivative = Builder(), sp.diff(meaning(sinc_turns(_T)), _T)
    series = sp.Poly(sp.series(derivative, _T, 0, _DERIVATIVE_TERMS).removeO(), _T).all_coeffs()[::-1]
    is_small = abs(_T) < _DERIVATIVE_BY_SERIES_BELOW
    near = steps.let("near", _T * horner(series[1::2], steps.let("square", _T**2)))
    inverse = steps.let("inverse", 1 / steps.let("large", sp.Piecewise((1, is_small), (_T, True))))
    waves = {sin_turns(_T): steps.let("sine", sin_turns(_T)), cos_turns(_T): steps.let("cosine", cos_turns(_T))}
    far = steps.let("far", sp.factor(in_turns(derivative).xreplace(waves).subs(_T, 1 / inverse)))
    value = sp.Piecewise((near, is_small), (far, True))
    return steps.routine(sinc_derivative.__name__, "The derivative of sin 2πt / 2πt.", [_T], value)


def _with_derivative(routine: Routine, function: Any) -> Routine:
    (argument,) = routine.arguments
    return replace(routine, derivative=function(argument).diff(argument))


@disk_cached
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
    # The sine is symmetric about its crest and its trough.
    clipped = steps.let("clipped", maximum(minimum(turn, _QUARTER), -_QUARTER))
    folded = steps.let("folded", 2 * clipped - turn)
    sine = steps.routine(sin_turns.__name__, "sin 2πt.", [t], quarter(folded))
    steps = Builder()
    size = steps.let("size", maximum(abs(t), _SINC_IS_ONE_BELOW))
    sinc = steps.routine(sinc_turns.__name__, "sin 2πt / 2πt.", [t], sin_turns(size) / (2 * sp.pi * size))
    cosine = Builder().routine(cos_turns.__name__, "cos 2πt.", [t], quarter(_QUARTER - abs(wrap(t))))
    return (
        Builder().routine(wrap.__name__, "t less its whole turns, exactly.", [t], t - rint(t)),
        quarter,
        _with_derivative(sine, sin_turns),
        _with_derivative(cosine, cos_turns),
        _with_derivative(sinc, sinc_turns),
        _sinc_derivative(),
    )
