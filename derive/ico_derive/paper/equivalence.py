"""Exact proofs that the generated sums over faces and over vertices equal the paper's sum over tetrahedra."""

from collections.abc import Sequence
from typing import Any

import mpmath as mp
import sympy as sp

from ..errors import require
from ..kernels.simplex import PHASES, RATE, simplex_mean, vertex_weights, wave
from ..kernels.triangle import U, flux_factor
from ..kernels.vertices import NORM, PHASE, Term, VertexForm
from ..shapes.shape_file import built_in
from ..vectors import Vector, dot, doubled_area, length, minus, triple
from .field import FIELD, FOR_THE_ICOSAHEDRON, element, radicals
from .geometry import faces, in_radicals, rotations_20, vertices
from .icosahedral import written_out
from .integrals import cases
from .symbols import Q

_TWO_DIRECTIONS = ((1, 2, 7), (3, -1, 2))  # normal to no edge; they fix the two coefficients of a numerator
_SAME_POINT = 1e-30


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
    paper = written_out(cases()["II.1"].transform)
    require(
        FOR_THE_ICOSAHEDRON.vanishes(paper - _cone(first)),
        "case II.1 is the mean wave over the first tetrahedron times its volume",
    )
    require(
        FOR_THE_ICOSAHEDRON.vanishes(paper - surface_form("tetrahedron")), "the tetrahedron's surface sum is case II.1"
    )
    # F_T(R⁻¹q) has the phases q·Rv, so it is the same cone formula on the rotated corners.
    rotated = [[tuple(dot(row, corner) for row in rotation) for corner in first] for rotation in rotations_20()]
    require(rotated == [[vertices()[i] for i in face] for face in faces()], "R20 takes the first face to all 20")
    require(
        FOR_THE_ICOSAHEDRON.vanishes(sp.Add(*map(_cone, rotated)) - surface_form("icosahedron")),
        "the icosahedron's surface sum is the sum over 20 tetrahedra",
    )


def _numerator_at(direction: Vector) -> tuple[Vector, Any]:
    """Return |q|² and the squared phase of V1, and π³ times V1's numerator in the sum over 20 tetrahedra."""
    q = tuple(map(FIELD, direction))
    phases = [dot(q, vertex) for vertex in vertices()]
    # A vertex and its opposite share one sine, which is i/2 times the wave at either.
    corner_weight = sp.cancel(vertex_weights(3)[0] * RATE**3) * sp.pi**3 / RATE**3 / (sp.I / 2)
    around = [face for face in faces() if face[0] == 0]
    numerator = FIELD.zero
    for face in around:
        corner_phases = [radicals(phases[index]) for index in face]
        weight = element(corner_weight.xreplace(dict(zip(PHASES, [*corner_phases, 0]))))
        numerator += weight * triple(*(vertices()[index] for index in face)) / FIELD(6)
    for _, neighbour, _ in around:
        numerator *= phases[neighbour] - phases[0]
    return (dot(q, q), phases[0] ** 2), numerator


def numerator_coefficients() -> tuple[sp.Expr, sp.Expr]:
    """Return a and b in the numerator a·|q|² + b·phase² of each of the icosahedron's vertices."""
    ((norm_1, square_1), value_1), ((norm_2, square_2), value_2) = map(_numerator_at, _TWO_DIRECTIONS)
    determinant = norm_1 * square_2 - norm_2 * square_1
    a = (square_2 * value_1 - square_1 * value_2) / determinant
    b = (norm_1 * value_2 - norm_2 * value_1) / determinant
    return radicals(a) / sp.pi**3, radicals(b) / sp.pi**3


def _exact_point(point: Vector) -> Vector:
    """Return the vertex that a point of the kernel's tables stands for."""
    with mp.workdps(40):
        distances = [length(minus(point, vertex)) for vertex in built_in("icosahedron").solid.points()]
    require(min(distances) < _SAME_POINT, "the kernel's points are the icosahedron's vertices")
    return vertices()[distances.index(min(distances))]


def check_vertex_form(form: VertexForm | None) -> None:
    """Prove that the exact sum over vertices is the surface sum, and that the shipped numbers round it."""
    require(form is not None and form.is_symmetric, "the icosahedron has a sum over pairs of opposite vertices")
    assert form is not None
    a, b = numerator_coefficients()
    phases = _phases([_exact_point(point) for point in form.points])

    def exact(term: Term) -> sp.Expr:
        shipped = {powers: float(coefficient) for powers, coefficient in term.numerator.items()}
        rounded = {(1, 0): float(a.n(40)), (0, 2): float(b.n(40))}
        require(term.variables == (NORM, PHASE) and shipped == rounded, "each numerator is the exact one, rounded")
        phase = phases[term.vertex]
        sine = sp.I * (wave(phase) - wave(-phase)) / 2
        divisor = sp.prod(phases[neighbour] - phase for neighbour in term.neighbours)
        return (a * dot(Q, Q) + b * phase**2) * sine / divisor

    require(
        FOR_THE_ICOSAHEDRON.vanishes(sp.Add(*map(exact, form.terms)) - surface_form("icosahedron")),
        "the icosahedron's sum over vertices is its surface sum",
    )
