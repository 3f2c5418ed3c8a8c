"""Integrals over a particle whose density may be modulated: its moments, and the terms of its Taylor series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..shapes.modulations import CONSTANT, COORDINATES, UNIFORM, ZERO, Polynomial, Wave, multiply
from ..vectors import Vector, minus
from . import particle
from .algebra import Algebra
from .general_parts import GeneralPart
from .particle import SymbolicPart
from .tidy import gathered, sum_over_parts, tidied, with_tangents


def _without_complex_waves(value: sp.Expr) -> sp.Expr:
    """Rewrite complex exponentials in sines and cosines, by Euler's formula."""

    def in_real_functions(exponent: sp.Expr) -> sp.Expr:
        real, imaginary = sp.expand(exponent).as_independent(sp.I, as_Add=True)
        angle = sp.factor_terms(sp.expand(imaginary / sp.I))
        return sp.exp(real) * (sp.cos(angle) + sp.I * sp.sin(angle))

    return value.replace(sp.exp, in_real_functions)


def _short_sum(addends: Sequence[sp.Expr], generic: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Keep each part's own term, unless their sum is shorter."""
    algebra = Algebra(addends, [], generic)
    return min(sp.Add(*addends), sum_over_parts([algebra(addend) for addend in addends]), key=sp.count_ops)


@dataclass(frozen=True)
class Density:
    """The sum of the parts' densities, times the sum of the waves."""

    parts: Sequence[SymbolicPart]  # the uniform solids, whose terms may merge
    others: Sequence[GeneralPart]
    waves: Sequence[Wave]
    generic: Mapping[sp.Symbol, sp.Expr]

    def transform(self, q: Vector, factor: Polynomial) -> sp.Expr:
        """Transform the density times a polynomial."""
        polynomials = [multiply(wave.polynomial, factor) for wave in self.waves]
        particle.require_few_terms(self.parts, polynomials)
        addends = []
        for wave, polynomial in zip(self.waves, polynomials):
            shifted = tuple(map(with_tangents, minus(q, wave.shift)))
            addends += [particle.transform(self.parts, shifted, polynomial, self.generic)] if self.parts else []
            addends += [part.transform(shifted, polynomial) for part in self.others]
        return gathered(addends)

    def integral(self, factor: Polynomial) -> sp.Expr:
        """Integrate the density times a real polynomial."""
        if self.others:
            of_solids = [replace(self, others=[]).integral(factor)] if self.parts else []
            each = (replace(self, parts=[], others=[part]).transform(ZERO, factor) for part in self.others)
            addends = [*of_solids, *(tidied(_without_complex_waves(value), self.generic) for value in each)]
            return _short_sum(addends, self.generic)
        if len(self.waves) == 1 and self.waves[0].shift == ZERO:
            polynomial = multiply(self.waves[0].polynomial, factor)
            particle.require_few_terms(self.parts, [polynomial])
            return sum_over_parts(particle.integrals(self.parts, polynomial, self.generic))
        return tidied(_without_complex_waves(self.transform(ZERO, factor)), self.generic)

    def phase_integrals(self, q: Vector, highest: int) -> list[sp.Expr]:
        """Return ∫ density·(q·r)^n d³r, for n from 0 to `highest`."""
        particle.require_few_terms(self.parts, [{(highest, 0, 0): sp.S.One}])
        if list(self.waves) == [UNIFORM] and not self.others:  # the next way is right for this too, but far slower
            return [
                sum_over_parts(of_one_order)
                for of_one_order in particle.phase_integrals(self.parts, q, highest, self.generic)
            ]
        phase = {axis: component for axis, component in zip(COORDINATES.values(), q) if component != 0}
        powers: list[Polynomial] = [{CONSTANT: sp.S.One}]
        for _ in range(highest):
            powers.append(multiply(powers[-1], phase))
        return [self.integral(power) for power in reversed(powers)][::-1]  # the highest may be refused, so it is first
