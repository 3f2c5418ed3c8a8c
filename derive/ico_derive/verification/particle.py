"""The oracle for a whole particle: its parts as exact polyhedra, at given values of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp

from ..shapes.modulations import Wave
from ..shapes.parameters import by_symbol, generic_values
from ..shapes.parts import Part
from ..shapes.polyhedron import Polyhedron
from ..vectors import Vector, minus, to_mp
from . import oracle
from .oracle import AXES, UNIFORM, Terms

_GUARD_DIGITS = 10


class ExactPart(NamedTuple):
    density: sp.Expr
    solid: Polyhedron


@dataclass(frozen=True)
class Particle:
    """Each result is within 10^-digits of the magnitude, times the largest value of what modulates it."""

    source: tuple[Part, ...]
    values: tuple[Any, ...]  # exact numbers, or floats, which mean their binary values

    @classmethod
    def generic(cls, source: tuple[Part, ...]) -> "Particle":
        return cls(source, tuple(generic_values(source[0].family.parameters)))

    @cached_property
    def known(self) -> dict[sp.Symbol, sp.Expr]:
        return by_symbol(self.source[0].family.parameters, self.values)

    @cached_property
    def every_part(self) -> list[ExactPart]:
        return [ExactPart(part.density.xreplace(self.known), part.placed.at(self.values)) for part in self.source]

    @cached_property
    def parts(self) -> list[ExactPart]:
        """Without those that are scaled to nothing."""
        sizes = (part.placement.determinant.xreplace(self.known) for part in self.source)
        return [part for part, size in zip(self.every_part, sizes) if size != 0 and part.solid.volume]

    @cached_property
    def radius(self) -> float:
        return max(part.solid.radius for part in self.every_part) or 1.0

    @cached_property
    def magnitude(self) -> float:
        """The sum of the parts' volumes times the sizes of their densities. For one plain solid, its volume."""
        return sum(abs(float(density) * solid.volume) for density, solid in self.parts)

    def transforms(self, q: Vector, digits: int, polynomials: Sequence[Terms] = (UNIFORM,)) -> list[Any]:
        """Of each polynomial times the density. q may be complex."""
        is_complex = any(isinstance(entry, complex | mp.mpc) for entry in q)
        of_solid = oracle.complex_transforms if is_complex else oracle.transforms
        rows = [of_solid(solid, q, digits, polynomials) for _, solid in self.parts]
        with mp.workdps(digits + _GUARD_DIGITS):
            densities = [to_mp(density) for density, _ in self.parts]
            return [mp.mpc(mp.fdot(densities, (row[k] for row in rows))) for k in range(len(polynomials))]

    def transform(self, q: Vector, digits: int, terms: Terms = UNIFORM) -> Any:
        return self.transforms(q, digits, [terms])[0]

    def value_and_gradient(self, q: Vector, digits: int) -> list[Any]:
        """F, then ∂F/∂q along each axis: under the integral, that derivative is a factor of -2πi·r."""
        with mp.workdps(digits + _GUARD_DIGITS):
            slopes = [{powers: -2j * mp.pi} for powers in AXES]
        return self.transforms(q, digits, [UNIFORM, *slopes])

    def modulated(self, q: Vector, digits: int, waves: Sequence[Wave]) -> Any:
        with mp.workdps(20):
            q_radius = 1 + self.radius * mp.fsum(abs(entry) for entry in q)
            q_radius += self.radius * mp.fsum(abs(to_mp(x.xreplace(self.known))) for wave in waves for x in wave.shift)
        with mp.workdps(digits + _GUARD_DIGITS + int(mp.log10(q_radius))):
            total = mp.mpc(0)
            for wave in (term.substituted(self.known) for term in waves):
                shifted = minus([mp.mpmathify(entry) for entry in q], [to_mp(entry) for entry in wave.shift])
                shifted = [entry if mp.im(entry) else mp.re(entry) for entry in shifted]
                terms = {powers: to_mp(a) for powers, a in wave.polynomial.items()}
                total += self.transform(shifted, digits, terms)
            return total

    def largest_value(self, waves: Sequence[Wave]) -> Any:
        """Of a modulation: the sum over its terms of the most that each can be within the particle."""
        total = mp.mpf(0)
        for wave in (term.substituted(self.known) for term in waves):
            rates = [to_mp(rate) for rate in wave.growth]
            exponent = max(mp.fdot(rates, point) for part in self.every_part for point in part.solid.points())
            sizes = (abs(to_mp(a)) * mp.mpf(self.radius) ** sum(powers) for powers, a in wave.polynomial.items())
            total += mp.exp(exponent) * mp.fsum(sizes)
        return total

    def parameter_derivative(self, q: Vector, digits: int, index: int, waves: Sequence[Wave] | None = None) -> Any:
        """By a central difference with so short a step that it is exact to these digits, for |q|·radius below 1e9."""
        low, high = self.source[0].family.parameters[index].bounds
        step = sp.Rational(high - low) / 10**digits
        ends = (_moved(self, index, sign * step) for sign in (1, -1))
        ahead, behind = (
            end.transform(q, 2 * digits) if waves is None else end.modulated(q, 2 * digits, waves) for end in ends
        )
        with mp.workdps(2 * digits):
            return (ahead - behind) / (2 * to_mp(step))

    def parameter_derivatives(self, q: Vector, digits: int) -> list[Any]:
        return [self.parameter_derivative(q, digits, index) for index in range(len(self.values))]


@lru_cache(maxsize=64)
def _moved(particle: Particle, index: int, step: sp.Rational) -> Particle:
    values = list(particle.known.values())
    values[index] += step
    return Particle(particle.source, tuple(values))
