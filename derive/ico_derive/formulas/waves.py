"""Conversion of phase terms to a formula. Opposite phases with matching coefficients become a sine or a cosine."""

from collections.abc import Sequence
from dataclasses import dataclass

import mpmath as mp
import sympy as sp

from ..kernels.simplex import RATE
from ..shapes.hull import DIGITS
from .algebra import Quotient, sum_vanishes
from .phase_terms import PhaseTerm
from .tidy import expression, gathered, product, sum_expression

_CLOSE = 1e-12  # of a phase; two that differ by more need no exact comparison


@dataclass(frozen=True)
class Pair:
    term: PhaseTerm
    sign: int  # of the coefficient at the opposite phase, over this one's; 0 if it has no such partner


def _partner_sign(one: PhaseTerm, other: PhaseTerm) -> int:
    is_near = abs(one.phase.sample + other.phase.sample) <= _CLOSE * abs(one.phase.sample)
    if one.order != other.order or not is_near or not (one.phase + other.phase).is_zero:
        return 0
    ours, theirs = ([addend.sample for addend in term.addends] for term in (one, other))
    with mp.workdps(DIGITS):
        return next((sign for sign in (1, -1) if sum_vanishes([*ours, *(-sign * value for value in theirs)])), 0)


def paired(terms: Sequence[PhaseTerm]) -> list[Pair]:
    remaining, pairs = list(terms), []
    while remaining:
        term = remaining.pop(0)
        signs = ((other, _partner_sign(term, other)) for other in remaining if not term.phase.is_zero)
        partner, sign = next(((other, sign) for other, sign in signs if sign), (None, 0))
        remaining = [other for other in remaining if other is not partner]
        pairs.append(Pair(term, sign))
    return pairs


def all_have_partners(pairs: Sequence[Pair]) -> bool:
    return all(pair.sign or pair.term.phase.is_zero for pair in pairs)


def _angle(phase: Quotient) -> sp.Expr:
    value = 2 * sp.pi * expression(phase)
    return sp.expand_mul(value) if value.has(sp.I) else value


def wave(phase: Quotient) -> sp.Expr:
    return sp.exp(RATE / (2 * sp.pi) * _angle(phase))


def wave_difference(step: Quotient) -> sp.Expr:
    """Return wave(-step/2) - wave(step/2)."""
    return -RATE / sp.pi * sp.sin(_angle(step * sp.S.Half))


def _oscillation(pair: Pair) -> sp.Expr:
    """Return wave(t) + sign·wave(-t)."""
    if not pair.sign:
        return wave(pair.term.phase)
    angle = _angle(pair.term.phase)
    return 2 * sp.cos(angle) if pair.sign > 0 else RATE / sp.pi * sp.sin(angle)


def coefficient(term: PhaseTerm) -> sp.Expr:
    return product([RATE**-term.order, sum_expression(term.addends)])


def formula(pairs: Sequence[Pair]) -> sp.Expr:
    by_oscillation: dict[sp.Expr, list[sp.Expr]] = {}
    for pair in pairs:
        number, oscillation = _oscillation(pair).as_independent(sp.sin, sp.cos, sp.exp, as_Add=False)
        by_oscillation.setdefault(oscillation, []).append(product([number, coefficient(pair.term)]))
    return gathered(product([gathered(factors), oscillation]) for oscillation, factors in by_oscillation.items())
