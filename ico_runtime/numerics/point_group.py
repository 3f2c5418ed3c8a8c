"""Finds the icosahedral symmetry of a set of copies, and their asymmetric unit.

A copy is the image of some points under one operator, such as a chain in a structure's biological assembly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ..core import geometry

_FURTHEST_MOVE = 0.5  # Å; beyond it, the copies are taken to lack the symmetry
_FIVE_FOLD_TRACE = 1 + 2 * np.cos(2 * np.pi / 5)  # the trace of a rotation by 72°
_SAME_TRACE = 0.01


class Copied(NamedTuple):
    points: np.ndarray  # in Å
    operators: np.ndarray  # 4×4 matrices

    def images(self) -> np.ndarray:
        """Apply every operator to the points. The shape is (operators, points, 3)."""
        return self.points @ self.operators[:, :3, :3].swapaxes(1, 2) + self.operators[:, None, :3, 3]

    def markers(self) -> np.ndarray:
        """Return four points around each copy, which determine both its position and its orientation."""
        middle = self.points.mean(axis=0)
        radius = max(geometry.lengths(self.points - middle).max(), 10 * _FURTHEST_MOVE)
        return self._replace(points=middle + radius * np.eye(4, 3)).images()

    @staticmethod
    def centre_of(parts: Sequence["Copied"]) -> np.ndarray:
        means = [part._replace(points=part.points.mean(axis=0)[None]).images().mean(axis=(0, 1)) for part in parts]
        return np.average(means, axis=0, weights=[len(part.points) * len(part.operators) for part in parts])


def _matches(markers: np.ndarray, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the copy nearest to each rotated copy, and the largest distance between their markers."""
    rotated = markers @ rotations[:, None].swapaxes(2, 3)
    nearest = KDTree(markers.reshape(-1, 12)).query(rotated.reshape(len(rotations), -1, 12))[1]
    return nearest, geometry.lengths(rotated - markers[nearest]).max(axis=-1)


def _five_fold_axes(markers: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """Find the 5-fold axes among the operators that map the first copy to another. Each comes in both directions."""
    rotations = operators[:, :3, :3] @ np.linalg.inv(operators[0, :3, :3])
    is_fifth = (abs(np.trace(rotations, axis1=1, axis2=2) - _FIVE_FOLD_TRACE) < _SAME_TRACE) & (
        np.linalg.det(rotations) > 0
    )
    is_about_centre = geometry.lengths(markers[0] @ rotations.swapaxes(1, 2) - markers).max(axis=1) < _FURTHEST_MOVE
    rotations = rotations[is_fifth & is_about_centre]
    rotations = (
        rotations[[_matches(markers, rotation[None])[1].max() < _FURTHEST_MOVE for rotation in rotations]]
        if len(rotations)
        else rotations
    )
    return geometry.normalised(Rotation.from_matrix(rotations).as_rotvec()) if len(rotations) else np.empty((0, 3))


def _to_our_frame(axes: np.ndarray) -> np.ndarray:
    """Return the smallest rotation onto the standard axes, so that a file already in them stays unchanged."""
    neighbour = axes[np.argsort(-axes @ axes[0])[1]]
    rough = Rotation.align_vectors(geometry.VERTICES[:2], [axes[0], neighbour])[0]
    vertices = geometry.VERTICES[(rough.apply(axes) @ geometry.VERTICES.T).argmax(axis=1)]
    rotations = constants.R60 @ Rotation.align_vectors(vertices, axes)[0].as_matrix()
    return rotations[np.trace(rotations, axis1=1, axis2=2).round(4).argmax()]


def icosahedral_unit(parts: Sequence[Copied]) -> tuple[list[Copied], float] | None:
    """Find the asymmetric unit in the standard axes, or return None if the copies lack the symmetry.

    The second result is the largest distance by which exact symmetry moves a point.
    """
    if any(len(part.operators) % len(constants.R60) for part in parts):
        return None
    centre = Copied.centre_of(parts)
    axes = _five_fold_axes(parts[0].markers() - centre, parts[0].operators)
    if len(axes) != len(geometry.VERTICES):
        return None
    to_standard = np.eye(4)
    to_standard[:3, :3] = _to_our_frame(axes)
    to_standard[:3, 3] = -to_standard[:3, :3] @ centre
    unit, moved = [], 0.0
    for part in (part._replace(operators=to_standard @ part.operators) for part in parts):
        nearest, gaps = _matches(part.markers(), constants.R60)
        firsts = np.unique(nearest.min(axis=0))
        if gaps.max() > _FURTHEST_MOVE or len(firsts) * len(constants.R60) != len(part.operators):
            return None
        unit.append(part._replace(operators=part.operators[firsts]))
        moved = max(moved, float(gaps[:, firsts].max()))
    return unit, moved
