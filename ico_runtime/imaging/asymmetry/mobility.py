"""Tests whether an inclusion is fixed in the capsid, or lies in another direction in each particle.

Each frame compares two hypotheses. If the inclusion is fixed, it lies at one of its 60 images under the capsid's
rotations. If not, it lies anywhere on the sphere through those. A frame shows only the position across the beam, so
one map of the likelihood over that plane serves both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ico_generated import constants

from ...numerics.quadrature import spread_directions
from ..prepare.grid import Grid
from .inclusion_model import waves
from .patterns import Pattern
from .scan import Projections, nuisance_basis, quadratic

FIXED, ANYWHERE, UNKNOWN = "fixed", "anywhere", "unknown"
# Of R; the model's errors move an inclusion by about as much, so no frame may count as more precise.
_POSITION_ERROR = 0.012
_FINE_MAP_STEP = 0.8 * _POSITION_ERROR  # so that no peak of the likelihood falls between the points
_DIRECTIONS = 40_000  # their projections lie about a step of the map apart
# In deviance over all frames. Fitting the position to these same frames accounts for about half of it.
_CLEAR_EVIDENCE = 20.0
_MOST_FRAME_EVIDENCE = 10.0  # of one frame, since it may have a wrong orientation


@dataclass(frozen=True, eq=False)
class FixedPositionRatio:
    """Computes twice one frame's log-likelihood ratio, of a fixed position over any position at that distance."""

    grid: Grid
    number: int  # of the inclusion

    def _log_likelihoods(self, pattern: Pattern, projections: Projections) -> np.ndarray:
        """Compute the log-likelihood with the inclusion at each projected position of the map.

        The intensity is linear in the inclusion's phase factor, so no expansion in the position is needed.
        """
        amplitude = pattern.inclusions[self.number].amplitude
        cross_term = 2 * pattern.scales * (pattern.amplitude - amplitude).conj() * amplitude
        noise = np.sqrt(pattern.expected)
        residuals = (pattern.cells.counts - pattern.expected + cross_term.real) / noise
        position = pattern.pose.matrix @ pattern.virion.inclusions[self.number].position
        weights = cross_term / noise * waves(-projections.phases(position))
        overlap, curvature = quadratic(projections, weights, residuals, nuisance_basis(pattern))
        information = (abs(weights) ** 2) @ ((np.pi * pattern.q) ** 2).sum(axis=0)  # on the position, along x or y
        return (overlap - curvature / 2) / max(information * _POSITION_ERROR**2, 1)

    def _log_probabilities(self, pattern: Pattern, phase_factor: np.ndarray) -> np.ndarray:
        """Return the log probability of each placement of the earlier inclusions, with this one shifted.

        If this inclusion were omitted, the others would rotate to imitate it.
        """
        earlier = pattern.virion.inclusions[: self.number]
        moved, *later = (inclusion.amplitude for inclusion in pattern.inclusions[self.number :])
        fixed_amplitude = pattern.symmetric.amplitude + phase_factor * moved + sum(later)
        return -pattern.costs_by_placement(earlier, fixed_amplitude) / 2

    def __call__(self, pattern: Pattern) -> float:
        position, to_beam = pattern.virion.inclusions[self.number].position, pattern.pose.matrix
        distance = float(np.linalg.norm(position))
        projections = Projections.of(self.grid, pattern, distance, _FINE_MAP_STEP)
        log_likelihoods = self._log_likelihoods(pattern, projections)

        free_positions = distance * spread_directions(_DIRECTIONS)
        on_sphere = log_likelihoods[projections.entries(free_positions.T[:2])]
        anywhere = logsumexp(on_sphere, b=1 / _DIRECTIONS)

        to_best_position = waves(projections.phases(free_positions[on_sphere.argmax()] - to_beam @ position))
        log_probabilities = self._log_probabilities(pattern, to_best_position)
        at_placements = log_likelihoods[projections.entries(to_beam[:2] @ (constants.R60 @ position).T)]
        fixed = logsumexp(at_placements + log_probabilities) - logsumexp(log_probabilities)
        return 2 * float(fixed - anywhere)


def verdict(log_ratios: np.ndarray) -> str:
    """Classify an inclusion as fixed, anywhere or unknown. Each frame's influence is limited."""
    total = log_ratios.clip(-_MOST_FRAME_EVIDENCE, _MOST_FRAME_EVIDENCE).sum()
    if abs(total) < _CLEAR_EVIDENCE:
        return UNKNOWN
    return FIXED if total > 0 else ANYWHERE
