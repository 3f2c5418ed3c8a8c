"""Exact arithmetic for the icosahedron, with a zero test that always decides.

Its coordinates lie in the number field Q(sin 72°). Every transform in the paper is a sum of
exponentials of linear phases, with rational functions of q, i and π over that field as coefficients.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import sympy as sp

from ..errors import require
from ..form.routine import reals

Q = reals("qx qy qz")
R = reals("x y z")
P, EPSILON = reals("p epsilon")
_I, _PI = sp.symbols("i pi_")
_ROOT = sp.sqrt(10 + 2 * sp.sqrt(5))

FIELD = sp.QQ.algebraic_field(_ROOT)
_RING = sp.ring([*Q, *R, P, EPSILON, _I, _PI], FIELD)[0]
_I_SQUARED_PLUS_ONE = _RING(_I) ** 2 + 1


@cache
def element(value: sp.Expr) -> Any:
    if value.is_Add:
        return sum(map(element, value.args), FIELD.zero)
    if value.is_Mul:
        return math.prod(map(element, value.args), start=FIELD.one)
    if value.is_Pow and value.exp.is_Integer:
        return element(value.base) ** int(value.exp)
    if value.is_Pow and value.exp.q == 2 and value.exp.p != 1:
        return element(sp.sqrt(value.base)) ** value.exp.p
    return FIELD.from_sympy(value)


def radicals(value: Any) -> sp.Expr:
    """A number of the field in its shortest form, a + b√5 ± √(c + d√5)."""
    number = element(value) if isinstance(value, sp.Expr) else value
    powers = [*map(sp.QQ.to_sympy, reversed(number.to_list())), 0, 0, 0, 0]
    even, odd = (sp.expand(powers[start] + powers[start + 2] * _ROOT**2) for start in (0, 1))
    return even + sp.sign(odd) * sp.sqrt(sp.expand(odd**2 * _ROOT**2))


@dataclass(frozen=True)
class _Fraction:
    """Denominators stay factored, so adding needs no polynomial gcd."""

    numerator: Any
    factors: Counter[Any]

    def __add__(self, other: "_Fraction") -> "_Fraction":
        common = self.factors | other.factors
        parts = (math.prod((common - f.factors).elements(), start=f.numerator) for f in (self, other))
        return _Fraction(sum(parts), common)

    def __mul__(self, other: "_Fraction") -> "_Fraction":
        return _Fraction(self.numerator * other.numerator % _I_SQUARED_PLUS_ONE, self.factors + other.factors)


_Waves = dict[Any, _Fraction]  # coefficient by phase


def _gathered(terms: list[tuple[Any, _Fraction]]) -> _Waves:
    waves: _Waves = {}
    for phase, coefficient in terms:
        waves[phase] = waves[phase] + coefficient if phase in waves else coefficient
    return {phase: coefficient for phase, coefficient in waves.items() if coefficient.numerator}


def _product(left: _Waves, right: _Waves) -> _Waves:
    return _gathered([(a + b, f * g) for a, f in left.items() for b, g in right.items()])


def _polynomial(value: sp.Expr) -> Any:
    if not value.free_symbols:
        return _RING(element(value))
    if value.is_Add or value.is_Mul:
        return (sum if value.is_Add else math.prod)(map(_polynomial, value.args))
    return _polynomial(value.base) ** int(value.exp) if value.is_Pow else _RING(value)


def _walk(value: sp.Expr) -> _Waves:
    if value.is_Add:
        return _gathered([term for part in value.args for term in _walk(part).items()])
    if value.is_Mul:
        return reduce(_product, map(_walk, value.args))
    if isinstance(value, sp.exp):
        return {_polynomial(value.exp) % _I_SQUARED_PLUS_ONE: _Fraction(_RING.one, Counter())}
    if value.is_Pow and value.free_symbols and value.exp < 0:
        base, power = _polynomial(value.base), -int(value.exp)
        return {_RING.zero: _Fraction(_RING(base.LC**-power), Counter({base.monic(): power}))}
    if value.is_Pow and value.free_symbols:
        return reduce(_product, [_walk(value.base)] * int(value.exp))
    return _gathered([(_RING.zero, _Fraction(_polynomial(value), Counter()))])


def _waves(value: sp.Expr) -> _Waves:
    return _walk(value.xreplace({sp.pi: _PI, sp.I: _I}))


def vanishes(value: sp.Expr) -> bool:
    return not _waves(sp.S(value))


def has_limit(value: sp.Expr, expected: sp.Expr) -> bool:
    """Whether value tends to expected as EPSILON → 0: every term up to order 0 of its Laurent series cancels."""
    epsilon = _RING(EPSILON)
    laurent: list[tuple[Any, _Fraction]] = []
    for phase, fraction in _waves(value - expected).items():
        pole = fraction.factors[epsilon]
        regular = fraction.factors - Counter({epsilon: pole})
        require(all(factor.subs(epsilon, 0) for factor in regular), "only ε itself vanishes with ε")
        drift = phase - phase.subs(epsilon, 0)
        series = sum(drift**order * FIELD(sp.QQ(1, math.factorial(order))) for order in range(1, pole + 1)) + _RING.one
        laurent.append((phase - drift, fraction * _Fraction(series, Counter())))
    return all(
        fraction.numerator.tail_degree(epsilon) > fraction.factors[epsilon] for fraction in _gathered(laurent).values()
    )
