"""A shape's transform and its derivatives to any precision."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.text import suggestion

from .arguments import ShapeSource, checked_powers, exact_number, exact_parameters, named_shape, three, whole_number
from .shapes.modulations import CONSTANT, COORDINATES, UNIFORM, Wave, multiply
from .shapes.parameters import checked_values
from .vectors import to_mp
from .verification.particle import Particle

MAX_VALUE_DIGITS = 5000
_INPUT_DIGITS = 420  # more than the working ones, since q may be as large as 1e309
_SIZE_DIGITS = 20
_MINUS = {CONSTANT: sp.S.NegativeOne}


def form_factor(
    q: Sequence[Any],
    digits: int = 50,
    shape: ShapeSource = "icosahedron",
    powers: Sequence[int] = (0, 0, 0),
    parameters: Mapping[str, Any] | None = None,
    derivative: str | None = None,
    modulation: str | None = None,
) -> Any:
    """Compute a shape's transform at one point or at many, to any number of digits.

    Args:
        q: Three real or complex numbers, in cycles per length. A float means its exact binary value. SymPy's numbers,
            and text such as "0.1", "sqrt(2)/3" or "0.3+0.01j", are read exactly. Many points are a list of such
            rows, or an array of shape (n, 3).
        digits: The number of significant digits.
        shape: "icosahedron", "tetrahedron" or a shape file.
        powers: (m, n, p), to multiply the density by x^m y^n z^p.
        parameters: Values for some of the shape's parameters, by name.
        derivative: "q" for the gradient, or the name of a parameter for the derivative by it.
        modulation: The name of a modulation in the shape file, by which the density is multiplied.

    Returns:
        An mpmath number, or a list of three for the gradient. Many points give a list of those. A real or imaginary
        part below 10^(-2·digits - 700) of the volume is returned as 0.
    """
    digits = whole_number("digits", digits, 1, MAX_VALUE_DIGITS)
    rows = _rows(q)
    points = [_point(row) for row in ([q] if rows is None else rows)]
    monomial, loaded = {checked_powers(powers): sp.S.One}, named_shape(shape)
    particle = Particle(loaded.parts, tuple(checked_values(loaded.parameters, exact_parameters(parameters))))
    waves = _times(monomial, [UNIFORM] if modulation is None else loaded.modulation(modulation))
    names = [parameter.name for parameter in loaded.parameters]
    if derivative is None:
        values = [_value(particle, point, waves, digits) for point in points]
    elif derivative == "q":  # under the integral, that derivative is a factor of -2πi·r
        times_i = [Wave(multiply(wave.imaginary, _MINUS), wave.real, wave.growth, wave.wavevector) for wave in waves]
        by_axis = [_times({axis: -2 * sp.pi}, times_i) for axis in COORDINATES.values()]
        values = [[_value(particle, point, factor, digits) for factor in by_axis] for point in points]
    elif derivative in names:
        values = [_parameter_derivative(particle, point, waves, names.index(derivative), digits) for point in points]
    else:
        raise InputError(f"derivative: {derivative!r} is unknown; {suggestion(str(derivative), ['q', *names])}")
    return values[0] if rows is None else values


def _rows(q: Any) -> list[Any] | None:
    """List the points if q has many, and return None if it is one point. A matrix of three entries is one point."""
    if isinstance(q, sp.MatrixBase | mp.matrix):
        return None if q.rows * q.cols == 3 else q.tolist()
    if isinstance(q, np.ndarray):
        return list(np.asarray(q)) if q.ndim > 1 else None
    if isinstance(q, Iterator):
        return list(q)
    is_list = np.iterable(q) and not isinstance(q, str)
    return list(q) if is_list and all(np.iterable(row) and not isinstance(row, str) for row in q) else None


def _point(row: Any) -> list[sp.Expr]:
    try:
        components = three("q", row)
    except InputError:
        raise InputError("q must have three entries, or the shape (n, 3) for many points") from None
    return [exact_number("q", component) for component in components]


def _times(factor: Mapping[Any, sp.Expr], waves: Sequence[Wave]) -> list[Wave]:
    return [
        Wave(multiply(wave.real, dict(factor)), multiply(wave.imaginary, dict(factor)), wave.growth, wave.wavevector)
        for wave in waves
    ]


def _upper_bound(particle: Particle, point: Sequence[sp.Expr], waves: Sequence[Wave]) -> Any:
    """Bound the transform at this point. The accuracy of the reference values is relative to that bound."""
    with mp.workdps(_SIZE_DIGITS):
        rates = [2 * mp.pi * mp.im(to_mp(component)) for component in point]
        return particle.magnitude * particle.largest_value(waves) * particle.growth(rates)


def _value(particle: Particle, point: Sequence[sp.Expr], waves: Sequence[Wave], digits: int) -> Any:
    def evaluate(working: int) -> Any:
        return particle.modulated([to_mp(component) for component in point], working, waves)

    return _to_significant_digits(evaluate, _upper_bound(particle, point, waves), digits)


def _parameter_derivative(
    particle: Particle, point: Sequence[sp.Expr], waves: Sequence[Wave], index: int, digits: int
) -> Any:
    low, high = particle.source[0].parameters[index].bounds
    with mp.workdps(_SIZE_DIGITS):
        # The difference's step must be short beside a fringe.
        guard_digits = (
            int(mp.log10(1 + particle.radius * max(abs(to_mp(component)) for component in point))) + _SIZE_DIGITS
        )

    def evaluate(working: int) -> Any:
        with mp.workdps(2 * (working + guard_digits) + _INPUT_DIGITS):
            return particle.parameter_derivatives(list(map(to_mp, point)), working + guard_digits, waves, [index])[0]

    # The particle may vanish at these values, and its derivative not.
    scale = max(_upper_bound(variant, point, waves) for variant in (particle, Particle.generic(particle.source)))
    return _to_significant_digits(evaluate, scale / (high - low), digits)


def _to_significant_digits(evaluate: Callable[[int], Any], scale: Any, digits: int) -> Any:
    """Evaluate at up to three rising precisions, to get this many significant digits. Return 0 if none is enough.

    `evaluate` is accurate relative to `scale`, and far out or near a zero the value is much smaller than that.
    """
    for working in (digits + 20, 2 * digits + 50, 3 * digits + 710):
        with mp.workdps(working + _INPUT_DIGITS):
            floor = scale * mp.mpf(10) ** (digits + 2 - working)
            value = evaluate(working)
        if abs(value) > floor:
            break
    with mp.workdps(digits):
        if abs(value) <= floor:
            return mp.mpf(0)
        real, imaginary = (
            +part if abs(part) > floor / mp.mpf(10) ** digits else mp.mpf(0) for part in (value.real, value.imag)
        )
        return mp.mpc(real, imaginary) if imaginary else real
