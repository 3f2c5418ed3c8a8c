"""Which of a particle's parts lie within no other."""

from collections.abc import Sequence

import numpy as np

from .parts import Part
from .polyhedron import Polyhedron, fan
from .windings import windings

_NEAR_CORNERS = 0.02 + 0.94 * np.eye(3)  # weights of a triangle's corners, for a point near each
_DEPTH = 1e-6  # of the size; so that a part may touch the surface of the one that holds it


def _triangles(solid: Polyhedron) -> np.ndarray:
    return np.array(solid.points(), float)[fan(solid.faces)]


def _just_within(solid: Polyhedron) -> np.ndarray:
    corners = _triangles(solid)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    has_area = lengths[:, 0] > _DEPTH * lengths.max()
    steps = _DEPTH * np.ptp(corners, axis=(0, 1)).max() * normals[has_area] / lengths[has_area]
    return (_NEAR_CORNERS @ corners[has_area] - steps[:, None]).reshape(-1, 3)


def are_outer(parts: Sequence[Part]) -> list[bool]:
    """Judged at the defaults, unless a part vanishes there."""
    solids = [part.placed.at_defaults for part in parts]
    if not all(solid.volume > 0 for solid in solids):
        solids = [part.placed.generic for part in parts]
    is_outer = [True] * len(solids)
    largest_first = sorted(range(len(solids)), key=lambda index: -solids[index].volume)
    for place, index in enumerate(largest_first[1:], start=1):
        points = _just_within(solids[index])
        is_outer[index] = not any(windings(_triangles(solids[other]), points).all() for other in largest_first[:place])
    return is_outer
