"""The transform and the integrals of a sum of parts, as formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from ..shapes.abbreviations import written_out
from ..shapes.hull import Face, sides
from ..shapes.modulations import ZERO, Polynomial, degree
from ..shapes.parts import Part
from ..shapes.placements import IDENTITY, Placement, uniform_scale
from ..shapes.polyhedron import fan
from ..vectors import Vector, dot, minus, plus, scaled, total, transformed, transposed, triple
from . import waves
from .algebra import Algebra, Quotient
from .budget import TooLongError
from .phase_terms import PhaseTerm, Transform, merged, substituted
from .sine_factors import with_sines_taken_out
from .tidy import gathered, product, with_tangents

MAX_TERMS = 120_000  # before they merge

Generic = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class SymbolicPart:
    """A part with a constant density, before it is repeated or roughened, in the symbols of the formulas."""

    name: str
    vertices: Sequence[Vector]  # before it is placed
    faces: Sequence[Face]
    is_symmetric: bool  # about its own centre
    density: sp.Expr = sp.S.One
    placement: Placement = Placement()

    @classmethod
    def of(cls, part: Part, symbols: Mapping[sp.Symbol, sp.Expr]) -> "SymbolicPart":
        def renamed(values: Sequence[sp.Expr]) -> Vector:
            return tuple(with_tangents(written_out(value).xreplace(symbols)) for value in values)

        given = part.placement
        density, determinant = renamed([part.density.constant or sp.S.Zero, given.determinant])
        placement = Placement(tuple(map(renamed, given.matrix)), determinant, renamed(given.shift))
        if part.is_round:
            return cls(part.name, [], [], True, density, placement)
        vertices, is_symmetric = [*map(renamed, part.family.vertices)], part.family.generic.opposite is not None
        return cls(part.name, vertices, part.family.faces, is_symmetric, density, placement)

    @property
    def weight(self) -> sp.Expr:
        return self.density * self.placement.determinant

    @property
    def expressions(self) -> list[sp.Expr]:
        rows = [*self.vertices, *self.placement.matrix, self.placement.shift]
        return [self.weight, *(entry for row in rows for entry in row)]


class _PartTerms(NamedTuple):
    offset: Quotient  # the phase at the part's centre of symmetry, or else at its origin
    terms: list[PhaseTerm]  # with phases from there
    edge_phases: list[Quotient]  # along each edge at its first vertex; a prism's axis is among them


def _algebra(parts: Sequence[SymbolicPart], q: Vector, generic: Generic, more: Sequence[sp.Expr] = ()) -> Algebra:
    leading = sorted(sp.Tuple(*q).free_symbols - generic.keys(), key=sp.default_sort_key)
    return Algebra([*q, *more, *(entry for part in parts for entry in part.expressions)], leading, generic)


def _exact(algebra: Algebra, rows: Sequence[Vector]) -> list[Vector]:
    return [tuple(map(algebra, row)) for row in rows]


def _part_terms(
    algebra: Algebra, part: SymbolicPart, q: Vector, polynomial: Polynomial, only_vertex: int | None = None
) -> _PartTerms:
    vertices, matrix = _exact(algebra, part.vertices), _exact(algebra, part.placement.matrix)
    centre, shift, exact_q = _exact(algebra, [ZERO, part.placement.shift, q])
    if part.is_symmetric:
        centre = scaled(total(vertices), sp.Rational(1, len(vertices)))
    origin = plus(transformed(matrix, centre), shift)
    weighted = {powers: algebra(a) * algebra(part.weight) for powers, a in polynomial.items()}
    transform = Transform(
        algebra,
        vertices=[minus(vertex, centre) for vertex in vertices],
        faces=part.faces,
        q=transformed(transposed(matrix), exact_q),
        polynomial=substituted(weighted, origin, transposed(matrix)),
    )
    neighbours = [end for face in part.faces for start, end in sides(face) if start == 0]
    edge_phases = [dot(transform.q, minus(vertices[end], vertices[0])) for end in neighbours]
    return _PartTerms(dot(exact_q, origin), transform.terms(only_vertex), edge_phases)


def require_few_terms(parts: Sequence[SymbolicPart], polynomials: Sequence[Polynomial]) -> None:
    corner_count = sum(len(face) for part in parts for face in part.faces)
    count = corner_count * sum(math.comb(degree(polynomial) + 3, 3) for polynomial in polynomials)
    if count > MAX_TERMS:
        raise TooLongError(f"this formula would have up to {count:,} terms, above the limit of {MAX_TERMS:,}")


def transform(parts: Sequence[SymbolicPart], q: Vector, polynomial: Polynomial, generic: Generic) -> sp.Expr:
    """Transform the polynomial times the parts' densities. Parts keep their own terms, unless some cancel."""
    algebra = _algebra(parts, q, generic, list(polynomial.values()))
    each = [_part_terms(algebra, part, q, polynomial) for part in parts]
    if len(parts) > 1:
        joint, has_cancelled = merged(
            [replace(term, phase=term.phase + part.offset) for part in each for term in part.terms]
        )
        joint_pairs = waves.paired(joint)
        # The parts may be each other's images through the origin, and then the formula is real.
        is_each_real = all(part.offset.is_zero and waves.all_have_partners(waves.paired(part.terms)) for part in each)
        if has_cancelled or (waves.all_have_partners(joint_pairs) and not is_each_real):
            return waves.formula(joint_pairs)
    return gathered(map(_part_formula, each))


def _part_formula(part: _PartTerms) -> sp.Expr:
    terms, steps = with_sines_taken_out(part.terms, part.edge_phases)
    sines = [waves.wave_difference(step) for step in steps]
    return product([waves.wave(part.offset), *sines, waves.formula(waves.paired(terms))])


def vertex_weight(part: SymbolicPart, vertex: int, q: Vector, generic: Generic) -> sp.Expr:
    """Return the factor of the wave at one vertex, for a generic q."""
    terms = _part_terms(_algebra([part], q, generic), part, q, {(0, 0, 0): sp.S.One}, vertex).terms
    return sp.Add(*map(waves.coefficient, terms))


def _unplaced_integrals(algebra: Algebra, part: SymbolicPart, q: Vector, highest: int) -> list[Quotient]:
    """Return ∫ (q·r)^n d³r over a part's solid before it is placed, for n from 0 to `highest`.

    Over a cone from the solid's own origin, a power's integral is a sum of all monomials in the corners' phases.
    """
    vertices = _exact(algebra, part.vertices)
    phases, sums = [dot(q, vertex) for vertex in vertices], [algebra.zero] * (highest + 1)
    for triangle in fan(part.faces):
        row = [triple(*(vertices[index] for index in triangle)), *[algebra.zero] * highest]
        for index in triangle:  # divides the generating function by 1 - phase·s
            for order in range(1, highest + 1):
                row[order] += phases[index] * row[order - 1]
        sums = [one + other for one, other in zip(sums, row)]
    return [of_order * (sp.factorial(order) / sp.factorial(order + 3)) for order, of_order in enumerate(sums)]


def _phase_integrals(algebra: Algebra, parts: Sequence[SymbolicPart], q: Vector, highest: int) -> list[list[Quotient]]:
    """Return each part's ∫ density·(q·r)^n d³r up to `highest`. Parts that differ only in size share work."""
    by_solid: dict[tuple[object, ...], list[Quotient]] = {}
    by_part = []
    for part in parts:
        scale = uniform_scale(part.placement.matrix)
        scale, matrix = (sp.S.One, part.placement.matrix) if scale is None else (scale, IDENTITY)
        exact_q, shift = _exact(algebra, [q, part.placement.shift])
        key = tuple(part.vertices), tuple(part.faces), matrix
        if key not in by_solid:
            own_q = transformed(transposed(_exact(algebra, matrix)), exact_q)
            by_solid[key] = _unplaced_integrals(algebra, part, own_q, highest)
        unmoved = [integral * algebra(scale) ** order for order, integral in enumerate(by_solid[key])]
        offset, weight = dot(exact_q, shift), algebra(part.weight)
        binomial_sums = (
            sum((offset ** (n - j) * unmoved[j] * math.comb(n, j) for j in range(n + 1)), algebra.zero)
            for n in range(highest + 1)
        )
        by_part.append([weight * moved for moved in binomial_sums])
    return by_part


def phase_integrals(parts: Sequence[SymbolicPart], q: Vector, highest: int, generic: Generic) -> list[list[Quotient]]:
    """Return, for n from 0 to `highest`, each part's ∫ density·(q·r)^n d³r."""
    by_part = _phase_integrals(_algebra(parts, q, generic), parts, q, highest)
    return [list(by_order) for by_order in zip(*by_part)]


def integrals(parts: Sequence[SymbolicPart], polynomial: Polynomial, generic: Generic) -> list[Quotient]:
    """Return each part's ∫ density·polynomial d³r."""
    algebra = _algebra(parts, tuple(polynomial.values()), generic)
    if any(max(powers) < sum(powers) for powers in polynomial):
        by_part = (_part_terms(algebra, part, ZERO, polynomial).terms for part in parts)
        return [terms[0].addends[0] if terms else algebra.zero for terms in by_part]
    totals = [algebra.zero] * len(parts)
    for powers, coefficient in polynomial.items():  # a power of one coordinate is that of a phase, which is quicker
        along_axis = _phase_integrals(algebra, parts, IDENTITY[powers.index(max(powers))], max(powers))
        totals = [so_far + algebra(coefficient) * of_part[-1] for so_far, of_part in zip(totals, along_axis)]
    return totals
