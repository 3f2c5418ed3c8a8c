"""A uniform ball or ellipsoid that is added to the icosahedral density: its transform, and the derivatives of that."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ico_generated import profiles

FURTHEST = 2.0  # of R, from the particle's centre to a body's
SEMI_AXES = (0.04, 1.0)  # of R; a smaller body is a point at any resolution that we reach
NEAR_THE_CENTRE = 0.6  # of R; a ball there may be one end of a long body that lies across the centre
_NEARLY_A_BALL = 1.06  # the longest axis over the shortest; the errors of the model reach about that
_TABLE_STEP = 1e-4  # of the unit ball's transform, so that the nearest entry is right to 1e-4
_TABLE_END = 8.0  # beyond the largest qR times the largest semi-axis
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_MASS_STEP = 0.6  # of the mass
_LONGEST_MOVE = 0.06  # of R
_LONGEST_DEFORMATION = 0.4  # in the logarithm of a squared semi-axis
# The ways in which a body can change its shape. The first makes it larger, and the others keep its volume.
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
    """The transform of a ball with a radius and a mass of 1, and its slope by q²."""
    q = np.arange(0, _TABLE_END, _TABLE_STEP)
    values = profiles.sphere(q) / profiles.sphere(0)
    return np.array([values, np.gradient(values, q**2)], np.float32)


def _table_places(squares: np.ndarray) -> np.ndarray:
    return (np.sqrt(np.maximum(squares, 0)) / _TABLE_STEP + 0.5).astype(np.intp)


def ball_transform(squares: np.ndarray) -> np.ndarray:
    """For a radius and a mass of 1, at these values of q²."""
    return _ball_table()[0].take(_table_places(squares), mode="clip")


def waves(turns: np.ndarray) -> np.ndarray:
    """exp(-2πi·turns) in single precision, in which a cosine and a sine cost far less than one exponential."""
    angles = np.float32(-2 * np.pi) * turns.astype(np.float32, copy=False)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def _outer_products(vectors: np.ndarray) -> np.ndarray:
    """From shape (3, points) to (9, points)."""
    return (vectors[:, None] * vectors).reshape(9, -1)


class Derivatives(NamedTuple):
    amplitude: np.ndarray
    gradient: np.ndarray  # by q; shape (3, points)
    by_unknown: np.ndarray


class Body(NamedTuple):
    """Its unknowns are its mass, its place, and one deformation for a ball or six for an ellipsoid."""

    mass: float  # its transform at q = 0; a hole has a negative one
    place: np.ndarray
    shape: np.ndarray  # the matrix that takes the unit ball to it
    is_ball: bool = True

    @classmethod
    def ball(cls, mass: float, place: np.ndarray, radius: float) -> "Body":
        return cls(mass, place, radius * np.eye(3))

    @property
    def _deformations(self) -> np.ndarray:
        return _DEFORMATIONS[: 1 if self.is_ball else None]

    @property
    def may_be_two(self) -> bool:
        """Two balls on either side of the centre look much like one ellipsoid between them."""
        return bool(not self.is_ball and np.linalg.norm(self.place) < NEAR_THE_CENTRE)

    @property
    def longest_steps(self) -> np.ndarray:
        """For each unknown."""
        deformations = [_LONGEST_DEFORMATION] * len(self._deformations)
        return np.array([_LONGEST_MASS_STEP * abs(self.mass), *[_LONGEST_MOVE] * 3, *deformations])

    def moved(self, step: np.ndarray) -> "Body":
        """By a step in each unknown, but not beyond the limits."""
        place = self.place + step[1:4]
        place *= min(FURTHEST / (np.linalg.norm(place) + 1e-300), 1)
        deformation = linalg.expm(np.tensordot(step[4:], self._deformations, 1) / 2)
        directions, semi_axes, turn = np.linalg.svd(self.shape @ deformation)
        shape = directions * semi_axes.clip(*SEMI_AXES) @ turn
        return Body(self.mass + step[0], place, shape, self.is_ball)

    def contains(self, point: np.ndarray) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(self.shape, point - self.place)) < 1)

    def turned(self, matrix: np.ndarray) -> "Body":
        """About the particle's centre. The matrix may invert as well."""
        return self._replace(place=matrix @ self.place, shape=matrix @ self.shape)

    def through_the_centre(self) -> "Body":
        """An ellipsoid about the particle's centre, with this ball at one end."""
        radius, distance = float(np.linalg.norm(self.shape[0])), float(np.linalg.norm(self.place))
        stretching = np.outer(self.place, self.place) / (distance + 1e-300)
        return Body(self.mass * (1 + distance / radius), np.zeros(3), self.shape + stretching, is_ball=False)

    def simplified(self) -> "Body":
        """A ball of the same volume, if it is nearly one."""
        semi_axes = np.linalg.svd(self.shape, compute_uv=False)
        is_nearly_ball = semi_axes[0] < _NEARLY_A_BALL * semi_axes[2]
        return Body.ball(self.mass, self.place, float(np.cbrt(semi_axes.prod()))) if is_nearly_ball else self

    def turned_amplitudes(self, q: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """Of a copy for each of these rotation matrices, at q of shape (3, points)."""
        if self.is_ball:
            squares = np.float32(self.shape[0] @ self.shape[0]) * (q * q).sum(axis=0)
        else:
            shapes = (turns @ self.shape).astype(np.float32)
            squares = (shapes @ shapes.swapaxes(1, 2)).reshape(-1, 9) @ _outer_products(q)
        places = (turns @ self.place).astype(np.float32)
        return np.float32(self.mass) * ball_transform(squares) * waves(places @ q)

    def derivatives(self, q: np.ndarray) -> Derivatives:
        """At q of shape (3, points)."""
        shape, place = self.shape.astype(np.float32), self.place.astype(np.float32)
        in_ball = shape.T @ q
        values, slopes = _ball_table().take(_table_places((in_ball * in_ball).sum(axis=0)), axis=1, mode="clip")
        phases = waves(place @ q)
        by_mass = values * phases
        amplitude = np.float32(self.mass) * by_mass
        by_square = np.float32(self.mass) * slopes * phases
        by_phase = np.complex64(-2j * np.pi) * amplitude
        gradient = 2 * (shape @ in_ball) * by_square + place[:, None] * by_phase
        by_deformation = (self._deformations.reshape(-1, 9) @ _outer_products(in_ball)) * by_square
        return Derivatives(amplitude, gradient, np.vstack([by_mass, q * by_phase, by_deformation]))
