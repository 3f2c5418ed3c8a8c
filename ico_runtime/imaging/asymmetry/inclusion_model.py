"""A uniform ball or ellipsoid that is added to the icosahedral density, with its transform and derivatives."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ico_generated import profiles

FURTHEST = 2.0  # of R, from the particle's centre to an inclusion's
SEMI_AXES = (0.04, 1.0)  # of R; a smaller inclusion is a point at any resolution that we reach
NEAR_THE_CENTRE = 0.6  # of R; a ball there may be one end of a long inclusion that lies across the centre
_NEARLY_A_BALL = 1.06  # the longest axis over the shortest; the errors of the model reach about that
_TABLE_STEP = 1e-4  # of the unit ball's transform, so that the nearest entry is right to 1e-4
_TABLE_END = 8.0  # beyond the largest qR times the largest semi-axis
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_MASS_STEP = 0.6  # of the mass
_LONGEST_MOVE = 0.06  # of R
_LONGEST_DEFORMATION = 0.4  # in the logarithm of a squared semi-axis
# The ways in which an inclusion can change its shape. The first makes it larger, and the others keep its volume.
_DEFORMATIONS = np.array(
    [
        [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[-0.5, 0, 0], [0, -0.5, 0], [0, 0, 1]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    ],
    np.float32,
)


@cache
def _ball_table() -> np.ndarray:
    """Tabulate the transform of a ball of radius 1 and mass 1, and its derivative by q²."""
    q = np.arange(0, _TABLE_END, _TABLE_STEP)
    values = profiles.sphere(q) / profiles.sphere(0)
    return np.array([values, np.gradient(values, q**2)], np.float32)


def _table_indices(squares: np.ndarray) -> np.ndarray:
    return (np.sqrt(np.maximum(squares, 0)) / _TABLE_STEP + 0.5).astype(np.intp)


def ball_transform(squares: np.ndarray) -> np.ndarray:
    """Look up the transform of a ball of radius 1 and mass 1, at these values of q²."""
    return _ball_table()[0].take(_table_indices(squares), mode="clip")


def waves(cycles: np.ndarray) -> np.ndarray:
    """Compute exp(-2πi·cycles) in single precision, where a cosine and a sine cost far less than an exponential."""
    angles = np.float32(-2 * np.pi) * cycles.astype(np.float32, copy=False)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def _outer_products(vectors: np.ndarray) -> np.ndarray:
    """Return the outer product of each vector with itself, from shape (3, points) to (9, points)."""
    return (vectors[:, None] * vectors).reshape(9, -1)


class Derivatives(NamedTuple):
    amplitude: np.ndarray
    gradient: np.ndarray  # by q; shape (3, points)
    by_unknown: np.ndarray


class InclusionModel(NamedTuple):
    """An inclusion. Its unknowns are its mass, its position, and one deformation for a ball or six for an ellipsoid."""

    mass: float  # its transform at q = 0; a hole has a negative one
    position: np.ndarray
    shape: np.ndarray  # the matrix that takes the unit ball to it
    is_ball: bool = True

    @classmethod
    def ball(cls, mass: float, position: np.ndarray, radius: float) -> "InclusionModel":
        return cls(mass, position, radius * np.eye(3))

    @property
    def _deformations(self) -> np.ndarray:
        return _DEFORMATIONS[: 1 if self.is_ball else None]

    @property
    def may_be_two(self) -> bool:
        """Whether it is an ellipsoid near the centre, which may stand for two balls on either side."""
        return bool(not self.is_ball and np.linalg.norm(self.position) < NEAR_THE_CENTRE)

    @property
    def longest_steps(self) -> np.ndarray:
        """The longest step that a fit may take in each unknown."""
        deformations = [_LONGEST_DEFORMATION] * len(self._deformations)
        return np.array([_LONGEST_MASS_STEP * abs(self.mass), *[_LONGEST_MOVE] * 3, *deformations])

    def moved(self, step: np.ndarray) -> "InclusionModel":
        """Return the inclusion after a step in each unknown, clipped to the limits."""
        position = self.position + step[1:4]
        position *= min(FURTHEST / (np.linalg.norm(position) + 1e-300), 1)
        deformation = linalg.expm(np.tensordot(step[4:], self._deformations, 1) / 2)
        directions, semi_axes, rotation = np.linalg.svd(self.shape @ deformation)
        shape = directions * semi_axes.clip(*SEMI_AXES) @ rotation
        return InclusionModel(self.mass + step[0], position, shape, self.is_ball)

    def contains(self, point: np.ndarray) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(self.shape, point - self.position)) < 1)

    def rotated(self, matrix: np.ndarray) -> "InclusionModel":
        """Return the inclusion rotated about the particle's centre. The matrix may be improper."""
        return self._replace(position=matrix @ self.position, shape=matrix @ self.shape)

    def through_the_centre(self) -> "InclusionModel":
        """Return an ellipsoid about the particle's centre that has this ball at one end."""
        radius, distance = float(np.linalg.norm(self.shape[0])), float(np.linalg.norm(self.position))
        stretching = np.outer(self.position, self.position) / (distance + 1e-300)
        return InclusionModel(self.mass * (1 + distance / radius), np.zeros(3), self.shape + stretching, is_ball=False)

    def simplified(self) -> "InclusionModel":
        """Return a ball of the same volume if the inclusion is nearly one, and otherwise the inclusion itself."""
        semi_axes = np.linalg.svd(self.shape, compute_uv=False)
        is_nearly_ball = semi_axes[0] < _NEARLY_A_BALL * semi_axes[2]
        return (
            InclusionModel.ball(self.mass, self.position, float(np.cbrt(semi_axes.prod()))) if is_nearly_ball else self
        )

    def rotated_amplitudes(self, q: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """Transform a copy for each of these rotation matrices, at q of shape (3, points)."""
        if self.is_ball:
            squares = np.float32(self.shape[0] @ self.shape[0]) * (q * q).sum(axis=0)
        else:
            shapes = (rotations @ self.shape).astype(np.float32)
            squares = (shapes @ shapes.swapaxes(1, 2)).reshape(-1, 9) @ _outer_products(q)
        positions = (rotations @ self.position).astype(np.float32)
        return np.float32(self.mass) * ball_transform(squares) * waves(positions @ q)

    def derivatives(self, q: np.ndarray) -> Derivatives:
        """Compute the transform and its derivatives, at q of shape (3, points)."""
        shape, position = self.shape.astype(np.float32), self.position.astype(np.float32)
        in_ball = shape.T @ q
        values, by_q_squared = _ball_table().take(_table_indices((in_ball * in_ball).sum(axis=0)), axis=1, mode="clip")
        phases = waves(position @ q)
        by_mass = values * phases
        amplitude = np.float32(self.mass) * by_mass
        by_square = np.float32(self.mass) * by_q_squared * phases
        by_phase = np.complex64(-2j * np.pi) * amplitude
        gradient = 2 * (shape @ in_ball) * by_square + position[:, None] * by_phase
        by_deformation = (self._deformations.reshape(-1, 9) @ _outer_products(in_ball)) * by_square
        return Derivatives(amplitude, gradient, np.vstack([by_mass, q * by_phase, by_deformation]))
