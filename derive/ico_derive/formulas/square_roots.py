"""Exact arithmetic with nested square roots, such as those in an icosahedron's vertices.

Each root is a variable of a polynomial ring, with the rule that its square is a polynomial in the earlier roots.
A root that the earlier ones already give is not added, so equal numbers are equal polynomials. SymPy's own number
fields do this too, but take seconds to set up, and print in powers of one primitive element.
"""

from typing import Any

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from .budget import spend

MOST_ROOTS = 5  # each doubles the terms in a number


class SquareRoots:
    """A tower of square roots. They are the last variables of the ring, with the earliest root last of all."""

    def __init__(self, ring: PolyRing) -> None:
        self.ring = ring
        self.squares: list[PolyElement] = []

    def variable(self, level: int) -> PolyElement:
        return self.ring.gens[-1 - level]

    def is_number(self, polynomial: PolyElement) -> bool:
        return not any(any(monomial[:-MOST_ROOTS]) for monomial in polynomial)

    def _by_power(self, polynomial: PolyElement, level: int) -> dict[int, PolyElement]:
        """Return the coefficient of each power of one root."""
        index, found = self.ring.ngens - 1 - level, {}
        for monomial, coefficient in polynomial.items():
            if monomial[index] not in found:
                found[monomial[index]] = self.ring.zero
            found[monomial[index]][(*monomial[:index], 0, *monomial[index + 1 :])] = coefficient
        return found

    def reduced(self, polynomial: PolyElement) -> PolyElement:
        """Reduce a polynomial so that no root has a power above 1."""
        for level in reversed(range(len(self.squares))):
            if any(monomial[-1 - level] > 1 for monomial in polynomial):
                spend(len(polynomial))
                root, square = self.variable(level), self.squares[level]
                layers = self._by_power(polynomial, level).items()
                polynomial = sum(
                    (coefficient * square ** (n // 2) * root ** (n % 2) for n, coefficient in layers), self.ring.zero
                )
        return polynomial

    def product(self, one: PolyElement, other: PolyElement) -> PolyElement:
        spend(len(one) * len(other))
        return self.reduced(one * other)

    def _halves(self, number: PolyElement, level: int) -> tuple[PolyElement, PolyElement]:
        """Return a and b in number = a + b·root."""
        layers = self._by_power(number, level)
        return layers.get(0, self.ring.zero), layers.get(1, self.ring.zero)

    def inverse(self, number: PolyElement) -> PolyElement:
        """Invert a number by multiplying with one conjugate after another, until the divisor is a fraction."""
        numerator = self.ring.one
        for level in reversed(range(len(self.squares))):
            a, b = self._halves(number, level)
            if b:
                conjugate = a - b * self.variable(level)
                numerator, number = self.reduced(numerator * conjugate), self.reduced(number * conjugate)
        return numerator.quo_ground(number.LC)

    def known_root(self, number: PolyElement, count: int | None = None) -> PolyElement | None:
        """Return one of a number's two square roots, if the first `count` roots give it."""
        level = (len(self.squares) if count is None else count) - 1
        if level < 0:
            value = _rational_root(number.LC)
            return None if value is None else self.ring(value)
        a, b = self._halves(number, level)
        square, root = self.squares[level], self.variable(level)
        if not b:
            if (plain := self.known_root(a, level)) is not None:
                return plain
            factor = self.known_root(self.reduced(a * self.inverse(square)), level)
            return None if factor is None else factor * root
        # If (u + v·root)² = a + b·root, then u² = (a ± √(a² - b²·square))/2.
        norm = self.known_root(self.reduced(a * a - b * b * square), level)
        for signed in () if norm is None else (norm, -norm):
            if u := self.known_root((a + signed).quo_ground(2), level):
                return self.reduced(u + b.quo_ground(2) * self.inverse(u) * root)
        return None


def _rational_root(fraction: Any) -> sp.Rational | None:
    if fraction < 0:
        return None
    (above, is_exact), (below, is_too) = (sp.integer_nthroot(n, 2) for n in (fraction.numerator, fraction.denominator))
    return sp.Rational(above, below) if is_exact and is_too else None
