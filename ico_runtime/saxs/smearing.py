"""A solution curve as an instrument sees it."""

import numpy as np

from ..models.rules.populations import Population
from ..models.rules.solution import MeanIntensity
from ..numerics import panels
from ..numerics.quadrature import gauss

_GAUSSIAN_CUT = 5  # standard deviations
_MOST_PERIODS = 500  # of the intensity, within one point's resolution


def smeared_saxs(
    particles: MeanIntensity | Population,
    q: np.ndarray,
    resolution: np.ndarray | None,
    width: float,
    distribution: str,
) -> np.ndarray:
    """Compute the curve at |q|, smeared by a Gaussian resolution and averaged over a distribution of sizes."""

    def profile(magnitudes: np.ndarray) -> np.ndarray:
        return particles.polydisperse(magnitudes, width, distribution)

    period = particles.period / (1 + 4 * width)
    if resolution is None:
        return panels.interpolated(profile, q, period)
    if (periods := 2 * _GAUSSIAN_CUT * resolution.max() / period) > _MOST_PERIODS:
        raise ValueError("resolution is far wider than the model's fringes; is that column really σ(Q)?")
    steps, weights = gauss(int(2 * periods) + 20, -_GAUSSIAN_CUT, _GAUSSIAN_CUT)
    weights = weights * np.exp(-(steps**2) / 2)
    spread = panels.interpolated(profile, np.abs(q[:, None] + resolution[:, None] * steps).ravel(), period)
    return spread.reshape(len(q), -1) @ (weights / weights.sum())
