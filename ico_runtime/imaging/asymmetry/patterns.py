"""The photons that a particle with bodies gives in the cells of one frame, and how they change with each unknown."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ico_generated import constants

from ...core import geometry
from .. import poisson
from ..merge.rings import RING_STEP, Setup, envelope
from ..orient.placement import (
    PLACEMENT_LENGTH,
    SHIFT,
    SIZE,
    STRETCH,
    shift_derivatives,
    stretch_derivatives,
    stretch_matrix,
    turn_derivatives,
)
from ..orient.scoring import DARK_FLOOR
from .bodies import Body, Derivatives
from .modes import SymmetricPart, SymmetricValues

_LEAST_VARIANCE = 0.02  # photons; so that one stray photon in a dark cell decides nothing
_LONGEST_MODE_STEP = 10.0  # standard deviations of its prior, which is no limit in practice
_LONGEST_BLUR_STEP = 0.02**2  # in qR²
_TURN = slice(PLACEMENT_LENGTH, PLACEMENT_LENGTH + 3)
FLUENCE = _TURN.stop
_SHARES = slice(FLUENCE, None)
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_POSE_STEPS = np.array([0.02, 0.03, 0.03, 0.02, 0.02, 0.05, 0.05, 0.05])
_LONGEST_SHARE_STEP = 0.5  # in its logarithm
_SHARE_SPREAD = 1.0  # in its logarithm, about the first estimate; it only holds what a frame cannot tell


@dataclass(frozen=True, eq=False)
class Virion:
    """Its unknowns are the coefficients of the modes, the blur, and then those of each body."""

    symmetric: SymmetricPart
    blur: float  # the variance of qR along each side of a cell, which fills the dark fringes
    bodies: tuple[Body, ...] = ()

    @property
    def longest_steps(self) -> np.ndarray:
        by_mode = np.full(len(self.symmetric.modes), _LONGEST_MODE_STEP)
        return np.concatenate([by_mode, [_LONGEST_BLUR_STEP], *(body.longest_steps for body in self.bodies)])

    def moved(self, step: np.ndarray) -> "Virion":
        lengths = [len(self.symmetric.modes), 1, *(len(body.longest_steps) for body in self.bodies)]
        by_mode, by_blur, *by_body = np.split(step, np.cumsum(lengths)[:-1])
        symmetric = replace(self.symmetric, coefficients=self.symmetric.coefficients + by_mode)
        bodies = tuple(body.moved(body_step) for body, body_step in zip(self.bodies, by_body))
        return Virion(symmetric, max(self.blur + by_blur[0], 0), bodies)

    @property
    def is_centrosymmetric(self) -> bool:
        return not (self.bodies or self.symmetric.modes.basis.has_odd_orders)

    def with_body(self, body: Body) -> "Virion":
        """The symmetric part gives up the body's mean, so that the mean of the whole stays as it is."""
        modes = self.symmetric.modes
        coefficients = self.symmetric.coefficients - modes.coefficients_for(modes.mean_spectrum(body))
        return Virion(SymmetricPart(modes, coefficients), self.blur, (*self.bodies, body))


class Pose(NamedTuple):
    """One way in which a frame may show the particle. Its unknowns are the placement, a small turn and the shares."""

    row: int  # of the frame in the journal
    matrix: np.ndarray  # takes q from the beam's axes to the particle's
    placement: np.ndarray  # the size, shift and stretch
    shares: np.ndarray  # the logarithms of the fluence, and of each background's weight
    first_shares: np.ndarray

    @property
    def longest_steps(self) -> np.ndarray:
        return np.append(_LONGEST_POSE_STEPS, np.full(len(self.shares), _LONGEST_SHARE_STEP))

    def moved(self, step: np.ndarray) -> "Pose":
        step = step / max((abs(step) / self.longest_steps).max(), 1)
        return self._replace(
            matrix=geometry.rotation_matrix(step[_TURN]) @ self.matrix,
            placement=self.placement + step[:PLACEMENT_LENGTH],
            shares=self.shares + step[_SHARES],
        )


class Cells(NamedTuple):
    """The measured part of one frame, out to some qR."""

    numbers: np.ndarray  # in the grid
    q: np.ndarray  # shape (2, cells)
    counts: np.ndarray  # with the offsets
    offsets: np.ndarray  # the variance that reading and the model's own errors add to that of counting
    exposures: np.ndarray  # in middling pixels
    backgrounds: np.ndarray  # by kind: the gas, and the round ones
    curvature: float  # of the Ewald sphere

    @classmethod
    def of(cls, setup: Setup, record: np.ndarray, max_qr: float) -> "Cells":
        """The offsets follow from the frame alone, so that the deviances of different models can be compared."""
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
    """What is expected of a pose's unknowns."""

    information: np.ndarray  # for each
    score: np.ndarray
    cost: float  # in deviance


@dataclass(frozen=True, eq=False)
class Pattern:
    virion: Virion
    cells: Cells
    pose: Pose
    spreads: np.ndarray  # the standard deviation over the run of each number of a placement

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.cells.q - self.pose.placement[SHIFT, None].astype(np.float32)

    @cached_property
    def q_in_beam(self) -> np.ndarray:
        """Where the cells see the particle, in the beam's axes."""
        placement = self.pose.placement
        resizing = (np.exp(placement[SIZE]) * stretch_matrix(placement[STRETCH])[:2, :2]).astype(np.float32)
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
    def bodies(self) -> list[Derivatives]:
        return [body.derivatives(self.q) for body in self.virion.bodies]

    @cached_property
    def amplitude(self) -> np.ndarray:
        return self.symmetric.amplitude + sum(body.amplitude for body in self.bodies)

    @cached_property
    def scales(self) -> np.ndarray:
        """The photons for an intensity of 1."""
        return np.exp(self.pose.shares[0], dtype=np.float32) * self.cells.exposures

    @cached_property
    def _by_blur(self) -> np.ndarray:
        return self.scales * (abs(self._matrix[:2] @ self.symmetric.gradient) ** 2).sum(axis=0)

    @cached_property
    def backgrounds(self) -> np.ndarray:
        """By kind."""
        return np.exp(self.pose.shares[1:, None], dtype=np.float32) * self.cells.backgrounds

    @cached_property
    def _dark(self) -> np.ndarray:
        """What is expected where the amplitude is 0."""
        return np.float32(self.virion.blur) * self._by_blur + self.backgrounds.sum(axis=0) + self.cells.offsets

    def expected_from(self, amplitudes: np.ndarray) -> np.ndarray:
        """With the offsets."""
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
        """A small change of the amplitude, times this, has the change of the photons as its real part."""
        return 2 * self.scales * self.amplitude.conj()

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Of the photons by q, in the beam's axes."""
        gradient = self.symmetric.gradient + sum(body.gradient for body in self.bodies)
        return self._matrix @ np.ascontiguousarray((self.by_amplitude * gradient).real)

    @cached_property
    def by_pose(self) -> np.ndarray:
        """The derivatives of the photons, by unknown and cell."""
        stretch, slopes = self.pose.placement[STRETCH], self._slopes
        before_resizing = np.exp(self.pose.placement[SIZE], dtype=np.float32) * slopes
        rows = [
            (slopes * self.q_in_beam).sum(axis=0),
            *shift_derivatives(before_resizing, stretch),
            *stretch_derivatives(self._centred, before_resizing, stretch),
            *turn_derivatives(self.q_in_beam, slopes),
            self.signal,
            *self.backgrounds,
        ]
        return np.array(rows)

    def weighted_by_virion(self, weights: np.ndarray) -> np.ndarray:
        """Likewise, times a weight for each cell. They leave out how the blur's small part depends on the density."""
        factors = self.by_amplitude * weights
        by_body = [(factors * body.by_unknown).real for body in self.bodies]
        return np.vstack([self.virion.symmetric.overlaps(self.symmetric, factors), self._by_blur * weights, *by_body])

    @cached_property
    def prior(self) -> Prior:
        """A turn has no prior, but some information keeps its steps short where the frame tells little."""
        pose = self.pose
        spreads = np.concatenate([self.spreads, _LONGEST_POSE_STEPS[_TURN], np.full(len(pose.shares), _SHARE_SPREAD)])
        deviations = np.concatenate([pose.placement, np.zeros(3), pose.shares - pose.first_shares]) / spreads
        return Prior(spreads**-2, -deviations / spreads, float(deviations @ deviations))

    @cached_property
    def pose_covariance(self) -> np.ndarray:
        weighted = (self.by_pose / np.sqrt(self.expected)).astype(float)
        return np.linalg.inv(weighted @ weighted.T + np.diag(self.prior.information))

    def costs_of(self, expected: np.ndarray) -> np.ndarray:
        """The deviance of each row, with the prior's, once the pose has followed it by one step."""
        # The larger variance keeps a row that is far off from promising more than a step can give.
        residuals = (self.cells.counts - expected) / np.maximum(expected, self.expected)
        scores = residuals @ self.by_pose.T + self.prior.score
        steps = scores @ self.pose_covariance
        shares = 1 / np.maximum((abs(steps) / self.pose.longest_steps).max(axis=1), 1)
        gains = shares * (2 - shares) * (steps * scores).sum(axis=1)
        return self.deviance_of(expected) + self.prior.cost - gains

    def _expected_by_turn(self, bodies: tuple[Body, ...], unturned: np.ndarray) -> np.ndarray:
        turned = (body.turned_amplitudes(self.q, constants.R60) for body in bodies)
        return self.expected_from(sum(turned, unturned[None]))

    def costs_by_turn(self, bodies: tuple[Body, ...], unturned: np.ndarray) -> np.ndarray:
        """With these bodies in each of the capsid's 60 turns, beside an amplitude that stays as it is."""
        return np.broadcast_to(self.costs_of(self._expected_by_turn(bodies, unturned)), len(constants.R60))

    def symmetrised_cost(self) -> float:
        """Compute the cost of the mean pattern over the 60 placements, which is exactly icosahedral."""
        by_turn = self._expected_by_turn(self.virion.bodies, self.symmetric.amplitude)
        return float(self.costs_of(by_turn.mean(axis=0, keepdims=True))[0])

    def placement_costs(self) -> np.ndarray:
        """For each of the capsid's 60 turns. The first leaves the bodies where they are."""
        return self.costs_by_turn(self.virion.bodies, self.symmetric.amplitude)

    def prefers_half_turn(self) -> bool:
        """About the beam. By Friedel's law, that is the same as bending the Ewald sphere the other way."""
        bent_back = self.expected - 2 * self.q_in_beam[2] * self._slopes[2]
        as_it_is, half_turned = self.costs_of(np.array([self.expected, np.maximum(bent_back, self._dark)]))
        return bool(half_turned < as_it_is)
