"""The product of two harmonics as a sum of harmonics (paper 4.5), through Gaunt coefficients."""

import math
from fractions import Fraction

from ..core import checks
from ..numerics.basis import MAX_ORDER, Key, checked_key, coefficients, count


def _wigner_3j(a: int, b: int, c: int, m_a: int, m_b: int) -> float:
    """Compute a Wigner 3j symbol by Racah's sum, in integers so that its alternating terms lose no digits."""
    m_c, f = -m_a - m_b, math.factorial
    terms = (
        (-1) ** k * math.comb(a + b - c, k) * math.comb(a - b + c, a - m_a - k) * math.comb(b + c - a, b + m_b - k)
        for k in range(min(a + b - c, a - m_a, b + m_b) + 1)
    )
    total = sum(terms)
    spread = math.prod(f(l + m) * f(l - m) for l, m in ((a, m_a), (b, m_b), (c, m_c)))
    square = Fraction(total**2 * spread, f(a + b + c + 1) * f(a + b - c) * f(a - b + c) * f(b + c - a))
    return math.sqrt(square) * (-1 if (total < 0) != ((a - b - m_c) % 2 == 1) else 1)


def product_coefficient(l: int, l1: int, l2: int, index: int = 0, index1: int = 0, index2: int = 0) -> float:
    """Return the weight of one harmonic in the product of two others, D = ∮ J_l·J_l1·J_l2 dΩ.

    Args:
        l: The order of the harmonic. D is 0 if this order has none.
        l1: The order of the first factor.
        l2: The order of the second factor.
        index: Which harmonic of the order l, counted from 0.
        index1: Which harmonic of the order l1.
        index2: Which harmonic of the order l2.
    """
    first, second = coefficients(l1, index1), coefficients(l2, index2)
    if not count(checks.whole("l", l, 0, MAX_ORDER)):
        return 0.0
    third = coefficients(l, index)
    l, l1, l2 = int(l), int(l1), int(l2)
    if not abs(l1 - l2) <= l <= l1 + l2 or (l + l1 + l2) % 2:
        return 0.0
    scale = math.sqrt((2 * l + 1) * (2 * l1 + 1) * (2 * l2 + 1) / (4 * math.pi)) * _wigner_3j(l1, l2, l, 0, 0)
    terms = (
        b1 * b2 * third[-m1 - m2] * _wigner_3j(l1, l2, l, m1, m2)
        for m1, b1 in first.items()
        for m2, b2 in second.items()
        if -m1 - m2 in third
    )
    return scale * sum(terms, 0j).real


def product(l1: int, l2: int, index1: int = 0, index2: int = 0) -> dict[Key, float]:
    """Expand the product of two harmonics, J_l1·J_l2 = Σ D·J_l.

    Args:
        l1: The order of the first.
        l2: The order of the second.
        index1: Which harmonic of the order l1, counted from 0.
        index2: Which harmonic of the order l2.

    Returns:
        {(l, index): D}.
    """
    (l1, index1), (l2, index2) = checked_key(l1, index1), checked_key(l2, index2)
    return {
        (l, index): product_coefficient(l, l1, l2, index, index1, index2)
        for l in range(abs(l1 - l2), checks.whole("l1 + l2", l1 + l2, 0, MAX_ORDER) + 1, 2)
        for index in range(count(l))
    }
