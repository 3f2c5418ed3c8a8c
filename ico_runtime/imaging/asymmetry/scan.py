"""Computes the likelihood of a further ball at every position at once, by discrete Fourier sums.

A faint ball at x adds 2·F·s·cos(2π q·x) to the intensity, where s is its transform. So Fourier transforms of a frame's
weighted residuals give the likelihood of every projection of x. A position in the capsid then gets the mean over
its placements.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import log_softmax

from ico_generated import constants

from ...core import geometry
from ..prepare.grid import Grid
from .inclusion_model import FURTHEST, InclusionModel, ball_transform, waves
from .patterns import Pattern, Virion

_RADII = (0.1, 0.17, 0.28, 0.45)  # of R; refinement reaches any radius from the nearest of these
_DENSITIES = np.array([-1, -0.3, -0.1, -0.03, 0.03, 0.1, 0.3, 1], np.float32)  # over the particle's, likewise
_PAIR_DENSITIES = np.array([0.15, 0.3, 0.55, 1], np.float32)  # closer, since a pair's fringes go with their square
_USUAL_RADIUS = 0.85  # of R: that of a ball with the volume of an icosahedron
_POSITION_STEP = 0.07  # of R: a sixth of the finest period
_WHOLE_POSITION_STEP = 0.1  # for a further inclusion, which has 120 times the room
_POSITION_STEP_PER_RADIUS = 0.3  # a larger ball shows only at longer periods
_MAP_STEP = 0.04  # of R
_LOWEST_LOGARITHM = -30  # the logarithm of a likelihood, beside the highest; a lower one is slow to exponentiate
# A placement is passed over if its deviance trails by more than this, plus this fraction of what most placements trail
# by. An inclusion on an axis leans towards whichever placement best makes up for an inclusion that is still missing.
_LEAST_GAP = 8.0
_GAP_FRACTION = 0.1


@dataclass(frozen=True, eq=False)
class Projections:
    """Fourier sums over one frame's cells, on a square map of positions across the beam."""

    indices: np.ndarray  # each cell's column and row in the grid, from 0
    beam: np.ndarray  # where q is 0, in those indices
    cell: np.ndarray  # the matrix that takes a step in those indices to one in q
    side: np.ndarray  # the map's coordinates, in cycles for each cell
    step: float

    @classmethod
    def of(cls, grid: Grid, pattern: Pattern, half_side: float, step: float) -> "Projections":
        """Build the map for a frame. The half side and the step are in R."""
        indices = np.array(np.nonzero(grid.numbers >= 0))[::-1, pattern.cells.numbers]
        indices -= indices.min(axis=1, keepdims=True)
        design = np.vstack([indices, np.ones(indices.shape[1])]).T
        *cell, origin = np.linalg.lstsq(design, pattern.q_in_beam[:2].T)[0]
        narrowest, widest = np.sort(np.linalg.svd(cell, compute_uv=False))
        count = int(half_side * widest / (step * narrowest)) + 2
        side = step * narrowest * np.arange(-count, count + 1)
        return cls(indices, -np.linalg.solve(np.transpose(cell), origin), np.transpose(cell), side, step * narrowest)

    def phases(self, position: np.ndarray) -> np.ndarray:
        """Return q·x in each cell, as the sums compute it."""
        return position[:2] @ self.cell @ (self.indices - self.beam[:, None])

    def sums(self, weights: np.ndarray, harmonic: int = 1) -> np.ndarray:
        """Compute Re Σ weights·exp(-2πi·harmonic·q·x) for each row of weights, by row and entry of the map."""
        shape = self.indices.max(axis=1) + 1
        pictures = np.zeros((len(weights), *shape), np.complex64)
        pictures[:, self.indices[0], self.indices[1]] = weights
        along_x, along_y = (
            waves(harmonic * np.outer(self.side, np.arange(length) - beam)) for length, beam in zip(shape, self.beam)
        )
        half_done = along_x @ pictures
        pairs = np.stack([along_y.real.T, -along_y.imag.T], axis=1).reshape(-1, len(self.side))
        return (half_done.view(np.float32) @ pairs).reshape(len(weights), -1)

    def entries(self, positions: np.ndarray) -> np.ndarray:
        """Return the nearest entries of the map, for positions across the beam of shape (..., 2, positions)."""
        steps = (self.cell.T / self.step).astype(np.float32) @ positions.astype(np.float32, copy=False)
        steps += np.float32(len(self.side) // 2 + 0.5)
        x, y = np.moveaxis(steps.astype(np.int32), -2, 0)
        return x * len(self.side) + y


class Quadratic(NamedTuple):
    """The change of the log likelihood by an inclusion of strength a, which is a·overlap - a²·curvature/2."""

    overlap: np.ndarray
    curvature: np.ndarray


def nuisance_basis(pattern: Pattern, more_rows: np.ndarray | None = None) -> np.ndarray:
    """Return a nearly orthonormal basis for the changes of the residuals that the frame's unknowns can absorb.

    These are derivatives of the expected counts. Those of deviance residuals hold the noise, and give false gains.
    """
    rows = pattern.by_pose if more_rows is None else np.vstack([pattern.by_pose, more_rows])
    rows = (rows / np.sqrt(pattern.expected)).astype(float)
    prior = np.append(pattern.prior.information, np.ones(len(rows) - len(pattern.by_pose)))
    factor = np.linalg.cholesky(rows @ rows.T + np.diag(prior))
    return (np.linalg.inv(factor) @ rows).astype(np.float32)


def quadratic(projections: Projections, weights: np.ndarray, residuals: np.ndarray, nuisance: np.ndarray) -> Quadratic:
    """Expand the log likelihood for an inclusion at x that adds Re(weights·exp(-2πi q·x)) to the residuals."""
    sums = projections.sums(weights * np.vstack([residuals, nuisance]))
    overlap = sums[0] - (nuisance @ residuals) @ sums[1:]
    power = ((abs(weights) ** 2).sum() + projections.sums(weights[None] ** 2, harmonic=2)[0]) / 2
    return Quadratic(overlap, np.maximum(power - (sums[1:] ** 2).sum(axis=0), 0))


def _log_mean(logarithms: np.ndarray, log_probabilities: np.ndarray) -> np.ndarray:
    """Average likelihoods over the last axis but one, in place. SciPy's logsumexp would take most of the time."""
    if len(log_probabilities) == 1:
        return logarithms[..., 0, :]
    logarithms += log_probabilities[:, None]
    highest = logarithms.max(axis=-2)
    logarithms -= highest[..., None, :]
    np.exp(np.maximum(logarithms, _LOWEST_LOGARITHM, out=logarithms), out=logarithms)
    return highest + np.log(logarithms.sum(axis=-2))


@cache
def _positions(radius: float, is_whole_ball: bool, has_both_hands: bool) -> np.ndarray:
    """Return a grid over the ball that may hold an inclusion, or only over its irreducible zone."""
    step = max(_WHOLE_POSITION_STEP if is_whole_ball else _POSITION_STEP, _POSITION_STEP_PER_RADIUS * radius)
    count = int(FURTHEST / step)
    positions = step * np.moveaxis(np.indices((2 * count + 1,) * 3) - count, 0, -1).reshape(-1, 3)
    positions = positions[geometry.lengths(positions) < FURTHEST]
    if not is_whole_ball:
        zone = constants.zone_I if has_both_hands else constants.zone_Ih
        positions = positions[geometry.depths_in_zone(positions, zone) > -step / 2]
    return positions.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Scan:
    """A worker's job that tries balls on one frame. They are numbered by radius, position and density."""

    grid: Grid
    virion: Virion
    densities: ClassVar[np.ndarray] = _DENSITIES

    def _positions(self, radius: float) -> np.ndarray:
        return _positions(radius, bool(self.virion.inclusions), self.virion.symmetric.modes.basis.has_odd_orders)

    def _masses(self, radius: float) -> np.ndarray:
        return np.float32(abs(self.virion.symmetric.mass) * (radius / _USUAL_RADIUS) ** 3) * self.densities

    def ball(self, number: int) -> InclusionModel:
        for radius in _RADII:
            index, density = divmod(number, len(self.densities))
            if index < len(self._positions(radius)):
                return InclusionModel.ball(
                    float(self._masses(radius)[density]), self._positions(radius)[index].astype(float), radius
                )
            number -= len(self._positions(radius)) * len(self.densities)
        raise IndexError("there is no such ball")

    def best_of_each_kind(self, gains: np.ndarray) -> list[int]:
        """Return the numbers of the best ball of each radius and sign, best first."""
        numbers = np.arange(len(gains)).reshape(-1, len(self.densities))
        ends = np.cumsum([len(self._positions(radius)) for radius in _RADII])
        kinds = [kind.ravel() for by_radius in np.split(numbers, ends[:-1]) for kind in np.hsplit(by_radius, 2)]
        return sorted((int(kind[gains[kind].argmax()]) for kind in kinds), key=lambda number: -gains[number])

    def _placements(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """Return the plausible placements of the inclusions so far, and their log probabilities."""
        costs = pattern.placement_costs()
        gaps = costs - costs.min()
        is_open = gaps < _LEAST_GAP + _GAP_FRACTION * np.median(gaps)
        return constants.R60[is_open], log_softmax(-gaps[is_open] / 2).astype(np.float32)

    def _round_changes(self, pattern: Pattern) -> np.ndarray:
        """Return the spherical modes' changes of the photons. They would absorb an inclusion's mean over directions."""
        symmetric = self.virion.symmetric
        by_mode = symmetric.overlaps(pattern.symmetric, pattern.by_amplitude)
        return by_mode[symmetric.modes.by_harmonic[0]]

    def _fringes(self, pattern: Pattern, transform: np.ndarray) -> np.ndarray:
        """Return the amplitude of the wave that a ball of strength 1 with this transform adds to the photons."""
        return pattern.by_amplitude * transform

    def _strengths(self, radius: float) -> np.ndarray:
        return self._masses(radius)

    def __call__(self, pattern: Pattern) -> np.ndarray:
        """Return the fall in deviance for each ball."""
        projections = Projections.of(self.grid, pattern, FURTHEST, _MAP_STEP)
        nuisance = nuisance_basis(pattern, self._round_changes(pattern))
        noise = np.sqrt(pattern.expected)
        residuals = (pattern.cells.counts - pattern.expected) / noise
        squares = (pattern.q**2).sum(axis=0)
        rotations, log_probabilities = self._placements(pattern)
        to_beam = (pattern.pose.matrix[:2] @ rotations).astype(np.float32)

        gains = []
        for radius in _RADII:
            weights = self._fringes(pattern, ball_transform(radius**2 * squares)) / noise
            overlap, curvature = quadratic(projections, weights, residuals, nuisance)
            strengths = self._strengths(radius)
            by_entry = np.outer(strengths, overlap) - np.outer(strengths**2 / 2, curvature)
            entries = projections.entries(to_beam @ self._positions(radius).T)
            by_placement = by_entry.take(entries, axis=1)
            if len(rotations) == len(constants.R60):
                # What all placements share is no asymmetry. It would only correct the symmetric density.
                by_placement -= np.outer(strengths, overlap.take(entries).mean(axis=0))[:, None]
            gains.append(2 * _log_mean(by_placement, log_probabilities).T.ravel())
        return np.concatenate(gains)


class PairScan(Scan):
    """Tries a dense ball at x with an equal hole at -x. The position that it numbers is their separation, 2x.

    Their fringes with a centrosymmetric capsid cancel, so no single ball can show them. What is left is their
    intensity, 2·s²·(1 - cos(2π q·2x)).
    """

    densities = _PAIR_DENSITIES

    def pair(self, number: int) -> tuple[InclusionModel, InclusionModel]:
        ball = self.ball(number)
        return ball._replace(position=ball.position / 2), ball._replace(mass=-ball.mass, position=-ball.position / 2)

    def _round_changes(self, pattern: Pattern) -> np.ndarray:
        """Add the constant term of the strongest pair of each radius to the spherical modes' changes."""
        squares = (pattern.q**2).sum(axis=0)
        constant_terms = [
            self._strengths(radius)[-1] * self._fringes(pattern, ball_transform(radius**2 * squares))
            for radius in _RADII
        ]
        return np.vstack([super()._round_changes(pattern), *constant_terms])

    def _fringes(self, pattern: Pattern, transform: np.ndarray) -> np.ndarray:
        return -2 * pattern.scales * transform**2

    def _strengths(self, radius: float) -> np.ndarray:
        return self._masses(radius) ** 2
