"""Rational functions of q, the parameters and square roots.

Anything else, such as the sine of a parameter, is one more variable, which is called *opaque*. An identity between such
variables is then not used to shorten a formula, but it cannot make one wrong: whether a quotient is 0 is decided by its
value at a generic point, to some 200 digits.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.polys.polyconfig import using
from sympy.polys.rings import PolyElement

from ..shapes.hull import DIGITS, NEGLIGIBLE
from ..shapes.parameters import MAX_PARAMETERS, generic_fraction
from ..vectors import to_mp
from .budget import spend
from .square_roots import MOST_ROOTS, SquareRoots

# Past any of these three, SymPy may take minutes to factorise a polynomial.
_MOST_FACTORED = 60  # terms
_MOST_FACTORED_VARIABLES = 8
_LARGEST_FACTORED = 10**9  # whole coefficient
# Wang's algorithm lifts the factors at the best of some random points. If all of those give false factors, as SymPy's
# three often do for even powers, the lifting can take hours.
_FACTORING_TRIALS = 20
_STEPS_TO_SAMPLE = 10  # one term
_STEPS_TO_FACTORISE = 1000  # for each term
_MOST_DIVIDED = 5000  # terms times the divisor's; a longer fraction is left as it is
_LARGEST_RADICAND = 10**12  # SymPy would take long to find the squares in a larger whole number
_LARGEST_DENOMINATOR = 10**20  # of a fraction that is recognised; a generic parameter has 30 digits

Factors = Counter[PolyElement]


@dataclass(frozen=True, eq=False)
class Quotient:
    """A rational function. Its denominator stays in factors, so that adding needs no greatest common divisor."""

    algebra: "Algebra"
    numerator: PolyElement
    factors: Factors

    def __add__(self, other: "Quotient") -> "Quotient":
        if not self.numerator or not other.numerator:
            return self if self.numerator else other
        if self.factors == other.factors:
            return Quotient(self.algebra, self.numerator + other.numerator, self.factors)
        common = self.factors | other.factors
        return Quotient(self.algebra, self._over(common) + other._over(common), common)

    def _over(self, denominator: Factors) -> PolyElement:
        numerator = self.numerator
        for factor in (denominator - self.factors).elements():
            numerator = self.algebra.roots.product(numerator, factor)
        return numerator

    def __neg__(self) -> "Quotient":
        return Quotient(self.algebra, -self.numerator, self.factors)

    def __sub__(self, other: "Quotient") -> "Quotient":
        return self + -other

    def __mul__(self, other: Any) -> "Quotient":
        """Multiply by another quotient, or by a rational number."""
        if not isinstance(other, Quotient):
            return Quotient(self.algebra, self.numerator.mul_ground(sp.QQ.convert(other)), self.factors)
        factors = self.factors + other.factors if other.factors else self.factors
        return Quotient(self.algebra, self.algebra.roots.product(self.numerator, other.numerator), factors)

    def __pow__(self, power: int) -> "Quotient":
        base = self if power >= 0 else self.inverse
        return math.prod([base] * abs(power), start=self.algebra.one)

    @cached_property
    def inverse(self) -> "Quotient":
        number, factors = self.algebra.factorised(self.numerator)
        numerator = Quotient(self.algebra, self.algebra.roots.inverse(number), Counter())
        return Quotient(self.algebra, numerator._over(self.factors), factors)

    def cancelled(self) -> "Quotient":
        """Cancel the factors that divide the numerator."""
        numerator, remaining = self.numerator, Counter[PolyElement]()
        for factor in self.factors.elements():
            quotient = None if remaining[factor] else self.algebra.exact_quotient(numerator, factor)
            if quotient is None:
                remaining[factor] += 1
            else:
                numerator = quotient
        return Quotient(self.algebra, numerator, remaining)

    @property
    def size(self) -> int:
        return len(self.numerator) + sum(map(len, self.factors))

    @cached_property
    def sample(self) -> Any:
        """The value at the generic point."""
        with mp.workdps(DIGITS):
            below = (mp.fsum(self.algebra.sampled_terms(factor)) ** power for factor, power in self.factors.items())
            return mp.fsum(self.algebra.sampled_terms(self.numerator)) / mp.fprod(below)

    @property
    def is_zero(self) -> bool:
        if not self.numerator or not self.algebra.has_opaque_variable(self.numerator):
            return not self.numerator
        return sum_vanishes(self.algebra.sampled_terms(self.numerator))


def sum_vanishes(values: Sequence[Any]) -> bool:
    with mp.workdps(DIGITS):
        return bool(abs(mp.fsum(values)) <= NEGLIGIBLE * mp.fsum(map(abs, values)))


def _as_fraction(addends: Sequence[Any]) -> Any:
    """Return the sum if it is a fraction with far fewer digits than are known of it, and otherwise None."""
    if sum_vanishes(addends):
        return sp.QQ.zero
    with mp.workdps(DIGITS):
        exact = Fraction(*map(int, mp.libmp.to_rational(mp.re(mp.fsum(addends))._mpf_)))
        simple = exact.limit_denominator(_LARGEST_DENOMINATOR)
        is_equal = sum_vanishes([*addends, -mp.mpf(simple.numerator) / simple.denominator])
    return sp.QQ(simple.numerator, simple.denominator) if is_equal and abs(simple) < _LARGEST_DENOMINATOR else None


def _as_power(value: sp.Expr) -> tuple[sp.Expr, int]:
    """Write a power of a root as that root and an integer exponent."""
    if value.is_Pow and value.exp.is_Rational:
        return sp.Pow(value.base, sp.Rational(1, value.exp.q), evaluate=False), value.exp.p
    return value, 1


def irrationals(value: sp.Expr) -> set[sp.Expr]:
    """Collect the roots, sines and the like in a value, each of which may need a variable of its own."""
    if value.is_Rational or value.is_Symbol:
        return set()
    if value.is_Add or value.is_Mul or (value.is_Pow and value.exp.is_Integer):
        return set().union(*map(irrationals, value.args))
    return {_as_power(value)[0]} | (irrationals(value.base) if value.is_Pow else set())


class Algebra:
    """The field of rational functions that holds some expressions, and all that is made from them.

    leading: the symbols by which a formula is collected. generic: a value in no simple relation to any other number,
    for those symbols that must keep within a range.
    """

    def __init__(
        self, expressions: Iterable[sp.Expr], leading: Sequence[sp.Symbol], generic: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        distinct = set(map(sp.S, expressions))
        others = set().union(*(value.free_symbols for value in distinct)) - set(leading)
        symbols = [*leading, *sorted(others, key=sp.default_sort_key)]
        self.leading_count, self._symbol_count = len(leading), len(symbols)
        self._generic = {
            symbol: generic.get(symbol, generic_fraction(MAX_PARAMETERS + k)) for k, symbol in enumerate(symbols)
        }
        size = len(symbols) + len(set().union(*map(irrationals, distinct))) + MOST_ROOTS
        self.ring = sp.ring([f"v{k}" for k in range(size)], sp.QQ)[0]
        self.roots = SquareRoots(self.ring)
        self.meanings: list[sp.Expr] = [sp.S.One] * size  # of the ring's variables
        self._samples: list[Any] = [1] * size
        self._opaque_count = 0
        self.zero, self.one = (Quotient(self, polynomial, Counter()) for polynomial in (self.ring.zero, self.ring.one))
        self._known = {symbol: self._new_variable(index, symbol) for index, symbol in enumerate(symbols)}
        self.factorised = cache(self._factorised)
        self.printed: dict[PolyElement, sp.Expr] = {}  # factors recur in many terms

    def __call__(self, value: sp.Expr) -> Quotient:
        value = sp.S(value)
        if value not in self._known:
            self._known[value] = self._converted(value)
        return self._known[value]

    def _converted(self, value: sp.Expr) -> Quotient:
        if value.is_Rational:
            return self.one * value
        if value.is_Add:
            return sum(map(self, value.args), self.zero)
        if value.is_Mul:
            return math.prod(map(self, value.args), start=self.one).cancelled()
        if value.is_Pow and value.exp.is_Integer:
            return self(value.base) ** int(value.exp)
        atom, power = _as_power(value)
        if power != 1:
            return self(atom) ** power
        is_square_root = value is sp.I or (value.is_Pow and value.exp == sp.S.Half and not value.free_symbols)
        root = self._square_root(sp.S.NegativeOne if value is sp.I else value.base) if is_square_root else None
        if root is not None:
            return root
        self._opaque_count += 1
        return self._new_variable(self._symbol_count + self._opaque_count - 1, value.doit(deep=False))

    def _new_variable(self, index: int, meaning: sp.Expr) -> Quotient:
        self.meanings[index] = meaning
        with mp.workdps(DIGITS):
            self._samples[index] = to_mp(meaning.xreplace(self._generic))
        return Quotient(self, self.ring.gens[index], Counter())

    def _square_root(self, radicand: sp.Expr) -> Quotient | None:
        """Return a square root within the field, or None if it must be a variable like any other."""
        square = self(radicand)
        if square.factors or not self.roots.is_number(square.numerator):
            return None
        if (known := self.roots.known_root(square.numerator)) is not None:
            root = Quotient(self, known, Counter())
            with mp.workdps(DIGITS):
                principal = mp.sqrt(square.sample)
                return root if abs(root.sample - principal) <= abs(root.sample + principal) else -root
        content = sp.QQ.to_sympy(square.numerator.content())
        if len(self.roots.squares) == MOST_ROOTS or content.p * content.q > _LARGEST_RADICAND:
            return None
        outside = sp.sqrt(content).as_coeff_Mul()[0]  # so that what is under the root has small whole coefficients
        inside = (square * outside**-2).numerator
        self.roots.squares.append(inside)
        meaning = sp.sqrt(inside.as_expr(*self.meanings))
        return self._new_variable(self.ring.ngens - len(self.roots.squares), meaning) * outside

    def has_opaque_variable(self, polynomial: PolyElement) -> bool:
        return any(any(monomial[self._symbol_count : -MOST_ROOTS]) for monomial in polynomial)

    def simplified(self, polynomial: PolyElement) -> PolyElement:
        """Replace each coefficient in opaque variables whose value is a plain fraction, such as 0, by that fraction."""
        if not self.has_opaque_variable(polynomial):
            return polynomial
        count, result = self._symbol_count, self.ring.zero
        coefficients: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = {}
        for monomial, number in polynomial.items():
            powers = (*monomial[:count], *[0] * (self.ring.ngens - count))
            coefficients.setdefault(powers, {})[(*[0] * count, *monomial[count:])] = number
        for powers, terms in coefficients.items():
            coefficient = self.ring(terms)
            fraction = _as_fraction(self.sampled_terms(coefficient)) if len(terms) > 1 else None
            result += (coefficient if fraction is None else self.ring(fraction)).mul_monom(powers)
        return result

    def sampled_terms(self, polynomial: PolyElement) -> list[Any]:
        spend(len(polynomial) * _STEPS_TO_SAMPLE)
        with mp.workdps(DIGITS):
            return [
                mp.fprod(x**n for x, n in zip(self._samples, monomial) if n)
                * coefficient.numerator
                / coefficient.denominator
                for monomial, coefficient in polynomial.items()
            ]

    def _leading_number(self, polynomial: PolyElement) -> PolyElement:
        """Return the coefficient, with its square roots, of the highest term in the other variables."""
        highest = polynomial.leading_expv()[:-MOST_ROOTS]
        none = (0,) * len(highest)
        return self.ring({none + key[-MOST_ROOTS:]: a for key, a in polynomial.items() if key[:-MOST_ROOTS] == highest})

    def _factorised(self, polynomial: PolyElement) -> tuple[PolyElement, Factors]:
        """Factorise into a number and factors whose leading terms have no square root, so that they can divide."""
        number = self._leading_number(polynomial)
        monic = self.roots.product(polynomial, self.roots.inverse(number))
        common = tuple(map(min, zip(*monic)))
        factors = Counter({variable: power for variable, power in zip(self.ring.gens, common) if power})
        rest = monic.quo_term((common, sp.QQ.one))
        is_linear = any(_occurs_alone(rest, index) for index in range(self.ring.ngens - MOST_ROOTS))
        if is_linear or len(rest) == 1 or not _is_quick_to_factorise(rest):
            content, primitive = rest.primitive()
            listed = [(primitive, 1)] * (primitive != 1)
        else:
            content, listed = _factor_list(rest)
        return number.mul_ground(content), factors + Counter(dict(listed))

    def exact_quotient(self, numerator: PolyElement, factor: PolyElement) -> PolyElement | None:
        if any(degree < needed for degree, needed in zip(numerator.degrees(), factor.degrees()[:-MOST_ROOTS])):
            return None
        if len(numerator) * len(factor) > _MOST_DIVIDED:
            return None
        spend(len(numerator) * len(factor))
        quotient, remainder = numerator.div(factor)
        return None if self.roots.reduced(remainder) else self.roots.reduced(quotient)


def _occurs_alone(polynomial: PolyElement, index: int) -> bool:
    """Return whether this variable occurs only linearly, times a number, so that the polynomial is irreducible."""
    holding = [monomial[:-MOST_ROOTS] for monomial in polynomial if monomial[index]]
    return bool(holding) and all(sum(monomial) == 1 for monomial in holding)


def _is_quick_to_factorise(polynomial: PolyElement) -> bool:
    if len(polynomial) > _MOST_FACTORED or sum(map(bool, polynomial.degrees())) > _MOST_FACTORED_VARIABLES:
        return False
    return bool(polynomial.primitive()[1].max_norm() <= _LARGEST_FACTORED)


def _factor_list(polynomial: PolyElement) -> tuple[Any, list[tuple[PolyElement, int]]]:
    """Factorise in a ring of only the variables that occur, which is much quicker."""
    spend(len(polynomial) * _STEPS_TO_FACTORISE)
    ring = polynomial.ring
    used = ring.clone(symbols=tuple(symbol for symbol, degree in zip(ring.symbols, polynomial.degrees()) if degree))
    with using(eez_number_of_configs=_FACTORING_TRIALS):
        content, factors = polynomial.set_ring(used).factor_list()
    return content, [(factor.set_ring(ring), power) for factor, power in factors]
