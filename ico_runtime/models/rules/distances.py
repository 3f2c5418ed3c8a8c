"""Guinier's law and the pair distance distribution p(r), computed from a solution curve.

No distance exceeds the particle's diameter D. So p(r)/r is a sine series, whose coefficients are the intensities at
q = n/2D.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.fft import dst

from ico_common.warning import ResultWarning, warn

from ...numerics import averaging
from ..assemblies.structures import Structure
from ..base import models_within
from ..primitives.blobs import Point
from ..rough import Rough
from .populations import Population
from .solution import MeanIntensity

Particles = MeanIntensity | Population

ACCURACY = 1e-4  # of the peak of p(r)
_GUINIER_RANGE = 0.5  # in q·D; a polynomial in q² of the degree below fits the curve there to 1e-10
_GUINIER_DEGREE = 7
_NO_INTENSITY = 1e-12  # of the largest in that range; less is rounding
_MARGIN = 1.05  # on the diameter, so that a smoothed p(r) is not cut off
_FIRST_TERMS = 60
_GROWTH = 1.42  # of the number of terms; the work on directions grows as its cube
_MOST_TERMS = 20_000
_TERMS_FOR_POINTS = 230  # more would only sharpen their spikes
_SINGULAR = 0.05  # of the peak; with a larger change, the series is smoothed
_ERROR_IN_CHANGE = 0.5  # the error falls as 1/n², so a third of the last change is left; this has a margin
_OVERSAMPLING = 4  # points a term, at which the change is measured
_MOST_SINES = 2_000_000  # at once, to bound the memory


def largest_factor(width: float, distribution: str) -> float:
    """Return the largest factor on the size that this polydispersity needs."""
    return float(averaging.size_rule(width, distribution, 0)[0][-1])


def guinier(particles: Particles, width: float = 0, distribution: str = "gaussian") -> tuple[float, float]:
    """Return the intensity at q = 0 and the radius of gyration, with a polydispersity of this relative width."""
    largest_q = min(_GUINIER_RANGE * particles.period, particles.largest_q) / largest_factor(width, distribution)

    def curve(squares: np.ndarray) -> np.ndarray:
        return particles.polydisperse(largest_q * np.sqrt(squares), width, distribution)

    series = Chebyshev.interpolate(curve, _GUINIER_DEGREE, domain=[0, 1])
    forward, rounding = float(series(0)), _NO_INTENSITY * float(np.abs(series.coef).max())
    fall = -float(series.deriv()(0))
    if forward <= rounding:
        return 0.0, np.nan
    if abs(fall) <= _GUINIER_DEGREE**2 * rounding:  # a point
        return forward, 0.0
    return forward, np.sqrt(3 * fall / forward) / (2 * np.pi * largest_q) if fall > 0 else np.nan


def _on_grid(coefficients: np.ndarray, count: int) -> np.ndarray:
    """Sum r times the series at this many even steps of r."""
    return np.arange(1, count + 1) * dst(coefficients, type=1, n=count)


def _last_change(coefficients: np.ndarray) -> float:
    """Measure what the second half of the terms adds, relative to the peak."""
    count = _OVERSAMPLING * len(coefficients)
    whole, first_half = _on_grid(coefficients, count), _on_grid(coefficients[: len(coefficients) // 2], count)
    return float(abs(whole - first_half).max() / (abs(whole).max() or 1))


def _taper(count: int) -> np.ndarray:
    """Return a window that damps the last terms. It is flat at q = 0, and so keeps I(0) and the radius of gyration."""
    return np.exp(-9 * (np.arange(1, count + 1) / count) ** 4)


def _series(coefficients: np.ndarray, diameter: float, r: np.ndarray) -> np.ndarray:
    wavenumbers = np.pi / diameter * np.arange(1, len(coefficients) + 1)
    batches = np.array_split(r, len(r) * len(coefficients) // _MOST_SINES + 1)
    sums = np.concatenate([np.sin(np.outer(batch, wavenumbers)) @ coefficients for batch in batches])
    return np.where(r < diameter, 4 * np.pi * r / diameter * sums, 0)


def pair_distribution(
    particles: Particles, width: float = 0, distribution: str = "gaussian"
) -> Callable[[np.ndarray], np.ndarray]:
    """Make p(r) as a function of finite r of shape (n,). Terms are added until it converges or a limit is hit."""
    if isinstance(particles, MeanIntensity) and not (particles.model.extent or particles.roughness):
        raise ValueError("the particle is a single point, so it has no distances")
    factor = largest_factor(width, distribution)
    diameter = _MARGIN * factor / particles.period
    most_terms = max(int(min(2 * diameter * particles.largest_q / factor * (1 - 1e-9), _MOST_TERMS)), 2)
    parts = list(models_within(particles.model))
    is_sharp = not any(isinstance(part, Rough) for part in parts)
    has_points = is_sharp and any(isinstance(part, Point | Structure) for part in parts)
    coefficients = np.zeros(0)
    while True:
        count = min(max(int(_GROWTH * len(coefficients)), _FIRST_TERMS), most_terms)
        q = np.arange(len(coefficients) + 1, count + 1) / (2 * diameter)
        coefficients = np.append(coefficients, q * particles.polydisperse(q, width, distribution))
        change = _last_change(coefficients)
        is_singular = change > _SINGULAR and count >= min(_TERMS_FOR_POINTS if has_points else np.inf, most_terms)
        if _ERROR_IN_CHANGE * change <= ACCURACY or is_singular or count == most_terms:
            break
    if is_singular:
        coefficients = coefficients * _taper(count)
        warn(
            ResultWarning(
                f"p(r) has detail that is too fine to resolve, and is smoothed over {2 * diameter / count:.2g}"
            )
        )
    elif _ERROR_IN_CHANGE * change > ACCURACY:
        warn(ResultWarning(f"p(r) is right only to about {_ERROR_IN_CHANGE * change:.0e} of its peak"))
    return partial(_series, coefficients, diameter)
