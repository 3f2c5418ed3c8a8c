"""The polar form of a frame, in *rings*, which are bins of |q|, and *spokes*, which are bins of the azimuth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class PolarBins:
    """The ring and the spoke of each of some pixels."""

    rings: np.ndarray
    spokes: np.ndarray
    shape: tuple[int, int]  # the numbers of rings and of spokes; a pixel on a further ring is left out
    outer_weights: np.ndarray | None = None  # if each pixel is divided between its ring and the next

    @classmethod
    def of(cls, rings: np.ndarray, azimuths: np.ndarray, shape: tuple[int, int], span: float) -> "PolarBins":
        """Bin pixels into spokes that cover the angle `span`. A fractional ring is divided between the nearest two."""
        spokes = np.rint(azimuths * (shape[1] / span)).astype(np.intp) % shape[1]
        inner = np.minimum(rings, shape[0]).astype(np.intp)
        return cls(inner, spokes, shape, rings - inner if rings.dtype.kind == "f" else None)

    @cached_property
    def _flat_indices(self) -> np.ndarray:
        return self.rings * self.shape[1] + self.spokes

    def _summed(self, values: np.ndarray) -> np.ndarray:
        size = self.shape[0] * self.shape[1]
        return np.bincount(self._flat_indices, values, size)[:size].reshape(self.shape)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sum values by ring and spoke."""
        sums = self._summed(values)
        if self.outer_weights is not None:
            outer = self._summed(values * self.outer_weights)
            sums -= outer
            sums[1:] += outer[:-1]
        return sums

    def ring_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum values by ring. Each pixel counts wholly for its inner ring."""
        return np.bincount(self.rings, values, self.shape[0])[: self.shape[0]]
