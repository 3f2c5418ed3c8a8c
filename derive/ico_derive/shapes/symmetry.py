"""The turns and mirrors that leave solids as they are."""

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
    def _turn(self) -> np.ndarray:
        """An improper operation is a turn, followed by the inversion."""
        return self.matrix if self.is_proper else -self.matrix

    @property
    def fold(self) -> int:
        """How many of those turns first bring everything back."""
        angle = np.arccos(np.clip((np.trace(self._turn) - 1) / 2, -1, 1))
        return Fraction(angle / (2 * np.pi)).limit_denominator(2 * len(self.images)).denominator

    @property
    def axis(self) -> np.ndarray:
        """Of that turn. For a mirror, it is the normal."""
        axis = np.linalg.svd(self._turn - np.eye(3))[2][2]
        return axis * np.sign(axis @ ANY_DIRECTION)


def _arms(solid: Polyhedron, centre: np.ndarray) -> np.ndarray:
    arms = np.array(solid.points(), float) - centre
    return arms / np.linalg.norm(arms, axis=1).max()


def _candidates(solid: Polyhedron, arms: np.ndarray) -> np.ndarray:
    """The orthogonal maps that take three successive corners of one face to those of any other."""
    runs = [(face[k - 2], face[k - 1], face[k]) for face in solid.faces for k in range(len(face))]
    triples = arms[runs + [run[::-1] for run in runs]]
    maps = np.linalg.solve(triples[abs(np.linalg.det(triples)).argmax()], triples)
    return maps[abs(maps @ maps.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < SAME]


def _images(solid: Polyhedron, arms: np.ndarray, matrix: np.ndarray) -> tuple[int, ...] | None:
    """Of the vertices, if the map takes the solid to itself. Vertices are paired by their height along one line."""
    moved = arms @ matrix
    images = np.empty(len(arms), int)
    images[np.argsort(moved @ _ASKEW)] = np.argsort(arms @ _ASKEW)
    if abs(arms[images] - moved).max() > SAME:
        return None
    faces = set(map(frozenset, solid.faces))
    keeps_faces = all(frozenset(images[list(face)].tolist()) in faces for face in solid.faces)
    return tuple(images.tolist()) if keeps_faces else None


def operations(particles: Sequence[Sequence[Polyhedron]]) -> list[Operation]:
    """Those that take each solid of each particle to itself. They act about the mean vertex of its first solid."""
    solids = []
    for particle in particles:
        centre = np.array(particle[0].points(), float).mean(axis=0)
        solids += [(solid, _arms(solid, centre)) for solid in particle]
    found = {}
    for matrix in _candidates(*solids[0]):
        images = _images(*solids[0], matrix)
        if images and images not in found and all(_images(*other, matrix) for other in solids[1:]):
            found[images] = Operation(matrix, images)
    return list(found.values())
