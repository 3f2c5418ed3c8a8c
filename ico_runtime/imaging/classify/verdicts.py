"""Decides what was hit, and whether a fit's residuals are only noise."""

from typing import Any, NamedTuple

import numpy as np

from .. import poisson
from ..fit.refinement import LocalFit
from ..prepare.bins import Bins

_PAIR_LEAD = 50.0  # in deviance; chance gives about a third of it, counting what was searched
# A bright frame shows that any model is wrong in detail, so a pair must also change the pattern by this fraction.
# Two equal particles that overlap by three quarters, seen along the beam, change it by about as much.
_PAIR_CONTRAST = 0.15
SIGNIFICANT = 4.0  # standard deviations, by which the deviance may exceed its expectation
_TOLERATED = 0.1  # of that expectation; the errors are then too small by 5% at most


class Limits(NamedTuple):
    """The scores at which a verdict changes. They depend on how the scores were measured."""

    particle_lead: float
    round_lead: float
    mismatch: float


# Chance gives each alternative about a third of its limit, counting what was searched.
FIT_LIMITS = Limits(particle_lead=50.0, round_lead=12.0, mismatch=0.3)
# A reconstruction's `particle_lead` is that of the rings alone, which try far fewer patterns. Its `round_lead` already
# holds the run's fraction of droplets. It raises the limit on the mismatch to suit the run.
MERGE_LIMITS = Limits(particle_lead=12.0, round_lead=0.0, mismatch=0.2)


class Scores(NamedTuple):
    """The evidence on what a frame shows.

    A score that ends in `lead` is twice a log likelihood ratio, which is the amount by which the deviance falls.

    Attributes:
        particle_lead: It compares the particle with a smooth background alone.
        round_lead: It compares the model with a uniform sphere.
        pair_lead: It compares the model and the fringes of a second particle with the model alone.
        pair_contrast: The root mean square fraction by which those fringes change the counts.
        mismatch: The same fraction for all that the model leaves unexplained, beyond counting noise.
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
        """Measure the deviance in excess of noise. `expected` includes the variance of the read noise."""
        counts = bins.counts + bins.noise
        if bins.noise.any():  # such counts have only the first two moments of Poisson's
            total = ((counts - expected) ** 2 / expected).sum()
            mean, variance = float(len(bins)), (2 + (expected - bins.noise) / expected**2).sum()
        else:
            total, (mean, variance) = poisson.deviances(counts, expected).sum(), poisson.deviance_moments(expected)
        return cls(total - mean + min(unknowns, mean / 2), np.sqrt(variance), mean)

    @property
    def is_significant(self) -> bool:
        return self.amount > max(SIGNIFICANT * self.sigma, _TOLERATED * self.expectation)


def mismatch_of(excess: Any, photons: Any) -> Any:
    """Return the RMS fraction of the photons that a fit misses, from its deviance beyond that of noise."""
    return np.sqrt(np.maximum(excess, 0) / np.maximum(photons, 1))


def is_far_off(mismatch: Any, sigmas: Any, most_mismatch: float) -> Any:
    """Return whether a frame shows something other than the model, such as several particles."""
    return (mismatch > most_mismatch) & (sigmas > SIGNIFICANT)


def hit(scores: Scores, limits: Limits, is_misfit_excused: Any, background_fits: Any = False) -> np.ndarray:
    """Classify as "none", "multiple", "round" or "single". The scores may be arrays, and a NaN is not tested.

    A misfit is excused if it is too slight to matter, or if a sphere explains it.
    """
    is_faint = np.less(scores.particle_lead, limits.particle_lead)
    has_fringes = (scores.pair_lead > _PAIR_LEAD) & (scores.pair_contrast > _PAIR_CONTRAST)
    is_misfit = is_far_off(scores.mismatch, scores.deviance_sigmas, limits.mismatch) & np.logical_not(is_misfit_excused)
    tests = [
        (is_faint & background_fits, "none"),  # a few photons that happen to lie together can look like fringes
        (has_fringes | is_misfit, "multiple"),
        (is_faint, "none"),
        (np.less(scores.round_lead, limits.round_lead), "round"),
    ]
    outcomes, kinds = zip(*tests)
    return np.select(outcomes, kinds, "single")


def is_poor(local_fit: LocalFit) -> bool:
    """Return whether featureless rings do better. They have a free level each, and gain about 1 from each by chance."""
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
