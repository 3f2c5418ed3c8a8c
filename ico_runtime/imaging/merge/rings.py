"""A batch of frames on the rings of the reconstruction, each at its own size, beam centre and stretch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import poisson
from ..orient.placement import SHIFT, SIZE, STRETCH, stretch_matrix
from ..prepare.bins import background_shapes
from ..prepare.grid import Grid
from ..prepare.polar import PolarBins

RING_STEP = 0.06  # in qR; a fringe of the intensity is about eight rings wide
_LOPSIDED = 0.3  # of a step; a ring whose pixels lie further to one side, as at the beamstop, is left out
_STEEPER = 2  # stray light falls faster beside a beamstop than a Gaussian as wide as that does
_FRINGE_RINGS = 7  # about one fringe, so that a mean over so many rings has no dark ones


@dataclass(frozen=True, eq=False)
class Setup:
    """What all the frames of a run share."""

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

    def places(
        self, record: np.ndarray, placement: np.ndarray, cells: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The qR and the azimuth at which a frame's cells see the model."""
        matrix = np.exp(placement[SIZE]) * stretch_matrix(placement[STRETCH])[:2, :2]
        q = self.grid.q_of(record, cells)
        x, y = (matrix @ (self.radius * q - placement[SHIFT, None])).astype(np.float32)
        return np.sqrt(x * x + y * y), np.arctan2(y, x)

    def round_backgrounds(self, magnitudes: np.ndarray) -> np.ndarray:
        """For a response of 1 at each qR; shape (kinds, magnitudes)."""
        span = self.innermost / _STEEPER, self.radius * self.grid.magnitudes.max()
        return background_shapes(self.background, magnitudes, span)


def ring_radii(count: int) -> np.ndarray:
    return RING_STEP * np.arange(count)


def rings_within(max_qr: float) -> int:
    return round(max_qr / RING_STEP) + 1


def envelope(profile: np.ndarray) -> np.ndarray:
    """Of a positive profile by ring, over a fringe."""
    return np.exp(uniform_filter1d(np.log(profile), _FRINGE_RINGS, mode="nearest"))


class Brightness(NamedTuple):
    fluences: np.ndarray  # by frame
    shares: np.ndarray  # by frame: the weight of the gas, and of each round background
    backgrounds: np.ndarray  # photons by frame, ring and spoke


@dataclass(frozen=True, eq=False)
class PolarFrames:
    """The arrays are by frame, ring and spoke. Each cell of the grid is shared between the two nearest rings."""

    counts: np.ndarray  # with the variance of the read noise added, so that they vary as Poisson counts do
    exposures: np.ndarray  # in middling pixels
    gas: np.ndarray
    noise: np.ndarray  # by frame: the variance that reading adds to a pixel
    offsets: np.ndarray  # by frame and ring: the mean qR of its pixels, less the ring's own
    round_backgrounds: np.ndarray  # by kind and ring

    @classmethod
    def of(cls, setup: Setup, records: np.ndarray, placements: np.ndarray, rings: int, spokes: int) -> "PolarFrames":
        grid = setup.grid
        sums = np.zeros((3, len(records), rings, spokes), np.float32)
        offsets = np.zeros((len(records), rings))
        for frame, (record, placement) in enumerate(zip(records, placements)):
            furthest = 1.2 * np.exp(-placement[SIZE]) * RING_STEP * rings + np.linalg.norm(placement[SHIFT])
            cells = np.flatnonzero(setup.radius * grid.magnitudes < furthest)
            magnitudes, azimuths = setup.places(record, placement, cells)
            bins = PolarBins.of(magnitudes / RING_STEP, azimuths, (rings, spokes), 2 * np.pi)
            exposures = record["lit"][cells] * (grid.responses[cells] / grid.pixel_response)
            sums[:, frame] = [
                bins.sums(values) for values in (record["counts"][cells], exposures, record["gas"][cells])
            ]
            assert bins.outer_shares is not None
            moments = bins.ring_sums(exposures * bins.outer_shares * (1 - bins.outer_shares))
            offsets[frame] = np.diff(moments, prepend=0) / (sums[1, frame].sum(axis=1) + poisson.TINY)
        is_even = (abs(offsets) < _LOPSIDED) & (np.arange(rings) > 0)
        counts, exposures, gas = sums * is_even[..., None]
        noise = records["noise"].astype(np.float32)
        backgrounds = setup.round_backgrounds(ring_radii(rings))
        return cls(
            counts + noise[:, None, None] * exposures, exposures, gas, noise, RING_STEP * offsets * is_even, backgrounds
        )

    def only(self, rings: int) -> "PolarFrames":
        """The inner rings."""
        inner = (values[:, :rings] for values in (self.counts, self.exposures, self.gas))
        counts, exposures, gas = inner
        return PolarFrames(
            counts, exposures, gas, self.noise, self.offsets[:, :rings], self.round_backgrounds[:, :rings]
        )

    def signal_exposures(self, profile: np.ndarray) -> np.ndarray:
        """Where a ring's pixels lie to one side, they see more or less of a steep profile."""
        slopes = np.gradient(np.log(profile), RING_STEP)
        return self.exposures * np.exp(self.offsets * slopes).astype(np.float32)[..., None]

    def shares(self, signal: np.ndarray) -> np.ndarray:
        """The likeliest weights of this signal by frame and ring, of the gas, and of the round backgrounds."""
        exposures, counts = self.exposures.sum(axis=2, dtype=float), self.counts.sum(axis=2, dtype=float)
        shapes = np.concatenate(
            [signal[:, None], self.gas.sum(axis=2)[:, None], exposures[:, None] * self.round_backgrounds], axis=1
        )
        weights, noise = poisson.discount(counts), self.noise[:, None] * exposures
        return poisson.shares(counts * weights, shapes * weights[:, None], noise * weights, poisson.SIGNAL_ROUNDS)

    def brightness(self, shares: np.ndarray) -> Brightness:
        round_part = (shares[:, 2:] @ self.round_backgrounds + self.noise[:, None]).astype(np.float32)
        backgrounds = shares[:, 1, None, None].astype(np.float32) * self.gas + round_part[..., None] * self.exposures
        return Brightness(shares[:, 0], shares[:, 1:], backgrounds)
