"""The icosahedron's angles, rotations and irreducible zones, from its vertices (paper 2, Suppl. I)."""

from dataclasses import dataclass
from functools import cache

import mpmath as mp
import sympy as sp

from ico_common.errors import InputError

from ..errors import require
from ..shapes.hull import DIGITS, NEGLIGIBLE
from ..shapes.shape_file import built_in
from ..vectors import Vector, cross, dot, length, minus, scaled, total, triple
from .field import FIELD, element, radicals
from .symbols import PHI

Matrix = tuple[Vector, ...]  # rows of field elements


@cache
def vertices() -> list[Vector]:
    """Return V1 to V12 over the number field."""
    require_regular()
    return [tuple(map(element, vertex)) for vertex in built_in("icosahedron").solid.vertices]


def require_regular() -> None:
    """Require the regular solid in the paper's axes. Other numbers would not even lie in the field."""
    solid, first = built_in("icosahedron").solid, built_in("tetrahedron").solid
    with mp.workdps(DIGITS):
        points = solid.points()
        edges = [length(minus(points[a], points[b])) for a, b in solid.edges]
        residuals = [*(length(point) - 1 for point in points), *(edge - edges[0] for edge in edges)]
        residuals += [points[0][2] - 1, points[1][1], min(points[1][0], 0), min(points[2][1], 0)]
        is_regular = len(points) == 12 and solid.faces[0] == (0, 1, 2) and max(map(abs, residuals)) < NEGLIGIBLE
        wanted = [(0, 0, 0), *points[:3]]
        is_first = len(first.vertices) == 4 and max(map(length, map(minus, first.points(), wanted))) < NEGLIGIBLE
    if not (is_regular and is_first):
        name, needed = ("tetrahedron", "first tetrahedron") if is_regular else ("icosahedron", "regular solid")
        raise InputError(
            f"{name}.toml has been changed, but the paper's derivation needs the {needed}; restore it, and put your "
            "shape in a file of its own: ico-derive generate FILE --out DIR"
        )


def faces() -> tuple[tuple[int, ...], ...]:
    """Return the faces, anticlockwise from outside. The first is V1 V2 V3, also called B C A."""
    return built_in("icosahedron").solid.faces


def in_radicals(vector: Vector) -> Vector:
    return tuple(map(radicals, vector))


@dataclass(frozen=True)
class Angles:
    omega: sp.Expr  # between neighbours about the z axis
    theta_c: sp.Expr  # between neighbouring vertices
    alpha: sp.Expr  # between a vertex and the centre of a face that holds it


@cache
def angles() -> Angles:
    b, c, a = vertices()[:3]
    x, y, z = total([b, c, a])
    return Angles(
        sp.acos(radicals(a[0] / c[0])),
        sp.atan(radicals(c[0] / c[2])),
        sp.atan(sp.sqrtdenest(sp.sqrt(radicals((x * x + y * y) / (z * z))))),
    )


def carrying(corners: tuple[int, ...]) -> Matrix:
    """Return the linear map that takes V1, V2, V3 to these vertices."""
    first = vertices()[:3]
    inverse = [scaled(cross(first[i - 2], first[i - 1]), FIELD.one / triple(*first)) for i in range(3)]
    targets = zip(*(vertices()[index] for index in corners))
    return tuple(tuple(dot(row, column) for column in zip(*inverse)) for row in targets)


@cache
def rotations_60() -> list[Matrix]:
    """Return the 60 rotations. The first 20 are R20, which take the first face to each face in turn."""
    rotations = [carrying(face[step:] + face[:step]) for step in range(3) for face in faces()]
    for rows in rotations:
        is_orthogonal = all(dot(rows[i], rows[j]) == FIELD(int(i == j)) for i in range(3) for j in range(i + 1))
        require(is_orthogonal and triple(*rows) == FIELD.one, "each face-to-face map is a proper rotation")
    return rotations


def rotations_20() -> list[Matrix]:
    return rotations_60()[:20]


def great_circle(one: Vector, other: Vector) -> sp.Expr:
    """Return cot θ as a function of φ along the great circle through two directions."""
    x, y, z = cross(one, other)
    return radicals(-x / z) * sp.cos(PHI) + radicals(-y / z) * sp.sin(PHI)


@dataclass(frozen=True)
class Zone:
    """A spherical triangle at the pole: 0 ≤ φ ≤ Ω/2 and cot θ ≥ boundary."""

    corners: tuple[Vector, ...]
    boundary: sp.Expr

    def solid_angle(self) -> sp.Expr:
        a, b, c = (scaled(v, 1 / sp.sqrt(dot(v, v))) for v in self.corners)
        return 2 * sp.atan(triple(a, b, c) / (1 + dot(a, b) + dot(b, c) + dot(c, a)))


@cache
def zones() -> dict[str, Zone]:
    """Return the zone I, which repeats under the 60 rotations, and Ih, which repeats under those and inversion."""
    b, c, a = vertices()[:3]
    centre = total([b, c, a])
    return {
        name: Zone(tuple(map(in_radicals, (b, corner, centre))), great_circle(corner, centre))
        for name, corner in {"I": c, "Ih": total([b, c])}.items()
    }
