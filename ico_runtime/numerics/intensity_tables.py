"""Tabulates an orientation-averaged intensity as one Chebyshev series.

A particle within a radius of 1 has no distance above 2. Its mean intensity is therefore band-limited in q, and few
Chebyshev nodes in q² fix it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct
from scipy.interpolate import PPoly

from . import panels

PERIOD = 0.5  # the shortest in such an intensity
_NODES_PER_UNIT = 2.3 * np.pi  # of q; 2π would only just resolve the shortest period
_SPARE_NODES = 24  # over which the coefficients fall to rounding
_LAST_COEFFICIENTS = 4  # their size measures the noise of the values


def _porod_weight(q: np.ndarray) -> np.ndarray:
    """Return a weight that flattens Porod's 1/q⁴ tail, which would otherwise lose its digits."""
    return (1 + (2 * np.pi * q) ** 2) ** 2


def nodes(largest_q_extent: float) -> np.ndarray:
    """Return the q at which a table needs the intensity, from the largest down."""
    count = int(_NODES_PER_UNIT * largest_q_extent) + _SPARE_NODES
    return largest_q_extent * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count)


@dataclass(frozen=True)
class IntensityTable:
    """An interpolated intensity, for q from 0 to `largest_q_extent`."""

    largest_q_extent: float
    weighted: PPoly  # in short pieces, which are far quicker to read than one long series

    def __call__(self, q: np.ndarray) -> np.ndarray:
        return self.weighted(q) / _porod_weight(q)

    @classmethod
    def of(
        cls, intensity: Callable[[np.ndarray], np.ndarray], largest_q_extent: float, accuracy: float
    ) -> "IntensityTable | None":
        """Tabulate an intensity. Return None if the table would miss this relative accuracy, as in a deep minimum."""
        q = nodes(largest_q_extent)
        series = dct(intensity(q) * _porod_weight(q)) / len(q)
        series[0] /= 2

        panel_count = int(np.ceil(largest_q_extent / (PERIOD / 2)))
        width = largest_q_extent / panel_count
        values = chebyshev.chebval(
            2 * (panels.nodes(np.arange(panel_count), width) / largest_q_extent) ** 2 - 1, series
        )
        noise = abs(series[-_LAST_COEFFICIENTS:]).max() * np.sqrt(len(q)) + np.finfo(float).eps * abs(series).sum()
        if not noise < accuracy * values.min():
            return None
        return cls(largest_q_extent, panels.as_piecewise(values, width))
