"""The likelihood of every orientation of a batch of frames.

In polar form, a roll about the beam is a shift along the spokes. One FFT cross-correlation therefore scores all rolls.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

DARK_FLOOR = 0.03  # of the mean over a fringe; it is added, so that a slightly misplaced dark fringe is not fatal


def to_spectra(values: np.ndarray) -> np.ndarray:
    """Take the FFT over the last axis, and move it to the front, so that one matrix product serves each frequency."""
    return np.ascontiguousarray(np.moveaxis(fft.rfft(values.astype(np.float32, copy=False)), -1, 0))


def from_spectra(spectra: np.ndarray, spokes: int) -> np.ndarray:
    return fft.irfft(np.ascontiguousarray(np.moveaxis(spectra, 0, -1)), spokes)


class Templates(NamedTuple):
    """A model's pattern for each beam direction, as conjugate spectra by frequency, direction and ring."""

    logarithms: np.ndarray
    excesses: np.ndarray  # of the contrast over 1

    @classmethod
    def of(cls, contrasts: np.ndarray, dilution: Any = 0) -> "Templates":
        """Build templates from the intensity over its ring's mean, by direction, ring and spoke.

        `dilution` is each ring's usual background over its signal, which flattens the logarithm.
        """
        logarithms = np.log((contrasts + dilution) / (1 + dilution))
        return cls(to_spectra(logarithms).conj(), to_spectra(contrasts - 1).conj())

    def scores(self, counts: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Compute the log likelihood ratio against plain rings, by direction, frame and roll.

        Args:
            counts: The photons by frame, ring and spoke. Where a frame has more background than the dilution, they
                count for less in proportion.
            signals: Likewise, the photons that the particle would give if its rings were plain.
        """
        spectra = self.logarithms @ to_spectra(counts).swapaxes(1, 2)
        spectra -= self.excesses @ to_spectra(signals).swapaxes(1, 2)
        return from_spectra(spectra, counts.shape[-1])
