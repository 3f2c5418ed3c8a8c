"""Transforms at any precision, by a route that the generated kernels do not take.

The solid is cut into tetrahedra about one of its vertices, and each contributes a corner formula.
There is no surface sum, series or special case: q is nudged off any singular set by far less than the
accuracy asked for, and each tetrahedron gets as many more digits as then cancel in it.

The corner formulas are worked in whole numbers with a fixed binary point, which is several times quicker than
mpmath's own numbers. The vertices and 2πq are rounded once, so phases and volumes are exact.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np

from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, Vector, minus, triple
from .polynomials import Terms

Jet = dict[tuple[int, ...], np.ndarray]  # Taylor coefficients in a small change of 2πq, for each corner or vertex

UNIFORM: Terms = {(0, 0, 0): 1}
AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_GUARD_DIGITS = 8
_BIT_STEP = 256  # precisions go up in steps, so that tetrahedra and values of q can share their work
_OTHERS = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]


class _Corners(NamedTuple):
    """Whole numbers, in units of the solid's radius over 2^bits. Each tetrahedron has four rows in a row."""

    points: np.ndarray  # (vertices, 3)
    vertex: np.ndarray  # each corner's vertex
    others: np.ndarray  # (corners, 3)
    six_volumes: np.ndarray  # signed, in the cube of that unit


def _bits(digits: float) -> int:
    return math.ceil(digits * math.log2(10))


def _whole(values: Any, bits: int) -> np.ndarray:
    return np.frompyfunc(lambda value: int(mp.ldexp(value, bits)), 1, 1)(np.array(values, object))


@lru_cache(maxsize=16)
def _corners(solid: Polyhedron, bits: int) -> _Corners:
    with mp.workprec(bits + 20):
        points = _whole([[entry / solid.radius for entry in point] for point in solid.points()], bits)
    tetrahedra = np.array(solid.tetrahedra())
    volumes = triple(*(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]).transpose(1, 2, 0))
    tetrahedra, volumes = tetrahedra[volumes != 0], volumes[volumes != 0]
    return _Corners(points, tetrahedra.ravel(), tetrahedra[:, _OTHERS].reshape(-1, 3), volumes.repeat(4))


def _divisors(powers: Powers) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(n + 1) for n in powers)))


def _corner_jets(corners: _Corners, rows: np.ndarray, gaps: np.ndarray, needed: list[Any], unit: int, bits: int) -> Jet:
    """6·volume / Π(gap + edge·change), with `bits` after the point. Lengths have `unit` bits, and gaps twice that."""
    jet: Jet = {powers: np.zeros(len(rows), object) for powers in needed}
    jet[0, 0, 0] = corners.six_volumes[rows] << bits >> 3 * unit
    for side in range(3):
        inverse = (1 << bits + 2 * unit) // gaps[rows, side]
        edge = (corners.points[corners.vertex[rows]] - corners.points[corners.others[rows, side]]).T
        for m, n, p in needed:
            lower = zip(edge, ((m - 1, n, p), (m, n - 1, p), (m, n, p - 1)))
            known = sum(entry * jet[powers] for entry, powers in lower if powers in jet)
            jet[m, n, p] = (jet[m, n, p] - (known >> unit)) * inverse >> bits
    return jet


def _derivative(weights: Jet, points: np.ndarray, powers: Powers, unit: int) -> tuple[np.ndarray, np.ndarray]:
    """(i ∂/∂k)^powers of weight·exp(-i k·point), over that exponential, by Leibniz's rule: its two parts."""
    x, y, z = (
        [math.perm(n, j) * axis ** (n - j) << j * unit for j in range(n + 1)] for n, axis in zip(powers, points.T)
    )
    by_turn = [np.zeros(len(points), object) for _ in range(4)]
    for m, n, p in _divisors(powers):
        by_turn[(m + n + p) % 4] += weights[m, n, p] * (x[m] * y[n] * z[p])
    return (by_turn[0] - by_turn[2]) >> sum(powers) * unit, (by_turn[1] - by_turn[3]) >> sum(powers) * unit


def transforms(solid: Polyhedron, q: Vector, digits: int, polynomials: Sequence[Terms]) -> list[mp.mpc]:
    """The transform of each Σ a·x^m y^n z^p over the solid, within 10^-digits of volume·Σ|a|·radius^degree."""
    monomials = {powers for terms in polynomials for powers in terms} or {(0, 0, 0)}
    needed = sorted({lower for powers in monomials for lower in _divisors(powers)})
    with mp.workdps(20):
        q_radius, flatness = 1 + max(map(abs, q)) * mp.mpf(solid.radius), mp.mpf(solid.radius) ** 3 / abs(solid.volume)
        accuracy = _bits(digits + _GUARD_DIGITS + float(mp.log10(1 + flatness)))
        unit = (accuracy + _bits(_GUARD_DIGITS + float(mp.log10(q_radius)))) // 64 * 64 + 64
    corners = _corners(solid, unit)
    with mp.workprec(2 * unit):
        nudges = (mp.ldexp(1 / mp.log(prime), -accuracy) for prime in (2, 3, 7))
        k = _whole([2 * mp.pi * (mp.mpf(solid.radius) * entry + nudge) for entry, nudge in zip(q, nudges)], unit)
    phases = corners.points @ k
    gaps = phases[corners.vertex, None] - phases[corners.others]
    lost = [max(2 * unit - gap.bit_length(), 0) + 6 for gap in abs(gaps).reshape(-1, 12).min(axis=1)]
    precisions = ((accuracy + (max(map(sum, needed)) + 3) * np.repeat(lost, 4)) // _BIT_STEP + 1) * _BIT_STEP
    top = int(precisions.max())
    weights: Jet = {powers: np.zeros(len(phases), object) for powers in needed}
    for bits in np.unique(precisions).tolist():
        rows = np.flatnonzero(precisions == bits)
        for powers, values in _corner_jets(corners, rows, gaps, needed, unit, bits).items():
            np.add.at(weights[powers], corners.vertex[rows], values << top - bits)
    with mp.workprec(top + 3 * unit):
        exact_phases = [mp.ldexp(phase, -2 * unit) for phase in phases]
    with mp.workprec(top + 10):
        cosines, sines = _whole(list(map(mp.cos_sin, exact_phases)), top).T
        found = {}
        for powers in monomials:
            real, imaginary = _derivative(weights, corners.points, powers, unit)
            # The sum over vertices of -i·(cos - i·sin)·(real + i·imaginary).
            total = mp.mpc(cosines @ imaginary - sines @ real, -(cosines @ real + sines @ imaginary))
            found[powers] = total * mp.ldexp(mp.mpf(solid.radius) ** (3 + sum(powers)), -2 * top)
        return [sum((a * found[powers] for powers, a in terms.items()), mp.mpc(0)) for terms in polynomials]


def transform(solid: Polyhedron, q: Vector, digits: int, terms: Terms | None = None) -> mp.mpc:
    return transforms(solid, q, digits, [UNIFORM if terms is None else terms])[0]


def _complex_jet(
    six_volumes: Any, gaps: Sequence[Any], edges: Sequence[Vector], needed: Sequence[Any]
) -> dict[Any, Any]:
    """The Taylor coefficients of 6·volume / Π(gap + edge·change)."""
    jet = {powers: six_volumes * (not any(powers)) for powers in needed}
    for gap, edge in zip(gaps, edges):
        for m, n, p in needed:
            lower = zip(edge, ((m - 1, n, p), (m, n - 1, p), (m, n, p - 1)))
            jet[m, n, p] = (jet[m, n, p] - sum(entry * jet[powers] for entry, powers in lower if powers in jet)) / gap
    return jet


def complex_transforms(solid: Polyhedron, q: Vector, digits: int, polynomials: Sequence[Terms]) -> list[mp.mpc]:
    """As `transforms`, for complex q and in mpmath's own numbers. The bound grows with the largest wave."""
    monomials = {powers for terms in polynomials for powers in terms} or {(0, 0, 0)}
    needed = sorted({lower for powers in monomials for lower in _divisors(powers)})
    with mp.workdps(20):
        flatness = mp.mpf(solid.radius) ** 3 / abs(solid.volume)
        spare = mp.log10((1 + max(map(abs, q)) * solid.radius) * (1 + flatness))
    accuracy = digits + _GUARD_DIGITS + int(spare)
    # Three phase differences may each be as small as the nudge, and each degree divides by one once more.
    with mp.workdps((5 + max(map(sum, needed))) * accuracy):
        nudges = (mp.mpf(10) ** -accuracy / mp.log(prime) / solid.radius for prime in (2, 3, 7))
        k = [-2j * mp.pi * (mp.mpc(entry) + nudge) for entry, nudge in zip(q, nudges)]
        points = solid.points()
        exponents = [mp.fdot(k, point) for point in points]
        weights = [dict.fromkeys(needed, mp.mpc(0)) for _ in points]
        for apex, *base in solid.tetrahedra():
            six_volumes = triple(*(minus(points[index], points[apex]) for index in base))
            if abs(six_volumes) > mp.mpf(10) ** -accuracy * abs(solid.volume):
                for vertex in (apex, *base):
                    others = [other for other in (apex, *base) if other != vertex]
                    gaps = [exponents[vertex] - exponents[other] for other in others]
                    edges = [minus(points[vertex], points[other]) for other in others]
                    for powers, value in _complex_jet(six_volumes, gaps, edges, needed).items():
                        weights[vertex][powers] += value
        waves = [mp.exp(exponent) for exponent in exponents]
        found = {powers: mp.fdot(map(partial(_leibniz, powers), weights, points), waves) for powers in monomials}
        return [sum((a * found[powers] for powers, a in terms.items()), mp.mpc(0)) for terms in polynomials]


def _leibniz(powers: Powers, weight: Mapping[Any, Any], point: Vector) -> Any:
    """(∂/∂k)^powers of weight·exp(k·point), over that exponential."""
    return mp.fsum(
        weight[lower] * mp.fprod(math.perm(n, j) * x ** (n - j) for n, j, x in zip(powers, lower, point))
        for lower in _divisors(powers)
    )
