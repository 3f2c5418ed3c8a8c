"""The test oracle for a polyhedron: its transforms at any precision, by Brion's vertex formula.

The solid is cut into tetrahedra about one of its vertices, and each contributes Brion's formula at its four corners.
The generated code uses that formula too, on the solid's own corners, so quadrature checks this module.
There is no surface sum, series or special case: q is nudged off any singular set by far less than the
accuracy asked for, and each tetrahedron gets as many more digits as then cancel in it.

The corner formulas are worked in whole numbers with a fixed binary point, which is several times quicker than
mpmath's own numbers. The vertices and 2πq are rounded once, so phases and volumes are exact.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from operator import add
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from mpmath import libmp

from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, Vector, triple
from .gaussian_integers import GaussianInteger
from .polynomials import Terms

Jet = dict[tuple[int, ...], np.ndarray]  # Taylor coefficients in a small change of 2πq, for each corner or vertex

UNIFORM: Terms = {(0, 0, 0): 1}
AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_GUARD_DIGITS = 8
_SPARE_BITS = 6  # for each division, since the edges and the factorials of a derivative enlarge a term too
_BIT_STEP = 64  # precisions go up in steps, so that values of q can share the rounded vertices
_OTHERS = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]


class _Corners(NamedTuple):
    """The corners of all tetrahedra, four rows each, as integers in units of the solid's radius over 2^bits."""

    points: np.ndarray  # (vertices, 3)
    vertex: np.ndarray  # each corner's vertex
    others: np.ndarray  # (corners, 3)
    edges: np.ndarray  # (corners, 3, 3), from each of the others to the corner's vertex, with twice the bits
    six_volumes: np.ndarray  # signed, in the cube of that unit


def _bits(digits: float) -> int:
    return math.ceil(digits * math.log2(10))


def _stepped(bits: Any) -> Any:
    return (bits // _BIT_STEP + 1) * _BIT_STEP


def _whole(values: Any, bits: int) -> np.ndarray:
    return np.frompyfunc(lambda value: int(mp.ldexp(value, bits)), 1, 1)(np.array(values, object))


@lru_cache(maxsize=256)
def _corners(solid: Polyhedron, bits: int) -> _Corners:
    with mp.workprec(bits + 20):
        points = _whole([[entry / solid.radius for entry in point] for point in solid.points()], bits)
    tetrahedra = np.array(solid.tetrahedra())
    volumes = triple(*(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]).transpose(1, 2, 0))
    tetrahedra, volumes = tetrahedra[volumes != 0], volumes[volumes != 0]
    vertex, others = tetrahedra.ravel(), tetrahedra[:, _OTHERS].reshape(-1, 3)
    return _Corners(points, vertex, others, points[vertex, None] - points[others] << bits, volumes.repeat(4))


@cache
def _nudges(bits: int) -> list[int]:
    """Return a vector of about 2^bits in no singular plane, since logarithms of primes have no rational relation."""
    with mp.workprec(bits):
        return [int(mp.ldexp(1 / mp.log(prime), bits)) for prime in (2, 3, 7)]


def _flatness_bits(solid: Polyhedron) -> int:
    """Count the bits by which the cube of the radius exceeds the volume."""
    return max(3 * mp.mag(solid.radius) - mp.mag(solid.precise_volume), 0)


def _fixed(value: Any, bits: int) -> int | GaussianInteger:
    """Round one of mpmath's numbers to this many bits after the point."""
    real, imaginary = (int(mp.ldexp(part, bits)) for part in (value.real, value.imag))
    return GaussianInteger(real, imaginary) if imaginary else real


def _waves(phases: np.ndarray, phase_bits: int, bits: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """Write exp(-i·phase) as largest·(cosine - i·sine), where `largest` is the size of the largest wave.

    The phases have `phase_bits` after the point, and the cosines and sines get `bits`.
    """
    highest, precision, rows = max(phase.imag for phase in phases), bits + 10, []
    angles = {abs(phase.real) for phase in phases}  # opposite vertices share one
    by_angle = {angle: libmp.mpf_cos_sin(libmp.from_man_exp(angle, -phase_bits), precision) for angle in angles}
    for phase in phases:
        cosine, sine = by_angle[abs(phase.real)]
        pair = [cosine, libmp.mpf_neg(sine) if phase.real < 0 else sine]
        if phase.imag != highest:
            size = libmp.mpf_exp(libmp.from_man_exp(phase.imag - highest, -phase_bits), precision)
            pair = [libmp.mpf_mul(size, value) for value in pair]
        rows.append([libmp.to_fixed(value, bits) for value in pair])
    cosines, sines = np.array(rows, object).T
    return cosines, sines, mp.mpf(libmp.mpf_exp(libmp.from_man_exp(highest, -phase_bits), precision))


def _cancelled_bits(gaps: np.ndarray, bits: int, degree: int) -> np.ndarray:
    """Bound, for each corner, the bits by which the terms of its tetrahedron exceed their sum.

    A term divides by its three phase differences, and for each degree by one of them once more.
    """
    lengths = np.array([abs(gap).bit_length() for gap in gaps.flat]).reshape(-1, 4, 3)
    lost = np.maximum(bits - lengths, 0) + _SPARE_BITS
    return (lost.sum(axis=2) + degree * lost.max(axis=2)).max(axis=1).repeat(4)


def _divisors(powers: Powers) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(n + 1) for n in powers)))


def _corner_jets(corners: _Corners, gaps: np.ndarray, needed: list[Any], unit: int, bits: np.ndarray) -> Jet:
    """Expand 6·volume / Π(gap + edge·change) with `bits` after the point. Lengths have `unit` bits, gaps twice."""
    first, second, third = gaps.T
    jet: Jet = {(0, 0, 0): (corners.six_volumes << bits + 3 * unit) // (first * second * third)}
    if len(needed) == 1:
        return jet
    jet |= {powers: np.zeros(len(gaps), object) for powers in needed[1:]}
    # The constant term is complete, so each factor that remains is 1/(1 + edge·change/gap).
    for gap, edge in zip((first, second, third), corners.edges.transpose(1, 2, 0)):
        for m, n, p in needed[1:]:
            lower = zip(edge, ((m - 1, n, p), (m, n - 1, p), (m, n, p - 1)))
            known = reduce(add, (entry * jet[powers] for entry, powers in lower if powers in jet))
            jet[m, n, p] = jet[m, n, p] - known // gap
    return jet


def _derivative(weights: Jet, points: np.ndarray, powers: Powers, unit: int) -> tuple[np.ndarray, np.ndarray]:
    """Apply (i ∂/∂k)^powers to weight·exp(-i k·point) by Leibniz's rule. Return even + i·odd, without the wave."""
    if not any(powers):
        return weights[powers], np.zeros(len(points), object)
    x, y, z = (
        [math.perm(n, j) * axis ** (n - j) << j * unit for j in range(n + 1)] for n, axis in zip(powers, points.T)
    )
    by_power_of_i = [np.zeros(len(points), object) for _ in range(4)]
    for m, n, p in _divisors(powers):
        by_power_of_i[(m + n + p) % 4] += weights[m, n, p] * (x[m] * y[n] * z[p])
    return (by_power_of_i[0] - by_power_of_i[2]) >> sum(powers) * unit, (by_power_of_i[1] - by_power_of_i[3]) >> sum(
        powers
    ) * unit


def transforms(solid: Polyhedron, q: Vector, digits: int, polynomials: Sequence[Terms]) -> list[mp.mpc]:
    """Transform each Σ a·x^m y^n z^p over the solid, within 10^-digits of volume·Σ|a|·radius^degree.

    For a complex q, that bound grows with the largest wave.
    """
    monomials = {powers for terms in polynomials for powers in terms} or {(0, 0, 0)}
    needed = sorted({lower for powers in monomials for lower in _divisors(powers)})
    accuracy = _bits(digits + _GUARD_DIGITS) + _flatness_bits(solid)
    cycle_bits = max([0, *(mp.mag(entry) + mp.mag(solid.radius) for entry in q if entry)])
    unit = _stepped(accuracy + _bits(_GUARD_DIGITS) + cycle_bits)
    corners = _corners(solid, unit)
    with mp.workprec(2 * unit):
        to_phase = 2 * mp.pi * solid.radius
        k = [_fixed(to_phase * entry, unit) + nudge for entry, nudge in zip(q, _nudges(unit - accuracy))]
    phases = corners.points @ np.array(k, object)
    gaps = phases[corners.vertex, None] - phases[corners.others]
    precisions = accuracy + _cancelled_bits(gaps, 2 * unit, max(map(sum, needed)))
    top = int(precisions.max())
    weights: Jet = {powers: np.zeros(len(phases), object) for powers in needed}
    for powers, values in _corner_jets(corners, gaps, needed, unit, precisions.astype(object)).items():
        np.add.at(weights[powers], corners.vertex, values << (top - precisions).astype(object))
    with mp.workprec(top + 10):
        cosines, sines, largest = _waves(phases, 2 * unit, top)
        found = {}
        for powers in monomials:
            even, odd = _derivative(weights, corners.points, powers, unit)
            # The sum over vertices of -i·(cos - i·sin)·(even + i·odd).
            first, second = cosines @ odd - sines @ even, cosines @ even + sines @ odd
            total = mp.mpc(first.real + second.imag, first.imag - second.real)
            found[powers] = total * mp.ldexp(largest * mp.mpf(solid.radius) ** (3 + sum(powers)), -2 * top)
        return [mp.mpc(mp.fdot((a, found[powers]) for powers, a in terms.items())) for terms in polynomials]


def transform(solid: Polyhedron, q: Vector, digits: int, terms: Terms | None = None) -> mp.mpc:
    return transforms(solid, q, digits, [UNIFORM if terms is None else terms])[0]
