"""The rotations and reflections that leave solids invariant."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..vectors import ANY_DIRECTION
from .polyhedron import Polyhedron

SAME = 1e-10  # of the size; a solid that is symmetric to this has the same average, to far below 1e-6
_ASKEW = np.log([2, 3, 7])  # no two vertices that a person would write are equally high along it


class Operation(NamedTuple):
    matrix: np.ndarray  # acts on rows: the image of r is r @ matrix
    images: tuple[int, ...]  # of the first solid's vertices

    @property
    def is_proper(self) -> bool:
        return bool(np.linalg.det(self.matrix) > 0)

    @property
    def _rotation(self) -> np.ndarray:
        """The proper part. An improper operation is a rotation followed by the inversion."""
        return self.matrix if self.is_proper else -self.matrix

    @property
    def fold(self) -> int:
        """The order of the proper part."""
        angle = np.arccos(np.clip((np.trace(self._rotation) - 1) / 2, -1, 1))
        return Fraction(angle / (2 * np.pi)).limit_denominator(2 * len(self.images)).denominator

    @property
    def axis(self) -> np.ndarray:
        """The axis of the proper part. For a mirror, it is the normal."""
        axis = np.linalg.svd(self._rotation - np.eye(3))[2][2]
        return axis * np.sign(axis @ ANY_DIRECTION)


def _centred_points(solid: Polyhedron, centre: np.ndarray) -> np.ndarray:
    points = np.array(solid.points(), float) - centre
    return points / np.linalg.norm(points, axis=1).max()


def _candidates(solid: Polyhedron, points: np.ndarray) -> np.ndarray:
    """List the orthogonal maps that take three successive corners of one face to those of any other."""
    runs = [(face[k - 2], face[k - 1], face[k]) for face in solid.faces for k in range(len(face))]
    triples = points[runs + [run[::-1] for run in runs]]
    maps = np.linalg.solve(triples[abs(np.linalg.det(triples)).argmax()], triples)
    return maps[abs(maps @ maps.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < SAME]


def _images(solid: Polyhedron, points: np.ndarray, matrix: np.ndarray) -> tuple[int, ...] | None:
    """Return the permutation of the vertices, if the map takes the solid to itself. They are paired by height."""
    moved = points @ matrix
    images = np.empty(len(points), int)
    images[np.argsort(moved @ _ASKEW)] = np.argsort(points @ _ASKEW)
    if abs(points[images] - moved).max() > SAME:
        return None
    faces = set(map(frozenset, solid.faces))
    keeps_faces = all(frozenset(images[list(face)].tolist()) in faces for face in solid.faces)
    return tuple(images.tolist()) if keeps_faces else None


def operations(particles: Sequence[Sequence[Polyhedron]]) -> list[Operation]:
    """List the operations that take each solid of each particle to itself, about its first solid's mean vertex."""
    solids = []
    for particle in particles:
        centre = np.array(particle[0].points(), float).mean(axis=0)
        solids += [(solid, _centred_points(solid, centre)) for solid in particle]
    found = {}
    for matrix in _candidates(*solids[0]):
        images = _images(*solids[0], matrix)
        if images and images not in found and all(_images(*other, matrix) for other in solids[1:]):
            found[images] = Operation(matrix, images)
    return list(found.values())
