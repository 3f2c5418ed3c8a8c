"""Rings and spokes: the polar form of a frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class PolarBins:
    """Where each of some pixels lies."""

    rings: np.ndarray
    spokes: np.ndarray
    shape: tuple[int, int]  # the numbers of rings and of spokes; a pixel on a further ring is left out
    outer_shares: np.ndarray | None = None  # if each pixel is shared with the next ring

    @classmethod
    def of(cls, rings: np.ndarray, azimuths: np.ndarray, shape: tuple[int, int], span: float) -> "PolarBins":
        """The spokes cover the angle `span`. A ring that is no whole number means a share of the nearest two."""
        spokes = np.rint(azimuths * (shape[1] / span)).astype(np.intp) % shape[1]
        inner = np.minimum(rings, shape[0]).astype(np.intp)
        return cls(inner, spokes, shape, rings - inner if rings.dtype.kind == "f" else None)

    @cached_property
    def _places(self) -> np.ndarray:
        return self.rings * self.shape[1] + self.spokes

    def _summed(self, values: np.ndarray) -> np.ndarray:
        size = self.shape[0] * self.shape[1]
        return np.bincount(self._places, values, size)[:size].reshape(self.shape)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """By ring and spoke."""
        sums = self._summed(values)
        if self.outer_shares is not None:
            outer = self._summed(values * self.outer_shares)
            sums -= outer
            sums[1:] += outer[:-1]
        return sums

    def ring_sums(self, values: np.ndarray) -> np.ndarray:
        """Each pixel counts wholly for its inner ring."""
        return np.bincount(self.rings, values, self.shape[0])[: self.shape[0]]
