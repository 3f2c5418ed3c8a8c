"""The first tetrahedron's limits of integration, from its planes (Suppl. II). They hold for any angles.

The floor OCA and the roof BCA bound z. The near side OBA and the far side, which stands upright on CA, bound x.
"""

from functools import cache
from typing import Any

import sympy as sp

from ..vectors import Vector, cross, dot, doubled_area
from .angles import RATIONAL, in_angles, sine_and_cosine
from .symbols import OMEGA, PHI, THETA, THETA_C, C, R

Range = tuple[sp.Expr, sp.Expr]
x, y, z = R


@cache
def corners() -> tuple[Vector, ...]:
    """Return O, B, C and A. The last three lie on the unit sphere, B at the pole and C and A at the angle θ_c."""
    zero, one = RATIONAL.zero, RATIONAL.one
    (ring, height), (sine, cosine) = sine_and_cosine(THETA_C), sine_and_cosine(OMEGA)
    return (zero, zero, zero), (zero, zero, one), (ring, zero, height), (ring * cosine, ring * sine, height)


def _solved(points: tuple[Vector, Vector, Vector], axis: int) -> tuple[Any, Any, Any]:
    """Solve the plane through three points for one coordinate. Return its coefficients of 1, x and y."""
    normal = doubled_area(*points)
    along_x, along_y = (-normal[other] / normal[axis] if other != axis else RATIONAL.zero for other in (0, 1))
    return dot(normal, points[0]) / normal[axis], along_x, along_y


@cache
def _planes() -> dict[str, tuple[Any, Any, Any]]:
    o, b, c, a = corners()
    above_c = (c[0], c[1], c[2] + 1)
    return {
        "floor": _solved((o, c, a), 2),
        "roof": _solved((b, c, a), 2),
        "near side": _solved((o, b, a), 0),
        "far side": _solved((above_c, c, a), 0),  # upright, through the edge CA
    }


@cache
def constants() -> dict[sp.Symbol, Any]:
    """Return the constants that the limits give, as members of RATIONAL."""
    planes, found = _planes(), {C[2]: corners()[3][1]}
    _, found[C[15]], found[C[6]] = planes["floor"]
    _, found[C[1]], found[C[17]] = planes["roof"]
    found[C[14]] = planes["near side"][2]
    found[C[16]], found[C[13]] = planes["far side"][0], -planes["far side"][2]
    found[C[3]] = found[C[1]] - found[C[15]]  # how fast the roof nears the floor along x
    found[C[4]] = found[C[13]] + found[C[14]]  # how fast the two sides close along y
    found[C[5]] = found[C[15]] / found[C[1]]
    return found


@cache
def cartesian() -> dict[str, Range]:
    """Return the limits of z, then x, then y, in the constants."""
    names = {RATIONAL.zero: sp.S.Zero, RATIONAL.one: sp.S.One}
    names |= {sign * value: sign * symbol for symbol, value in constants().items() for sign in (1, -1)}
    named = {name: dot([names[entry] for entry in plane], (1, x, y)) for name, plane in _planes().items()}
    _, _, c, a = corners()
    return {
        "z": (named["floor"], named["roof"]),
        "x": (named["near side"], named["far side"]),
        "y": (names[c[1]], names[a[1]]),
    }


@cache
def edge_cotangent() -> sp.Expr:
    """Return cot θ along the edge CA, as a function of φ. That edge lies in one plane with O."""
    _, _, c, a = corners()
    normal = cross(c, a)
    return in_angles(-normal[0] / normal[2]) * sp.cos(PHI) + in_angles(-normal[1] / normal[2]) * sp.sin(PHI)


@cache
def face_distance() -> sp.Expr:
    """Return r on the face BCA, as a function of θ and φ."""
    _, b, c, a = corners()
    normal = doubled_area(b, c, a)
    direction = (sp.sin(THETA) * sp.cos(PHI), sp.sin(THETA) * sp.sin(PHI), sp.cos(THETA))
    return 1 / dot([in_angles(entry / dot(normal, b)) for entry in normal], direction)
