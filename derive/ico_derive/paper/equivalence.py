"""Shows, in exact arithmetic, that the surface sum which ships is the paper's sum over tetrahedra."""

from collections.abc import Sequence

import sympy as sp

from ..errors import require
from ..kernels.simplex import simplex_mean
from ..kernels.triangle import U, flux_factor
from ..shapes.shape_file import built_in
from ..vectors import Vector, dot, doubled_area, triple
from .field import Q, element, radicals, vanishes
from .geometry import faces, in_radicals, rotations_20, vertices
from .integrals import cases, written_out


def _phases(points: Sequence[Vector]) -> list[sp.Expr]:
    return [dot(Q, in_radicals(point)) for point in points]


def surface_form(name: str) -> sp.Expr:
    solid = built_in(name).solid
    triangles = [[tuple(map(element, solid.vertices[index])) for index in face] for face in solid.faces]
    fluxes = (dot(Q, in_radicals(doubled_area(*corners))) / 2 for corners in triangles)
    factor = sp.I * flux_factor().xreplace(dict(zip(U, Q)))
    return factor * sp.Add(*(flux * simplex_mean(_phases(corners)) for flux, corners in zip(fluxes, triangles)))


def _cone(corners: Sequence[Vector]) -> sp.Expr:
    volume = radicals(triple(*corners)) / 6
    return volume * simplex_mean([sp.S.Zero, *_phases(corners)])


def check_equivalence() -> None:
    first = vertices()[:3]
    paper = written_out(cases()["II.1"].formula)
    require(
        vanishes(paper - _cone(first)),
        "case II.1 is the mean wave over the first tetrahedron times its volume",
    )
    require(vanishes(paper - surface_form("tetrahedron")), "the tetrahedron's surface sum is case II.1")
    # F_T(R⁻¹q) has the phases q·Rv, so it is the same cone formula on the turned corners.
    turned = [[tuple(dot(row, corner) for row in rotation) for corner in first] for rotation in rotations_20()]
    require(turned == [[vertices()[i] for i in face] for face in faces()], "R20 takes the first face to all 20")
    require(
        vanishes(sp.Add(*map(_cone, turned)) - surface_form("icosahedron")),
        "the icosahedron's surface sum is the sum over 20 tetrahedra",
    )
