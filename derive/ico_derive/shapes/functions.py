"""The powers and functions that an expression may apply to a number, each within its domain."""

import sympy as sp

from ico_common.errors import InputError
from ico_common.warning import InputWarning, warn

MAX_EXPONENT = 64
MAX_DIGITS = 100
MAX_NODES = 2000
_LARGEST_EXP_ARGUMENT = 700  # beyond it, the result leaves float64's range

_ROOTS = {"sqrt": sp.Rational(1, 2), "cbrt": sp.Rational(1, 3)}
TRIGONOMETRIC = {"sin": sp.sin, "cos": sp.cos, "tan": sp.tan, "cot": sp.cot}
_INVERSES = {"asin": sp.asin, "acos": sp.acos, "atan": sp.atan}
_INVERSES |= {f"arc{name[1:]}": function for name, function in _INVERSES.items()}  # as NumPy spells them
NAMES = (*_ROOTS, *TRIGONOMETRIC, *_INVERSES, "exp", "log")
# The other functions' names stay free, since a shape file may use them for its constants. A call is never ambiguous.
RESERVED_NAMES = (*_ROOTS, *TRIGONOMETRIC)


def bounded(value: sp.Expr) -> sp.Expr:
    """Stop chains of constants and powers from growing without limit."""
    for count, node in enumerate(sp.preorder_traversal(value)):
        if count > MAX_NODES:
            raise InputError("the expression is too large once its constants are filled in")
        if node.is_Rational and max(abs(node.p), node.q) > 10 ** (4 * MAX_DIGITS):
            raise InputError(f"a number grows past {4 * MAX_DIGITS} digits")
        if node.is_Pow and abs(node.exp) > MAX_EXPONENT:
            raise InputError(f"a power exceeds {MAX_EXPONENT}")
    return value


def sign(value: sp.Expr) -> int:
    """Return the sign of a number. It is 0 also for a zero that SymPy does not see, such as sin² + cos² - 1."""
    try:
        return int(sp.sign(value.evalf(20, maxn=4 * MAX_DIGITS, strict=True)))
    except sp.core.evalf.PrecisionExhausted:
        return 0


def power(base: sp.Expr, exponent: sp.Rational) -> sp.Expr:
    if base.free_symbols:  # it is checked over the parameters' range
        return bounded(base**exponent)
    own_sign = sign(base)
    if own_sign == 0 and exponent < 0:
        raise InputError("division by zero")
    if own_sign < 0 and not exponent.is_Integer:
        if exponent.q % 2:
            raise InputError(
                "a fractional power of a negative number is ambiguous; write -cbrt(8) for the real cube root of -8"
            )
        raise InputError("a root of a negative number is not real")
    return bounded((base if own_sign else sp.S.Zero) ** exponent)


def applied(name: str, argument: sp.Expr) -> sp.Expr:
    """Apply the function with one of the NAMES. An argument with parameters is checked later, over their range."""
    if name == "cbrt" and not argument.free_symbols and sign(argument) < 0:
        return -power(-argument, _ROOTS[name])
    if name in _ROOTS:
        return power(argument, _ROOTS[name])
    if name in TRIGONOMETRIC:
        return _trigonometric(name, argument)
    if name in _INVERSES:
        return _inverse(name, argument)
    return _exponential(argument) if name == "exp" else _logarithm(argument)


def _trigonometric(name: str, angle: sp.Expr) -> sp.Expr:
    sine, cosine = sp.sin(angle), sp.cos(angle)
    if angle.free_symbols:  # a quotient shows the divisor that must not reach 0
        return {"sin": sine, "cos": cosine, "tan": sine / cosine, "cot": cosine / sine}[name]
    if angle.is_Rational and abs(angle) > 2 * sp.pi:
        warn(InputWarning("an angle of over 2*pi is taken in radians; for degrees, multiply it by pi/180"))
    divisor = {"tan": cosine, "cot": sine}.get(name, sp.S.One)
    if not sign(divisor):
        raise InputError(f"{name}({angle}) is infinite")
    return TRIGONOMETRIC[name](angle)


def _inverse(name: str, argument: sp.Expr) -> sp.Expr:
    function = _INVERSES[name]
    if function is not sp.atan and not argument.free_symbols:
        room = sign(1 - argument**2)
        if room < 0:
            raise InputError(f"{name} takes a number from -1 to 1")
        if room == 0:
            return function(sign(argument))
    return function(argument)


def _exponential(argument: sp.Expr) -> sp.Expr:
    constant_part = argument.as_independent(*argument.free_symbols, as_Add=True)[0]
    if abs(constant_part.evalf()) > _LARGEST_EXP_ARGUMENT:
        raise InputError(f"exp takes a number from -{_LARGEST_EXP_ARGUMENT} to {_LARGEST_EXP_ARGUMENT}")
    return sp.exp(argument)


def _logarithm(argument: sp.Expr) -> sp.Expr:
    if not argument.free_symbols and sign(argument) <= 0:
        raise InputError("log takes a positive number")
    return sp.log(argument)
