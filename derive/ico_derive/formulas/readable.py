"""Simplification of a formula for printing. Each step keeps its value, to 20 digits at least."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

from ..vectors import to_mp
from .algebra import Algebra, Quotient, irrationals
from .identification import RADICANDS, identified
from .square_roots import MOST_ROOTS
from .tidy import expression, product, tidied

_MOST_OPERATIONS = 200  # in a number; a longer one would not get short enough to repay the work
_SHORT = 12  # operations in a number that needs no shorter form
_RECOGNISED_DIGITS, _GUARD_DIGITS = 60, 20  # a form must match this many digits; long sums may lose the others
_MOST_PRINTED = 60  # operations in a number; a longer one says less to a reader than its digits do
_PRINTED_DIGITS = 20
_WORKING_DIGITS = 100  # at most, in a sum that cancels; this is SymPy's own default
_LARGEST_CONTENT = 10**12  # SymPy would take long to find the squares in a larger whole number


def _is_real_square_root(number: sp.Expr) -> bool:
    return bool(number.is_Pow and number.exp == sp.S.Half and number.base.is_positive)


def _is_radical(number: sp.Expr) -> bool:
    """Return whether a number is irrational, and made of fractions and real square roots."""
    if number.free_symbols or number.is_Rational:
        return False
    return all(map(_is_real_square_root, irrationals(number)))


def _root_of(square: Quotient) -> sp.Expr | None:
    """Return a square root with integer coefficients under it, and their square factors in front."""
    content, primitive = square.numerator.primitive()
    fraction = sp.QQ.to_sympy(content)
    if fraction.p * fraction.q > _LARGEST_CONTENT:
        return None
    outside, root = sp.sqrt(fraction).as_coeff_Mul()
    return product([outside, sp.sqrt(sp.expand(root**2 * primitive.as_expr(*square.algebra.meanings)))])


@lru_cache(maxsize=4096)
def reduced(number: sp.Expr) -> sp.Expr:
    """Shorten a number in square roots, such as √(10 + 2√5)/4. Anything else is returned as it is."""
    if not _is_radical(number) or sp.count_ops(number) > _MOST_OPERATIONS:
        return number
    algebra = Algebra([number], [], {})
    exact = algebra(number)
    if exact.factors or algebra.has_opaque_variable(exact.numerator):
        return number
    candidates = [expression(exact)]
    if algebra.roots.squares:  # the number is a + b·root, and b·root may be shorter as one root
        last = algebra.ring.ngens - min(len(algebra.roots.squares), MOST_ROOTS)
        with_root = algebra.ring({powers: a for powers, a in exact.numerator.items() if powers[last]})
        rooted = Quotient(algebra, with_root, exact.factors)
        if with_root and (root := _root_of(rooted * rooted)) is not None:
            candidates.append(expression(exact - rooted) + (root if rooted.sample > 0 else -root))
    return min([*candidates, number], key=sp.count_ops)


def _rebuilt(formula: Any, tidy_product: Callable[[list[sp.Expr]], sp.Expr]) -> Any:
    """Rebuild a formula from the leaves up, with each product made anew from its factors."""
    if isinstance(formula, sp.MatrixBase):
        return formula.applyfunc(lambda entry: _rebuilt(entry, tidy_product))
    if not formula.args:
        return formula
    parts = [_rebuilt(part, tidy_product) for part in formula.args]
    if formula.is_Mul:
        return tidy_product(parts)
    return formula if parts == list(formula.args) else formula.func(*parts)


def _with_content_apart(factor: sp.Expr) -> list[sp.Expr]:
    """Split off an integer factor that the terms of a sum share, as they may once radicals are reduced."""
    base, power = factor.as_base_exp()
    content, primitive = base.primitive() if base.is_Add and power.is_Integer else (sp.S.One, base)
    return [content**power, primitive**power] if content.is_Integer and content > 1 else [factor]


def _with_one_radical(factors: list[sp.Expr]) -> sp.Expr:
    factors = [part for factor in factors for part in _with_content_apart(factor)]
    numbers, others = sp.sift(factors, lambda factor: bool(factor.is_Rational) or _is_radical(factor), binary=True)
    before = product(factors)
    if not any(map(_is_radical, numbers)):
        return before
    return min(before, product([reduced(product(numbers)), *others]), key=sp.count_ops)


def with_reduced_radicals(formula: Any) -> Any:
    if isinstance(formula, sp.Expr) and not formula.is_Matrix and _is_radical(formula):
        return reduced(formula)
    return _rebuilt(formula, _with_one_radical)


def _denominator_degree(term: sp.Expr) -> int:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(term))
    return -sum(power for base, power in powers if base.free_symbols and power.is_negative)


def _with_sincs(factors: list[sp.Expr]) -> sp.Expr:
    """Rewrite sin x as x·sinc x, where that cancels a divisor."""
    result = product(factors)
    for sine, power in (factor.as_base_exp() for factor in factors):
        if isinstance(sine, sp.sin) and power.is_Integer and power > 0:
            angle = sine.args[0]
            candidate = product([result / sine**power, sp.factor_terms(angle) ** power, sp.sinc(angle) ** power])
            if _denominator_degree(candidate) <= _denominator_degree(result) - power:
                result = candidate
    return result


def _is_long_number(part: sp.Basic) -> bool:
    return bool(part.is_number and not part.is_Atom and sp.count_ops(part) > _MOST_PRINTED)


def recognised(number: sp.Expr) -> sp.Expr:
    """Return a short form of a positive number that the algebra has left long, if its digits show one."""
    if not number.is_number or sp.count_ops(number) <= _SHORT:
        return number
    with mp.workdps(_RECOGNISED_DIGITS + _GUARD_DIGITS):
        value = mp.re(to_mp(number))
    found = (identified(value, _RECOGNISED_DIGITS, radicand) for radicand in RADICANDS if value > 0)
    return min([number, *filter(None, found)], key=sp.count_ops)


def _digits_of(number: sp.Expr) -> sp.Expr:
    """Evaluate a number. What rounding leaves of a zero shrinks with more digits; a small value does not."""
    coarse = number.n(_PRINTED_DIGITS, maxn=_WORKING_DIGITS).as_real_imag()
    fine = number.n(2 * _PRINTED_DIGITS, maxn=2 * _WORKING_DIGITS).as_real_imag()
    real, imaginary = (
        0 if abs(float(better)) < abs(float(part)) / 2 else part for part, better in zip(coarse, fine, strict=True)
    )
    return real + sp.I * imaginary


def _with_digits(formula: Any) -> Any:
    """Put digits in place of each number that is too long to read."""
    if isinstance(formula, sp.MatrixBase):
        return formula.applyfunc(_with_digits)
    if _is_long_number(formula):
        return _digits_of(formula)
    parts = [part if part.is_Atom else _with_digits(part) for part in formula.args]
    if formula.is_Add or formula.is_Mul:
        numbers, others = sp.sift(parts, lambda part: bool(part.is_number), binary=True)
        if len(numbers) > 1 and _is_long_number(together := formula.func(*numbers, evaluate=False)):
            parts = [_digits_of(together), *others]
    return formula if parts == list(formula.args) else formula.func(*parts)


def readable(formula: Any) -> Any:
    """Reduce a formula's radicals, use digits for very long numbers, and write sincs where it has them."""
    formula = _with_digits(with_reduced_radicals(sp.S(formula)))
    return _with_sincs(list(formula.args)) if formula.is_Mul else formula


def simplified(value: sp.Expr, generic: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return the shorter of an expression's original and factored forms, each made readable."""
    if not value.free_symbols or sp.count_ops(value) > _MOST_OPERATIONS:
        return readable(value)
    return min(readable(tidied(value, generic)), readable(value), key=sp.count_ops)


def _degree(polynomial: sp.Expr, variables: Collection[sp.Symbol]) -> int:
    if polynomial.is_Add or polynomial.is_Mul:
        degrees = [_degree(part, variables) for part in polynomial.args]
        return max(degrees) if polynomial.is_Add else sum(degrees)
    if polynomial.is_Pow and polynomial.exp.is_Integer:
        return _degree(polynomial.base, variables) * int(polynomial.exp)
    return int(polynomial in variables)


def ordered_terms(formula: sp.Expr, variables: Collection[sp.Symbol] = ()) -> list[sp.Expr]:
    """List a formula's terms. Those of a polynomial in the variables run from the lowest degree up."""
    terms = formula.as_ordered_terms() if formula.is_Add else [formula]
    if variables and formula.is_polynomial(*variables):
        return sorted(terms, key=lambda term: _degree(term, variables))
    return list(terms)


def joined(terms: list[str]) -> str:
    """Join printed terms into one sum."""
    first, *others = terms
    return " ".join([first, *(f"- {term[1:].lstrip()}" if term.startswith("-") else f"+ {term}" for term in others)])
