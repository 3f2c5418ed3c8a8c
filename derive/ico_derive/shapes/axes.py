"""The part of a solid's symmetry that an average over rings of directions can use."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..vectors import ANY_DIRECTION
from .polyhedron import Polyhedron

_SAME = 1e-10  # of the size; a solid that is symmetric to this has the same average, to far below 1e-6


class Axes(NamedTuple):
    rows: np.ndarray  # x, y and z, with z along the axis, and x in a mirror plane if there is one
    repeats: int  # how often the intensity's pattern, or its mirror image, repeats around the axis


def _arms(solid: Polyhedron) -> np.ndarray:
    points = np.array(solid.points(), float)
    arms = points - points.mean(axis=0)
    return arms / np.linalg.norm(arms, axis=1).max()


def _candidates(solid: Polyhedron) -> np.ndarray:
    """The orthogonal maps that take three successive corners of one face to those of any other."""
    runs = [(face[k - 2], face[k - 1], face[k]) for face in solid.faces for k in range(len(face))]
    triples = _arms(solid)[runs + [run[::-1] for run in runs]]
    maps = np.linalg.solve(triples[abs(np.linalg.det(triples)).argmax()], triples)
    return maps[abs(maps @ maps.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < _SAME]


def _keeping(solid: Polyhedron, maps: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    arms, faces = _arms(solid), set(map(frozenset, solid.faces))
    tree = KDTree(arms)
    for matrix in maps:
        gaps, images = tree.query(arms @ matrix)
        if gaps.max() < _SAME and all(frozenset(images[list(face)].tolist()) in faces for face in solid.faces):
            yield matrix


def _axis(turn: np.ndarray) -> np.ndarray:
    axis = np.linalg.svd(turn - np.eye(3))[2][2]
    return axis * np.sign(axis @ ANY_DIRECTION)


def axes(solids: Sequence[Polyhedron]) -> Axes:
    """For the symmetry that all these have. The intensity also has a centre, so a mirror acts like a half turn."""
    maps = list(_candidates(solids[0]))
    for solid in solids:
        maps = list(_keeping(solid, maps))
    turns = [matrix * np.sign(np.linalg.det(matrix)) for matrix in maps]
    angles = [np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1)) for turn in turns]
    folds = [(round(2 * np.pi / angle), _axis(turn)) for turn, angle in zip(turns, angles) if angle > 1e-4]
    best = Axes(np.eye(3), 1)
    for fold, z in folds:
        normals = [axis for order, axis in folds if order == 2 and abs(axis @ z) < 1e-6]
        y = normals[0] if normals else np.cross(z, np.eye(3)[abs(z).round(9).argmin()])
        y = y / np.linalg.norm(y)
        if (repeats := fold * (2 if normals else 1)) > best.repeats:
            best = Axes(np.array([np.cross(y, z), y, z]).round(13) + 0.0, repeats)
    return best
