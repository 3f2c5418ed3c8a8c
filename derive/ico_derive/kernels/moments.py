"""The recurrence for the transform of a polynomial over a polyhedron, by the divergence theorem.

On any flat cell (the solid, a face, an edge) with tangential wavevector k∥, P·wave is the divergence of flow·Q·wave,
where flow = k∥/|k∥|² and Q is another polynomial. That reduces the integral to the cell's boundary, and finally to the
vertices. Where k∥ is small the step would cancel, but the wave is then nearly a polynomial on the cell, and Gauss
quadrature (on the solid, the power series) is exact to rounding. Such a cell is called tight.
"""

import itertools
import math
from dataclasses import dataclass, replace

import mpmath as mp
import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.complexes import conjugate, lowered_to_real
from ..ir.routine import Builder, Routine, reals
from ..shapes.frame import Frame
from ..shapes.modulations import CONSTANT, COORDINATES, MAX_DEGREE, Polynomial, multiply
from ..vectors import Powers, dot, scaled, to_mp
from .simplex import RATE, wave

_MAX_GROWTH = 60  # of a coefficient in one step down
_LEAST_TIGHT_PHASE = 2.5  # radians; a step down divides by the phase, so a smaller one would magnify rounding
_TRUNCATION = 1e-16


@disk_cached
def flow() -> Routine:
    tangential = reals("x y z")
    steps = Builder()
    norm = steps.let("norm", dot(tangential, tangential))
    scale = steps.let("scale", 1 / (abs(RATE) * norm))
    return steps.routine(
        "_flow",
        "The flow on a cell, from the part of q that lies in it.",
        tangential,
        *scaled(tangential, scale),
    )


@disk_cached
def complex_flow() -> Routine:
    """Make the flow for complex q. It runs along the conjugate of q, so its divisor vanishes only where q does."""
    tangential = reals("x y z")
    steps, conjugates = Builder(), [conjugate(component) for component in tangential]
    norm = steps.let("norm", dot(tangential, conjugates))
    scale = steps.let("scale", 1 / (abs(RATE) * norm))
    summary = "The flow on a cell, from the part of a complex q that lies in it."
    routine = steps.routine("_complex_flow", summary, tangential, *scaled(conjugates, scale))
    undone = sp.I * RATE * dot(routine.inlined(), tangential)
    require(sp.cancel(undone) == 1, "the complex flow undoes the derivative of the wave")
    return lowered_to_real(routine)


@disk_cached
def complex_recurrence_step() -> Routine:
    return lowered_to_real(replace(recurrence_step(), name="_complex_reduce_coefficient"))


def growth() -> Routine:
    (phase,) = reals("imaginary_phase")
    return Builder().routine("_growth", "The wave at an imaginary phase.", [phase], wave(sp.I * phase))


@disk_cached
def recurrence_step() -> Routine:
    """Derive the recurrence for Q. With P = Σ p·(-i r)^powers and Q = i·Σ c·(-i r)^powers, it is real."""
    r, u = sp.symbols("r0:3", positive=True), reals("u0:3")
    powers = reals("m n p")
    flows, above = reals("flow_x flow_y flow_z"), reals("above_x above_y above_z")
    source, of_monomial = reals("source own")
    monomial = sp.prod(coordinate**power for coordinate, power in zip(r, powers))
    potential = sp.I * monomial * (of_monomial + sum(c * -sp.I * coordinate for c, coordinate in zip(above, r)))
    divergence = sum(g * sp.diff(potential * wave(dot(u, r)), x) for g, x in zip(flows, r))
    expanded = sp.expand(sp.powsimp(sp.expand(divergence / (monomial * wave(dot(u, r))))))
    coefficient = expanded.as_independent(*r, as_Add=True)[0]
    along = coefficient.coeff(of_monomial)
    actual = dict(zip(flows, (value.subs(dict(zip(flow().arguments, u))) for value in flow().inlined())))
    require(sp.cancel(along.subs(actual)) == 1, "the flow undoes the derivative of the wave")
    (solution,) = sp.solve(coefficient.coeff(of_monomial, 0) + of_monomial - source, of_monomial)
    solution = sp.collect(sp.expand(solution), above, sp.factor)
    return Builder().routine(
        "_reduce_coefficient",
        "The coefficient of x^m y^n z^p that passes to a cell's boundary, from the three one degree above.",
        [source, *powers, *flows, *above],
        solution,
    )


@disk_cached
def cone_share() -> Routine:
    s, degree = sp.symbols("s degree", positive=True)
    return Builder().routine(
        "_cone_share",
        "A monomial's integral over a cone, over its integral on the base times the height.",
        [degree],
        sp.integrate(s ** (degree + 2), (s, 0, 1)),
    )


@dataclass(frozen=True)
class Limits:
    """The thresholds and orders of quadrature for one degree of polynomial."""

    tight_q: float  # a cell is integrated directly while the part of q in it is shorter than this
    gauss_order: int
    series_order: int


def limits(longest: float) -> list[Limits]:
    """Return the limits for each degree, for a solid with this longest edge in normalised coordinates."""
    rows = []
    for degree in range(MAX_DEGREE + 2):  # the gradient of a density needs one more
        growth = [(math.perm(degree, j) / _MAX_GROWTH) ** (1 / j) for j in range(1, degree + 1)]
        tight_q = math.ceil(100 * max([_LEAST_TIGHT_PHASE, *growth]) / math.tau) / 100
        wave_degree = _negligible_order(math.tau * tight_q * longest / 4)
        rows.append(Limits(tight_q, (degree + wave_degree) // 2 + 1, _negligible_order(math.tau * tight_q)))
    return rows


def _negligible_order(x: float) -> int:
    return next(n for n in itertools.count(math.ceil(x)) if x**n / math.factorial(n) < _TRUNCATION)


@disk_cached
def wave_series(order: int) -> list[sp.Expr]:
    """Return the coefficients of wave(t) in powers of -i·t."""
    t = sp.Symbol("t")
    return [sp.diff(wave(t), t, n).subs(t, 0) / sp.factorial(n) / (-sp.I) ** n for n in range(order + 1)]


def in_frame(polynomial: Polynomial, frame: Frame) -> dict[Powers, mp.mpf]:
    """Rewrite a polynomial in normalised coordinates, at high precision."""
    with mp.workdps(60):
        forms = [
            {powers: value for powers, value in zip([CONSTANT, *COORDINATES.values()], [shift, *row]) if value}
            for shift, row in zip(frame.centre, frame.matrix)
        ]

        def substitute(terms: Polynomial, axis: int) -> Polynomial:
            if axis == 3:
                return {CONSTANT: sp.Float(to_mp(sum(terms.values())), 60)}
            result: Polynomial = {}
            for power in range(max((powers[axis] for powers in terms), default=0), -1, -1):
                result = multiply(result, forms[axis])
                if layer := {powers: value for powers, value in terms.items() if powers[axis] == power}:
                    for powers, value in substitute(layer, axis + 1).items():
                        result[powers] = result.get(powers, 0) + value
            return result

        return {powers: to_mp(value) for powers, value in sorted(substitute(polynomial, 0).items()) if value}
