"""Polynomial modulations, as derivatives of the first tetrahedron's transform (paper 3.4.2).

A factor x acts on the transform as (1/RATE)·∂/∂qx. A special case is a formula only on its own plane, so it cannot be
differentiated across that. The general case is differentiated instead, and the limit is taken afterwards.
A form is a linear function of q, held as its three coefficients.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import sympy as sp

from ..kernels.simplex import RATE
from ..vectors import Powers, Vector, dot, scaled
from . import integrals
from .angles import RATIONAL
from .integrals import GENERAL, number_in_constants
from .symbols import Q

Divisors = frozenset[tuple[Vector, int]]  # each form d, and the power of RATE·(d·q) that divides
Terms = dict[tuple[Vector, Divisors], Any]  # by the point v and the divisors: the number before wave(v·q)/divisors

_AXES = tuple(tuple(RATIONAL.convert(int(row == column)) for column in range(3)) for row in range(3))


def _gathered(addends: Iterable[tuple[Vector, Counter[Vector], Any]]) -> Terms:
    terms: Terms = {}
    for point, divisors, number in addends:
        key = point, frozenset((+divisors).items())
        terms[key] = terms.get(key, RATIONAL.zero) + number
    return {key: number for key, number in terms.items() if number}


def _form(linear: sp.Expr) -> Vector:
    return tuple(number_in_constants(sp.diff(linear, component)) for component in Q)


def _normalised(form: Vector) -> tuple[Any, Vector]:
    """Split a form into a number and the rest. The coefficient that becomes 1 is one that no angle makes 0."""
    number = form[1] or form[0] or form[2]
    return number, scaled(form, 1 / number)


def _multiplied_out(formula: sp.Expr) -> list[sp.Expr]:
    """List a formula's terms. Unlike SymPy's `expand`, this leaves the divisors as they are."""
    if formula.is_Add:
        return [term for part in formula.args for term in _multiplied_out(part)]
    if formula.is_Mul:
        return [sp.Mul(*factors) for factors in itertools.product(*map(_multiplied_out, formula.args))]
    return [formula]


@cache
def _general_case() -> Terms:
    """Multiply out case II.1, into a wave for each corner over three of the six edges' phases."""
    addends = []
    for term in _multiplied_out(integrals.written_out(integrals.cases()[GENERAL].transform)):
        phase, divisors, constant, number = sp.S.Zero, Counter[Vector](), sp.S.One, RATIONAL.one
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, sp.exp):
                phase += sp.expand(factor.exp / RATE)
            elif factor.has(*Q):
                scale, form = _normalised(_form(1 / factor))
                divisors[form] += 1
                constant, number = constant * RATE, number / scale
            else:
                constant *= factor
        addends.append((_form(phase), divisors, number * number_in_constants(constant)))
    return _gathered(addends)


def _derivative(terms: Terms, direction: Vector) -> Terms:
    """Differentiate along the direction, and divide by RATE."""
    along = cache(lambda form: dot(form, direction))

    def addends() -> Iterator[tuple[Vector, Counter[Vector], Any]]:
        for (point, frozen), number in terms.items():
            divisors = Counter(dict(frozen))
            yield point, divisors, number * along(point)
            for form, power in frozen:
                yield point, divisors + Counter([form]), -power * number * along(form)

    return _gathered(addends())


def _limit(terms: Terms, case: str) -> Terms:
    """Take the limit as q approaches the case.

    At a distance ε, the divisors that vanish there give a term the factor 1/εⁿ. The poles cancel in the sum, since the
    transform is smooth. So a term leaves the nth Taylor coefficient of its other factors.
    """
    condition, approach = integrals.conditions()[case], integrals.approach(case)
    direction = tuple(number_in_constants(approach.get(component, sp.S.Zero)) for component in Q)
    columns = list(zip(*(_form(component.subs(condition)) for component in Q)))
    on_case = cache(lambda form: tuple(dot(form, column) for column in columns))
    by_order: dict[int, list[tuple[Vector, Counter[Vector], Any]]] = {}
    for (point, divisors), number in terms.items():
        poles = Counter({form: power for form, power in divisors if not any(on_case(form))})
        residue = math.prod((dot(form, direction) ** -power for form, power in poles.items()), start=number)
        by_order.setdefault(poles.total(), []).append((point, Counter(dict(divisors)) - poles, residue))
    total: Terms = {}
    for order in reversed(range(max(by_order) + 1)):  # Horner's rule, for the nth derivative over n!
        total = {key: number / (order + 1) for key, number in _derivative(total, direction).items()}
        carried = ((point, Counter(dict(divisors)), number) for (point, divisors), number in total.items())
        total = _gathered([*carried, *by_order.get(order, [])])

    def restricted() -> Iterator[tuple[Vector, Counter[Vector], Any]]:
        for (point, divisors), number in total.items():
            forms = Counter[Vector]()
            for form, power in divisors:
                scale, normalised = _normalised(on_case(form))
                forms[normalised] += power
                number /= scale**power
            yield on_case(point), forms, number

    return _gathered(restricted())


@cache
def moment(powers: Powers, case: str) -> Terms:
    """Return the transform of x^m y^n z^p over the tetrahedron, in the named case and for any angles."""
    terms = _general_case()
    for axis, power in zip(_AXES, powers):
        for _ in range(power):
            terms = _derivative(terms, axis)
    return terms if case == GENERAL else _limit(terms, case)
