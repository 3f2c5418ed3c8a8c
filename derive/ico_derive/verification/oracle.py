"""Transforms at any precision, by a route that the generated kernels do not take.

The solid is cut into tetrahedra about one of its vertices, and each contributes a corner formula.
There is no surface sum, series or special case: q is nudged off any singular set by far less than the
accuracy asked for, and the working precision is raised by the digits that then cancel.
"""

import itertools
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import mpmath as mp

from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, Vector, dot, minus, triple

_GUARD_DIGITS = 8

Jet = dict[tuple[int, ...], Any]  # Taylor coefficients in a small change of 2πq


def transform(solid: Polyhedron, q: Vector, digits: int, terms: Mapping[Powers, Any] | None = None) -> mp.mpc:
    """The transform of Σ a·x^m y^n z^p over the solid, within 10^-digits of volume·Σ|a|·radius^degree."""
    terms = {(0, 0, 0): 1} if terms is None else terms
    degree = max(map(sum, terms), default=0)
    fine = digits + _GUARD_DIGITS + int(mp.log10(1 + max(map(abs, q)) * solid.radius))
    with mp.workdps(2 * fine + 20):
        points = solid.points()
        nudge = mp.mpf(10) ** -(digits + _GUARD_DIGITS) / solid.radius
        k = [2 * mp.pi * (component + nudge / mp.log(prime)) for component, prime in zip(q, (2, 3, 7))]
        phases = [dot(k, point) for point in points]
        pairs = {pair for corners in solid.tetrahedra() for pair in itertools.combinations(corners, 2)}
        closest = min(abs(phases[a] - phases[b]) for a, b in pairs)
    # In steps, so that many points share one set of tetrahedra.
    with mp.workdps((fine + (degree + 3) * max(2, 2 - int(mp.log10(closest)))) // 32 * 32 + 32):
        phases = [dot(k, point) for point in points]
        needed = sorted({lower for powers in terms for lower in _divisors(powers)})
        weights: list[Jet] = [dict.fromkeys(needed, 0) for _ in points]
        for corner, six_volumes, edges in _corners(solid, tuple(points), mp.mp.dps):
            jet: Jet = dict.fromkeys(needed, 0) | {(0, 0, 0): six_volumes}
            for other, edge in edges.items():
                _divide(jet, phases[corner] - phases[other], edge)
            for powers in needed:
                weights[corner][powers] += jet[powers]
        return sum(
            (
                -1j * mp.expj(-phase) * a * _derivative(weight, point, powers)
                for point, phase, weight in zip(points, phases, weights)
                for powers, a in terms.items()
            ),
            mp.mpc(0),
        )


@lru_cache(maxsize=32)
def _corners(solid: Polyhedron, points: tuple[Vector, ...], digits: int) -> list[tuple[int, mp.mpf, dict[int, Vector]]]:
    """Each corner of each tetrahedron, with six times its volume and the edges that end there."""
    found = []
    with mp.workdps(digits):
        for corners in solid.tetrahedra():
            for corner in corners:
                edges = {other: minus(points[corner], points[other]) for other in corners if other != corner}
                found.append((corner, abs(triple(*edges.values())), edges))
    return found


def _divisors(powers: Powers) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(n + 1) for n in powers)))


def _divide(jet: Jet, constant: mp.mpf, slope: Vector) -> None:
    for m, n, p in jet:
        lower = zip(slope, ((m - 1, n, p), (m, n - 1, p), (m, n, p - 1)))
        known = [(entry, jet[powers]) for entry, powers in lower if powers in jet]
        jet[m, n, p] = (jet[m, n, p] - mp.fdot(known) if known else jet[m, n, p]) / constant


def _derivative(weight: Jet, point: Vector, powers: Powers) -> mp.mpc:
    """(i ∂/∂k)^powers of weight·exp(-i k·point), over that exponential, by Leibniz's rule."""
    x, y, z = ([mp.ff(n, j) * entry ** (n - j) for j in range(n + 1)] for n, entry in zip(powers, point))
    by_turn = [mp.mpf(0)] * 4
    for m, n, p in _divisors(powers):
        by_turn[(m + n + p) % 4] += weight[m, n, p] * x[m] * y[n] * z[p]
    return mp.mpc(by_turn[0] - by_turn[2], by_turn[1] - by_turn[3])
