"""The test of whether a function is the right transform in another convention, and the name of that convention.

Every convention here has the form g(q) = factor·exp(-2πi p·shift)·F(p), with p = sign·stretch·q. The stretch follows
from |g| alone, at a few points within the central peak. The phases then give the shift, for either sign.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

TAU = 2 * np.pi
_RATIOS_OF_Q = (1.0, 1 / TAU, TAU)
_PROBE_COUNT = 8
_PROBE_RANGE = (0.15, 0.45)  # of |q|·size; the transform has begun to fall there, and has no zero yet
_NEIGHBOUR = 1e-3  # of 1/size; the phase changes by less than half a cycle over that, for shifts up to 500 sizes
_LOG_STRETCHES = np.linspace(-4, 4, 97) * np.log(10)  # in steps of a fifth, which is finer than the central peak
_REFINED = 3  # of the stretches that fit best
_SAME = 1e-6  # relative; float32 reaches this, and no other solid does
_LEAST_AGREEING = 0.8  # of the points, since a formula may lose its digits at some
_POWERS_OF_TAU = (-3, -1.5, 1.5, 3)  # the factors that other definitions of the Fourier transform have


class Convention(NamedTuple):
    factor: complex
    sign: int
    stretch: float
    shift: np.ndarray

    def undone(self, function: Function, q: np.ndarray) -> np.ndarray:
        """Return the transform at q that a function in this convention stands for."""
        return function(q / (self.sign * self.stretch)) * np.exp(1j * TAU * q @ self.shift) / self.factor


def probes(size: float) -> np.ndarray:
    """Choose points that reveal a convention, for a particle of this half width. The last three lie near the first."""
    directions = np.random.default_rng(0).normal(size=(_PROBE_COUNT, 3))
    lengths = np.linspace(*_PROBE_RANGE, _PROBE_COUNT) / np.linalg.norm(directions, axis=1)
    q = directions * lengths[:, None]
    return np.vstack([q, q[0] + _NEIGHBOUR * np.eye(3)]) / size


def _is_near(value: complex, other: complex) -> bool:
    return bool(abs(value - other) <= _SAME * abs(other))


def _is_power_of_ten(value: float) -> bool:
    return _is_near(value, 10 ** np.rint(np.log10(value)))


def _stretches(function: Function, q: np.ndarray, exact: np.ndarray) -> Iterator[float]:
    """Yield the usual factors of q, and then those at which |g| is most nearly a multiple of |F|."""
    from scipy.optimize import minimize_scalar  # here, since the import would slow every other command

    def misfit(log_stretch: float) -> float:
        spread = np.var(np.log(abs(function(q / np.exp(log_stretch)) / exact)))
        return float(spread) if np.isfinite(spread) else np.inf

    yield from _RATIOS_OF_Q
    step = _LOG_STRETCHES[1] - _LOG_STRETCHES[0]
    for start in sorted(_LOG_STRETCHES, key=misfit)[:_REFINED]:
        best = minimize_scalar(lambda x, start=start: misfit(start + x), bounds=(-step, step), options={"xatol": 1e-11})
        yield float(np.exp(start + best.x))


def _fitted(function: Function, q: np.ndarray, exact: np.ndarray, sign: int, stretch: float) -> Convention | None:
    """Find the factor and the shift, from the ratios of g to F at the probes."""
    ratios = function(q / (sign * stretch)) / exact
    if not np.isfinite(np.log(ratios)).all():
        return None
    shift = -np.angle(ratios[-3:] / ratios[0]) / (TAU * np.diag(q[-3:] - q[0]))
    rest = ratios * np.exp(1j * TAU * q @ shift)
    shift -= np.linalg.lstsq(np.column_stack([TAU * q, np.ones(len(q))]), np.angle(rest / rest[0]))[0][:3]
    shift[abs(shift) * abs(q).max() < _SAME] = 0
    return Convention(complex(np.mean(ratios * np.exp(1j * TAU * q @ shift))), sign, stretch, shift)


def conventions_of(function: Function, q: np.ndarray, exact: np.ndarray, scale: float) -> list[Convention]:
    """Find the conventions in which a function is right.

    Args:
        function: Gives its values at points of shape (n, 3).
        q: The `probes`, and then any other points.
        exact: The transform at each of those.
        scale: What its errors are measured against.

    Returns:
        A list that is empty or has one convention, or one for each sign if the particle has a centre of symmetry.
        One without a shift comes first.
    """
    count = _PROBE_COUNT + 3

    def holds(convention: Convention) -> bool:
        agrees = abs(convention.undone(function, q) - exact) <= _SAME * scale
        return bool(agrees[:count].all() and agrees[count:].mean() >= _LEAST_AGREEING)

    with np.errstate(all="ignore"):
        for stretch in _stretches(function, q[:count], exact[:count]):
            fitted = (_fitted(function, q[:count], exact[:count], sign, stretch) for sign in (1, -1))
            if right := [convention for convention in fitted if convention and holds(convention)]:
                return sorted(right, key=lambda convention: bool(convention.shift.any()))
    return []


def _number(value: complex) -> str:
    return f"{value.real:.7g}" if abs(value.imag) <= _SAME * abs(value) else f"{value:.7g}"


def _factor_of_tau(ratio: float, is_angular: bool) -> list[str]:
    """Describe a function whose q is ours times this ratio, which is 1, 2π or 1/(2π)."""
    if ratio == 1:
        return []
    if ratio < 1 and not is_angular:
        return ["A factor of 2π: it takes Q = 2πq. Say so with --angular, or angular=True."]
    if ratio > 1 and is_angular:
        return ["A factor of 2π: it takes q in cycles per length. Leave out --angular, or angular=True."]
    return [f"A factor of 2π: it {'multiplies' if ratio > 1 else 'divides'} its argument by 2π once too often."]


def _stretch_in_words(convention: Convention, is_angular: bool) -> tuple[list[str], complex]:
    """Describe the stretch, and give what is left of the factor."""
    factor, stretch = convention.factor, convention.stretch
    for ratio in _RATIOS_OF_Q:
        size = stretch / ratio
        if not _is_near(size, 1) and _is_near(factor, size**3):
            return [*_factor_of_tau(ratio, is_angular), f"A scale: its particle is {size:.7g} times as large."], 1
    for ratio in _RATIOS_OF_Q:
        if _is_near(stretch, ratio):
            return _factor_of_tau(ratio, is_angular), factor
    ratio = next((ratio for ratio in _RATIOS_OF_Q if _is_power_of_ten(stretch / ratio)), 1.0)
    scale = f"A scale: it multiplies q by {stretch / ratio:.7g}, as for another size or another unit of length."
    return [*_factor_of_tau(ratio, is_angular), scale], factor


def _origin(convention: Convention) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in 0.0 - convention.shift) + ")"


def in_words(found: Sequence[Convention], at_origin: complex, is_angular: bool) -> list[str]:
    """Return a sentence for each way in which the first convention differs from ours. `at_origin` is the true F(0)."""
    convention, *others = found
    sentences, factor = _stretch_in_words(convention, is_angular)
    if convention.sign < 0:
        sentences.append("The sign of the exponent: it has exp(+2πi q·r), where we have exp(-2πi q·r).")
    if convention.shift.any():
        sentences.append(f"Another origin: its own lies at {_origin(convention)} in the shape's coordinates.")
        for other in others:
            sentences[-1] += (
                f" For this particle, that is the same as exp(+2πi q·r) with the origin at {_origin(other)}."
            )
    if _is_near(factor, 1):
        return sentences
    if _is_near(factor * at_origin, 1):
        return [*sentences, f"A normalisation: it has F(0) = 1, where we have {_number(at_origin)}."]
    for power in _POWERS_OF_TAU:
        if _is_near(factor, TAU**power):
            return [*sentences, f"A factor of 2π: its values are ours times (2π)^{power}."]
    return [*sentences, f"A scale: its values are ours times {_number(factor)}."]
