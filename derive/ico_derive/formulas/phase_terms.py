"""The transform of a polynomial over a polyhedron, collected by the vertices' phases t = q·vertex.

With k = -2πi, it is a sum over the distinct phases of exp(k·t)·Σ coefficient_n / k^n.

The divergence theorem, with a vector field along one edge, reduces the integral to the faces. Over a triangle, the
integral of a monomial times the wave is a divided difference (Hermite-Genocchi) of exp at the corners' phases. Where q
makes two phases equal, that is a divided difference with a repeated node, so the limit needs no more work than the
generic case does. A *group* here is the set of vertices that have one phase.

A phase's coefficient does not depend on the field, or on how the faces are cut. Both are chosen afresh for each phase,
so that only the phase differences along the solid's own edges become divisors.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from ..shapes.hull import Face, sides
from ..shapes.polyhedron import Triangle, fan
from ..vectors import Powers, Vector, dot, minus, triple
from .algebra import Algebra, Quotient, sum_vanishes

ExactPolynomial = Mapping[Powers, Quotient]

_STEPS: tuple[Powers, ...] = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
_CLOSE = 1e-12  # of the largest phase; two that are further apart need no exact comparison
_NEGLIGIBLE_PHASE = 1e-150  # if all phases are 0, rounding leaves less of them


@dataclass(frozen=True)
class PhaseTerm:
    """The term exp(k·phase)·Σ addends / k^order."""

    phase: Quotient
    order: int
    addends: Sequence[Quotient]


def substituted(polynomial: ExactPolynomial, origin: Vector, axes: Sequence[Vector]) -> dict[Powers, Quotient]:
    """Write the polynomial at origin + Σ s_j·axes_j as one in the three s."""
    one = origin[0].algebra.one
    forms = [
        [(step, vector[k]) for step, vector in zip(_STEPS, [origin, *axes]) if vector[k].numerator] for k in range(3)
    ]

    @cache
    def monomial(powers: Powers) -> dict[Powers, Quotient]:
        if not any(powers):
            return {powers: one}
        axis = next(k for k in range(3) if powers[k])
        found: dict[Powers, Quotient] = {}
        for (m, n, p), a in monomial(minus(powers, _STEPS[axis + 1])).items():
            for (i, j, k), b in forms[axis]:
                _add(found, (m + i, n + j, p + k), a * b)
        return found

    result: dict[Powers, Quotient] = {}
    for powers, coefficient in polynomial.items():
        for key, value in monomial(powers).items():
            _add(result, key, coefficient * value)
    return {key: value for key, value in result.items() if value.numerator}


def _add(table: dict[Any, Quotient], key: Any, value: Quotient) -> None:
    table[key] = table[key] + value if key in table else value


def _factorials(powers: Sequence[int]) -> int:
    return math.prod(map(math.factorial, powers))


def integral(vertices: Sequence[Vector], faces: Sequence[Face], polynomial: ExactPolynomial) -> Quotient:
    """Integrate a polynomial over a solid, by cones from the origin and Dirichlet's integral."""
    total = zero = vertices[0][0].algebra.zero
    for corners in ([vertices[index] for index in triangle] for triangle in fan(faces)):
        terms = substituted(polynomial, (zero,) * 3, corners).items()
        addends = (a * sp.Rational(_factorials(powers), math.factorial(sum(powers) + 3)) for powers, a in terms)
        total += triple(*corners) * sum(addends, zero)
    return total


def _same_phases(phases: Sequence[Quotient]) -> list[list[int]]:
    groups: list[list[int]] = []
    closeness = _CLOSE * max(abs(phase.sample) for phase in phases) + _NEGLIGIBLE_PHASE
    for index, phase in enumerate(phases):
        near = (group for group in groups if abs(phases[group[0]].sample - phase.sample) <= closeness)
        same = next((group for group in near if (phases[group[0]] - phase).is_zero), None)
        if same is None:
            groups.append([index])
        else:
            same.append(index)
    return groups


def merged(terms: Sequence[PhaseTerm]) -> tuple[list[PhaseTerm], bool]:
    """Merge the terms of each phase and order, and drop those that are 0. Also tell whether any were dropped."""
    found, has_cancelled = [], False
    for group in _same_phases([term.phase for term in terms]) if terms else []:
        by_order: dict[int, dict[frozenset, Quotient]] = {}
        for term in (terms[index] for index in group):
            for addend in term.addends:
                _add(by_order.setdefault(term.order, {}), frozenset(addend.factors.items()), addend)
        kept = list(_nonzero_terms(terms[group[0]].phase, by_order))
        has_cancelled |= len(kept) < len(by_order)
        found += kept
    return found, has_cancelled


def _nonzero_terms(phase: Quotient, by_order: Mapping[int, Mapping[frozenset, Quotient]]) -> Iterator[PhaseTerm]:
    """Yield the terms that are not 0, from each order's addends by their denominators."""
    for order, by_denominator in sorted(by_order.items()):
        addends = [addend for addend in by_denominator.values() if not addend.is_zero]
        if addends and not sum_vanishes([addend.sample for addend in addends]):
            yield PhaseTerm(phase, order, addends)


def _triangles_at(face: Face, group: set[int]) -> Iterator[Triangle]:
    """Yield triangles that start in the group, and whose removal leaves a polygon with no corner in it."""
    outside = [index for index, corner in enumerate(face) if corner not in group]
    if not outside:
        yield from fan([face])
        return
    before = face[outside[0]]
    for start, end in sides([*face[outside[0] :], *face[: outside[0]]]):
        if start in group:
            yield start, end, before
        else:
            before = start


@cache
def _divided_difference(repeats: int, others: tuple[int, ...]) -> list[tuple[sp.Rational, tuple[int, ...]]]:
    """Return the coefficient of exp(z) in the divided difference of exp at a repeated node z and others.

    It is the residue of exp(x - z) / Π(x - node)^multiplicity at z. `repeats` and `others` are the multiplicities.
    Each term is a number, and the powers of (z - other node) that divide it.
    """
    terms = []
    for orders in itertools.product(range(repeats), repeat=len(others)):
        if sum(orders) < repeats:
            binomials = math.prod((-1) ** j * math.comb(m + j - 1, j) for m, j in zip(others, orders))
            number = sp.Rational(binomials, math.factorial(repeats - 1 - sum(orders)))
            terms.append((number, tuple(m + j for m, j in zip(others, orders))))
    return terms


@dataclass(frozen=True)
class Transform:
    """The transform of one polynomial over one solid."""

    algebra: Algebra
    vertices: Sequence[Vector]
    faces: Sequence[Face]
    q: Vector
    polynomial: ExactPolynomial

    def terms(self, only_vertex: int | None = None) -> list[PhaseTerm]:
        """List the terms that are not 0."""
        phases = [dot(self.q, vertex) for vertex in self.vertices]
        groups = _same_phases(phases)
        if len(groups) == 1:  # q is 0
            value = integral(self.vertices, self.faces, self.polynomial)
            return [] if value.is_zero else [PhaseTerm(self.algebra.zero, 0, [value])]
        wanted = (group for group in groups if only_vertex in (None, *group))
        return [term for group in wanted for term in self._terms_at(set(group), phases)]

    def _terms_at(self, group: set[int], phases: Sequence[Quotient]) -> Iterator[PhaseTerm]:
        phase, touching = phases[min(group)], [face for face in self.faces if group.intersection(face)]

        @cache
        def inverse_gap(vertex: int, power: int) -> Quotient:
            return (
                inverse_gap(vertex, power - 1) * inverse_gap(vertex, 1) if power > 1 else (phase - phases[vertex]) ** -1
            )

        tip, tail = next((a, b) for face in touching for a, b in sides(face) if a in group and b not in group)
        field = minus(self.vertices[tip], self.vertices[tail])
        by_divisors: dict[tuple[tuple[int, int], ...], Quotient] = {}
        for triangle in (triangle_at for face in touching for triangle_at in _triangles_at(face, group)):
            for divisors, numerator in self._triangle_terms(triangle, group, field, tail):
                _add(by_divisors, divisors, numerator)
        by_order: dict[int, dict[frozenset, Quotient]] = {}
        for divisors, numerator in by_divisors.items():
            addend = math.prod((inverse_gap(*divisor) for divisor in divisors), start=numerator)
            order = sum(power for _, power in divisors)
            _add(by_order.setdefault(order, {}), frozenset(addend.factors.items()), addend)
        yield from _nonzero_terms(phase, by_order)

    def _triangle_terms(
        self, triangle: Triangle, group: set[int], field: Vector, tail: int
    ) -> Iterator[tuple[tuple[tuple[int, int], ...], Quotient]]:
        """Yield one triangle's numerators, each with its divisors: a vertex, and the power of the phase gap to it."""
        first, *others = triangle
        edges = [minus(self.vertices[other], self.vertices[first]) for other in others]
        flux = triple(field, *edges)
        if flux.is_zero:
            return
        for (along, *across), coefficient in substituted(
            self.polynomial, self.vertices[first], [field, *edges]
        ).items():
            # Integrating by parts along the field gives the sign, and one divisor for each step and one more.
            weight = flux * coefficient * ((-1) ** along * _factorials([along, *across]))
            repeats = 1 + sum(power + 1 for other, power in zip(others, across) if other in group)
            apart = {other: power + 1 for other, power in zip(others, across) if other not in group}
            for number, powers in _divided_difference(repeats, tuple(apart.values())):
                divisors = dict(zip(apart, powers))
                divisors[tail] = divisors.get(tail, 0) + along + 1
                yield tuple(sorted(divisors.items())), weight * number
