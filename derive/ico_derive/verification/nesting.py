"""The test of which of a particle's parts lie within no other."""

import numpy as np

from ..shapes.polyhedron import Polyhedron, fan
from ..shapes.shape_file import built_in
from ..shapes.windings import windings
from .exact_parts import ExactPart
from .particle import Particle

_NEAR_CORNERS = 0.02 + 0.94 * np.eye(3)  # weights of a triangle's corners, for a point near each
_DEPTH = 1e-6  # of the size; so that a part may touch the surface of the one that holds it


def _triangles(solid: Polyhedron) -> np.ndarray:
    return np.array(solid.points(), float)[fan(solid.faces)]


def _just_within_faces(solid: Polyhedron) -> np.ndarray:
    corners = _triangles(solid)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    has_area = lengths[:, 0] > _DEPTH * lengths.max()
    steps = _DEPTH * np.ptp(corners, axis=(0, 1)).max() * normals[has_area] / lengths[has_area]
    return (_NEAR_CORNERS @ corners[has_area] - steps[:, None]).reshape(-1, 3)


def _just_within(part: ExactPart) -> np.ndarray:
    """Return points just below the surface of each image."""
    if part.source.is_round:
        directions = _just_within_faces(built_in("icosahedron").solid)
        directions *= (1 - _DEPTH) / np.linalg.norm(directions, axis=1, keepdims=True)
        points = directions @ part.equivalent_axes.T + part.shift
    else:
        points = _just_within_faces(part.solid)
    return (points @ part.operations.swapaxes(1, 2)).reshape(-1, 3)


def _holds(part: ExactPart, points: np.ndarray) -> bool:
    """Tell whether every point lies within some image of the part."""
    for operation in part.operations:
        unrotated = points @ operation
        if part.source.is_round:
            is_within = np.linalg.norm(np.linalg.solve(part.equivalent_axes, (unrotated - part.shift).T), axis=0) <= 1
        else:
            is_within = windings(_triangles(part.solid), unrotated) != 0
        points = points[~is_within]
        if not len(points):
            return True
    return False


def are_outer(particle: Particle) -> list[bool]:
    """Tell for each part whether it lies within no other, at the particle's values unless a part vanishes there."""
    if len(particle.parts) < len(particle.every_part):
        particle = Particle.generic(particle.source)
    parts = particle.every_part
    is_outer = [True] * len(parts)
    largest_first = sorted(range(len(parts)), key=lambda index: -parts[index].volume * len(parts[index].operations))
    for rank, index in enumerate(largest_first[1:], start=1):
        points = _just_within(parts[index])
        larger = (parts[other] for other in largest_first[:rank])
        # One point rules most parts out.
        is_outer[index] = not any(_holds(other, points[:1]) and _holds(other, points) for other in larger)
    return is_outer
