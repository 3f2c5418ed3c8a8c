"""The orientations that a search tries, and the angle between two of them.

An orientation is the beam's direction in the particle, and a *roll*, which is a rotation about the beam.
"""

import math
from typing import NamedTuple

import numpy as np

from ico_generated import constants

from ...core import geometry
from ...numerics.quadrature import Symmetry, spread_directions


def beam_directions(spacing: float, symmetry: Symmetry) -> np.ndarray:
    """Spread directions evenly over the part of the sphere that the symmetry does not repeat."""
    if symmetry == Symmetry.SPHERICAL:
        return np.array([[0.0, 0.0, 1.0]])
    directions = spread_directions(int(4 * np.pi / spacing**2) + 60)
    if symmetry == Symmetry.ICOSAHEDRAL:
        return directions[geometry.depths_in_zone(directions, constants.zone_I) > -spacing / 3]
    azimuths = np.arctan2(directions[:, 1], directions[:, 0]) % (2 * np.pi)
    return directions[azimuths < 2 * np.pi / (5 if symmetry else 1) + spacing]


class Orientations(NamedTuple):
    """A grid of orientations: beam directions, each with one roll about the beam for every spoke."""

    beam_matrices: np.ndarray  # by direction: the matrix that takes q from the beam's axes to the model's
    spokes: int
    span: float  # the angle that the spokes cover

    @classmethod
    def of(cls, spacing: float, symmetry: Symmetry, spokes: int, span: float) -> "Orientations":
        directions = beam_directions(spacing, symmetry)
        return cls(
            np.array([[*geometry.perpendiculars(direction), direction] for direction in directions]), spokes, span
        )

    def matrices(self, directions: np.ndarray, rolls: np.ndarray) -> np.ndarray:
        """Return the matrices of these directions, rolled about the beam by these numbers of spokes."""
        angles = self.span * rolls / self.spokes
        about_beam = np.tile(np.eye(3), (len(rolls), 1, 1))
        about_beam[:, 0, 0] = about_beam[:, 1, 1] = np.cos(angles)
        about_beam[:, 1, 0], about_beam[:, 0, 1] = np.sin(angles), -np.sin(angles)
        return about_beam @ self.beam_matrices[directions]


def half_turned(matrix: np.ndarray) -> np.ndarray:
    """Rotate by a half turn about the beam. By Friedel's law, only the Ewald sphere's curvature shows that."""
    return matrix * [[-1], [-1], [1]]


def rotations_of(symmetry: Symmetry) -> np.ndarray:
    if symmetry == Symmetry.NONE:
        return np.eye(3)[None]
    return geometry.FIVE_FOLD_ROTATIONS if symmetry == Symmetry.FIVE_FOLD else constants.R60


def angle_between(one: np.ndarray, other: np.ndarray, symmetry: Symmetry) -> float:
    """Return the smallest angle in radians between two orientations of a particle with this symmetry."""
    rotations, relative = rotations_of(symmetry).reshape(-1, 9), (one.T @ other).ravel()
    gap = rotations[(rotations @ relative).argmax()] - relative
    return 2 * math.asin(min(math.sqrt(gap @ gap / 8), 1))
