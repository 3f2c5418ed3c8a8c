"""Exact numbers and polynomials from a user's text, by a whitelist. Nothing is evaluated as code."""

import ast
import itertools
import warnings
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation

import sympy as sp

from ..errors import InputError, suggestion
from ..vectors import Powers

Polynomial = dict[Powers, sp.Expr]

MAX_DEGREE = 20
MAX_CHARACTERS = 4000
MAX_NESTING = 24
MAX_EXPONENT = 64
MAX_DIGITS = 100
MAX_NODES = 2000
MAX_ANGLE_DENOMINATOR = 10_000

CONSTANT: Powers = (0, 0, 0)
COORDINATES: dict[str, Powers] = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_ROOTS = {"sqrt": sp.Rational(1, 2), "cbrt": sp.Rational(1, 3)}
_TRIGONOMETRIC = {"sin": sp.sin, "cos": sp.cos, "tan": sp.tan, "cot": sp.cot}
RESERVED = {"pi", *COORDINATES, *_ROOTS, *_TRIGONOMETRIC}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"})


def parse_number(value: object, constants: Mapping[str, sp.Expr]) -> sp.Expr:
    return _Reader(value, constants, coordinates={}).read().get(CONSTANT, sp.S.Zero)


def parse_polynomial(value: object, constants: Mapping[str, sp.Expr]) -> Polynomial:
    return _Reader(value, constants, COORDINATES).read()


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: dict[Powers, list[sp.Expr]] = {}
    for (p, a), (r, b) in itertools.product(left.items(), right.items()):
        terms.setdefault((p[0] + r[0], p[1] + r[1], p[2] + r[2]), []).append(a * b)
    return {powers: sp.Add(*parts) for powers, parts in terms.items()}


def degree(polynomial: Mapping[Powers, object]) -> int:
    return max(map(sum, polynomial), default=0)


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


def _bounded(value: sp.Expr) -> sp.Expr:
    """Stops chains of constants and powers from growing without limit."""
    for count, node in enumerate(sp.preorder_traversal(value)):
        if count > MAX_NODES:
            raise InputError("the expression is too large once its constants are filled in")
        if node.is_Rational and max(abs(node.p), node.q) > 10 ** (4 * MAX_DIGITS):
            raise InputError(f"a number grows past {4 * MAX_DIGITS} digits")
        if node.is_Pow and abs(node.exp) > MAX_EXPONENT:
            raise InputError(f"a power exceeds {MAX_EXPONENT}")
    return value


def _sign(value: sp.Expr) -> int:
    """0 also for a zero that SymPy does not see, such as sin² + cos² - 1."""
    try:
        return int(sp.sign(value.evalf(20, maxn=4 * MAX_DIGITS, strict=True)))
    except sp.core.evalf.PrecisionExhausted:
        return 0


def _number_power(base: sp.Expr, exponent: sp.Rational) -> sp.Expr:
    if base.free_symbols:  # it is checked over the parameters' range
        return _bounded(base**exponent)
    sign = _sign(base)
    if sign == 0 and exponent < 0:
        raise InputError("division by zero")
    if sign < 0 and not exponent.is_Integer:
        raise InputError("a root of a negative number is not real")
    return _bounded((base if sign else sp.S.Zero) ** exponent)


class _Reader:
    def __init__(self, value: object, constants: Mapping[str, sp.Expr], coordinates: Mapping[str, Powers]) -> None:
        if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
            raise InputError(f"expected a number or a quoted expression, not a {type(value).__name__}")
        if isinstance(value, float | Decimal) and not Decimal(value).is_finite():
            raise InputError(f"{value} is not finite")
        self.text = " ".join(str(value).translate(_TYPOGRAPHY).split())
        self.names: dict[str, Polynomial] = {
            **{name: {CONSTANT: exact} for name, exact in {**constants, "pi": sp.pi}.items()},
            **{name: {powers: sp.S.One} for name, powers in coordinates.items()},
        }

    def read(self) -> Polynomial:
        if len(self.text) > MAX_CHARACTERS:
            raise InputError(f"the expression is longer than {MAX_CHARACTERS} characters")
        try:
            if "#" in self.text:
                raise SyntaxError
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"cannot read {self.text[:60]!r}: check the brackets, and write products with *") from None
        return {powers: value for powers, value in self._visit(tree, 0).items() if value != 0}

    def _visit(self, node: ast.expr, depth: int) -> Polynomial:
        if depth > MAX_NESTING:
            raise InputError(f"the expression is nested more than {MAX_NESTING} deep")
        result = self._evaluate(node, depth + 1)
        for value in result.values():
            _bounded(value)
        return result

    def _evaluate(self, node: ast.expr, depth: int) -> Polynomial:
        match node:
            case ast.Constant(value=int() | float()) if not isinstance(node.value, bool):
                return {CONSTANT: _decimal(ast.get_source_segment(self.text, node) or "")}
            case ast.Name(id=name):
                if name not in self.names:
                    raise InputError(f"unknown name {name!r}; {suggestion(name, self.names)}")
                return self.names[name]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                factor = -1 if isinstance(sign, ast.USub) else 1
                return {powers: factor * value for powers, value in self._visit(operand, depth).items()}
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self._product(self._visit(left, depth), self._visit(right, depth))
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                inverse = _number_power(self._number(right, depth, "a divisor"), sp.S.NegativeOne)
                return multiply(self._visit(left, depth), {CONSTANT: inverse})
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self._visit(left, depth), self._number(right, depth, "a power"))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return {CONSTANT: self._call(name, argument, depth)}
            case ast.Tuple():
                raise InputError(f"{self.text[:60]!r} has a comma; write decimals with a point")
        raise InputError(f"{(ast.get_source_segment(self.text, node) or '')[:60]!r} is not allowed here")

    def _number(self, node: ast.expr, depth: int, role: str) -> sp.Expr:
        value = self._visit(node, depth)
        if degree(value):
            raise InputError(f"{role} cannot contain x, y or z")
        return value[CONSTANT]

    def _sum(self, node: ast.expr, depth: int) -> Polynomial:
        # A long sum leans left in the tree; that is length, not nesting.
        signed = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            signed.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
            node = node.left
        result: Polynomial = {}
        for sign, term in [*signed, (1, node)]:
            for powers, value in self._visit(term, depth).items():
                result[powers] = result.get(powers, 0) + sign * value
        return result

    @staticmethod
    def _product(left: Polynomial, right: Polynomial) -> Polynomial:
        if degree(left) + degree(right) > MAX_DEGREE:
            raise InputError(f"the degree is above the limit of {MAX_DEGREE}")
        return {powers: _bounded(value) for powers, value in multiply(left, right).items()}

    def _power(self, base: Polynomial, exponent: sp.Expr) -> Polynomial:
        if not exponent.is_Rational or max(abs(exponent.p), exponent.q) > MAX_EXPONENT:
            raise InputError(f"a power must be an integer or a fraction of integers up to {MAX_EXPONENT}")
        if not degree(base):
            return {CONSTANT: _number_power(base[CONSTANT], exponent)}
        if not exponent.is_Integer or exponent < 0:
            raise InputError("x, y and z take only whole powers from 0 up")
        if degree(base) * exponent > MAX_DEGREE:
            raise InputError(f"the degree is above the limit of {MAX_DEGREE}")
        result: Polynomial = {CONSTANT: sp.S.One}
        for _ in range(exponent):
            result = self._product(result, base)
        return result

    def _call(self, name: str, argument: ast.expr, depth: int) -> sp.Expr:
        if name not in _ROOTS and name not in _TRIGONOMETRIC:
            raise InputError(f"unknown function {name!r}; {suggestion(name, [*_ROOTS, *_TRIGONOMETRIC])}")
        value = self._number(argument, depth, f"the argument of {name}")
        if name in _ROOTS:
            return _number_power(value, _ROOTS[name])
        if value.free_symbols:
            sine, cosine = sp.sin(value), sp.cos(value)
            return {"sin": sine, "cos": cosine, "tan": sine / cosine, "cot": cosine / sine}[name]
        half_turns = value / sp.pi
        if not half_turns.is_Rational or half_turns.q > MAX_ANGLE_DENOMINATOR:
            raise InputError(f"{name} takes a simple fraction of pi, such as {name}(2*pi/5)")
        result = _TRIGONOMETRIC[name](value)
        if result is sp.zoo:
            raise InputError(f"{name}({value}) is infinite")
        return result
