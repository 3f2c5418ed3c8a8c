"""The oracle for a whole particle: the sum of its parts, at given values of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

from ..shapes.modulations import Wave
from ..shapes.parameters import by_symbol, generic_values
from ..shapes.parts import Part
from ..vectors import Vector, minus, to_mp
from .exact_parts import ExactPart
from .oracle import AXES, UNIFORM
from .polynomials import Terms

_GUARD_DIGITS = 10
_STEP_DIGITS = 12  # a step must be this much shorter again, since there may be 1e9 fringes across a range


@dataclass(frozen=True)
class Particle:
    """A particle for the oracle. A result is within 10^-digits of the magnitude, times the modulation's maximum."""

    source: tuple[Part, ...]
    values: tuple[Any, ...]  # exact numbers, or floats, which mean their binary values

    @classmethod
    def generic(cls, source: tuple[Part, ...]) -> "Particle":
        return cls(source, tuple(generic_values(source[0].parameters)))

    @classmethod
    def at_defaults(cls, source: tuple[Part, ...]) -> "Particle":
        return cls(source, tuple(parameter.value for parameter in source[0].parameters))

    @cached_property
    def known(self) -> dict[sp.Symbol, sp.Expr]:
        return by_symbol(self.source[0].parameters, self.values)

    @cached_property
    def every_part(self) -> list[ExactPart]:
        return [ExactPart(part, self.values) for part in self.source]

    @cached_property
    def parts(self) -> list[ExactPart]:
        """The parts, without those that are scaled to nothing."""
        return [part for part in self.every_part if part.volume]

    @cached_property
    def radius(self) -> float:
        return max(part.radius for part in self.every_part) or 1.0

    @cached_property
    def magnitude(self) -> float:
        """The sum of the parts' volumes times the sizes of their densities. For one plain solid, its volume."""
        return sum(part.magnitude for part in self.parts)

    def transforms(self, q: Vector, digits: int, polynomials: Sequence[Terms] = (UNIFORM,)) -> list[Any]:
        """Transform each polynomial times the density. q may be complex."""
        rows = [part.transforms(q, digits, polynomials) for part in self.parts]
        with mp.workdps(digits + _GUARD_DIGITS):
            return [mp.mpc(mp.fsum(row[k] for row in rows)) for k in range(len(polynomials))]

    def transform(self, q: Vector, digits: int, terms: Terms = UNIFORM) -> Any:
        return self.transforms(q, digits, [terms])[0]

    def value_and_gradient(self, q: Vector, digits: int) -> list[Any]:
        """Return F and ∂F/∂q along each axis. Under the integral, that derivative is a factor of -2πi·r."""
        with mp.workdps(digits + _GUARD_DIGITS):
            factors = [{powers: -2j * mp.pi} for powers in AXES]
        return self.transforms(q, digits, [UNIFORM, *factors])

    def modulated(self, q: Vector, digits: int, waves: Sequence[Wave]) -> Any:
        with mp.workdps(20):
            q_radius = 1 + self.radius * mp.fsum(abs(entry) for entry in q)
            q_radius += self.radius * mp.fsum(abs(to_mp(x.xreplace(self.known))) for wave in waves for x in wave.shift)
        with mp.workdps(digits + _GUARD_DIGITS + int(mp.log10(q_radius))):
            total = mp.mpc(0)
            for wave in (term.substituted(self.known).rounded() for term in waves):
                total += self.transform(minus([mp.mpmathify(entry) for entry in q], wave.shift), digits, wave.terms)
            return total

    def growth(self, rates: Vector) -> Any:
        """Bound the factor by which exp(rates·r) multiplies the magnitude."""
        return mp.exp(max(part.exponent(rates) for part in self.every_part)) if any(rates) else mp.mpf(1)

    def largest_value(self, waves: Sequence[Wave]) -> Any:
        """Bound a modulation within the particle, by the sum of the largest values of its terms."""
        total = mp.mpf(0)
        for wave in (term.substituted(self.known) for term in waves):
            sizes = (abs(to_mp(a)) * mp.mpf(self.radius) ** sum(powers) for powers, a in wave.polynomial.items())
            total += self.growth([to_mp(rate) for rate in wave.growth]) * mp.fsum(sizes)
        return total

    def parameter_derivatives(
        self, q: Vector, digits: int, waves: Sequence[Wave] | None = None, indices: Sequence[int] | None = None
    ) -> list[Any]:
        """Differentiate by the parameters with these indices, or by all, for |q|·radius below 1e9.

        A forward difference has so short a step that it is exact to these digits. Each part is evaluated once where it
        is, and again only for a parameter that it depends on.
        """
        step_digits, parameters = digits + _STEP_DIGITS, self.source[0].parameters
        working = digits + step_digits

        @cache
        def transform(alone: Particle) -> Any:
            return alone.transform(q, working) if waves is None else alone.modulated(q, working, waves)

        of_modulation = sp.Tuple(*(entry for wave in waves or () for entry in wave.expressions)).free_symbols
        derivatives = []
        for index in range(len(parameters)) if indices is None else indices:
            low, high = parameters[index].bounds
            step, symbol = sp.Rational(high - low) / 10**step_digits, parameters[index].symbol
            changing = [alone for alone in self._alone if symbol in of_modulation | alone.source[0].free_symbols]
            ends = [(transform(_moved(alone, index, step)), transform(alone)) for alone in changing]
            with mp.workdps(working + _GUARD_DIGITS):
                derivatives.append(mp.fsum(ahead - here for ahead, here in ends) / to_mp(step))
        return derivatives

    @cached_property
    def _alone(self) -> list["Particle"]:
        """A particle for each part by itself."""
        return [Particle((part,), self.values) for part in self.source]


@lru_cache(maxsize=256)
def _moved(particle: Particle, index: int, step: sp.Rational) -> Particle:
    values = list(particle.known.values())
    values[index] += step
    return Particle(particle.source, tuple(values))
