"""Three-vectors as tuples, over any number type: SymPy, mpmath or a number field."""

from collections.abc import Iterable, Sequence
from typing import Any

import mpmath as mp
import sympy as sp

Vector = Sequence[Any]
Powers = tuple[int, int, int]

ANY_DIRECTION = (0.31, 0.57, 0.83)  # normal to no face or axis that a person would write


def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def plus(a: Vector, b: Vector) -> Vector:
    return tuple(x + y for x, y in zip(a, b))


def minus(a: Vector, b: Vector) -> Vector:
    return tuple(x - y for x, y in zip(a, b))


def scaled(a: Vector, factor: Any) -> Vector:
    return tuple(x * factor for x in a)


def total(vectors: Iterable[Vector]) -> Vector:
    return tuple(sum(column[1:], column[0]) for column in zip(*vectors))


def transformed(matrix: Sequence[Vector], a: Vector) -> Vector:
    """Multiply a matrix, given by its rows, with a vector."""
    return tuple(dot(row, a) for row in matrix)


def transposed(matrix: Sequence[Vector]) -> tuple[Vector, ...]:
    return tuple(zip(*matrix))


def triple(a: Vector, b: Vector, c: Vector) -> Any:
    return dot(a, cross(b, c))


def doubled_area(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return twice the area vector of a triangle, pointing to the side from which it looks anticlockwise."""
    return cross(minus(b, a), minus(c, a))


def length(a: Vector) -> mp.mpf:
    return mp.sqrt(dot(a, a))


def unit(a: Vector) -> Vector:
    return scaled(a, 1 / length(a))


def to_mp(exact: Any) -> Any:
    """Convert an exact SymPy number to mpmath, at the working precision."""
    if isinstance(exact, sp.Rational):  # a mesh has thousands
        return mp.mpf(mp.libmp.from_rational(exact.p, exact.q, mp.mp.prec, "n"))
    real, imaginary = (
        mp.mpf(sp.Float(part, mp.mp.dps + 5)._mpf_) for part in sp.N(exact, mp.mp.dps + 5).as_real_imag()
    )
    return mp.mpc(real, imaginary) if imaginary else real


def evaluated(formula: sp.Expr, known: dict[sp.Expr, Any]) -> Any:
    """Evaluate a formula at mpmath's working precision.

    `known` holds the value of each symbol, and gains that of each subexpression. So one that recurs is evaluated once,
    which `evalf` and `lambdify` do not manage quickly for a long formula.
    """
    if formula not in known:
        known[formula] = _evaluated_afresh(formula, known)
    return known[formula]


def _evaluated_afresh(formula: sp.Expr, known: dict[sp.Expr, Any]) -> Any:
    if not isinstance(formula, sp.Add | sp.Mul | sp.Pow | sp.Function):
        return to_mp(formula)
    values = [evaluated(part, known) for part in formula.args]
    if formula.is_Add or formula.is_Mul:
        return mp.fsum(values) if formula.is_Add else mp.fprod(values)
    name = "power" if formula.is_Pow else "fabs" if isinstance(formula, sp.Abs) else formula.func.__name__
    return getattr(mp, name)(*values)


def all_to_mp(vectors: Iterable[Vector]) -> list[Vector]:
    """Convert exact real vectors to mpmath. The roots and sines that they share are evaluated once."""
    known: dict[sp.Expr, Any] = {}
    with mp.workprec(2 * mp.mp.prec):  # for what cancels; SymPy's `evalf` allows as much
        precise = [[evaluated(sp.S(entry), known) for entry in vector] for vector in vectors]
    return [tuple(+mp.re(entry) for entry in vector) for vector in precise]
