"""A batch of frames in polar form, each resampled with its size, beam centre and stretch.

A frame's background is the *gas*, an image whose shape is known, plus *round* backgrounds, which depend only on |q|.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import poisson
from ..orient.alignment import SHIFT, SIZE, STRETCH, stretch_matrix
from ..prepare.bins import background_shapes
from ..prepare.grid import Grid
from ..prepare.polar import PolarBins

RING_STEP = 0.06  # in qR; a fringe of the intensity is about eight rings wide
_LOPSIDED = 0.3  # of a step; a ring whose pixels lie further to one side, as at the beamstop, is left out
_STEEPER = 2  # stray light falls faster beside a beamstop than a Gaussian as wide as that does
_FRINGE_RINGS = 7  # about one fringe, so that a mean over this many rings has no dark ones


@dataclass(frozen=True, eq=False)
class Setup:
    """The grid, the radius and the kind of background that all frames of a run have in common."""

    grid: Grid
    radius: float  # R, in the particle's unit
    background: str  # the kind that is fitted beside the grid's gas: "none", "flat" or "smooth"

    @property
    def blur(self) -> float:
        """The standard deviation of qR within a ring: that of its triangular weight, and that of a cell."""
        return float(np.sqrt(RING_STEP**2 / 6 + self.cell_sigma**2))

    @property
    def cell_sigma(self) -> float:
        """The standard deviation of qR along a side of a cell."""
        return self.grid.width * self.radius / 12**0.5

    @property
    def innermost(self) -> float:
        """The least qR that is measured."""
        return float(self.radius * self.grid.magnitudes.min())

    def polar_coordinates(
        self, record: np.ndarray, alignment: np.ndarray, cells: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the qR and the azimuth at which a frame's cells see the model."""
        matrix = np.exp(alignment[SIZE]) * stretch_matrix(alignment[STRETCH])[:2, :2]
        q = self.grid.q_of(record, cells)
        x, y = (matrix @ (self.radius * q - alignment[SHIFT, None])).astype(np.float32)
        return np.sqrt(x * x + y * y), np.arctan2(y, x)

    def round_backgrounds(self, magnitudes: np.ndarray) -> np.ndarray:
        """Return the spherical backgrounds for a response of 1, of shape (kinds, magnitudes)."""
        span = self.innermost / _STEEPER, self.radius * self.grid.magnitudes.max()
        return background_shapes(self.background, magnitudes, span)


def ring_radii(count: int) -> np.ndarray:
    return RING_STEP * np.arange(count)


def rings_within(max_qr: float) -> int:
    return round(max_qr / RING_STEP) + 1


def envelope(profile: np.ndarray) -> np.ndarray:
    """Return the geometric mean of a positive radial profile over one fringe."""
    return np.exp(uniform_filter1d(np.log(profile), _FRINGE_RINGS, mode="nearest"))


class Brightness(NamedTuple):
    fluences: np.ndarray  # by frame
    weights: np.ndarray  # by frame: the weight of the gas, and of each round background
    backgrounds: np.ndarray  # photons by frame, ring and spoke


@dataclass(frozen=True, eq=False)
class PolarFrames:
    """Frames as arrays by frame, ring and spoke. Each cell of the grid is divided between the two nearest rings."""

    counts: np.ndarray  # with the variance of the read noise added, so that they vary as Poisson counts do
    exposures: np.ndarray  # in units of the median pixel's response
    gas: np.ndarray
    noise: np.ndarray  # by frame: the variance that reading adds to a pixel
    offsets: np.ndarray  # by frame and ring: the mean qR of its pixels, less that of the ring
    round_backgrounds: np.ndarray  # by kind and ring

    @classmethod
    def of(cls, setup: Setup, records: np.ndarray, alignments: np.ndarray, rings: int, spokes: int) -> "PolarFrames":
        grid = setup.grid
        sums = np.zeros((3, len(records), rings, spokes), np.float32)
        offsets = np.zeros((len(records), rings))
        for frame, (record, alignment) in enumerate(zip(records, alignments)):
            furthest = 1.2 * np.exp(-alignment[SIZE]) * RING_STEP * rings + np.linalg.norm(alignment[SHIFT])
            cells = np.flatnonzero(setup.radius * grid.magnitudes < furthest)
            magnitudes, azimuths = setup.polar_coordinates(record, alignment, cells)
            bins = PolarBins.of(magnitudes / RING_STEP, azimuths, (rings, spokes), 2 * np.pi)
            exposures = record["lit"][cells] * (grid.responses[cells] / grid.pixel_response)
            sums[:, frame] = [
                bins.sums(values) for values in (record["counts"][cells], exposures, record["gas"][cells])
            ]
            assert bins.outer_weights is not None
            moments = bins.ring_sums(exposures * bins.outer_weights * (1 - bins.outer_weights))
            offsets[frame] = np.diff(moments, prepend=0) / (sums[1, frame].sum(axis=1) + poisson.TINY)
        is_even = (abs(offsets) < _LOPSIDED) & (np.arange(rings) > 0)
        counts, exposures, gas = sums * is_even[..., None]
        noise = records["noise"].astype(np.float32)
        backgrounds = setup.round_backgrounds(ring_radii(rings))
        return cls(
            counts + noise[:, None, None] * exposures, exposures, gas, noise, RING_STEP * offsets * is_even, backgrounds
        )

    def only(self, rings: int) -> "PolarFrames":
        """Return the inner rings."""
        inner = (values[:, :rings] for values in (self.counts, self.exposures, self.gas))
        counts, exposures, gas = inner
        return PolarFrames(
            counts, exposures, gas, self.noise, self.offsets[:, :rings], self.round_backgrounds[:, :rings]
        )

    def signal_exposures(self, profile: np.ndarray) -> np.ndarray:
        """Correct the exposures where a ring's pixels lie to one side of it, and the profile is steep."""
        log_gradients = np.gradient(np.log(profile), RING_STEP)
        return self.exposures * np.exp(self.offsets * log_gradients).astype(np.float32)[..., None]

    def weights(self, signal: np.ndarray) -> np.ndarray:
        """Fit the weights of this signal, given by frame and ring, of the gas, and of the spherical backgrounds."""
        exposures, counts = self.exposures.sum(axis=2, dtype=float), self.counts.sum(axis=2, dtype=float)
        shapes = np.concatenate(
            [signal[:, None], self.gas.sum(axis=2)[:, None], exposures[:, None] * self.round_backgrounds], axis=1
        )
        discounts, noise = poisson.discount(counts), self.noise[:, None] * exposures
        return poisson.mixture_weights(
            counts * discounts, shapes * discounts[:, None], noise * discounts, poisson.SIGNAL_ROUNDS
        )

    def brightness(self, weights: np.ndarray) -> Brightness:
        round_part = (weights[:, 2:] @ self.round_backgrounds + self.noise[:, None]).astype(np.float32)
        backgrounds = weights[:, 1, None, None].astype(np.float32) * self.gas + round_part[..., None] * self.exposures
        return Brightness(weights[:, 0], weights[:, 1:], backgrounds)
