"""The background that a run's empty frames show, and the quick test of each frame against it.

A frame is empty if its photons fall into rings as the background's do, and it is no brighter than empty frames are.
The faintest frames give a first background, and all that agree with it give the final one. It is used only if it has
no fringes: in a run without empty frames, the faintest ones are hits.

Such a background is called the *gas*, whatever scattered it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .. import poisson
from .pixels import Frame, Layout
from .polar import PolarBins

_MOST_SAMPLED = 400  # frames; their mean adds a quarter of a percent to the variance of one frame's background
FEWEST_EMPTY = 16  # frames; their mean adds 6% to the variance of one frame's background
_FEWEST_TO_SUM = 4  # frames; a background that is not theirs may explain a few of the faintest by chance
_FAINTEST_FRACTION = 0.1  # of the frames, which give the first background
_BEAM_OFF_PHOTONS = 10  # a fainter frame, as with the beam off, says nothing of the background's shape
_RING_RATIO = 1.15  # of radii; the first three fringes of any particle each span several rings
_STREAK_SECTORS = 8  # of half a turn; their median ignores a streak or a shadow
_FALSE_ALARMS = 2e-3  # the fraction of empty frames that still get a whole fit
_BRIGHTEST_SIGMAS = 5.0  # of the logarithm of an empty frame's photons
_AGREEMENT_ROUNDS = 2  # of taking all frames that agree with the background so far
_GAUSSIANS = 40  # their widths then differ by a tenth, so that their sums fit any one Gaussian
_UNSTEADY_FRACTION = 0.1  # of the frames; fewer that disagree with the background do not tell against it
_MOST_FRINGES = 6.0  # deviance a frame against a smooth background; an eighth of what makes a hit
_SMOOTH_ENOUGH = 4e-4  # deviance a photon, which is a misfit of 2%
_LEAST_CONTRAST = 1e-3  # the relative variance that a background's pixels are allowed within a ring

FrameReader = Callable[[int], Frame | None]  # by the frame's number; None if it cannot be read


@dataclass(frozen=True, eq=False)
class _Rings:
    layout: Layout

    @cached_property
    def _bins(self) -> PolarBins:
        magnitudes = np.clip(self.layout.magnitudes, *self.layout.span)
        rings = (np.log(magnitudes / self.layout.span[0]) / np.log(_RING_RATIO)).astype(np.intp)
        return PolarBins.of(rings, self.layout.azimuths, (int(rings.max()) + 1, _STREAK_SECTORS), np.pi)

    @property
    def of_pixel(self) -> np.ndarray:
        return self._bins.rings

    def by_sector(self, values: np.ndarray) -> np.ndarray:
        """Sum values by ring and sector."""
        return self._bins.sums(values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self._bins.ring_sums(values)

    def spread(self, sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Interpolate the rings' means to a smooth and positive image."""
        seen = self.sums(exposures)
        is_seen = seen > 0
        radii = self.sums(exposures * self.layout.magnitudes)[is_seen] / seen[is_seen]
        means = (np.maximum(sums[is_seen], 0) + 0.5) / seen[is_seen]
        magnitudes = np.maximum(self.layout.magnitudes, self.layout.span[0])
        return np.exp(np.interp(np.log(magnitudes), np.log(radii), np.log(means)))


class _RingSums(NamedTuple):
    """A frame's sums over rings."""

    photons: np.ndarray
    pixels: np.ndarray
    noise: float  # the variance that reading adds to each pixel

    @classmethod
    def of(cls, frame: Frame, rings: _Rings) -> "_RingSums":
        return cls(rings.sums(frame.counts), rings.sums(frame.lit), frame.noise)

    def agrees_with(self, background: np.ndarray) -> bool:
        """Return whether the frame is a multiple of this background by ring, as far as counting noise can tell."""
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
    frames: int  # that gave the image
    most_photons: float  # in an empty frame
    empty_fraction: float  # of the sampled frames that are empty
    is_steady: bool  # False if many other frames have no fringes either, as when the background changes its shape

    def explains(self, frame: Frame) -> bool:
        if frame.photons > self.most_photons:
            return False
        return _RingSums.of(frame, self.rings).agrees_with(self.rings.sums(self.image * frame.lit))

    def explains_sum_of(self, frames: Iterable[Frame]) -> bool:
        """Return whether the gas fits these frames' sum, which shows what one faint frame cannot, such as a streak."""
        total = _Sum.of(frames, len(self.image))
        if total.frames < _FEWEST_TO_SUM:
            return False
        found, expected, pixels = map(
            self.rings.by_sector, (total.photons, self.image * total.exposures, total.exposures)
        )
        expected *= max(found.sum(), 0) / expected.sum()
        variances = (expected + 1 + total.noise * pixels) * (1 + total.frames / self.frames)  # the image has noise too
        excess = ((found - expected) ** 2 / variances).sum() - np.count_nonzero(pixels)
        return bool(excess < _tolerated_deviance(total))


def _most_photons(totals: np.ndarray) -> float:
    """Return the most photons that an empty frame can have, as the gas and the pulses vary from shot to shot."""
    low, median, high = np.quantile(np.log(totals), [0.16, 0.5, 0.84])
    sigma = max((high - low) / 2, np.exp(-median / 2))
    return float(np.exp(median + _BRIGHTEST_SIGMAS * sigma))


def _empty_ones(profiles: Sequence[_RingSums], needed: int) -> np.ndarray:
    """Return the indices of the empty frames."""
    photons = np.array([profile.photons for profile in profiles])
    pixels = np.array([profile.pixels for profile in profiles])
    totals = photons.sum(axis=1)
    by_brightness = np.argsort(totals, kind="stable")
    by_brightness = by_brightness[totals[by_brightness] >= _BEAM_OFF_PHOTONS]

    def agreeing_with_faintest(count: int) -> np.ndarray:
        chosen = by_brightness[:count]
        for _ in range(_AGREEMENT_ROUNDS):
            if not len(chosen):
                break
            means = (np.maximum(photons[chosen].sum(axis=0), 0) + 0.5) / np.maximum(pixels[chosen].sum(axis=0), 1)
            chosen = by_brightness[[profiles[index].agrees_with(means * pixels[index]) for index in by_brightness]]
        return np.sort(chosen)

    fewest = needed // 2
    empty = agreeing_with_faintest(max(int(_FAINTEST_FRACTION * len(by_brightness)), fewest))
    # Where nearly every frame is a hit, that fraction holds some.
    return empty if len(empty) >= needed else agreeing_with_faintest(fewest)


class _Sum(NamedTuple):
    """The sum of some frames, by pixel."""

    photons: np.ndarray
    exposures: np.ndarray  # in how many of them the pixel is lit
    frames: int
    noise: float  # the variance that reading adds to a pixel in one frame

    @classmethod
    def of(cls, frames: Iterable[Frame | None], size: int) -> "_Sum":
        photons, exposures = np.zeros((2, size))
        count, noise = 0, 0.0
        for frame in filter(None, frames):
            photons += frame.counts
            exposures += frame.lit
            count, noise = count + 1, frame.noise
        return cls(photons, exposures, count, noise)


def _without_streaks(rings: _Rings, total: _Sum) -> np.ndarray:
    """Return the photons in each ring, estimated by the median of its sectors."""
    smooth = rings.spread(rings.sums(total.photons), total.exposures) * total.exposures
    found, expected = rings.by_sector(total.photons), rings.by_sector(smooth)
    ratios = np.ma.median(found / np.ma.masked_equal(expected, 0), axis=1)
    return ratios.filled(0) * expected.sum(axis=1)


def _tolerated_deviance(total: _Sum) -> float:
    return max(_MOST_FRINGES * total.frames, _SMOOTH_ENOUGH * total.photons.sum())


def _has_fringes(rings: _Rings, total: _Sum) -> bool:
    """Return whether no sum of Gaussians fits the rings of these summed frames."""
    q_min, q_max = rings.layout.span
    pixels = rings.sums(total.exposures)
    shapes = [pixels]
    for width in np.geomspace(q_min / 3, q_max, _GAUSSIANS):
        shapes.append(rings.sums(total.exposures * np.exp(-((rings.layout.magnitudes / width) ** 2) / 2)))
    misfits = []
    for photons in (rings.sums(total.photons), _without_streaks(rings, total)):
        sigmas = np.sqrt(np.maximum(photons, 1) + total.noise * pixels)
        misfits.append(optimize.nnls(np.transpose(shapes / sigmas), photons / sigmas, maxiter=100 * _GAUSSIANS)[1] ** 2)
    return min(misfits) > _tolerated_deviance(total)


def _denoised(rings: _Rings, frames: _Sum) -> np.ndarray:
    """Shrink each pixel's mean towards that of its ring, as far as their difference is counting noise."""
    total, exposures, _, noise = frames
    smooth = rings.spread(rings.sums(total), exposures)
    expected = smooth * exposures
    variance = expected + noise * exposures
    excess = rings.sums((total - expected) ** 2 - variance) / (rings.sums(expected**2) + poisson.TINY)
    true_variance = np.maximum(excess, _LEAST_CONTRAST)[rings.of_pixel] * expected**2
    measured_weight = true_variance / (true_variance + variance + poisson.TINY)
    return measured_weight * np.maximum(total, 0) / np.maximum(exposures, 1) + (1 - measured_weight) * smooth


def _sample(files: Sequence[range]) -> list[int]:
    """Draw frames at random, since the hits of a pulsed source may come at regular intervals."""
    starts = np.cumsum([0, *map(len, files)])
    indices = np.sort(np.random.default_rng(0).choice(starts[-1], min(starts[-1], _MOST_SAMPLED), replace=False))
    owners = np.searchsorted(starts, indices, side="right") - 1
    return [files[owner][position - starts[owner]] for owner, position in zip(owners, indices)]


def find_gas(files: Sequence[range], frame_at: FrameReader, layout: Layout, needed: int = FEWEST_EMPTY) -> Gas | None:
    """Find the background in a sample of these frames. Return None if it has fewer empty ones than are needed."""
    if len(sample := _sample(files)) < needed:
        return None
    rings, profiles = _Rings(layout), {}
    for index in sample:
        if (frame := frame_at(index)) is not None:
            profiles[index] = _RingSums.of(frame, rings)
    empty = np.array(list(profiles))[_empty_ones(list(profiles.values()), needed)].tolist() if profiles else []
    if len(empty) < needed:
        return None
    total = _Sum.of(map(frame_at, empty), len(layout.weights))
    if _has_fringes(rings, total):
        return None
    photons = {index: profile.photons.sum() for index, profile in profiles.items()}
    others = sorted(
        (index for index in photons.keys() - empty if photons[index] >= _BEAM_OFF_PHOTONS), key=photons.__getitem__
    )
    fainter_others = sorted(others[: len(others) // 2])
    is_steady = len(others) < _UNSTEADY_FRACTION * len(profiles) or _has_fringes(
        rings, _Sum.of(map(frame_at, fainter_others), len(layout.weights))
    )
    most_photons = _most_photons(np.array([photons[index] for index in empty]))
    return Gas(rings, _denoised(rings, total), len(empty), most_photons, len(empty) / len(profiles), is_steady)
