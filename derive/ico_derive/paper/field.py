"""Exact arithmetic for the icosahedron, whose coordinates lie in the number field Q(sin 72°)."""

import math
from functools import cache
from typing import Any

import sympy as sp

from .proofs import Prover

_ROOT = sp.sqrt(10 + 2 * sp.sqrt(5))

FIELD = sp.QQ.algebraic_field(_ROOT)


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
    """Write a number of the field in its shortest form, a + b√5 ± √(c + d√5)."""
    number = element(value) if isinstance(value, sp.Expr) else value
    powers = [*map(sp.QQ.to_sympy, reversed(number.to_list())), 0, 0, 0, 0]
    even, odd = (sp.expand(powers[start] + powers[start + 2] * _ROOT**2) for start in (0, 1))
    return even + sp.sign(odd) * sp.sqrt(sp.expand(odd**2 * _ROOT**2))


FOR_THE_ICOSAHEDRON = Prover(FIELD, element)
