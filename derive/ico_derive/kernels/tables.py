"""One solid's numbers for the record `solid.SOLID`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp

from ..shapes.frame import Frame
from ..shapes.hull import DIGITS, Face
from ..shapes.polyhedron import fan, sides
from ..vectors import dot, length, minus, triple

MOST_VERTICES = 128  # in a patch; their phases and waves for a block of points then fit the second-level cache
_ANY_DIRECTION = (0.31, 0.57, 0.83)  # normal to no face that a person would write


@dataclass(frozen=True)
class Tables:
    values: dict[str, Any]
    faces: list[list[Face]]  # of each patch, with corners counted from its first vertex
    longest_edge: float  # in the working frame


def _kept_faces(frame: Frame) -> list[Face]:
    """Of two opposite faces, the one on a fixed side; so the kept ones hang together and share their edges."""
    if not frame.solid.opposite:
        return list(frame.solid.faces)

    def height(face: Sequence[int]) -> Any:
        return sum(dot(frame.points[index], _ANY_DIRECTION) for index in face)

    return [face for face in frame.solid.faces if height(face) > 0]


def _patches(frame: Frame) -> Iterator[tuple[list[int], list[Face]]]:
    """The vertices of each, and its faces."""
    opposite = frame.solid.opposite
    places: dict[int, int] = {}
    faces: list[Face] = []
    for face in _kept_faces(frame):
        if faces and len(places.keys() | face) + len(face) * bool(opposite) > MOST_VERTICES:
            yield list(places), faces
            places, faces = {}, []
        for index in face:
            for vertex in (index, opposite[index]) if opposite else (index,):
                places.setdefault(vertex, len(places))
        faces.append(tuple(places[index] for index in face))
    yield list(places), faces


def tables(frame: Frame) -> Tables:
    points, triangles, starts, faces = [], [], [(0, 0)], []
    with mp.workdps(DIGITS):
        for vertices, own in _patches(frame):
            points += [frame.points[index] for index in vertices]
            triangles += fan(own)
            starts.append((len(points), len(triangles)))
            faces.append(own)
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
            "risk_scale": volume / mp.sqrt(len(triangles)),
        }
    return Tables(values, faces, float(longest))
