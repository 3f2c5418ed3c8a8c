"""Conversion of quotients into SymPy expressions that are short enough to read."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement
from sympy.simplify.fu import TR8, TR2i

from .algebra import Algebra, Factors, Quotient
from .budget import spend
from .square_roots import MOST_ROOTS

_STEPS_TO_PRINT = 200  # one term, as a SymPy expression
_STEPS_TO_REWRITE = 500  # one term, from a product of sines to a sum
_MOST_ADDED = 3000  # terms that a common denominator may bring into a numerator, before they merge
_LONGER = 1.5  # one fraction reads better than several, even if it is this many times as long
_MOST_TRIGONOMETRIC = 200  # terms that products of sines and cosines may make, if they are to be tried as sums


def with_tangents(value: sp.Expr) -> sp.Expr:
    """Restore the tangents, which the parser of shape files reads as quotients."""
    return TR2i(value) if value.has(sp.sin) and value.has(sp.cos) else value


def _grouped(algebra: Algebra, polynomial: PolyElement, count: int) -> list[tuple[sp.Expr, PolyElement]]:
    """List each product of the first `count` variables with its coefficient."""
    groups: dict[tuple[int, ...], dict] = {}
    for monomial, coefficient in sorted(polynomial.items()):
        groups.setdefault(monomial[:count], {})[(0,) * count + monomial[count:]] = coefficient
    return [
        (sp.Mul(*(meaning**n for meaning, n in zip(algebra.meanings, powers) if n)), algebra.ring(terms))
        for powers, terms in groups.items()
    ]


def _number(algebra: Algebra, number: PolyElement) -> list[sp.Expr]:
    """Split a number into a fraction, the roots that all its terms have, and a sum with integer coefficients."""
    common = tuple(map(min, zip(*number)))
    content, rest = number.quo_term((common, sp.QQ.one)).primitive()
    sign = -1 if all(coefficient < 0 for coefficient in rest.values()) else 1
    roots = (meaning for meaning, n in zip(algebra.meanings, common) if n)
    return [sign * sp.QQ.to_sympy(content), *roots, (sign * rest).as_expr(*algebra.meanings)]


def _terms_as_sums(algebra: Algebra, polynomial: PolyElement) -> int:
    """Count the terms after products become sums. Each sine or cosine in a product doubles them."""
    indices = [index for index, meaning in enumerate(algebra.meanings) if isinstance(meaning, (sp.sin, sp.cos))]
    return sum(2 ** sum(monomial[index] for index in indices) for monomial in polynomial)


def _collected(algebra: Algebra, polynomial: PolyElement) -> sp.Expr:
    """Collect a polynomial by the powers of q, and within those by the other variables."""
    by_leading = _grouped(algebra, polynomial, algebra.leading_count)
    if len(by_leading) > 1:
        return sp.Add(*(sp.Mul(power, *_factors(algebra, coefficient)) for power, coefficient in by_leading))
    spend(len(polynomial) * _STEPS_TO_PRINT)
    by_all = _grouped(algebra, polynomial, algebra.ring.ngens - MOST_ROOTS)
    plain = sp.Add(*(sp.Mul(power, *_number(algebra, coefficient)) for power, coefficient in by_all))
    term_count = _terms_as_sums(algebra, polynomial)
    if len(plain.atoms(sp.sin, sp.cos)) < 2 or term_count > _MOST_TRIGONOMETRIC:
        return plain
    spend(term_count * _STEPS_TO_REWRITE)
    return min(plain, sp.factor_terms(sp.expand(TR8(plain))), key=sp.count_ops)


def _powers(algebra: Algebra, factors: Factors, sign: int) -> list[sp.Expr]:
    for factor in factors.keys() - algebra.printed.keys():
        algebra.printed[factor] = _collected(algebra, factor)
    return [algebra.printed[factor] ** (sign * power) for factor, power in factors.items()]


def _factors(algebra: Algebra, polynomial: PolyElement) -> list[sp.Expr]:
    number, factors = algebra.factorised(polynomial)
    if factors.total() == 1 and algebra.leading_count and len(_grouped(algebra, polynomial, algebra.leading_count)) > 1:
        # Dividing by the leading coefficient found no factors, and may have made every other coefficient longer.
        content, primitive = polynomial.primitive()
        if 2 * primitive.max_norm() < next(iter(factors)).max_norm():
            return [sp.QQ.to_sympy(content), _collected(algebra, primitive)]
    return [*_number(algebra, number), *_powers(algebra, factors, 1)]


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    """Multiply factors, and keep a fraction in front of a sum, over which SymPy would distribute it."""
    coefficient, rest = sp.S.One, []
    for factor in factors:
        number, other = factor.as_coeff_Mul()
        coefficient *= number
        rest.append(other)
    remainder = sp.Mul(*rest)
    if remainder.is_Add and abs(coefficient) != 1:
        return sp.Mul(coefficient, remainder, evaluate=False)
    return coefficient * remainder


def gathered(addends: Iterable[sp.Expr]) -> sp.Expr:
    """Add terms, with their common factors in front. Unlike `factor_terms`, it leaves the rest alone."""
    terms = [term.as_coeff_Mul() for term in addends if term != 0]
    if len(terms) < 2:
        return product(terms[0]) if terms else sp.S.Zero
    each = [dict(factor.as_base_exp() for factor in sp.Mul.make_args(rest)) for _, rest in terms]
    shared = [base for base in each[0] if all(powers.get(base, sp.nan).is_Rational for powers in each)]
    common = sp.Mul(*(base ** min(powers[base] for powers in each) for base in shared))
    numbers = [number for number, _ in terms]
    content = sp.Rational(math.gcd(*(number.p for number in numbers)), math.lcm(*(number.q for number in numbers)))
    return product([content, common, sp.Add(*(product([number / content, rest / common]) for number, rest in terms))])


def expression(quotient: Quotient) -> sp.Expr:
    if quotient.is_zero:
        return sp.S.Zero
    algebra = quotient.algebra
    reduced = Quotient(algebra, algebra.simplified(quotient.numerator), quotient.factors).cancelled()
    return product([*_factors(algebra, reduced.numerator), *_powers(algebra, reduced.factors, -1)])


def sum_expression(quotients: Sequence[Quotient]) -> sp.Expr:
    """Add quotients over one denominator, unless that is much longer."""
    common = Counter[PolyElement]()
    for quotient in quotients:
        common |= quotient.factors
    added = sum(
        len(addend.numerator) * math.prod(map(len, (common - addend.factors).elements())) for addend in quotients
    )
    if added <= _MOST_ADDED:
        whole = sum(quotients[1:], quotients[0]).cancelled()
        if whole.size <= _LONGER * sum(addend.size for addend in quotients):
            return expression(whole)
    return gathered(map(expression, quotients))


def _leading_powers(quotient: Quotient) -> set[tuple[int, ...]]:
    algebra = quotient.algebra
    return {monomial[: algebra.leading_count] for monomial in algebra.simplified(quotient.numerator)}


def sum_over_parts(quotients: Sequence[Quotient]) -> sp.Expr:
    """Keep each part's own term, unless they cancel for some power of q, or their sum is shorter."""
    if len(quotients) == 1:
        return expression(quotients[0])
    whole = sum(quotients[1:], quotients[0])
    if _leading_powers(whole) < set().union(*map(_leading_powers, quotients)):
        return expression(whole)
    apart = gathered(map(expression, quotients))
    may_be_shorter = len(whole.algebra.simplified(whole.numerator)) < sp.count_ops(apart)
    return min(apart, expression(whole), key=sp.count_ops) if may_be_shorter else apart


def tidied(value: sp.Expr, generic: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Rewrite a value as one quotient in factors."""
    return expression(Algebra([value], [], generic)(value))
