"""A solution curve as an instrument sees it."""

import numpy as np

from ..models.base import Model
from ..models.rules.solution import centred
from ..numerics import panels
from ..numerics.quadrature import gauss

_SMEAR_REACH = 5  # standard deviations
_MOST_PERIODS = 500  # of the intensity, within one point's resolution


def smeared_saxs(
    model: Model, q: np.ndarray, resolution: np.ndarray | None, width: float, distribution: str
) -> np.ndarray:
    def profile(magnitudes: np.ndarray) -> np.ndarray:
        return model.saxs(magnitudes, width, distribution)

    period = 1 / (2 * centred(model).extent * (1 + 4 * width) or 1)
    if resolution is None:
        return panels.interpolated(profile, q, period)
    if (periods := 2 * _SMEAR_REACH * resolution.max() / period) > _MOST_PERIODS:
        raise ValueError("resolution is far wider than the model's fringes; is that column really σ(Q)?")
    steps, weights = gauss(int(2 * periods) + 20, -_SMEAR_REACH, _SMEAR_REACH)
    weights = weights * np.exp(-(steps**2) / 2)
    spread = panels.interpolated(profile, np.abs(q[:, None] + resolution[:, None] * steps).ravel(), period)
    return spread.reshape(len(q), -1) @ (weights / weights.sum())
