"""The formulas for where a ray meets a surface, and how it is reflected and refracted (paper 5.3, Suppl. XIV)."""

from functools import cache

import sympy as sp

from ..errors import require
from ..ir.routine import Builder, Routine, reals, with_cse
from ..vectors import Vector, cross, dot, minus, scaled, total

ORIGIN, DIRECTION, NORMAL = reals("ox oy oz"), reals("dx dy dz"), reals("nx ny nz")
_T = sp.Symbol("t")


def _along(origin: Vector, direction: Vector, t: sp.Expr) -> Vector:
    return total([origin, scaled(direction, t)])


def quadric_roots(origin: Vector, direction: Vector, radius: sp.Expr) -> list[sp.Expr]:
    """Solve |origin + t·direction| = radius for the entrance and exit. It serves a cylinder's section too."""
    middle, half_squared = (
        result.subs(dict(zip(chord().arguments, [*origin, *direction, radius]))) for result in chord().inlined()
    )
    return [middle + sign * sp.sqrt(sp.factor(half_squared)) for sign in (-1, 1)]


@cache
def chord() -> Routine:
    """Derive a chord from the point of closest approach, so that a distant origin is never squared."""
    (radius,), steps = reals("radius"), Builder()
    point = _along(ORIGIN, DIRECTION, _T)
    excess = dot(point, point) - radius**2
    middle = steps.let("middle", sp.solve(sp.diff(excess, _T), _T)[0])
    closest = [steps.let(f"closest_{axis}", value) for axis, value in zip("xyz", _along(ORIGIN, DIRECTION, middle))]
    routine = steps.routine(
        "chord",
        "The middle of a line's chord through a sphere about 0, and its squared half-length (negative on a miss).",
        [*ORIGIN, *DIRECTION, radius],
        middle,
        (radius**2 - dot(closest, closest)) / sp.Poly(excess, _T).LC(),
    )
    centre, half_squared = routine.inlined()
    factored = dot(DIRECTION, DIRECTION) * ((_T - centre) ** 2 - half_squared)
    require(sp.expand(sp.together(factored - excess).as_numer_denom()[0]) == 0, "the chord ends on the sphere")
    return routine


@cache
def across_axis() -> Routine:
    vector, axis = reals("x y z"), reals("ax ay az")
    rest = _along(vector, axis, _T)
    (shift,) = sp.solve(sp.expand(dot(rest, axis)).subs(axis[0] ** 2, 1 - axis[1] ** 2 - axis[2] ** 2).expand(), _T)
    results = _along(vector, axis, sp.factor(shift))
    return with_cse("across_axis", "A vector's part in the cross-section of a unit axis.", [*vector, *axis], *results)


@cache
def plane() -> Routine:
    (height,) = reals("height")
    (distance,) = sp.solve(dot(NORMAL, _along(ORIGIN, DIRECTION, _T)) - height, _T)
    arguments = [*ORIGIN, *DIRECTION, *NORMAL, height]
    return with_cse("plane", "The distance along a ray to the plane normal·r = height.", arguments, distance)


@cache
def triangle() -> Routine:
    first, second = reals("bx by bz"), reals("cx cy cz")
    system = sp.Matrix([first, second, scaled(DIRECTION, -1)]).T
    solution = (system.adjugate() * sp.Matrix(ORIGIN)) / system.det()
    return with_cse(
        "triangle",
        "λ, μ and the distance t at which a ray meets λ·b + μ·c: a triangle with one corner at 0.",
        [*ORIGIN, *DIRECTION, *first, *second],
        *solution,
    )


@cache
def reflection() -> Routine:
    """Derive the law of reflection, which keeps a direction's length and its part along the surface."""
    normal_part = sp.Symbol("along", real=True)
    (shift,) = (root for root in sp.solve((normal_part + _T) ** 2 - normal_part**2, _T) if root != 0)
    steps = Builder()
    along = steps.let("along", dot(DIRECTION, NORMAL))
    result = _along(DIRECTION, NORMAL, shift.subs(normal_part, along))
    require(not any(map(sp.expand, cross(minus(result, DIRECTION), NORMAL))), "reflection acts along the normal")
    return steps.routine("reflect", "A direction after reflection at a unit normal.", [*DIRECTION, *NORMAL], *result)


@cache
def normal_index() -> Routine:
    """Derive Snell's law, which keeps the wavevector's part along the surface."""
    index, incident, sine, square = sp.symbols("index incident sine square")
    (solution,) = sp.solve(square + incident**2 * (1 - sine**2) - index**2, square)
    contrast, grazing = sp.expand(solution).as_independent(sine)
    return Builder().routine(
        "normal_index_squared",
        "(n·sin of the grazing angle)² in a medium, for a ray that grazes at this sine in the real index `incident`.",
        [index, incident, sine],
        sp.factor(contrast) + grazing,
    )


@cache
def fresnel() -> Routine:
    """Derive Fresnel's coefficients from the continuity of the tangential electric and magnetic fields."""
    n1, n2, k1, k2, r, t = sp.symbols("n1 n2 k1 k2 r t")
    s_wave = sp.solve([1 + r - t, k1 * (1 - r) - k2 * t], [r, t])
    p_wave = sp.solve([n1 * (1 + r) - n2 * t, k1 / n1 * (1 - r) - k2 / n2 * t], [r, t])
    return with_cse(
        "fresnel",
        "r_s, r_p, t_s, t_p for the electric field, from each medium's index n and normal index k.",
        [n1, n2, k1, k2],
        *(s_wave[r], p_wave[r], s_wave[t], p_wave[t]),
    )


def routines() -> list[Routine]:
    return [plane(), triangle(), chord(), across_axis(), reflection(), normal_index(), fresnel()]
