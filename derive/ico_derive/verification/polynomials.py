"""Arithmetic on polynomials in three variables, with mpmath's numbers as coefficients."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import mpmath as mp

from ..shapes.modulations import CONSTANT, COORDINATES
from ..vectors import Powers, Vector

Terms = Mapping[Powers, Any]


def product(left: Terms, right: Terms) -> dict[Powers, Any]:
    result: dict[Powers, Any] = {}
    for (p, a), (r, b) in itertools.product(left.items(), right.items()):
        powers = (p[0] + r[0], p[1] + r[1], p[2] + r[2])
        result[powers] = result.get(powers, 0) + a * b
    return result


def composed(terms: Terms, matrix: Sequence[Vector], shift: Vector = (0, 0, 0)) -> Terms:
    """Write the polynomial at matrix·w + shift as one in w, by Horner's rule in each variable."""
    if terms.keys() == {CONSTANT}:
        return terms
    forms = [
        {powers: entry for powers, entry in zip([*COORDINATES.values(), CONSTANT], [*row, offset]) if entry}
        for row, offset in zip(matrix, shift)
    ]

    def substitute(some: Terms, axis: int) -> Terms:
        if axis == 3:
            return {CONSTANT: sum(some.values())}
        result: dict[Powers, Any] = {}
        for power in range(max((powers[axis] for powers in some), default=0), -1, -1):
            result = product(result, forms[axis])
            if layer := {powers: a for powers, a in some.items() if powers[axis] == power}:
                for powers, a in substitute(layer, axis + 1).items():
                    result[powers] = result.get(powers, 0) + a
        return result

    return substitute(terms, 0)


def _normal_moment(order: int, mean: Any, deviation: Any) -> Any:
    return mp.fsum(
        math.comb(order, even) * math.prod(range(even - 1, 0, -2)) * deviation**even * mean ** (order - even)
        for even in range(0, order + 1, 2)
    )


def normal_mean(terms: Terms, mean: Vector, deviation: Any) -> Terms:
    """Average the polynomial at r + ξ over a normally distributed ξ, whose mean may be complex."""
    result: dict[Powers, Any] = {}
    for powers, a in terms.items():
        for m, n, p in itertools.product(*(range(power + 1) for power in powers)):
            factors = (
                math.comb(power, left) * _normal_moment(power - left, centre, deviation)
                for power, left, centre in zip(powers, (m, n, p), mean)
            )
            result[m, n, p] = result.get((m, n, p), 0) + a * mp.fprod(factors)
    return result
