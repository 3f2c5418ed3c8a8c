"""A polyhedron's transform as a sum over its surface, by the divergence theorem.

    F(u) = Σ flux(u, triangle) · i·mean(wave over the triangle)

All phase differences are taken between the rounded vertex phases. Rounding then acts like a tiny
move of the vertices, instead of being amplified by a small denominator.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mpmath as mp
import sympy as sp

from ..errors import require
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS
from ..shapes.polyhedron import Triangle, sides
from ..vectors import Vector, dot, doubled_area, scaled, triple
from .routine import Builder, Routine, number, reals
from .simplex import PHASES, vertex_weights, wave
from .waves import cos_turns, sin_turns

U = reals("x y z")

# The vertex sum is kept while its rounding error stays near this fraction of volume / |u|.
_ERROR_BUDGET = 2e-16
_ROUNDING = 2.0**-53


@cache
def flux_factor() -> sp.Expr:
    """f such that the field i·f·u·wave has the wave as its divergence."""
    r, f = reals("r0 r1 r2"), sp.Symbol("f")
    field = [sp.I * f * component * wave(dot(U, r)) for component in U]
    divergence = sum(sp.diff(component, along) for component, along in zip(field, r))
    (solution,) = sp.solve(sp.expand(divergence / wave(dot(U, r))) - 1, f)
    return solution


@cache
def flux_scale() -> sp.Expr:
    """The flux factor without its 1/u²."""
    scale = sp.cancel(flux_factor() * dot(U, U))
    require(not scale.free_symbols, "the flux falls as 1/u²")
    return scale


@cache
def corner_scale() -> sp.Expr:
    """k such that a triangle's mean is k·Σ wave(a)·(c - b) / ((b - a)(c - b)(a - c))."""
    a, b, c = PHASES[:3]
    gaps = (c - b, a - c, b - a)
    scales = {sp.cancel(weight * sp.prod(gaps) / gap) for weight, gap in zip(vertex_weights(2), gaps)}
    require(len(scales) == 1, "a triangle's corner weights share one denominator")
    return scales.pop()


@dataclass(frozen=True)
class Surface:
    """The tables of the sums. Opposite cells of a symmetric solid appear once, with double weight."""

    frame: Frame
    triangles: Sequence[Triangle]
    edges: Sequence[tuple[int, ...]]
    triangle_edges: Sequence[Sequence[int]]
    fluxes: Sequence[Vector]  # a triangle's weight is u·flux / u²
    cone_volumes: Sequence[mp.mpf]
    risk_limit: float

    @classmethod
    def of(cls, frame: Frame) -> "Surface":
        triangles = frame.triangles
        keys = [[frame.key(side) for side in sides(triangle)] for triangle in triangles]
        edges = sorted({key for row in keys for key in row})
        with mp.workdps(DIGITS):
            corners = [[frame.points[index] for index in triangle] for triangle in triangles]
            weight = frame.copies * frame.determinant
            scale = weight * mp.mpf(flux_scale().n(DIGITS)) / 2
            fluxes = [scaled(snapped(doubled_area(*corner)), scale) for corner in corners]
            volumes = [weight * triple(*corner) / 6 for corner in corners]
        limit = (_ERROR_BUDGET * float(sum(volumes)) / _ROUNDING) ** 2
        return cls(frame, triangles, edges, [list(map(edges.index, row)) for row in keys], fluxes, volumes, limit)


def vertex_sum(surface: Surface) -> Routine:
    """The fast form: one sine a vertex. Its last result, the risk, grows with the cancellation."""
    frame, steps = surface.frame, Builder()
    phases, sines, cosines = {}, {}, {}
    with mp.workdps(DIGITS):
        for (index,) in frame.representatives((i,) for i in range(len(frame.points))):
            phases[index] = steps.let(f"t{index}", _phase(frame.points[index]))
            sines[index] = steps.let(f"sin{index}", sin_turns(phases[index]))
            if frame.solid.opposite:
                image = frame.solid.opposite[index]
                phases[image], sines[image] = -phases[index], -sines[index]
            else:
                cosines[index] = steps.let(f"cos{index}", cos_turns(phases[index]))
        gaps: dict[sp.Expr, sp.Expr] = {}

        def gap(start: int, end: int) -> sp.Expr:
            difference = phases[end] - phases[start]
            if difference not in gaps:
                gaps[difference] = steps.let(f"d{start}_{end}", difference)
                gaps[-difference] = -gaps[difference]
            return gaps[difference]

        # i·wave = sin + i·cos
        parts = {"real": sines} if frame.is_symmetric else {"real": sines, "imaginary": cosines}
        sums: dict[str, sp.Expr] = dict.fromkeys([*parts, "risk"], sp.S.Zero)
        scale = mp.mpf(corner_scale().n(DIGITS))
        for (a, b, c), flux in zip(surface.triangles, surface.fluxes):
            opposite = {a: gap(b, c), b: gap(c, a), c: gap(a, b)}
            outflow = dot([number(scale * entry) for entry in flux], U)
            weight = steps.let("weight", outflow / sp.prod(opposite.values()))
            for name, values in parts.items():
                corners = sum(values[corner] * side for corner, side in opposite.items())
                sums[name] = steps.let(name, sums[name] + weight * corners)
            sums["risk"] = steps.let("risk", sums["risk"] + abs(weight) * (abs(gap(a, b)) + abs(gap(b, c))))
    inverse = steps.let("inverse", 1 / dot(U, U))
    return steps.routine(
        "_vertex_sum",
        "F by one sine a vertex, then the risk: how much it cancels. Singular where an edge is normal to q.",
        U,
        *(sums[name] * inverse for name in parts),
        sums["risk"] ** 2 * inverse,
    )


def _phase(point: Vector) -> sp.Expr:
    phase = dot([number(entry) for entry in point], U)
    # A compiler may fuse a bare product into the differences taken from it; a sum is rounded once for all.
    return phase if phase.is_Add or phase.is_Symbol else sp.Add(phase, sp.Float(0), evaluate=False)


@cache
def triangle_flux() -> Routine:
    flux = reals("flux_x flux_y flux_z")
    return Builder().routine(
        "_triangle_weight", "The weight of a triangle's mean in F.", [*U, *flux], dot(U, flux) / dot(U, U)
    )


def into_frame(frame: Frame) -> Routine:
    q = reals("qx qy qz")
    with mp.workdps(DIGITS):
        columns = [[number(entry) for entry in column] for column in zip(*frame.matrix)]
    return Builder().routine("_into_frame", "q in the working frame.", q, *(dot(column, q) for column in columns))


def point_wave() -> Routine:
    q, r, steps = reals("qx qy qz"), reals("x y z"), Builder()
    phase = steps.let("phase", dot(q, r))
    in_turns = {sp.cos(2 * sp.pi * phase): cos_turns(phase), sp.sin(2 * sp.pi * phase): sin_turns(phase)}
    parts = (part.xreplace(in_turns) for part in wave(phase).as_real_imag())
    return steps.routine("_point_wave", "The real and imaginary parts of the transform of a point.", [*q, *r], *parts)
