"""The values of the record `solid.SOLID` for one solid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

from ..disk_cache import disk_cached
from ..shapes.frame import Frame
from ..shapes.hull import DIGITS, Face, sides
from ..shapes.patches import patches
from ..shapes.polyhedron import fan
from ..vectors import ANY_DIRECTION, dot, length, minus, triple


@dataclass(frozen=True)
class Tables:
    values: dict[str, Any]
    faces: list[list[Face]]  # of each patch, with corners counted from its first vertex
    indices: list[list[int]]  # of each patch's vertices, among the solid's
    longest_edge: float  # in normalised coordinates
    volume: float


def _kept_faces(frame: Frame) -> list[Face]:
    """Keep, of two opposite faces, the one on a fixed side. The kept faces are then adjacent and share edges."""
    if not frame.opposite:
        return list(frame.solid.faces)

    def height(face: Sequence[int]) -> Any:
        return sum(dot(frame.points[index], ANY_DIRECTION) for index in face)

    return [face for face in frame.solid.faces if height(face) > 0]


@disk_cached
def tables(frame: Frame) -> Tables:
    points, triangles, starts, faces, indices = [], [], [(0, 0)], [], []
    with mp.workdps(DIGITS):
        for vertices, patch_faces in patches(np.array(frame.points, float), _kept_faces(frame), frame.opposite):
            points += [frame.points[index] for index in vertices]
            triangles += fan(patch_faces)
            starts.append((len(points), len(triangles)))
            faces.append(patch_faces)
            indices.append(vertices)
        whole = [[frame.points[index] for index in triangle] for triangle in fan(frame.solid.faces)]
        volume = frame.determinant * sum(triple(*corners) for corners in whole) / 6
        longest = max(length(minus(corners[a], corners[b])) for corners in whole for a, b in sides(range(3)))
        values = {
            "points": points,
            "triangles": triangles,
            "patches": starts,
            "patch_count": len(faces),
            "widest": max(end[0] - start[0] for start, end in zip(starts, starts[1:])),
            "matrix": frame.matrix,
            "centre": frame.centre,
            "weight": frame.copies * frame.determinant,
            # The triangles' rounding errors are independent, so they add in quadrature.
            "cancellation_scale": volume / mp.sqrt(len(triangles)),
        }
    return Tables(values, faces, indices, float(longest), float(volume))
