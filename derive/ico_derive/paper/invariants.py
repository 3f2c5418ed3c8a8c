"""The polynomials that the 60 rotations leave unchanged (paper 3.4.2)."""

import math
from collections import Counter
from functools import cache
from typing import Any

import sympy as sp

from ..errors import require
from ..formulas import means
from ..shapes.shape_file import built_in
from ..vectors import Powers, dot, minus, triple
from .field import FIELD, radicals
from .geometry import Matrix, faces, rotations_60, vertices

RING, *XYZ = sp.ring("x y z", FIELD)
DEGREES = (2, 6, 10, 15)


def rotated(polynomial: Any, rotation: Matrix) -> Any:
    return _composed(dict(polynomial.terms()), [dot(XYZ, row) for row in rotation])


def _composed(terms: dict[tuple[int, ...], Any], forms: list[Any]) -> Any:
    """Substitute these forms for the variables. Horner's rule is many times quicker than `compose`."""
    if not forms or not terms:
        return RING(terms.get((), FIELD.zero))
    result = RING.zero
    for power in reversed(range(max(powers[0] for powers in terms) + 1)):
        layer = {powers[1:]: coefficient for powers, coefficient in terms.items() if powers[0] == power}
        result = result * forms[0] + _composed(layer, forms[1:])
    return result


def average(polynomial: Any) -> Any:
    """Return the exact mean over the 60 rotations."""
    return sum(rotated(polynomial, rotation) for rotation in rotations_60()) * FIELD(sp.QQ(1, 60))


def sphere_mean(polynomial: Any) -> Any:
    terms = (coefficient * FIELD.convert(means.sphere_mean(powers)) for powers, coefficient in polynomial.terms())
    return sum(terms, FIELD.zero)


@cache
def generators() -> dict[int, Any]:
    """Return r², two sums of Legendre polynomials about the vertices, and the product of the 15 mirror planes."""
    square = dot(XYZ, XYZ)
    found = {2: square}
    for degree in (6, 10):
        legendre = sp.legendre_poly(degree, polys=True).terms()
        found[degree] = sum(
            dot(XYZ, vertex) ** n * square ** ((degree - n) // 2) * FIELD.convert(coefficient)
            for vertex in vertices()[:6]
            for (n,), coefficient in legendre
        )
    edges = built_in("icosahedron").solid.edges
    mirrors = {dot(XYZ, minus(vertices()[a], vertices()[b])).monic() for a, b in edges}
    found[15] = math.prod(mirrors, start=RING.one)
    return found


def normalised(degree: int) -> dict[Powers, sp.Expr]:
    """Scale a generator to a mean square of 1 on the unit sphere."""
    generator = generators()[degree]
    scale = 1 / sp.sqrt(radicals(sphere_mean(generator**2)))
    return {powers: scale * radicals(coefficient) for powers, coefficient in generator.terms()}


def exponents(degree: int) -> list[tuple[int, ...]]:
    """List (a, b, c, d) for each I2^a·I6^b·I10^c·I15^d of this degree with d ≤ 1. Those are a basis of invariants."""
    return [
        (rest // 2, b, c, d)
        for d in range(2)
        for c in range(degree // 10 + 1)
        for b in range(degree // 6 + 1)
        if (rest := degree - 6 * b - 10 * c - 15 * d) >= 0 and rest % 2 == 0
    ]


def check_invariants() -> None:
    """Prove that the generators are invariant and independent, and by Molien's series that they are all."""
    # Rotations about a vertex and about a face next to it generate the group.
    about_vertex, about_face = rotations_60()[1], rotations_60()[len(faces())]
    for degree, generator in generators().items():
        for rotation in (about_vertex, about_face):
            require(rotated(generator, rotation) == generator, f"the invariant of degree {degree} is one")
    jacobian = triple(*([generators()[degree].diff(axis) for axis in XYZ] for degree in DEGREES[:3]))
    require(bool(jacobian) and jacobian.monic() == generators()[15].monic(), "I2, I6 and I10 are independent")
    t = sp.Symbol("t")
    traces = Counter(radicals(rows[0][0] + rows[1][1] + rows[2][2]) for rows in rotations_60())
    molien = sum(count / ((1 - t) * (1 - (trace - 1) * t + t**2)) for trace, count in traces.items()) / 60
    products = (1 + t ** DEGREES[3]) / sp.prod(1 - t**degree for degree in DEGREES[:3])
    require(sp.expand(sp.together(molien - products).as_numer_denom()[0]) == 0, "the products span every degree")
