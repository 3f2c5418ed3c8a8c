"""A solid's transform at small q, as a Taylor series."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..disk_cache import disk_cached
from ..ir.routine import Builder, Routine, nested, number
from ..shapes.frame import Frame
from ..vectors import Vector, dot, length, to_mp, triple, unit
from .simplex import PHASES, TRUNCATION, check_nested_series, check_series, complete, series_coefficient, series_length
from .triangle import U

SERIES_LARGEST_Q = sp.Rational(1, 2)  # of |q|·radius; further out the terms cancel by more than a digit
_DIGITS = 70
_EXACT = mp.mpf(10) ** -40  # what is left of an identity at those digits
_HIGHEST_INVARIANT = 10  # the icosahedron's; no other reflection group that we look for needs more
_MOST_TERMS = 150  # beyond it the cones are as quick
_MOST_TRIANGLES = 200  # with more, finding the terms takes too long
_PROBES = 48  # directions; more than any degree has products of invariants
_SPARE_PROBES = 8  # beyond those that fix the terms; a wrong solution misses each by far more than 40 digits


@disk_cached
def cone_series(imaginary: bool) -> Routine:
    """Make the routine for the real or imaginary part of the series over a tetrahedron with a corner at 0.

    With P(s) = (1 - as)(1 - bs)(1 - cs), the generating function 1/P(s) is P(-s)/(P(s)P(-s)).
    That denominator holds squares only, so Horner's rule takes half the steps.
    """
    check_series(3)
    phases = PHASES[:3]
    s = sp.Symbol("s")
    mirrored = sp.Poly(sp.prod(1 + phase * s for phase in phases), s)
    parity = int(imaginary)
    steps = Builder()
    low, high = (mirrored.coeff_monomial(s ** (parity + extra)) for extra in (0, 2))
    low, high = low if low == 1 else steps.let("low", low), steps.let("high", high)
    squares = [steps.let(f"{phase}{phase}", phase**2) for phase in phases]
    length = series_length(3, SERIES_LARGEST_Q)
    coefficients = [series_coefficient(3, order) / sp.I**parity for order in range(parity, length, 2)]
    chain: list[sp.Expr] = [sp.S.Zero] * 3
    for coefficient, following in reversed(list(zip(coefficients, [*coefficients[1:], 0]))):
        carry = low * coefficient + high * following
        for level, square in enumerate(squares):
            carry = chain[level] = steps.let(f"sum_{phases[level]}", carry + square * chain[level])
    plain = [weight * complete(parity + 2 * m, phases) for m, weight in enumerate(coefficients)]
    check_nested_series(steps, chain[-1], plain, "the series in squares is the tetrahedron's")
    return steps.routine(
        "_cone_imaginary" if imaginary else "_cone_real",
        f"The {'imaginary' if imaginary else 'real'} part of the mean wave over the tetrahedron "
        "with phases 0, a, b, c, at small q.",
        phases,
        chain[-1],
    )


def _directions() -> list[Vector]:
    return [unit([mp.mpf(entry) for entry in row]) for row in np.random.default_rng(0).normal(size=(_PROBES, 3))]


def _taylor_terms(frame: Frame, direction: Vector, count: int) -> list[Any]:
    """Return the series' terms of each order below `count`, at a unit vector, for a centrosymmetric solid."""
    sums = [mp.mpf(0)] * count
    for corners in ([frame.points[index] for index in triangle] for triangle in frame.triangles):
        row = [triple(*corners) / 6] + [mp.mpf(0)] * (count - 1)
        for phase in (dot(direction, corner) for corner in corners):  # divides by 1 - phase·s
            for order in range(1, count):
                row[order] += phase * row[order - 1]
        sums = [total + term for total, term in zip(sums, row)]
    weight = frame.copies * frame.determinant
    return [weight * total * _real_coefficient(order) for order, total in enumerate(sums)]


@cache
def _real_coefficient(order: int) -> Any:
    return mp.mpf(sp.re(series_coefficient(3, order)).n(_DIGITS))


def _products(degrees: Sequence[int], total: int) -> Iterator[tuple[int, ...]]:
    """Yield the exponents of each product of invariants that has this degree."""
    every = itertools.product(*(range(total // degree + 1) for degree in degrees))
    return (powers for powers in every if np.dot(powers, degrees) == total)


def _combination(invariants: dict[int, list[Any]], degree: int, values: list[Any]) -> dict[tuple[int, ...], Any] | None:
    """Find the polynomial in the invariants that takes these values in every direction, if there is one."""
    exponents = list(_products(list(invariants), degree))
    if not exponents:
        return None
    chosen = len(exponents)
    probes = itertools.islice(zip(*invariants.values()), chosen + _SPARE_PROBES)
    rows = [[mp.fprod(v**n for v, n in zip(probe, powers)) for powers in exponents] for probe in probes]
    solution = mp.lu_solve(mp.matrix(rows[:chosen]), values[:chosen])
    residuals = (mp.fdot(row, solution) - value for row, value in zip(rows[chosen:], values[chosen:]))
    return dict(zip(exponents, solution)) if max(map(abs, residuals)) <= _EXACT * max(map(abs, values)) else None


class _Invariants:
    """Power sums of the outermost vertices' phases. For a reflection group, three generate all invariants."""

    def __init__(self, frame: Frame, directions: list[Vector]) -> None:
        points = [frame.points[index] for (index,) in frame.representatives((i,) for i in range(len(frame.points)))]
        outermost = max(map(length, points))
        self.points = [point for point in points if length(point) > outermost - _EXACT]
        self.values: dict[int, list[Any]] = {}  # by degree, in each direction
        self.offsets: dict[int, sp.Expr] = {}
        for degree in range(2, _HIGHEST_INVARIANT + 1, 2):
            sums = [mp.fsum(dot(direction, point) ** degree for point in self.points) for direction in directions]
            if len(self.values) < 3 and _combination(self.values, degree, sums) is None:
                self._add(degree, sums)

    def _add(self, degree: int, sums: list[Any]) -> None:
        """Add an invariant less its mean over directions. It is then small, and its higher powers drop out."""
        squares = [square ** (degree // 2) for square in self.values.get(2, [0] * len(sums))]
        # Over the sphere, the mean of a cosine's power n is 1/(n + 1).
        mean, mean_square = (sp.Rational(len(self.points), power + 1) for power in (degree, 2))
        self.offsets[degree] = mean / mean_square ** (degree // 2) if self.values else sp.S.Zero
        offset = to_mp(self.offsets[degree])
        self.values[degree] = [total - offset * square for total, square in zip(sums, squares)]

    def steps(self, steps: Builder) -> list[sp.Symbol]:
        powers = {}
        for index, point in enumerate(self.points):
            phase = steps.let(f"t{index}", dot([number(entry) for entry in point], U))
            powers[index, 2] = steps.let(f"t{index}_2", phase**2)
            for degree in range(4, max(self.values) + 1, 2):
                if degree == 4 or degree in self.values:
                    below = degree - 4 if (index, degree - 4) in powers else degree - 2
                    powers[index, degree] = steps.let(
                        f"t{index}_{degree}", powers[index, below] * powers[index, degree - below]
                    )
        found: list[sp.Symbol] = []
        for degree, offset in self.offsets.items():
            total = sum(powers[index, degree] for index in range(len(self.points)))
            mean = offset * found[0] ** (degree // 2) if found else 0
            found.append(steps.let(f"invariant_{degree}", total - mean))
        return found


@disk_cached
def invariant_series(frame: Frame) -> Routine | None:
    """Return the series as a short polynomial in the solid's invariants, or None for too little symmetry.

    The terms of each order are solved for in some directions, and must then hold in others.
    """
    if not frame.is_symmetric or len(frame.triangles) > _MOST_TRIANGLES:
        return None
    count, steps = series_length(3, SERIES_LARGEST_Q), Builder()
    with mp.workdps(_DIGITS):
        directions = _directions()
        invariants = _Invariants(frame, directions)
        if len(invariants.values) < 3:
            return None
        taylor = list(zip(*(_taylor_terms(frame, direction, count) for direction in directions)))
        largest = [2 * max(map(abs, values)) for values in invariants.values.values()]  # 2 for the directions not tried
        terms = {}
        for order in range(0, count, 2):
            if (found := _combination(invariants.values, order, list(taylor[order]))) is None:
                return None
            for powers, coefficient in found.items():
                size = (
                    abs(coefficient)
                    * mp.fprod(v**n for v, n in zip(largest, powers))
                    * float(SERIES_LARGEST_Q) ** order
                )
                if size / 2 ** powers[0] > float(TRUNCATION) / 10 * taylor[0][0]:
                    terms[powers] = number(coefficient)
        if len(terms) > _MOST_TERMS:
            return None
        symbols = invariants.steps(steps)
        polynomial = sum(a * sp.prod(symbol**n for symbol, n in zip(symbols, powers)) for powers, a in terms.items())
    summary = f"F at small q, as {len(terms)} terms in three invariants of the solid's symmetry."
    return steps.routine("_invariant_series", summary, U, nested(polynomial, symbols[::-1]))
