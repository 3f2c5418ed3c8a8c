"""Polynomials in x, y and z, times exponentials of linear forms. Sines and cosines are pairs of those.

One such product is called a *wave*. A part's density is a sum of waves, and so is a *modulation*, which multiplies the
density of a whole particle.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp

from ..vectors import Powers, Vector, all_to_mp, dot, plus

Polynomial = dict[Powers, sp.Expr]

MAX_DEGREE = 20
CONSTANT: Powers = (0, 0, 0)
COORDINATES: dict[str, Powers] = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
SQUARED_DISTANCE: Polynomial = {(2, 0, 0): sp.S.One, (0, 2, 0): sp.S.One, (0, 0, 2): sp.S.One}
ZERO: Vector = (sp.S.Zero,) * 3


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: dict[Powers, list[sp.Expr]] = {}
    for (p, a), (r, b) in itertools.product(left.items(), right.items()):
        terms.setdefault((p[0] + r[0], p[1] + r[1], p[2] + r[2]), []).append(a * b)
    return {powers: sp.Add(*parts) for powers, parts in terms.items()}


def degree(polynomial: Iterable[Powers]) -> int:
    return max(map(sum, polynomial), default=0)


def value_at(polynomial: Polynomial, r: Vector) -> sp.Expr:
    return sp.Add(*(a * sp.prod(x**n for x, n in zip(r, powers)) for powers, a in polynomial.items()))


class Term(NamedTuple):
    """The product x^m y^n z^p·exp(growth·r)·exp(2πi wavevector·r), perhaps times i. Its coefficient is real."""

    powers: Powers = CONSTANT
    growth: Vector = ZERO
    wavevector: Vector = ZERO
    is_imaginary: bool = False

    @property
    def has_wave(self) -> bool:
        return self.growth != ZERO or self.wavevector != ZERO


Terms = dict[Term, sp.Expr]


def product(left: Terms, right: Terms) -> Terms:
    found: dict[Term, list[sp.Expr]] = {}
    for (one, a), (other, b) in itertools.product(left.items(), right.items()):
        m, n, p = plus(one.powers, other.powers)
        growth, wavevector = plus(one.growth, other.growth), plus(one.wavevector, other.wavevector)
        term = Term((m, n, p), growth, wavevector, one.is_imaginary != other.is_imaginary)
        sign = -1 if one.is_imaginary and other.is_imaginary else 1
        found.setdefault(term, []).append(sign * a * b)
    return {term: sp.Add(*parts) for term, parts in found.items()}


@dataclass(frozen=True)
class Wave:
    """The product (real + i·imaginary)·exp(growth·r)·exp(2πi wavevector·r), with two polynomials."""

    real: Polynomial
    imaginary: Polynomial
    growth: Vector = ZERO  # per length
    wavevector: Vector = ZERO  # in cycles per length

    @property
    def polynomial(self) -> Polynomial:
        """The two polynomials as one, with complex coefficients."""
        powers = sorted({*self.real, *self.imaginary})
        return {power: self.real.get(power, 0) + sp.I * self.imaginary.get(power, 0) for power in powers}

    @property
    def shift(self) -> Vector:
        """The shift by which the exponentials turn a transform at q into that at q - shift (the shift theorem)."""
        return tuple(k - sp.I * rate / (2 * sp.pi) for k, rate in zip(self.wavevector, self.growth))

    @property
    def expressions(self) -> list[sp.Expr]:
        return [*self.real.values(), *self.imaginary.values(), *self.growth, *self.wavevector]

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> "Wave":
        """Apply a function to each of the wave's real numbers."""
        real, imaginary = ({p: function(a) for p, a in part.items()} for part in (self.real, self.imaginary))
        return Wave(real, imaginary, tuple(map(function, self.growth)), tuple(map(function, self.wavevector)))

    def derivative(self, symbol: sp.Symbol) -> "Wave":
        """Differentiate by a parameter. The exponentials stay, and their change multiplies the polynomial."""
        rates = self.mapped(lambda number: sp.diff(number, symbol))
        axes = COORDINATES.values()
        of_exponent = {Term(axis): rate for axis, rate in zip(axes, rates.growth)}
        of_exponent |= {Term(axis, is_imaginary=True): 2 * sp.pi * rate for axis, rate in zip(axes, rates.wavevector)}
        terms = product(self._polynomial_terms(), of_exponent)
        for term, rate in rates._polynomial_terms().items():
            terms[term] = terms.get(term, 0) + rate
        real, imaginary = (
            {term.powers: a for term, a in terms.items() if a != 0 and term.is_imaginary == kind}
            for kind in (False, True)
        )
        return Wave(real, imaginary, self.growth, self.wavevector)

    def _polynomial_terms(self) -> Terms:
        real = {Term(powers): a for powers, a in self.real.items()}
        return real | {Term(powers, is_imaginary=True): a for powers, a in self.imaginary.items()}

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Wave":
        return self.mapped(lambda number: number.xreplace(values))

    def rounded(self) -> "RoundedWave":
        """Evaluate a wave that has no symbols, at mpmath's working precision."""
        powers = sorted({*self.real, *self.imaginary})
        pairs = [(self.real.get(key, 0), self.imaginary.get(key, 0)) for key in powers]
        growth, wavevector, *coefficients = all_to_mp([self.growth, self.wavevector, *pairs])
        return RoundedWave({key: mp.mpc(*pair) for key, pair in zip(powers, coefficients)}, growth, wavevector)


class RoundedWave(NamedTuple):
    """A wave in mpmath's numbers."""

    terms: dict[Powers, Any]
    growth: Vector
    wavevector: Vector

    @property
    def shift(self) -> Vector:
        return [k - 1j * rate / (2 * mp.pi) if rate else k for k, rate in zip(self.wavevector, self.growth)]

    def at(self, r: Vector) -> Any:
        polynomial = mp.fsum(a * mp.fprod(x**n for x, n in zip(r, powers)) for powers, a in self.terms.items())
        return polynomial * mp.exp(dot(self.growth, r) + 2j * mp.pi * dot(self.wavevector, r))


UNIFORM = Wave({CONSTANT: sp.S.One}, {})  # the modulation that changes nothing


def as_waves(terms: Terms) -> list[Wave]:
    """Gather the terms by their exponentials. The plain polynomial comes first."""
    waves = {(ZERO, ZERO): Wave({}, {})}
    for term, coefficient in terms.items():
        wave = waves.setdefault((term.growth, term.wavevector), Wave({}, {}, term.growth, term.wavevector))
        (wave.imaginary if term.is_imaginary else wave.real)[term.powers] = coefficient
    return [wave for wave in waves.values() if wave.polynomial]


def real_formula(waves: Iterable[Wave], r: Vector) -> sp.Expr:
    """Write a sum of waves that come in conjugate pairs in sines and cosines."""
    total = sp.S.Zero
    for wave in waves:
        angle = sp.expand(2 * sp.pi * dot(wave.wavevector, r))
        envelope = sp.exp(dot(wave.growth, r))
        for part, oscillation in (wave.real, sp.cos(angle)), (wave.imaginary, -sp.sin(angle)):
            total += sp.Add(*(term * envelope * oscillation for term in sp.Add.make_args(value_at(part, r))))
    return total
