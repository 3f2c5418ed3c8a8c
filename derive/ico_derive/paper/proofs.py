"""An exact test of whether a sum of waves is 0, or has a limit.

Every transform in the paper is a sum of exponentials of linear phases. Their coefficients are rational functions of q,
i and π, over some field of numbers. Waves of different phases are independent, so the test always decides.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy as sp

from ..errors import require
from .symbols import EPSILON, P, Q, R

_I, _PI = sp.symbols("i pi_")
_VARIABLES = (*Q, *R, P, EPSILON, _I, _PI)


def _with_i_squared_reduced(polynomial: Any) -> Any:
    i = polynomial.ring.gens[_VARIABLES.index(_I)]
    return polynomial % (i**2 + 1) if polynomial.degree(i) > 1 else polynomial


@dataclass(frozen=True)
class _Fraction:
    """A fraction whose denominator stays factored, so that adding needs no polynomial gcd."""

    numerator: Any
    factors: Counter[Any]

    def __add__(self, other: "_Fraction") -> "_Fraction":
        common = self.factors | other.factors
        parts = (math.prod((common - f.factors).elements(), start=f.numerator) for f in (self, other))
        return _Fraction(_with_i_squared_reduced(sum(parts)), common)

    def __mul__(self, other: "_Fraction") -> "_Fraction":
        return _Fraction(_with_i_squared_reduced(self.numerator * other.numerator), self.factors + other.factors)


_Waves = dict[Any, _Fraction]  # coefficient by phase


def _gathered(terms: list[tuple[Any, _Fraction]]) -> _Waves:
    waves: _Waves = {}
    for phase, coefficient in terms:
        waves[phase] = waves[phase] + coefficient if phase in waves else coefficient
    return {phase: coefficient for phase, coefficient in waves.items() if coefficient.numerator}


def _product(left: _Waves, right: _Waves) -> _Waves:
    return _gathered([(a + b, f * g) for a, f in left.items() for b, g in right.items()])


class Prover:
    """An exact zero test over one field. `element` converts an expression without the variables to that field."""

    def __init__(self, field: Any, element: Callable[[sp.Expr], Any]) -> None:
        self._ring, self._element = sp.ring(_VARIABLES, field)[0], element

    def _polynomial(self, value: sp.Expr) -> Any:
        if value.free_symbols.isdisjoint(_VARIABLES):
            return self._ring.ground_new(self._element(value))
        if value.is_Add or value.is_Mul:
            return (sum if value.is_Add else math.prod)(map(self._polynomial, value.args))
        if value.is_Pow:
            return self._polynomial(value.base) ** int(value.exp)
        return self._ring.gens[_VARIABLES.index(value)]

    def _walk(self, value: sp.Expr) -> _Waves:
        ring = self._ring
        if value.is_Symbol or value.free_symbols.isdisjoint(_VARIABLES):
            return _gathered([(ring.zero, _Fraction(self._polynomial(value), Counter()))])
        if value.is_Add:
            return _gathered([term for part in value.args for term in self._walk(part).items()])
        if value.is_Mul:
            return reduce(_product, map(self._walk, value.args))
        if isinstance(value, sp.exp):
            return {_with_i_squared_reduced(self._polynomial(value.exp)): _Fraction(ring.one, Counter())}
        if value.exp < 0:
            base, power = self._polynomial(value.base), -int(value.exp)
            return {ring.zero: _Fraction(ring.ground_new(base.LC**-power), Counter({base.monic(): power}))}
        return reduce(_product, [self._walk(value.base)] * int(value.exp))

    def _waves(self, value: sp.Expr) -> _Waves:
        return self._walk(sp.S(value).xreplace({sp.pi: _PI, sp.I: _I}))

    def vanishes(self, value: sp.Expr) -> bool:
        return not self._waves(value)

    def has_limit(self, value: sp.Expr, expected: sp.Expr) -> bool:
        """Tell whether value tends to expected as EPSILON → 0, from its Laurent series up to order 0."""
        ring = self._ring
        epsilon = ring.gens[_VARIABLES.index(EPSILON)]
        laurent: list[tuple[Any, _Fraction]] = []
        for phase, fraction in self._waves(value - expected).items():
            pole = fraction.factors[epsilon]
            regular = fraction.factors - Counter({epsilon: pole})
            require(all(factor.coeff_wrt(epsilon, 0) for factor in regular), "only ε itself vanishes with ε")
            drift = phase - phase.coeff_wrt(epsilon, 0)
            series = sum((drift**n * self._element(1 / sp.factorial(n)) for n in range(1, pole + 1)), ring.one)
            laurent.append((phase - drift, fraction * _Fraction(series, Counter())))
        return all(
            quotient.numerator.tail_degree(epsilon) > quotient.factors[epsilon]
            for quotient in _gathered(laurent).values()
        )
