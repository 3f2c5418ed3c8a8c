"""The formulas of a part that is round, graded, rough or repeated.

A *graded* part has a density that varies, and a *rough* one is convolved with a Gaussian. Each formula is built from
transforms of the *sharp body*, which is the part before it is roughened or repeated.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..kernels.copies import blur, next_blur_moment
from ..shapes.modulations import CONSTANT, ZERO, Polynomial, Wave, degree, multiply
from ..shapes.parts import Part, Round
from ..shapes.placements import IDENTITY, Matrix
from ..shapes.point_groups import point_group
from ..vectors import Vector, minus, transformed, transposed
from . import particle, round_bodies
from .algebra import Algebra, Quotient
from .budget import spend
from .particle import Generic, SymbolicPart
from .phase_terms import substituted
from .tidy import expression, gathered, product, with_tangents

_STEPS_TO_SUBSTITUTE = 60  # one operation of a formula, when an image's q is put in


def _through_blur(polynomial: Polynomial, q: Vector, roughness: sp.Expr) -> Polynomial:
    """Return the polynomial that, on the sharp body, stands for this one on the rough body."""
    if roughness == 0:
        return polynomial
    recurrence, moments = next_blur_moment(), [[sp.S.Zero, sp.S.One] for _ in q]
    for row, component in zip(moments, q):
        for order in range(degree(polynomial)):
            given = dict(zip(recurrence.arguments, (order, roughness, roughness * component, *row[-2:])))
            row.append(sp.expand(recurrence.results[0].xreplace(given)))
    result: Polynomial = {}
    for powers, a in polynomial.items():
        for m, n, p in np.ndindex(*(power + 1 for power in powers)):
            factors = (math.comb(k, left) * row[1 + k - left] for k, left, row in zip(powers, (m, n, p), moments))
            result[m, n, p] = result.get((m, n, p), 0) + a * sp.prod(factors)
    return {powers: a for powers, a in result.items() if a != 0}


def _summed_over(operations: Sequence[Matrix], polynomial: Polynomial, generic: Generic) -> Polynomial:
    """Add up the polynomial at each image of a point."""
    if list(operations) == [IDENTITY] or not degree(polynomial):
        return {powers: len(operations) * a for powers, a in polynomial.items()}
    algebra = Algebra([*polynomial.values(), *(x for matrix in operations for row in matrix for x in row)], [], generic)
    exact = {powers: algebra(a) for powers, a in polynomial.items()}
    total: dict[tuple[int, int, int], Quotient] = {}
    for matrix in operations:
        columns = [[algebra(entry) for entry in column] for column in transposed(matrix)]
        for powers, a in substituted(exact, [algebra.zero] * 3, columns).items():
            total[powers] = total.get(powers, algebra.zero) + a
    return {powers: expression(a) for powers, a in total.items() if not a.is_zero}


@dataclass(frozen=True)
class GeneralPart:
    """A part in the symbols of the formulas."""

    source: Part
    body: SymbolicPart  # at a density of 1; a round one has no vertices
    waves: Sequence[Wave]
    roughness: sp.Expr
    generic: Generic

    @classmethod
    def of(cls, part: Part, symbols: Mapping[sp.Symbol, sp.Expr], generic: Generic) -> "GeneralPart":
        waves = [wave.substituted(symbols) for wave in part.density.waves]
        body = replace(SymbolicPart.of(part, symbols), density=sp.S.One)
        return cls(part, body, waves, part.roughness.xreplace(symbols), generic)

    def _of_sharp_body(self, q: Vector, polynomial: Polynomial) -> sp.Expr:
        addends, primitive = [], self.source.primitive
        for wave in self.waves if polynomial and self.body.placement.determinant != 0 else ():
            shifted, weighted = tuple(map(with_tangents, minus(q, wave.shift))), multiply(wave.polynomial, polynomial)
            if isinstance(primitive, Round):
                addends.append(
                    round_bodies.transform(primitive.name, self.body.placement, shifted, weighted, self.generic)
                )
            else:
                particle.require_few_terms([self.body], [weighted])
                addends.append(particle.transform([self.body], shifted, weighted, self.generic))
        return gathered(addends)

    def of_one_image(self, q: Vector) -> sp.Expr:
        """Return the transform of the part before it is repeated."""
        return product([blur(self.roughness, q), self._of_sharp_body(q, {CONSTANT: sp.S.One})])

    def transform(self, q: Vector, polynomial: Polynomial) -> sp.Expr:
        """Transform the polynomial times all the part's images. Images that see the same q share their work."""
        images, on_sharp_body = self.source.images, _through_blur(polynomial, q, self.roughness)
        if tuple(q) == ZERO:  # a sum over the whole group is invariant, and so far shorter
            group = point_group(self.source.group)
            invariant = _summed_over(group, on_sharp_body, self.generic)
            return product([sp.Rational(len(images), len(group)), self._of_sharp_body(q, invariant)])
        by_point: dict[Vector, list[Matrix]] = {}
        for matrix in images:
            by_point.setdefault(tuple(map(sp.expand, transformed(transposed(matrix), q))), []).append(matrix)
        if len(images) > 1 and self._is_generic(q) and not degree(polynomial):
            first = self._of_sharp_body(q, on_sharp_body)
            spend(len(images) * sp.count_ops(first) * _STEPS_TO_SUBSTITUTE)
            addends = [first.xreplace(dict(zip(q, point))) for point in by_point]
            return product([blur(self.roughness, q), sp.Add(*addends)])
        sums = {point: _summed_over(some, on_sharp_body, self.generic) for point, some in by_point.items()}
        return product([blur(self.roughness, q), gathered(self._of_sharp_body(*pair) for pair in sums.items())])

    def _is_generic(self, q: Vector) -> bool:
        return len({entry for entry in q if entry.is_Symbol and entry not in self.generic}) == 3
