"""The convex hull of high-precision points, with coplanar triangles merged into faces.

Qhull decides in float64, so it cannot tell a flat face from one bent by a rounded decimal.
Here float64 only discards planes that clearly cut the solid; mpmath decides the rest.
"""

import itertools
from collections.abc import Iterator, Sequence

import mpmath as mp
import numpy as np

from ..errors import InputError
from ..vectors import Vector, cross, dot, doubled_area, length, minus, scaled, total, unit

DIGITS = 260
NEGLIGIBLE = mp.mpf(10) ** -220  # far below anything that a 100-digit decimal can express
MAX_ASPECT_RATIO = 1e9

Face = tuple[int, ...]


def hull_faces(points: Sequence[Vector]) -> list[Face]:
    """Corner indices of each face, anticlockwise from outside. Call at DIGITS precision."""
    centre = scaled(total(points), mp.mpf(1) / len(points))
    size = max(length(minus(point, centre)) for point in points) or 1
    centred = [scaled(minus(point, centre), 1 / size) for point in points]
    distinct = [
        index
        for index, point in enumerate(centred)
        if all(max(map(abs, minus(point, other))) > NEGLIGIBLE for other in centred[:index])
    ]
    if len(distinct) < 4:
        raise InputError(f"a solid needs at least 4 distinct vertices, not {len(distinct)}")
    cloud = [centred[index] for index in distinct]
    planes: list[set[int]] = []
    faces = []
    for corners in _likely_supports(cloud):
        if any(plane.issuperset(corners) for plane in planes):
            continue
        normal = doubled_area(*(cloud[index] for index in corners))
        if length(normal) < NEGLIGIBLE:
            continue
        height = dot(normal, cloud[corners[0]])
        normal, height = scaled(normal, mp.sign(height)), abs(height)
        if height > NEGLIGIBLE and all(dot(normal, point) - height < NEGLIGIBLE for point in cloud):
            planes.append({i for i, point in enumerate(cloud) if height - dot(normal, point) < NEGLIGIBLE})
            faces.append(tuple(distinct[i] for i in _outline(cloud, planes[-1], normal)))
    return sorted(faces)


def _likely_supports(cloud: Sequence[Vector]) -> Iterator[tuple[int, ...]]:
    rounded = np.array(cloud, dtype=float)
    whitened, spread, _ = np.linalg.svd(rounded, full_matrices=False)
    if spread[2] * MAX_ASPECT_RATIO < spread[0]:
        raise InputError(f"they lie in one plane, or the solid is over {MAX_ASPECT_RATIO:.0e} times wider than thick")
    slack = 1e-13 * spread[0] / spread[2]
    for first in range(len(cloud) - 2):
        pairs = np.array(list(itertools.combinations(range(first + 1, len(cloud)), 2)))
        offsets = whitened - whitened[first]
        heights = np.cross(offsets[pairs[:, 0]], offsets[pairs[:, 1]]) @ offsets.T
        for second, third in pairs[(heights.max(axis=1) < slack) | (heights.min(axis=1) > -slack)]:
            yield first, int(second), int(third)


def _outline(cloud: Sequence[Vector], members: set[int], normal: Vector) -> Face:
    """The corners among coplanar points, by gift wrapping; it starts at the lowest index."""
    inside = cloud[min(members)]
    start = max(sorted(members), key=lambda index: length(minus(cloud[index], inside)))
    up, corners = unit(normal), [start]
    while True:
        here = cloud[corners[-1]]
        best, *others = sorted(members - {corners[-1]})
        for index in others:
            ahead, rival = minus(cloud[best], here), minus(cloud[index], here)
            turn = dot(cross(ahead, rival), up)
            if turn < -NEGLIGIBLE or (turn < NEGLIGIBLE and length(rival) > length(ahead)):
                best = index
        if best == start:
            lowest = corners.index(min(corners))
            return tuple(corners[lowest:] + corners[:lowest])
        corners.append(best)
