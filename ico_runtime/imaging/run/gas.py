"""The background that a run's own empty frames show, and the quick test of each frame against it.

A frame is empty if its photons fall into rings as the background's do, and it is no brighter than empty frames are.
The faintest frames give a first background, and all that agree with it give the final one. It is used only if it has
no fringes: in a run without empty frames, the faintest ones are hits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..frame import poisson
from ..frame.bins import background_shapes
from ..frame.pixels import Frame, Layout

_MOST_SAMPLED = 400  # frames; their mean adds a quarter of a percent to the variance of one frame's background
_FEWEST_EMPTY = 16
_FAINTEST_SHARE = 0.1
_LEAST_PHOTONS = 10  # a fainter frame, as with the beam off, says nothing of the background's shape
_RING_RATIO = 1.15  # of radii; the first three fringes of any particle each span several rings
_SECTORS = 8  # of half a turn; their median ignores a streak or a shadow
_FALSE_ALARMS = 2e-3  # the share of empty frames that still get a whole fit
_BRIGHTEST_SIGMAS = 5.0  # of the logarithm of an empty frame's photons
_ROUNDS = 2
_MOST_FRINGES = 6.0  # deviance a frame against a smooth background; an eighth of what makes a hit
_SMOOTH_ENOUGH = 4e-4  # deviance a photon, which is a misfit of 2%
_LEAST_CONTRAST = 1e-3  # the relative variance that a background's pixels are allowed within a ring


@dataclass(frozen=True, eq=False)
class _Rings:
    layout: Layout

    @cached_property
    def of_pixel(self) -> np.ndarray:
        magnitudes = np.clip(self.layout.magnitudes, *self.layout.span)
        return (np.log(magnitudes / self.layout.span[0]) / np.log(_RING_RATIO)).astype(np.intp)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_pixel, values)

    def spread(self, sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """An image that follows the rings' means, with no steps between them and no zeros."""
        seen = self.sums(exposures)
        is_seen = seen > 0
        radii = self.sums(exposures * self.layout.magnitudes)[is_seen] / seen[is_seen]
        means = (np.maximum(sums[is_seen], 0) + 0.5) / seen[is_seen]
        magnitudes = np.maximum(self.layout.magnitudes, self.layout.span[0])
        return np.exp(np.interp(np.log(magnitudes), np.log(radii), np.log(means)))


class _Profile(NamedTuple):
    """A frame by rings."""

    photons: np.ndarray
    pixels: np.ndarray
    noise: float  # the variance that reading adds to each pixel

    @classmethod
    def of(cls, frame: Frame, rings: _Rings) -> "_Profile":
        return cls(rings.sums(frame.counts), rings.sums(frame.lit), frame.noise)

    def agrees_with(self, background: np.ndarray) -> bool:
        """Whether it is a multiple of these photons by ring, as far as counting noise can tell."""
        is_used = background > 0
        noise = self.noise * self.pixels[is_used]
        counts = self.photons[is_used] + noise
        expected = poisson.likeliest_sum(counts, background[None, is_used], noise)
        deviance = poisson.deviances(counts, expected).sum()
        return bool(special.chdtrc(max(is_used.sum() - 1, 1), max(deviance, 0)) > _FALSE_ALARMS)


@dataclass(frozen=True, eq=False)
class Gas:
    rings: _Rings
    image: np.ndarray  # photons in each pixel of a mean empty frame, flattened
    most_photons: float  # in an empty frame
    share: float  # of the run's frames that are empty

    def explains(self, frame: Frame) -> bool:
        if frame.photons > self.most_photons:
            return False
        return _Profile.of(frame, self.rings).agrees_with(self.rings.sums(self.image * frame.lit))


def _most_photons(totals: np.ndarray) -> float:
    """The gas and the pulses vary from shot to shot."""
    low, median, high = np.quantile(np.log(totals), [0.16, 0.5, 0.84])
    sigma = max((high - low) / 2, np.exp(-median / 2))
    return float(np.exp(median + _BRIGHTEST_SIGMAS * sigma))


def _empty_ones(profiles: Sequence[_Profile]) -> np.ndarray:
    """Their places in the sequence."""
    photons, pixels = np.array([profile.photons for profile in profiles]), np.array([own.pixels for own in profiles])
    totals = photons.sum(axis=1)
    by_brightness = np.argsort(totals, kind="stable")
    by_brightness = by_brightness[totals[by_brightness] >= _LEAST_PHOTONS]
    chosen = by_brightness[: max(int(_FAINTEST_SHARE * len(by_brightness)), _FEWEST_EMPTY // 2)]
    for _ in range(_ROUNDS):
        if not len(chosen):
            break
        means = (np.maximum(photons[chosen].sum(axis=0), 0) + 0.5) / np.maximum(pixels[chosen].sum(axis=0), 1)
        chosen = by_brightness[[profiles[index].agrees_with(means * pixels[index]) for index in by_brightness]]
    return np.sort(chosen)


def _has_fringes(rings: _Rings, total: np.ndarray, exposures: np.ndarray, frames: int, noise: float) -> bool:
    layout = rings.layout
    sector = (layout.azimuths % np.pi / np.pi * _SECTORS).astype(np.intp) % _SECTORS
    cells, size = rings.of_pixel * _SECTORS + sector, (rings.of_pixel.max() + 1) * _SECTORS
    smooth = rings.spread(rings.sums(total), exposures) * exposures
    found, expected = (np.bincount(cells, values, size).reshape(-1, _SECTORS) for values in (total, smooth))
    is_seen = expected.any(axis=1)
    ratios = np.nanmedian(found[is_seen] / np.where(expected[is_seen] > 0, expected[is_seen], np.nan), axis=1)
    shapes = background_shapes("smooth", layout.magnitudes, layout.span) * exposures
    by_ring = np.array([rings.sums(shape) for shape in shapes])[:, is_seen]
    offset = noise * rings.sums(exposures)[is_seen]
    plain, robust = found[is_seen].sum(axis=1), ratios * expected[is_seen].sum(axis=1)
    deviance = min(poisson.least_deviance(counts + offset, by_ring, offset) for counts in (plain, robust))
    return deviance > max(_MOST_FRINGES * frames, _SMOOTH_ENOUGH * total.sum())


def _denoised(rings: _Rings, total: np.ndarray, exposures: np.ndarray, noise: float) -> np.ndarray:
    """Each pixel's mean, drawn towards its ring's by as much as their differences are counting noise."""
    smooth = rings.spread(rings.sums(total), exposures)
    expected = smooth * exposures
    variance = expected + noise * exposures
    excess = rings.sums((total - expected) ** 2 - variance) / (rings.sums(expected**2) + poisson.TINY)
    true_variance = np.maximum(excess, _LEAST_CONTRAST)[rings.of_pixel] * expected**2
    trust = true_variance / (true_variance + variance + poisson.TINY)
    return trust * np.maximum(total, 0) / np.maximum(exposures, 1) + (1 - trust) * smooth


def find_gas(count: int, frame_at: Callable[[int], Frame | None], layout: Layout) -> Gas | None:
    """From a sample of a run's `count` frames. None if it has too few empty ones."""
    if count < _FEWEST_EMPTY:
        return None
    rings, profiles = _Rings(layout), {}
    # At random, since the hits of a pulsed source may come at regular intervals.
    for index in np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_SAMPLED), replace=False)).tolist():
        if (frame := frame_at(index)) is not None:
            profiles[index] = _Profile.of(frame, rings)
    empty = np.array(list(profiles))[_empty_ones(list(profiles.values()))].tolist() if profiles else []
    if len(empty) < _FEWEST_EMPTY:
        return None
    total, exposures = np.zeros((2, len(layout.weights)))
    for frame in filter(None, map(frame_at, empty)):
        total += frame.counts
        exposures += frame.lit
    noise = profiles[empty[0]].noise
    if _has_fringes(rings, total, exposures, len(empty), noise):
        return None
    most_photons = _most_photons(np.array([profiles[index].photons.sum() for index in empty]))
    return Gas(rings, _denoised(rings, total, exposures, noise), most_photons, len(empty) / len(profiles))
