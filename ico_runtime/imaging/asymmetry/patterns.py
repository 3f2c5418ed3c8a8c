"""The photons that a particle with inclusions gives in the cells of one frame, and their derivatives.

A *cell* is a square of the `Grid`. A *cost* is a deviance plus the prior's term, which is -2 times its log density.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ico_generated import constants

from ...core import geometry
from .. import poisson
from ..merge.rings import RING_STEP, Setup, envelope
from ..orient.alignment import (
    ALIGNMENT_LENGTH,
    SHIFT,
    SIZE,
    STRETCH,
    rotation_derivatives,
    shift_derivatives,
    stretch_derivatives,
    stretch_matrix,
)
from ..orient.scoring import DARK_FLOOR
from .inclusion_model import Derivatives, InclusionModel
from .modes import SymmetricPart, SymmetricValues

_LEAST_VARIANCE = 0.02  # photons; so that one stray photon in a dark cell decides nothing
_LONGEST_MODE_STEP = 10.0  # standard deviations of its prior, which is no limit in practice
_LONGEST_BLUR_STEP = 0.02**2  # in qR²
_ROTATION = slice(ALIGNMENT_LENGTH, ALIGNMENT_LENGTH + 3)
FLUENCE = _ROTATION.stop
_LOG_WEIGHTS = slice(FLUENCE, None)
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_POSE_STEPS = np.array([0.02, 0.03, 0.03, 0.02, 0.02, 0.05, 0.05, 0.05])
_LONGEST_LOG_WEIGHT_STEP = 0.5  # in its logarithm
_LOG_WEIGHT_SPREAD = 1.0  # in its logarithm, about the first estimate; it only constrains what a frame cannot determine


@dataclass(frozen=True, eq=False)
class Virion:
    """A particle with inclusions. Its unknowns are the modes' coefficients, the blur, and those of each inclusion."""

    symmetric: SymmetricPart
    blur: float  # the variance of qR along each side of a cell, which fills the dark fringes
    inclusions: tuple[InclusionModel, ...] = ()

    @property
    def longest_steps(self) -> np.ndarray:
        by_mode = np.full(len(self.symmetric.modes), _LONGEST_MODE_STEP)
        return np.concatenate(
            [by_mode, [_LONGEST_BLUR_STEP], *(inclusion.longest_steps for inclusion in self.inclusions)]
        )

    def moved(self, step: np.ndarray) -> "Virion":
        lengths = [len(self.symmetric.modes), 1, *(len(inclusion.longest_steps) for inclusion in self.inclusions)]
        by_mode, by_blur, *by_inclusion = np.split(step, np.cumsum(lengths)[:-1])
        symmetric = replace(self.symmetric, coefficients=self.symmetric.coefficients + by_mode)
        inclusions = tuple(
            inclusion.moved(inclusion_step) for inclusion, inclusion_step in zip(self.inclusions, by_inclusion)
        )
        return Virion(symmetric, max(self.blur + by_blur[0], 0), inclusions)

    @property
    def is_centrosymmetric(self) -> bool:
        return not (self.inclusions or self.symmetric.modes.basis.has_odd_orders)

    def with_inclusion(self, inclusion: InclusionModel) -> "Virion":
        """Add an inclusion. Its symmetric mean is subtracted from the symmetric part, so the whole keeps its mean."""
        modes = self.symmetric.modes
        coefficients = self.symmetric.coefficients - modes.coefficients_for(modes.mean_spectrum(inclusion))
        return Virion(SymmetricPart(modes, coefficients), self.blur, (*self.inclusions, inclusion))


class Pose(NamedTuple):
    """One frame's unknowns: its alignment, a small rotation, and the weights of its signal and backgrounds."""

    row: int  # of the frame in the journal
    matrix: np.ndarray  # takes q from the beam's axes to the particle's
    alignment: np.ndarray  # the size, shift and stretch
    log_weights: np.ndarray  # the logarithms of the fluence, and of each background's weight
    initial_log_weights: np.ndarray

    @property
    def longest_steps(self) -> np.ndarray:
        return np.append(_LONGEST_POSE_STEPS, np.full(len(self.log_weights), _LONGEST_LOG_WEIGHT_STEP))

    def moved(self, step: np.ndarray) -> "Pose":
        step = step / max((abs(step) / self.longest_steps).max(), 1)
        return self._replace(
            matrix=geometry.rotation_matrix(step[_ROTATION]) @ self.matrix,
            alignment=self.alignment + step[:ALIGNMENT_LENGTH],
            log_weights=self.log_weights + step[_LOG_WEIGHTS],
        )


class Cells(NamedTuple):
    """The measured part of one frame, out to some qR."""

    numbers: np.ndarray  # in the grid
    q: np.ndarray  # shape (2, cells)
    counts: np.ndarray  # with the offsets
    offsets: np.ndarray  # the variance that reading and the model's errors add to that of counting
    exposures: np.ndarray  # in units of the median pixel's response
    backgrounds: np.ndarray  # by kind: the gas, and the round ones
    curvature: float  # of the Ewald sphere

    @classmethod
    def of(cls, setup: Setup, record: np.ndarray, max_qr: float) -> "Cells":
        """Select a frame's cells. The offsets depend on the frame alone, so that models' deviances can be compared."""
        grid = setup.grid
        q = setup.radius * grid.q_of(record)
        magnitudes = np.hypot(*q)
        is_within = (magnitudes > setup.innermost + RING_STEP) & (magnitudes < max_qr)
        numbers = np.flatnonzero(is_within & (record["lit"] > 0))
        magnitudes, lit, counts = magnitudes[numbers], record["lit"][numbers], record["counts"][numbers]
        exposures = lit * grid.responses[numbers] / grid.pixel_response

        rings = ((magnitudes - setup.innermost) / RING_STEP).astype(np.intp) - 1
        ring_levels = (np.bincount(rings, counts).clip(0) + 1) / (np.bincount(rings, exposures) + 1)
        usual = envelope(ring_levels)[rings] * exposures
        model_variance = DARK_FLOOR * usual + (poisson.MODEL_ERROR * usual) ** 2
        offsets = record["noise"] * exposures + model_variance + _LEAST_VARIANCE

        backgrounds = np.vstack([record["gas"][numbers], exposures * setup.round_backgrounds(magnitudes)])
        arrays = (q[:, numbers], counts + offsets, offsets, exposures, backgrounds)
        q, counts, offsets, exposures, backgrounds = (values.astype(np.float32) for values in arrays)
        return cls(numbers, q, counts, offsets, exposures, backgrounds, float(record["curvature"]) / setup.radius)


class Prior(NamedTuple):
    """The Gaussian prior on a pose's unknowns."""

    information: np.ndarray  # for each
    score: np.ndarray
    cost: float  # in deviance


@dataclass(frozen=True, eq=False)
class Pattern:
    virion: Virion
    cells: Cells
    pose: Pose
    spreads: np.ndarray  # the standard deviation over the run of each number of an alignment

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.cells.q - self.pose.alignment[SHIFT, None].astype(np.float32)

    @cached_property
    def q_in_beam(self) -> np.ndarray:
        """The particle's q at each cell, in the beam's axes."""
        alignment = self.pose.alignment
        resizing = (np.exp(alignment[SIZE]) * stretch_matrix(alignment[STRETCH])[:2, :2]).astype(np.float32)
        across = resizing @ self._centred
        sines = np.minimum(np.float32(self.cells.curvature) * np.sqrt((self._centred**2).sum(axis=0)), 1)
        return np.vstack([across * np.sqrt(1 - sines**2), -sines * np.sqrt((across**2).sum(axis=0))])

    @cached_property
    def _matrix(self) -> np.ndarray:
        return self.pose.matrix.astype(np.float32)

    @cached_property
    def q(self) -> np.ndarray:
        return self._matrix.T @ self.q_in_beam

    @cached_property
    def symmetric(self) -> SymmetricValues:
        return self.virion.symmetric.at(self.q)

    @cached_property
    def inclusions(self) -> list[Derivatives]:
        return [inclusion.derivatives(self.q) for inclusion in self.virion.inclusions]

    @cached_property
    def amplitude(self) -> np.ndarray:
        return self.symmetric.amplitude + sum(inclusion.amplitude for inclusion in self.inclusions)

    @cached_property
    def scales(self) -> np.ndarray:
        """The photons for an intensity of 1."""
        return np.exp(self.pose.log_weights[0], dtype=np.float32) * self.cells.exposures

    @cached_property
    def _by_blur(self) -> np.ndarray:
        return self.scales * (abs(self._matrix[:2] @ self.symmetric.gradient) ** 2).sum(axis=0)

    @cached_property
    def backgrounds(self) -> np.ndarray:
        """The background photons, by kind and cell."""
        return np.exp(self.pose.log_weights[1:, None], dtype=np.float32) * self.cells.backgrounds

    @cached_property
    def _dark(self) -> np.ndarray:
        """The expected counts where the amplitude is 0."""
        return np.float32(self.virion.blur) * self._by_blur + self.backgrounds.sum(axis=0) + self.cells.offsets

    def expected_from(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the expected counts for these amplitudes, including the offsets."""
        return self.scales * (amplitudes.real**2 + amplitudes.imag**2) + self._dark

    @cached_property
    def expected(self) -> np.ndarray:
        return self.expected_from(self.amplitude)

    @cached_property
    def signal(self) -> np.ndarray:
        return self.expected - self.cells.offsets - self.backgrounds.sum(axis=0)

    def deviance_of(self, expected: np.ndarray) -> np.ndarray:
        return poisson.deviances(self.cells.counts, expected).sum(axis=-1, dtype=float)

    @cached_property
    def by_amplitude(self) -> np.ndarray:
        """The factor that turns a small change of the amplitude into that of the photons, as a real part."""
        return 2 * self.scales * self.amplitude.conj()

    @cached_property
    def _gradient(self) -> np.ndarray:
        """The gradient of the photons by q, in the beam's axes."""
        gradient = self.symmetric.gradient + sum(inclusion.gradient for inclusion in self.inclusions)
        return self._matrix @ np.ascontiguousarray((self.by_amplitude * gradient).real)

    @cached_property
    def by_pose(self) -> np.ndarray:
        """The derivatives of the photons, by unknown and cell."""
        stretch, gradient = self.pose.alignment[STRETCH], self._gradient
        before_resizing = np.exp(self.pose.alignment[SIZE], dtype=np.float32) * gradient
        rows = [
            (gradient * self.q_in_beam).sum(axis=0),
            *shift_derivatives(before_resizing, stretch),
            *stretch_derivatives(self._centred, before_resizing, stretch),
            *rotation_derivatives(self.q_in_beam, gradient),
            self.signal,
            *self.backgrounds,
        ]
        return np.array(rows)

    def weighted_by_virion(self, weights: np.ndarray) -> np.ndarray:
        """Return the photons' derivatives by the particle's unknowns, times a weight for each cell.

        The blur's small dependence on the density is neglected.
        """
        factors = self.by_amplitude * weights
        by_inclusion = [(factors * inclusion.by_unknown).real for inclusion in self.inclusions]
        return np.vstack(
            [self.virion.symmetric.overlaps(self.symmetric, factors), self._by_blur * weights, *by_inclusion]
        )

    @cached_property
    def prior(self) -> Prior:
        """The pose's prior. A rotation has none, but some damping keeps its steps short where the frame says little."""
        pose = self.pose
        spreads = np.concatenate(
            [self.spreads, _LONGEST_POSE_STEPS[_ROTATION], np.full(len(pose.log_weights), _LOG_WEIGHT_SPREAD)]
        )
        deviations = (
            np.concatenate([pose.alignment, np.zeros(3), pose.log_weights - pose.initial_log_weights]) / spreads
        )
        return Prior(spreads**-2, -deviations / spreads, float(deviations @ deviations))

    @cached_property
    def pose_covariance(self) -> np.ndarray:
        weighted = (self.by_pose / np.sqrt(self.expected)).astype(float)
        return np.linalg.inv(weighted @ weighted.T + np.diag(self.prior.information))

    def costs_of(self, expected: np.ndarray) -> np.ndarray:
        """Return the deviance of each row of expected counts, with the prior's, after one Newton step of the pose."""
        # The larger variance keeps a row that is far off from promising more than a step can give.
        residuals = (self.cells.counts - expected) / np.maximum(expected, self.expected)
        scores = residuals @ self.by_pose.T + self.prior.score
        steps = scores @ self.pose_covariance
        fractions = 1 / np.maximum((abs(steps) / self.pose.longest_steps).max(axis=1), 1)
        gains = fractions * (2 - fractions) * (steps * scores).sum(axis=1)
        return self.deviance_of(expected) + self.prior.cost - gains

    def _expected_by_placement(self, inclusions: tuple[InclusionModel, ...], fixed_amplitude: np.ndarray) -> np.ndarray:
        rotated = (inclusion.rotated_amplitudes(self.q, constants.R60) for inclusion in inclusions)
        return self.expected_from(sum(rotated, fixed_amplitude[None]))

    def costs_by_placement(self, inclusions: tuple[InclusionModel, ...], fixed_amplitude: np.ndarray) -> np.ndarray:
        """Return the cost of each of the 60 placements of these inclusions, beside a fixed amplitude."""
        return np.broadcast_to(
            self.costs_of(self._expected_by_placement(inclusions, fixed_amplitude)), len(constants.R60)
        )

    def symmetrised_cost(self) -> float:
        """Compute the cost of the mean pattern over the 60 placements, which is exactly icosahedral."""
        by_placement = self._expected_by_placement(self.virion.inclusions, self.symmetric.amplitude)
        return float(self.costs_of(by_placement.mean(axis=0, keepdims=True))[0])

    def placement_costs(self) -> np.ndarray:
        """Return the cost of each of the 60 placements. The first leaves the inclusions where they are."""
        return self.costs_by_placement(self.virion.inclusions, self.symmetric.amplitude)

    def prefers_half_turn(self) -> bool:
        """Return whether a half turn about the beam fits better. By Friedel's law, that flips the Ewald curvature."""
        bent_back = self.expected - 2 * self.q_in_beam[2] * self._gradient[2]
        as_it_is, half_turned = self.costs_of(np.array([self.expected, np.maximum(bent_back, self._dark)]))
        return bool(half_turned < as_it_is)
