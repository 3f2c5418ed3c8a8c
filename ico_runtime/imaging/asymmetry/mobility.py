"""Whether a body is fixed in the capsid, or lies in another direction in each particle."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ico_generated import constants

from ...numerics.quadrature import spread_directions
from ..prepare.grid import Grid
from .bodies import waves
from .patterns import Pattern
from .scan import Projections, absorbed, quadratic

FIXED, ANYWHERE, UNKNOWN = "fixed", "anywhere", "unknown"
_PLACE_ERROR = 0.012  # of R; the model's own errors move a body by about as much, so no frame may tell more
_FINE_MAP_STEP = 0.8 * _PLACE_ERROR  # so that no peak of the likelihood falls between the points
_DIRECTIONS = 40_000  # their projections lie about a step of the map apart
_CLEAR_LEAD = 20.0  # in deviance over all frames; the fit of the place to these same frames gains about half of it
_MOST_SAY = 10.0  # of one frame, since it may have a wrong orientation


@dataclass(frozen=True, eq=False)
class FixedLead:
    """A worker's job for one frame: the gain in deviance of a fixed place over any place at that distance."""

    grid: Grid
    number: int  # of the body

    def _log_likelihoods(self, pattern: Pattern, projections: Projections) -> np.ndarray:
        """For the body at each entry of the map. The intensity is linear in its phase factor, so this is exact."""
        amplitude = pattern.bodies[self.number].amplitude
        cross_term = 2 * pattern.scales * (pattern.amplitude - amplitude).conj() * amplitude
        noise = np.sqrt(pattern.expected)
        residuals = (pattern.cells.counts - pattern.expected + cross_term.real) / noise
        place = pattern.pose.matrix @ pattern.virion.bodies[self.number].place
        weights = cross_term / noise * waves(-projections.phases(place))
        overlap, curvature = quadratic(projections, weights, residuals, absorbed(pattern))
        information = (abs(weights) ** 2) @ ((np.pi * pattern.q) ** 2).sum(axis=0)  # on the place, along x or y
        return (overlap - curvature / 2) / max(information * _PLACE_ERROR**2, 1)

    def _log_chances(self, pattern: Pattern, move: np.ndarray) -> np.ndarray:
        """Of each placement of the bodies that were found before it. `move` is a phase factor for this one.

        Were it left out, the others would turn to stand in for it.
        """
        earlier = pattern.virion.bodies[: self.number]
        moved, *later = (body.amplitude for body in pattern.bodies[self.number :])
        unturned = pattern.symmetric.amplitude + move * moved + sum(later)
        return -pattern.costs_by_turn(earlier, unturned) / 2

    def __call__(self, pattern: Pattern) -> float:
        place, to_beam = pattern.virion.bodies[self.number].place, pattern.pose.matrix
        distance = float(np.linalg.norm(place))
        projections = Projections.of(self.grid, pattern, distance, _FINE_MAP_STEP)
        log_likelihoods = self._log_likelihoods(pattern, projections)

        free_places = distance * spread_directions(_DIRECTIONS)
        on_sphere = log_likelihoods[projections.entries(free_places.T[:2])]
        anywhere = logsumexp(on_sphere, b=1 / _DIRECTIONS)

        to_best_place = waves(projections.phases(free_places[on_sphere.argmax()] - to_beam @ place))
        log_chances = self._log_chances(pattern, to_best_place)
        at_placements = log_likelihoods[projections.entries(to_beam[:2] @ (constants.R60 @ place).T)]
        fixed = logsumexp(at_placements + log_chances) - logsumexp(log_chances)
        return 2 * float(fixed - anywhere)


def verdict(leads: np.ndarray) -> str:
    """From the `FixedLead` of each frame."""
    total = leads.clip(-_MOST_SAY, _MOST_SAY).sum()
    if abs(total) < _CLEAR_LEAD:
        return UNKNOWN
    return FIXED if total > 0 else ANYWHERE
