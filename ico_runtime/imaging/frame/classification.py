"""What was hit, and whether a fit's errors can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from . import poisson
from .bins import Bins
from .likelihood import Likelihood, Point
from .refinement import LocalFit

# Gains in deviance. Chance gives each rival about a third of its threshold, counting what was searched.
_PARTICLE_LEAD = 50.0
_ROUND_LEAD = 12.0
_PAIR_LEAD = 50.0
# A bright frame shows that any model is wrong in detail, so a rival must also change the pattern by this share.
# Two equal particles that overlap by three quarters, seen along the beam, change it by about as much.
_PAIR_CONTRAST = 0.15
_MOST_MISMATCH = 0.3
_MOST_SIGMAS = 4.0  # by which the deviance may exceed its expectation
_TOLERATED = 0.1  # of that expectation; the errors are then too small by 5% at most


class Scores(NamedTuple):
    """The evidence on what a frame shows. A score that ends in `lead` is a gain in deviance.

    Attributes:
        particle_lead: The gain of the particle over a smooth background alone.
        round_lead: The gain of the model over a uniform sphere.
        pair_lead: The gain of the model with the fringes of a second particle, over the model alone.
        pair_contrast: The root mean square share by which those fringes change the counts.
        mismatch: The same share for all that the model leaves unexplained, beyond counting noise.
        deviance_sigmas: The standard deviations by which the deviance exceeds what the expected counts would give.
    """

    particle_lead: float = np.nan
    round_lead: float = np.nan
    pair_lead: float = np.nan
    pair_contrast: float = np.nan
    mismatch: float = np.nan
    deviance_sigmas: float = np.nan


class Excess(NamedTuple):
    amount: float
    sigma: float
    expectation: float

    @classmethod
    def of(cls, local_fit: LocalFit) -> "Excess":
        unknowns = int(np.count_nonzero(~local_fit.is_held()))
        return cls.between(local_fit.likelihood.bins, local_fit.point.expected, unknowns)

    @classmethod
    def between(cls, bins: Bins, expected: np.ndarray, unknowns: int) -> "Excess":
        """`expected` includes the variance of the read noise."""
        counts = bins.counts + bins.noise
        if bins.noise.any():  # such counts have only the first two moments of Poisson's
            total = ((counts - expected) ** 2 / expected).sum()
            mean, variance = float(len(bins)), (2 + (expected - bins.noise) / expected**2).sum()
        else:
            total, (mean, variance) = poisson.deviances(counts, expected).sum(), poisson.deviance_moments(expected)
        return cls(total - mean + min(unknowns, mean / 2), np.sqrt(variance), mean)

    @property
    def is_significant(self) -> bool:
        return self.amount > max(_MOST_SIGMAS * self.sigma, _TOLERATED * self.expectation)


def pair_fringes(likelihood: Likelihood, point: Point, width: float) -> tuple[float, float]:
    """A second particle at d multiplies the intensity by 1 + v·cos(2π q·d). One FFT scores every d.

    The bins are about this wide. Returns the gain in deviance, and the contrast.
    """
    across = likelihood.bins.centres[:2] - point.state.shift[:, None]
    origin = across[:, np.argmin((across**2).sum(axis=0))]
    column, row = np.rint((across - origin[:, None]) / width).astype(int)
    size = fft.next_fast_len(int(3 * max(abs(column).max(), abs(row).max())) + 8)
    places = row % size * size + column % size
    frequencies = fft.fftfreq(size)
    to_beam = np.outer(*(np.exp(-2j * np.pi * frequencies * offset / width) for offset in origin[::-1]))

    def waves(values: np.ndarray) -> np.ndarray:
        return fft.fft2(np.bincount(places, values, size * size).reshape(size, size))

    photons = np.maximum(point.expected - likelihood.bins.noise, 0)
    shares = photons / point.expected
    weights = photons * shares
    total, own = weights.sum() + poisson.TINY, waves(weights)
    mean = (own * to_beam).real / total
    doubled = 2 * np.arange(size) % size
    variance = (1 + (own[np.ix_(doubled, doubled)] * to_beam**2).real / total) / 2 - mean**2
    residuals = (likelihood.counts - point.expected) * shares
    overlap = (waves(residuals) * to_beam).real - mean * residuals.sum()
    gain = float((overlap**2 / (total * np.maximum(variance, 1e-3))).max())
    signal = point.state.scale * (point.signal * shares).sum()
    return gain, float(np.sqrt(gain / max(signal, total / 2)))


def hit(scores: Scores, excess: Excess, background_fits: bool = False) -> str:
    if background_fits and scores.particle_lead < _PARTICLE_LEAD:
        return "none"  # a few photons that happen to lie together can look like fringes
    has_fringes = scores.pair_lead > _PAIR_LEAD and scores.pair_contrast > _PAIR_CONTRAST
    is_far_off = excess.is_significant and scores.mismatch > _MOST_MISMATCH
    sphere_leaves_most_of_it = scores.round_lead > -excess.amount / 2
    if has_fringes or (is_far_off and sphere_leaves_most_of_it):
        return "multiple"
    if scores.particle_lead < _PARTICLE_LEAD:
        return "none"
    return "round" if scores.round_lead < _ROUND_LEAD else "single"


def is_poor(local_fit: LocalFit) -> bool:
    """Whether featureless rings do better. They have a free level each, and gain about 1 from each by chance."""
    bins, counts = local_fit.likelihood.bins, local_fit.likelihood.counts
    rings = np.unique((8 * bins.magnitudes * local_fit.point.model.extent).astype(int), return_inverse=True)[1]
    levels = np.maximum(np.bincount(rings, bins.counts), 0) / np.bincount(rings, bins.weights)
    expected = bins.weights * levels[rings] + bins.noise + poisson.TINY
    return bool(local_fit.deviance > poisson.deviances(counts, expected).sum() + 2 * len(levels))


def status(local_fit: LocalFit, excess: Excess, kind: str | None) -> str:
    if kind not in (None, "single") or is_poor(local_fit):
        return "poor"
    if excess.is_significant:
        return "misfit"
    if local_fit.likelihood.parameters.at_bounds(local_fit.point.state.values):
        return "bound"
    return "ok" if local_fit.converged else "unconverged"
