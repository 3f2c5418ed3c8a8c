"""Finds the icosahedral symmetry of a set of copies, and their asymmetric unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ..core import geometry

_FURTHEST_MOVE = 0.5  # Å; beyond it, the copies are taken to lack the symmetry
_FIFTH_TURN = 1 + 2 * np.cos(2 * np.pi / 5)  # its matrix's trace
_SAME_TRACE = 0.01


class Copied(NamedTuple):
    points: np.ndarray  # in Å
    operators: np.ndarray  # 4×4 matrices

    def images(self) -> np.ndarray:
        """Shape (operators, points, 3)."""
        return self.points @ self.operators[:, :3, :3].swapaxes(1, 2) + self.operators[:, None, :3, 3]

    def markers(self) -> np.ndarray:
        """For each copy, the images of four points around it, which show both its place and its turn."""
        middle = self.points.mean(axis=0)
        radius = max(geometry.lengths(self.points - middle).max(), 10 * _FURTHEST_MOVE)
        return self._replace(points=middle + radius * np.eye(4, 3)).images()

    @staticmethod
    def centre_of(parts: Sequence["Copied"]) -> np.ndarray:
        means = [part._replace(points=part.points.mean(axis=0)[None]).images().mean(axis=(0, 1)) for part in parts]
        return np.average(means, axis=0, weights=[len(part.points) * len(part.operators) for part in parts])


def _matches(markers: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each turn and copy: the copy that it comes nearest to, and how far one of its markers then is."""
    turned = markers @ turns[:, None].swapaxes(2, 3)
    nearest = KDTree(markers.reshape(-1, 12)).query(turned.reshape(len(turns), -1, 12))[1]
    return nearest, geometry.lengths(turned - markers[nearest]).max(axis=-1)


def _five_fold_axes(markers: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """Any symmetry takes the first copy to another. Each axis comes twice, once in either direction."""
    turns = operators[:, :3, :3] @ np.linalg.inv(operators[0, :3, :3])
    is_fifth = (abs(np.trace(turns, axis1=1, axis2=2) - _FIFTH_TURN) < _SAME_TRACE) & (np.linalg.det(turns) > 0)
    is_about_centre = geometry.lengths(markers[0] @ turns.swapaxes(1, 2) - markers).max(axis=1) < _FURTHEST_MOVE
    turns = turns[is_fifth & is_about_centre]
    turns = turns[[_matches(markers, turn[None])[1].max() < _FURTHEST_MOVE for turn in turns]] if len(turns) else turns
    return geometry.normalised(Rotation.from_matrix(turns).as_rotvec()) if len(turns) else np.empty((0, 3))


def _to_our_frame(axes: np.ndarray) -> np.ndarray:
    """Of the 60 turns that would do, the smallest. So a file that is in the standard axes stays as it is."""
    neighbour = axes[np.argsort(-axes @ axes[0])[1]]
    rough = Rotation.align_vectors(geometry.VERTICES[:2], [axes[0], neighbour])[0]
    vertices = geometry.VERTICES[(rough.apply(axes) @ geometry.VERTICES.T).argmax(axis=1)]
    turns = constants.R60 @ Rotation.align_vectors(vertices, axes)[0].as_matrix()
    return turns[np.trace(turns, axis1=1, axis2=2).round(4).argmax()]


def icosahedral_unit(parts: Sequence[Copied]) -> tuple[list[Copied], float] | None:
    """One copy from each orbit, in the standard axes, and the most by which exact symmetry moves a point. Or None."""
    if any(len(part.operators) % len(constants.R60) for part in parts):
        return None
    centre = Copied.centre_of(parts)
    axes = _five_fold_axes(parts[0].markers() - centre, parts[0].operators)
    if len(axes) != len(geometry.VERTICES):
        return None
    placing = np.eye(4)
    placing[:3, :3] = _to_our_frame(axes)
    placing[:3, 3] = -placing[:3, :3] @ centre
    unit, moved = [], 0.0
    for part in (part._replace(operators=placing @ part.operators) for part in parts):
        nearest, gaps = _matches(part.markers(), constants.R60)
        firsts = np.unique(nearest.min(axis=0))
        if gaps.max() > _FURTHEST_MOVE or len(firsts) * len(constants.R60) != len(part.operators):
            return None
        unit.append(part._replace(operators=part.operators[firsts]))
        moved = max(moved, float(gaps[:, firsts].max()))
    return unit, moved
