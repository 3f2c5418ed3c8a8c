"""The transform and the integrals of a sum of parts, as formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..shapes.hull import Face
from ..shapes.modulations import ZERO, Polynomial, degree
from ..shapes.parts import Part, Placement
from ..shapes.polyhedron import fan
from ..vectors import Vector, dot, minus, plus, scaled, total, transformed, transposed, triple
from . import waves
from .algebra import Algebra, Quotient
from .effort import TooLongError
from .phase_terms import PhaseTerm, Transform, substituted
from .tidy import expression, gathered, product, with_tangents

MAX_TERMS = 120_000  # before they merge

Generic = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class SymbolicPart:
    """A part in the symbols of the formulas."""

    vertices: Sequence[Vector]  # before it is placed
    faces: Sequence[Face]
    is_symmetric: bool  # about its own centre
    density: sp.Expr = sp.S.One
    placement: Placement = Placement()

    @classmethod
    def of(cls, part: Part, symbols: Mapping[sp.Symbol, sp.Expr]) -> "SymbolicPart":
        def renamed(values: Sequence[sp.Expr]) -> Vector:
            return tuple(with_tangents(value.xreplace(symbols)) for value in values)

        own = part.placement
        density, determinant = renamed([part.density, own.determinant])
        placement = Placement(tuple(map(renamed, own.matrix)), determinant, renamed(own.shift))
        is_symmetric = part.family.generic.opposite is not None
        return cls([*map(renamed, part.family.vertices)], part.family.faces, is_symmetric, density, placement)

    @property
    def weight(self) -> sp.Expr:
        return self.density * self.placement.determinant

    @property
    def expressions(self) -> list[sp.Expr]:
        rows = [*self.vertices, *self.placement.matrix, self.placement.shift]
        return [self.weight, *(entry for row in rows for entry in row)]


def _algebra(parts: Sequence[SymbolicPart], q: Vector, generic: Generic, more: Sequence[sp.Expr] = ()) -> Algebra:
    leading = sorted(sp.Tuple(*q).free_symbols - generic.keys(), key=sp.default_sort_key)
    return Algebra([*q, *more, *(entry for part in parts for entry in part.expressions)], leading, generic)


def _exact(algebra: Algebra, rows: Sequence[Vector]) -> list[Vector]:
    return [tuple(map(algebra, row)) for row in rows]


def _part_terms(
    algebra: Algebra, part: SymbolicPart, q: Vector, polynomial: Polynomial, only_vertex: int | None = None
) -> tuple[Quotient, list[PhaseTerm]]:
    """The phase at the part's centre of symmetry, or else at its origin; and the terms, with phases from there."""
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
    return dot(exact_q, origin), transform.terms(only_vertex)


def require_few_terms(parts: Sequence[SymbolicPart], polynomials: Sequence[Polynomial]) -> None:
    corner_count = sum(len(face) for part in parts for face in part.faces)
    count = corner_count * sum(math.comb(degree(polynomial) + 3, 3) for polynomial in polynomials)
    if count > MAX_TERMS:
        raise TooLongError(f"this formula would have up to {count:,} terms, above the limit of {MAX_TERMS:,}")


def transform(parts: Sequence[SymbolicPart], q: Vector, polynomial: Polynomial, generic: Generic) -> sp.Expr:
    """Of the polynomial times the parts' densities."""
    algebra = _algebra(parts, q, generic, list(polynomial.values()))
    each = [_part_terms(algebra, part, q, polynomial) for part in parts]
    if len(parts) > 1 and not all(offset.is_zero for offset, _ in each):
        # The parts may be each other's images through the origin, and then the formula is real.
        pairs = waves.paired([replace(term, phase=term.phase + offset) for offset, terms in each for term in terms])
        if waves.all_have_partners(pairs):
            return waves.formula(pairs)
    return gathered(product([waves.wave(offset), waves.formula(waves.paired(terms))]) for offset, terms in each)


def vertex_weight(part: SymbolicPart, vertex: int, q: Vector, generic: Generic) -> sp.Expr:
    """What multiplies the wave at one vertex, for a generic q."""
    _, terms = _part_terms(_algebra([part], q, generic), part, q, {(0, 0, 0): sp.S.One}, vertex)
    return sp.Add(*map(waves.coefficient, terms))


def _solid_phase_integrals(algebra: Algebra, part: SymbolicPart, q: Vector, highest: int) -> list[sp.Expr]:
    """Before the part is moved. Over a cone, a power's integral is a sum of all monomials in the corners' phases."""
    vertices, matrix = _exact(algebra, part.vertices), _exact(algebra, part.placement.matrix)
    own_q = transformed(transposed(matrix), tuple(map(algebra, q)))
    phases, sums = [dot(own_q, vertex) for vertex in vertices], [algebra.zero] * (highest + 1)
    for triangle in fan(part.faces):
        row = [triple(*(vertices[index] for index in triangle)), *[algebra.zero] * highest]
        for index in triangle:  # divides the generating function by 1 - phase·s
            for order in range(1, highest + 1):
                row[order] += phases[index] * row[order - 1]
        sums = [one + other for one, other in zip(sums, row)]
    return [expression(own * (sp.factorial(order) / sp.factorial(order + 3))) for order, own in enumerate(sums)]


def phase_integrals(parts: Sequence[SymbolicPart], q: Vector, highest: int, generic: Generic) -> list[Vector]:
    """For n from 0 to `highest`: each part's ∫ density·(q·r)^n d³r."""
    algebra, addends = _algebra(parts, q, generic), []
    for part in parts:
        own, offset = _solid_phase_integrals(algebra, part, q, highest), dot(q, part.placement.shift)
        moved = [sum(math.comb(n, j) * offset ** (n - j) * own[j] for j in range(n + 1)) for n in range(highest + 1)]
        addends.append([product([part.weight, value]) for value in (moved if offset else own)])
    return list(zip(*addends))
