"""A polyhedron with exact vertices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.text import in_full
from ico_common.warning import InputWarning, warn

from ..vectors import Vector, all_to_mp, dot, doubled_area, length, minus, scaled, total, triple
from .fans import fanned as fan
from .hull import DIGITS, NEGLIGIBLE, Face, cells, hull_faces, sides
from .surfaces import mended

Triangle = tuple[int, int, int]
Edge = tuple[int, int]

SIZE_RANGE = (1e-12, 1e12)
MOST_PRINTED = 120  # vertices, in a formula sheet


class HullLimits(NamedTuple):
    vertices: int
    planes: int
    remark: str = ""  # for a refusal


FIXED_HULL = HullLimits(2000, 1000)
_MOVING_HULL = HullLimits(120, 240, " for a solid that depends on a parameter")  # each trial setting is checked


def hull_limits(rows: Sequence[Vector]) -> HullLimits:
    """Return the limits for a convex solid with these vertices or planes."""
    return _MOVING_HULL if any(entry.free_symbols for row in rows for entry in row) else FIXED_HULL


def _numeric(points: Sequence[Vector]) -> list[Vector]:
    if len(points) < 4:
        raise InputError(f"a solid needs at least 4 vertices, not {len(points)}")
    numeric = all_to_mp(points)
    size = max(map(length, numeric))
    if size and not SIZE_RANGE[0] <= size <= SIZE_RANGE[1]:
        shown = in_full(float(size)) if 1e-300 < size < 1e300 else mp.nstr(size, 3)
        raise InputError(
            f"the size {shown} is outside {SIZE_RANGE[0]:g} to {SIZE_RANGE[1]:g}; choose another length unit"
        )
    return numeric


def hull_of(points: Sequence[Vector]) -> list[Face]:
    """Return the faces of the points' convex hull. A warning counts the points that are not its corners."""
    with mp.workdps(DIGITS):
        numeric = _numeric(points)
        faces, distinct = hull_faces(numeric), len(set(cells(numeric)))
    if dropped := distinct - len({index for face in faces for index in face}):
        warn(
            InputWarning(
                f"the convex hull drops {dropped} of the {distinct} vertices; if the solid is concave, list its faces"
            )
        )
    return faces


def surface_of(points: Sequence[Vector], faces: Any) -> list[Face]:
    """Repair and orient the faces that a user listed. Those that are not flat are cut into triangles."""
    with mp.workdps(DIGITS):
        numeric = _numeric(points)
        try:
            whole = mended(np.array(numeric, float), faces, lambda text: warn(InputWarning(text)))
        except ValueError as error:
            raise InputError(str(error)) from None
        is_bent = [len(face) > 3 and not _is_flat([numeric[index] for index in face]) for face in whole]
    if any(is_bent):
        warn(
            InputWarning(
                f"{sum(is_bent)} faces are not exactly flat, such as {list(whole[is_bent.index(True)])}; "
                "each is cut into triangles from its first corner"
            )
        )
    return [part for face, bent in zip(whole, is_bent) for part in (fan([face]) if bent else [face])]


def _is_flat(corners: Sequence[Vector]) -> bool:
    normal = total(doubled_area(corners[0], *pair) for pair in zip(corners[1:], corners[2:]))
    size = max(map(length, corners))
    return all(abs(dot(normal, minus(corner, corners[0]))) <= NEGLIGIBLE * size**3 for corner in corners)


def compacted(points: Sequence[Vector], faces: Sequence[Face]) -> tuple[tuple[Vector, ...], tuple[Face, ...]]:
    """Drop the points that no face uses, and renumber the faces. The other points keep their order."""
    new_indices = {
        index: new_index for new_index, index in enumerate(sorted({index for face in faces for index in face}))
    }
    return tuple(tuple(points[index]) for index in new_indices), tuple(
        tuple(new_indices[i] for i in face) for face in faces
    )


def _from_lowest(face: Sequence[int]) -> Face:
    start = face.index(min(face))
    return (*face[start:], *face[:start])


@dataclass(frozen=True)
class Polyhedron:
    vertices: tuple[Vector, ...]
    faces: tuple[Face, ...]  # flat, and anticlockwise from outside

    def points(self) -> list[Vector]:
        """Return the vertices at mpmath's working precision, or better."""
        if mp.mp.dps <= DIGITS:
            return self._precise_points
        return all_to_mp(self.vertices)

    @cached_property
    def _precise_points(self) -> list[Vector]:
        with mp.workdps(DIGITS):
            return all_to_mp(self.vertices)

    @cached_property
    def edges(self) -> list[Edge]:
        return sorted(side for face in self.faces for side in sides(face) if side[0] < side[1])

    def centre(self) -> Vector:
        """Return the mean of the vertices."""
        return scaled(total(self.points()), mp.mpf(1) / len(self.vertices))

    @cached_property
    def radius(self) -> float:
        """The largest distance of a vertex from the origin."""
        with mp.workdps(30):
            return float(max(map(length, self.points())))

    @cached_property
    def opposite(self) -> tuple[int, ...] | None:
        """The index of each vertex's image through the centre of symmetry, or None if there is no such centre."""
        with mp.workdps(DIGITS):
            centre = self.centre()
            centred = [minus(point, centre) for point in self.points()]
            keys = cells([*centred, *(scaled(vertex, -1) for vertex in centred)])
        new_indices = {cell: index for index, cell in enumerate(keys[: len(centred)])}
        images = tuple(new_indices.get(cell, -1) for cell in keys[len(centred) :])
        if sorted(images) != list(range(len(centred))) or any(image == index for index, image in enumerate(images)):
            return None
        mirrored = {_from_lowest([images[index] for index in reversed(face)]) for face in self.faces}
        return images if mirrored == set(map(_from_lowest, self.faces)) else None

    def tetrahedra(self) -> list[tuple[int, int, int, int]]:
        """Join the first vertex to each face that lacks it. With their signs, these tetrahedra add up to the solid."""
        return [(0, *triangle) for triangle in fan(face for face in self.faces if 0 not in face)]

    def _six_volumes(self, points: Sequence[Vector]) -> list[sp.Expr]:
        return [triple(*(minus(points[i], points[apex]) for i in base)) for apex, *base in self.tetrahedra()]

    @cached_property
    def precise_volume(self) -> Any:
        with mp.workdps(DIGITS):
            return sum(self._six_volumes(self.points())) / 6

    @property
    def volume(self) -> float:
        return float(self.precise_volume)
