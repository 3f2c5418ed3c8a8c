"""A frame's size from its rings alone, which do not depend on the particle's orientation."""

from typing import NamedTuple

import numpy as np

from .. import poisson

_FRINGE = 0.5  # in q times the extent


class Profile(NamedTuple):
    """A model's intensity as a mean over directions, for an extent of 1."""

    q: np.ndarray
    intensity: np.ndarray

    def at(self, q: np.ndarray) -> np.ndarray:
        """Interpolate the intensity. Beyond the table's end it follows Porod's law."""
        last_fringe = self.q > self.q[-1] - _FRINGE
        porod_constant = (self.intensity * self.q**4)[last_fringe].mean()
        return np.where(q <= self.q[-1], np.interp(q, self.q, self.intensity), porod_constant / q**4)


class RingCounts(NamedTuple):
    """One frame's sums over rings. Each array has the rings along its last axis."""

    counts: np.ndarray  # with the variance of the read noise added
    exposures: np.ndarray
    backgrounds: np.ndarray  # by kind
    noise: np.ndarray

    def discounted(self, model_error: float) -> "RingCounts":
        discounts = poisson.discount(self.counts - self.noise, model_error)
        return RingCounts(*(values * discounts for values in self))

    def background_score(self, rounds: int) -> float:
        """Return the log likelihood without a particle."""
        weights = poisson.mixture_weights(self.counts, self.backgrounds, self.noise, rounds)
        return float(poisson.log_likelihoods(self.counts, weights @ self.backgrounds + self.noise))

    def fitted(self, intensities: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit each row of intensities with the backgrounds, in this many rounds of expectation maximisation.

        Return the signal, the expected counts and the log likelihood of each.
        """
        shapes = intensities * self.exposures
        shapes /= shapes.max(axis=1, keepdims=True) + 1e-300
        rounds = rounds if len(self.backgrounds) else 1
        signal, expected = poisson.mixture_weights_by_signal(self.counts, shapes, self.backgrounds, self.noise, rounds)
        return signal, expected, poisson.log_likelihoods(self.counts, expected)
