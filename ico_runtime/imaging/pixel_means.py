"""A pattern's mean over the area of each pixel."""

import itertools
from dataclasses import replace
from math import factorial

import numpy as np

from ..core import checks
from ..models.base import Model
from ..numerics.quadrature import gauss
from ..physics.detector import Pixels, SegmentedDetector

MAX_OVERSAMPLE = 16
_TOLERANCE = 0.01  # relative, in a pixel that lies on a dark fringe
_POINT_LIKE = 0.02  # radians of the finest fringe; the centre of so narrow a pixel is off by 5% in under 1% of them


def _gauss_error(points: int, phase: float) -> float:
    """Bound the error of a Gauss rule for the mean of a unit wave, whose phase changes by this much over the range."""
    return phase ** (2 * points) * factorial(points) ** 4 / ((2 * points + 1) * factorial(2 * points) ** 3)


def chosen_oversample(oversample: int | None, model: Model, detector: Pixels) -> int:
    """Check the user's number of points along a pixel's side, or else choose as many as the finest fringes need."""
    if oversample is not None:
        return checks.whole("oversample", oversample, 1, MAX_OVERSAMPLE)
    # The intensity holds no wave shorter than the inverse of the particle's diameter.
    phase = 2 * np.pi * 2 * model.extent * detector.pixel_size / detector.nearest_plane / detector.wavelength
    if phase < _POINT_LIKE:
        return 1
    darkest = min(phase**2 / 24, 1)  # the mean of 1 - cos over a pixel that is centred on its zero
    for points in range(2, MAX_OVERSAMPLE + 1):
        if _gauss_error(points, phase) < _TOLERANCE * darkest:
            return points
    raise ValueError(
        f"a pixel spans {phase / (2 * np.pi):.3g} fringes, which is too many to average over; "
        "check the detector's lengths, or choose the number of points with --oversample"
    )


def mean_intensity(model: Model, pixels: SegmentedDetector, matrix: np.ndarray, oversample: int) -> np.ndarray:
    """Average |F|² of the rotated model over each pixel, by a Gauss rule with this many points a side."""
    if oversample == 1:
        return model.intensity(pixels.q() @ matrix)
    rule = list(zip(*gauss(oversample, -0.5, 0.5)))
    mean = np.zeros(pixels.shape)
    for (x, x_weight), (y, y_weight) in itertools.product(rule, rule):
        moved = replace(pixels, centres=pixels.centres + pixels.pixel_size * np.array([x, y, 0]))
        mean += x_weight * y_weight * model.intensity(moved.q() @ matrix)
    return mean
