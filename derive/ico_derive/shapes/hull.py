"""The convex hull of high-precision points, by gift wrapping, with coplanar triangles merged into faces.

Qhull decides in float64, so it cannot tell a flat face from one bent by a rounded decimal.
Here float64 only discards the points that clearly lie behind a plane; mpmath decides the rest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np

from ico_common.errors import InputError

from ..vectors import Vector, cross, dot, doubled_area, length, minus, plus, scaled, total, unit

DIGITS = 260
NEGLIGIBLE = mp.mpf(10) ** -220  # far below anything that a 100-digit decimal can express
MAX_ASPECT_RATIO = 1e9
_CLEARLY = 1e-13  # of the size; far more than float64's rounding of a height

Face = tuple[int, ...]


class _Support(NamedTuple):
    """A plane that has all points on it or behind it."""

    normal: Vector  # outward
    members: set[int]  # the points on it


def cells(points: Sequence[Vector], size: Any = None) -> list[tuple[int, ...]]:
    """Return keys that are equal for points within rounding of each other, relative to `size` or to their extent."""
    step = NEGLIGIBLE * (size or max(map(length, points)) or 1)
    offset = +mp.euler  # so that no simple number lies on the border of a cell
    return [tuple(int(mp.floor(entry / step + offset)) for entry in point) for point in points]


def sides(face: Sequence[int]) -> list[tuple[int, int]]:
    """Pair each corner of a face with the next."""
    return list(zip(face, [*face[1:], face[0]]))


def hull_faces(points: Sequence[Vector]) -> list[Face]:
    """Return the corner indices of each face, anticlockwise from outside. Call it at DIGITS precision."""
    centre = scaled(total(points), mp.mpf(1) / len(points))
    size = max(length(minus(point, centre)) for point in points) or 1
    centred = [scaled(minus(point, centre), 1 / size) for point in points]
    first_in_cell: dict[tuple[int, ...], int] = {}
    for index, cell in enumerate(cells(centred)):
        first_in_cell.setdefault(cell, index)
    distinct = list(first_in_cell.values())
    if len(distinct) < 4:
        raise InputError(f"a solid needs at least 4 distinct vertices, not {len(distinct)}")
    cloud = [centred[index] for index in distinct]
    rounded = np.array(cloud, dtype=float)
    spread = np.linalg.svd(rounded - rounded.mean(axis=0), compute_uv=False)
    if spread[2] * MAX_ASPECT_RATIO < spread[0]:
        raise InputError(f"they lie in one plane, or the solid is over {MAX_ASPECT_RATIO:.0e} times wider than thick")
    return sorted(tuple(distinct[index] for index in face) for face in _gift_wrapping(cloud, rounded))


def _gift_wrapping(cloud: Sequence[Vector], rounded: np.ndarray) -> list[Face]:
    """Walk from face to face, by pivoting each one's plane about its edges."""
    faces, known_sides, open_sides = [], set(), [_first_edge(cloud, rounded)]
    while open_sides:
        start, end, normal = open_sides.pop()
        if (start, end) not in known_sides:
            support = _pivoted(cloud, rounded, cloud[start], cloud[end], normal)
            face = _outline(cloud, support.members, support.normal)
            faces.append(face)
            known_sides.update(sides(face))
            open_sides += [(second, first, support.normal) for first, second in sides(face)]
    return faces


def _first_edge(cloud: Sequence[Vector], rounded: np.ndarray) -> tuple[int, int, Vector]:
    """Find an edge, and the normal of a plane that touches nothing else. Logarithms of primes give no ties."""
    up, aside = ([mp.log(prime) for prime in primes] for primes in ((2, 3, 5), (7, 11, 13)))
    top = max(range(len(cloud)), key=lambda index: dot(up, cloud[index]))
    support = _pivoted(cloud, rounded, cloud[top], plus(cloud[top], cross(up, aside)), unit(up))
    other_end = max(support.members, key=lambda index: length(minus(cloud[index], cloud[top])))
    return top, other_end, support.normal


def _pivoted(cloud: Sequence[Vector], rounded: np.ndarray, start: Vector, end: Vector, normal: Vector) -> _Support:
    """Pivot a supporting plane about a line in it, until it meets the points on the left of that line."""
    left = np.array(unit(cross(normal, minus(end, start))), float)
    offsets = rounded - np.array(start, float)
    depths = -offsets @ np.array(normal, float)
    angles = np.arctan2(depths, offsets @ left)
    # This guess only saves time, since any point behind the plane would do.
    third = int(np.argmin(np.where(depths > _CLEARLY, angles, np.inf)))
    while True:
        normal = unit(doubled_area(start, end, cloud[third]))
        near = np.flatnonzero(offsets @ np.array(normal, float) > -_CLEARLY).tolist()
        level = dot(normal, start)
        heights = {index: dot(normal, cloud[index]) - level for index in near}
        third = max(heights, key=heights.__getitem__)
        if heights[third] < NEGLIGIBLE:
            return _Support(normal, {index for index, height in heights.items() if height > -NEGLIGIBLE})


def _outline(cloud: Sequence[Vector], members: set[int], normal: Vector) -> Face:
    """Find the corners among coplanar points by gift wrapping, and list them from the lowest index."""
    inside = cloud[min(members)]
    start = max(sorted(members), key=lambda index: length(minus(cloud[index], inside)))
    corners = [start]
    while True:
        here = cloud[corners[-1]]
        best, *others = sorted(members - {corners[-1]})
        for index in others:
            ahead, candidate = minus(cloud[best], here), minus(cloud[index], here)
            turn = dot(cross(ahead, candidate), normal)
            if turn < -NEGLIGIBLE or (turn < NEGLIGIBLE and length(candidate) > length(ahead)):
                best = index
        if best == start:
            lowest = corners.index(min(corners))
            return tuple(corners[lowest:] + corners[:lowest])
        corners.append(best)
