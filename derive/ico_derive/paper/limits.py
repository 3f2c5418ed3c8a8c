"""The first tetrahedron's limits of integration, from its planes (Suppl. II)."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from ..vectors import Vector, dot, doubled_area
from .field import FIELD, R, radicals
from .geometry import PHI, angles, great_circle, in_radicals, vertices

THETA = sp.Symbol("theta", real=True)

Range = tuple[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class Limits:
    y: Range
    x: Range
    z: Range
    phi: Range
    cot_theta: sp.Expr  # at the far edge CA
    r: sp.Expr


def _solved(corners: tuple[Vector, Vector, Vector], axis: int) -> sp.Expr:
    """One coordinate on the plane through three points, in terms of the others."""
    normal = doubled_area(*corners)
    slopes = [radicals(-entry / normal[axis]) * R[i] for i, entry in enumerate(normal) if i != axis]
    return radicals(dot(normal, corners[0]) / normal[axis]) + sum(slopes)


@cache
def limits() -> Limits:
    origin = (FIELD.zero,) * 3
    b, c, a = vertices()[:3]
    below_c = (c[0], c[1], FIELD.zero)
    normal = doubled_area(b, c, a)
    direction = (sp.sin(THETA) * sp.cos(PHI), sp.sin(THETA) * sp.sin(PHI), sp.cos(THETA))
    return Limits(
        y=(radicals(c[1]), radicals(a[1])),
        x=(_solved((origin, b, a), 0), _solved((below_c, c, a), 0)),
        z=(_solved((origin, c, a), 2), _solved((b, c, a), 2)),
        phi=(sp.S.Zero, angles().omega),
        cot_theta=great_circle(c, a),
        r=1 / dot(in_radicals([entry / dot(normal, b) for entry in normal]), direction),
    )
