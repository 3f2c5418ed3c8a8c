"""A parser of exact numbers and densities from a user's text, by a whitelist. Nothing is evaluated as code."""

import ast
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation

import sympy as sp

from ico_common.errors import InputError
from ico_common.text import expression_tree, plain_expression, suggestion, variable_names, why_unreadable

from ..vectors import Vector, scaled
from . import functions
from .functions import MAX_DIGITS, MAX_EXPONENT, bounded
from .modulations import COORDINATES, MAX_DEGREE, Term, Terms, Wave, as_waves, degree, product

MAX_CHARACTERS = 4000
MAX_NESTING = 24
MAX_WAVES = 128  # in one modulation; a cosine is two, and the 60 rotations of one are 120

RESERVED = {"pi", *COORDINATES, *functions.RESERVED_NAMES}
_NUMBER = Term()
_IMAGINARY_UNIT = Term(is_imaginary=True)
_OF_COORDINATES = ("exp", "cos", "sin")


def parse_number(value: object, constants: Mapping[str, sp.Expr]) -> sp.Expr:
    return _Reader(value, constants, coordinates={}).read().get(_NUMBER, sp.S.Zero)


def parse_complex(value: object, constants: Mapping[str, sp.Expr]) -> sp.Expr:
    """Parse a number whose imaginary part is written as in 0.3 + 0.01j."""
    terms = _Reader(value, constants, coordinates={}, takes_complex=True).read()
    return terms.get(_NUMBER, sp.S.Zero) + sp.I * terms.get(_IMAGINARY_UNIT, sp.S.Zero)


def parse_density(
    real: str, imaginary: str, constants: Mapping[str, sp.Expr], matrix: Sequence[Vector], shift: Vector
) -> list[Wave]:
    """Read a function of the point (x, y, z) = matrix·w + shift, as waves in w. None of the waves is 0."""
    monomials = [*map(Term, COORDINATES.values()), _NUMBER]
    coordinates = {
        name: {monomial: entry for monomial, entry in zip(monomials, [*row, offset]) if entry != 0}
        for name, row, offset in zip(COORDINATES, matrix, shift)
    }
    terms = _Reader(real, constants, coordinates).read()
    for term, value in product(_Reader(imaginary, constants, coordinates).read(), {_IMAGINARY_UNIT: sp.S.One}).items():
        terms[term] = terms.get(term, 0) + value
    return as_waves({term: value for term, value in terms.items() if value != 0})


def as_text(value: object) -> str:
    """Return a shape file's number or expression as text."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        raise InputError(f"expected a number or a quoted expression, not a {type(value).__name__}")
    if isinstance(value, float | Decimal) and not Decimal(value).is_finite():
        raise InputError(f"{value} is not finite")
    return plain_expression(str(value))


def names_in(text: str) -> list[str]:
    """List the names that an expression uses, other than those of functions."""
    return variable_names(_tree(plain_expression(text)))


def _tree(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the expression is longer than {MAX_CHARACTERS} characters")
    if (tree := expression_tree(text)) is None:
        raise InputError(f"cannot read {text[:60]!r}: {why_unreadable(text)}")
    return tree


def _decimal(text: str) -> sp.Rational:
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise InputError(f"{text[:30]!r} is not a decimal number") from None
    if not number.is_finite():
        raise InputError(f"{text} is not finite")
    if len(number.as_tuple().digits) > MAX_DIGITS or abs(number.adjusted()) > 3 * MAX_DIGITS:
        raise InputError(f"a number has more than {MAX_DIGITS} digits, or an exponent beyond {3 * MAX_DIGITS}")
    return sp.Rational(*number.as_integer_ratio())


def _degree(terms: Terms) -> int:
    return degree(term.powers for term in terms)


def _is_number(terms: Terms) -> bool:
    return terms.keys() <= {_NUMBER}


def _require_few(terms: Terms) -> None:
    if len({(term.growth, term.wavevector) for term in terms}) > MAX_WAVES:
        raise InputError(f"it has more than {MAX_WAVES} exponentials; a sine or a cosine counts as two")


def _product(left: Terms, right: Terms) -> Terms:
    if _degree(left) + _degree(right) > MAX_DEGREE:
        raise InputError(f"the degree is above the limit of {MAX_DEGREE}")
    result = {term: bounded(value) for term, value in product(left, right).items()}
    _require_few(result)
    return result


def _power(base: Terms, exponent: sp.Expr) -> Terms:
    if not exponent.is_Rational or max(abs(exponent.p), exponent.q) > MAX_EXPONENT:
        raise InputError(f"a power must be an integer or a fraction of integers up to {MAX_EXPONENT}")
    if _is_number(base):
        return {_NUMBER: functions.power(base[_NUMBER], exponent)}
    if not exponent.is_Integer or exponent < 0:
        raise InputError("x, y, z and complex numbers take only whole powers from 0 up")
    if _degree(base) * exponent > MAX_DEGREE:
        raise InputError(f"the degree is above the limit of {MAX_DEGREE}")
    result: Terms = {_NUMBER: sp.S.One}
    for _ in range(exponent):
        result = _product(result, base)
    return result


def _hermite(order: sp.Expr, argument: Terms) -> Terms:
    """Return the physicists' Hermite polynomial of this order."""
    if not order.is_Integer or not 0 <= order <= MAX_DEGREE:
        raise InputError(f"the order of hermite must be a whole number from 0 to {MAX_DEGREE}")
    result: Terms = {}
    for (exponent,), coefficient in sp.hermite_poly(order, polys=True).terms():
        for term, value in _power(argument, sp.Integer(exponent)).items():
            result[term] = result.get(term, 0) + coefficient * value
    return result


def _of_linear_form(name: str, form: Terms) -> Terms:
    """Write exp, cos or sin of a·x + b·y + c·z + d in exponentials."""
    if any(value != 0 and (term.has_wave or sum(term.powers) > 1) for term, value in form.items()):
        raise InputError(f"the argument of {name} must be linear in x, y and z")
    offset = form.get(_NUMBER, sp.S.Zero)
    rates = tuple(form.get(Term(powers), sp.S.Zero) for powers in COORDINATES.values())
    if not any(rates):
        return {_NUMBER: functions.applied(name, offset)}
    if name == "exp":
        return {Term(growth=rates): functions.applied("exp", offset)}
    angle = offset - sp.pi / 2 if name == "sin" else offset
    wavevector = tuple(sp.expand_mul(rate / (2 * sp.pi)) for rate in rates)
    terms: Terms = {}
    for sign in (1, -1):  # Euler's formula
        terms[Term(wavevector=scaled(wavevector, sign))] = sp.cos(angle) / 2
        terms[Term(wavevector=scaled(wavevector, sign), is_imaginary=True)] = sign * sp.sin(angle) / 2
    return terms


class _Reader:
    def __init__(
        self,
        value: object,
        constants: Mapping[str, sp.Expr],
        coordinates: Mapping[str, Terms],
        takes_complex: bool = False,
    ) -> None:
        self.text, self.takes_complex = as_text(value), takes_complex
        self.names: dict[str, Terms] = {
            **{name: {_NUMBER: exact} for name, exact in {**constants, "pi": sp.pi}.items()},
            **coordinates,
        }

    def read(self) -> Terms:
        return {term: value for term, value in self._visit(_tree(self.text), 0).items() if value != 0}

    def _source(self, node: ast.expr) -> str:
        return ast.get_source_segment(self.text, node) or ""

    def _visit(self, node: ast.expr, depth: int) -> Terms:
        if depth > MAX_NESTING:
            raise InputError(f"the expression is nested more than {MAX_NESTING} deep")
        result = self._evaluate(node, depth + 1)
        for value in result.values():
            bounded(value)
        return result

    def _evaluate(self, node: ast.expr, depth: int) -> Terms:
        match node:
            case ast.Constant(value=int() | float()) if not isinstance(node.value, bool):
                return {_NUMBER: _decimal(self._source(node))}
            case ast.Constant(value=complex()) if self.takes_complex:
                return {_IMAGINARY_UNIT: _decimal(self._source(node).rstrip("jJ"))}
            case ast.Name(id=name):
                if name not in self.names:
                    raise InputError(f"unknown name {name!r}; {suggestion(name, self.names)}")
                return self.names[name]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                factor = -1 if isinstance(sign, ast.USub) else 1
                return {term: factor * value for term, value in self._visit(operand, depth).items()}
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return _product(self._visit(left, depth), self._visit(right, depth))
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                inverse = functions.power(self._number(right, depth, "a divisor"), sp.S.NegativeOne)
                return product(self._visit(left, depth), {_NUMBER: inverse})
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return _power(self._visit(left, depth), self._number(right, depth, "a power"))
            case ast.Call(func=ast.Name(id="hermite"), args=arguments, keywords=[]):
                if len(arguments) != 2:
                    raise InputError("hermite takes an order and an argument, as in hermite(2, x/width)")
                order, argument = arguments
                return _hermite(self._number(order, depth, "the order of hermite"), self._visit(argument, depth))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return self._call(name, argument, depth)
            case ast.Tuple():
                raise InputError(f"{self.text[:60]!r} has a comma; write decimals with a point")
        raise InputError(f"{self._source(node)[:60]!r} is not allowed here")

    def _number(self, node: ast.expr, depth: int, role: str) -> sp.Expr:
        terms = self._visit(node, depth)
        if not _is_number(terms):
            raise InputError(f"{role} must be real" if self.takes_complex else f"{role} cannot contain x, y or z")
        return terms[_NUMBER]

    def _sum(self, node: ast.expr, depth: int) -> Terms:
        # A long sum leans left in the tree; that is length, not nesting.
        signed = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            signed.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
            node = node.left
        result: Terms = {}
        for sign, addend in [*signed, (1, node)]:
            for term, value in self._visit(addend, depth).items():
                result[term] = result.get(term, 0) + sign * value
        _require_few(result)
        return result

    def _call(self, name: str, argument: ast.expr, depth: int) -> Terms:
        if name not in functions.NAMES:
            raise InputError(f"unknown function {name!r}; {suggestion(name, [*functions.NAMES, 'hermite'])}")
        if name in _OF_COORDINATES and not self.takes_complex:
            return _of_linear_form(name, self._visit(argument, depth))
        return {_NUMBER: functions.applied(name, self._number(argument, depth, f"the argument of {name}"))}
