"""A convex polyhedron with exact vertices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import mpmath as mp
import sympy as sp

from ..errors import InputError
from ..vectors import Vector, length, minus, scaled, to_mp, total, triple
from .hull import DIGITS, NEGLIGIBLE, Face, hull_faces
from .radicals import simplified

Triangle = tuple[int, int, int]
Edge = tuple[int, int]

SIZE_RANGE = (1e-12, 1e12)
_MAX_RADICALS_IN_VOLUME = 6


def fan(faces: Iterable[Face]) -> list[Triangle]:
    return [(face[0], face[i], face[i + 1]) for face in faces for i in range(1, len(face) - 1)]


def sides(face: Sequence[int]) -> list[Edge]:
    return list(zip(face, [*face[1:], face[0]]))


@dataclass(frozen=True)
class Polyhedron:
    vertices: tuple[Vector, ...]
    faces: tuple[Face, ...]

    @classmethod
    def hull_of(cls, points: Sequence[Vector]) -> "Polyhedron":
        """Repeated and interior points drop out; the others keep their order."""
        if len(points) < 4:
            raise InputError(f"a solid needs at least 4 vertices, not {len(points)}")
        with mp.workdps(DIGITS):
            numeric = [tuple(map(to_mp, point)) for point in points]
            size = max(map(length, numeric))
            if size and not SIZE_RANGE[0] <= size <= SIZE_RANGE[1]:
                raise InputError(
                    f"the size {mp.nstr(size, 3)} is outside {SIZE_RANGE[0]:g} to {SIZE_RANGE[1]:g}; "
                    "choose another length unit"
                )
            faces = hull_faces(numeric)
        kept = sorted({index for face in faces for index in face})
        return cls(
            tuple(tuple(points[index]) for index in kept),
            tuple(tuple(kept.index(index) for index in face) for face in faces),
        )

    def points(self) -> list[Vector]:
        """The vertices at mpmath's working precision, or better."""
        if mp.mp.dps <= DIGITS:
            return self._precise_points
        return [tuple(map(to_mp, vertex)) for vertex in self.vertices]

    @cached_property
    def _precise_points(self) -> list[Vector]:
        with mp.workdps(DIGITS):
            return [tuple(map(to_mp, vertex)) for vertex in self.vertices]

    @cached_property
    def edges(self) -> list[Edge]:
        return sorted(side for face in self.faces for side in sides(face) if side[0] < side[1])

    def centre(self) -> Vector:
        """The mean of the vertices."""
        return scaled(total(self.points()), mp.mpf(1) / len(self.vertices))

    @cached_property
    def radius(self) -> float:
        """The largest distance of a vertex from the origin."""
        with mp.workdps(30):
            return float(max(map(length, self.points())))

    @cached_property
    def opposite(self) -> tuple[int, ...] | None:
        """Each vertex's image through the centre of symmetry, if there is one."""
        with mp.workdps(DIGITS):
            centre = self.centre()
            arms = [minus(point, centre) for point in self.points()]
            images = tuple(
                index
                for arm in arms
                for index, other in enumerate(arms)
                if all(abs(a + b) < NEGLIGIBLE * self.radius for a, b in zip(arm, other))
            )
        return images if len(images) == len(arms) else None

    def tetrahedra(self) -> list[tuple[int, int, int, int]]:
        """A partition of the solid: the first vertex joined to each face that lacks it."""
        return [(0, *triangle) for triangle in fan(face for face in self.faces if 0 not in face)]

    def _six_volumes(self, points: Sequence[Vector]) -> list[sp.Expr]:
        return [triple(*(minus(points[i], points[apex]) for i in base)) for apex, *base in self.tetrahedra()]

    @cached_property
    def volume(self) -> float:
        with mp.workdps(DIGITS):
            return float(sum(self._six_volumes(self.points())) / 6)

    def exact_volume(self) -> sp.Expr | None:
        """The volume in closed form, unless that would be too long to read."""
        coordinates = sp.Tuple(*(coordinate for vertex in self.vertices for coordinate in vertex))
        if len(coordinates.atoms(sp.Pow, sp.Function)) > _MAX_RADICALS_IN_VOLUME or any(
            sp.count_ops(coordinate) > 25 for coordinate in coordinates
        ):
            return None
        volume = sp.Add(*map(sp.expand, self._six_volumes(self.vertices))) / 6
        return simplified(volume) if sp.count_ops(volume) < 60 else None
