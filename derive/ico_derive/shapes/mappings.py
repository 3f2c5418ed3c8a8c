"""Conversion of a Python mapping into what a shape file with the same content would give."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from os import PathLike, fspath
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError

from .functions import MAX_DIGITS

_DEEPEST = 8  # levels of lists and tables; a shape needs five
_TABLES_OF_ROWS = ("vertices", "planes", "faces")
_CONSTANTS = (
    (mp.pi, sp.pi),
    (mp.degree, sp.pi / 180),
    (mp.e, sp.E),
    (mp.phi, (1 + sp.sqrt(5)) / 2),
    (mp.ln2, sp.log(2)),
    (mp.ln10, sp.log(10)),
    (mp.euler, sp.EulerGamma),
    (mp.catalan, sp.Catalan),
)


def exact_constant(constant: Any) -> sp.Expr:
    """Return one of mpmath's constants in SymPy. It has no precision of its own, so it must not be rounded."""
    for known, exact in _CONSTANTS:
        if constant is known:
            return exact
    raise InputError(f"mpmath's {constant.name} has no exact form here; round it to the digits you need, with mpf")


def _decimal(number: Any) -> float | Decimal:
    """Return a float of any precision as the decimal that it prints as."""
    if not isinstance(number, mp.mpf):
        return float(number) if isinstance(number, float) else Decimal(str(number))
    if number == float(number) or not mp.isfinite(number):
        return float(number)
    return Decimal(mp.nstr(number, min(mp.libmp.prec_to_dps(number.bc) + 1, MAX_DIGITS)))


def as_document(value: Any, depth: int = 0, has_rows: bool = False) -> Any:
    """Convert a value for the parser. An exact number or a SymPy expression becomes text, like any other.

    A matrix of one row or column is a vector, unless it stands where the file `has_rows`.
    """
    if depth > _DEEPEST:
        raise InputError(f"it is nested more than {_DEEPEST} deep")
    if isinstance(value, Mapping):
        return {str(key): as_document(entry, depth + 1, key in _TABLES_OF_ROWS) for key, entry in value.items()}
    if isinstance(value, mp.mp.constant):
        return as_document(exact_constant(value), depth)
    if isinstance(value, np.floating | mp.mpf):
        return _decimal(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):  # `tolist` would widen a float32, which then prints as another decimal
        return as_document(list(np.asarray(value)) if value.ndim else value[()], depth)
    if isinstance(value, sp.MatrixBase):
        is_vector = value.cols == 1 or (value.rows == 1 and not has_rows)
        return as_document(list(value) if is_vector else value.tolist(), depth)
    if isinstance(value, list | tuple | range | sp.Tuple | sp.NDimArray | sp.Point):
        return [as_document(entry, depth + 1) for entry in value]
    if isinstance(value, sp.Integer):
        return int(value)
    if isinstance(value, sp.Expr):
        if value.has(sp.EulerGamma, sp.Catalan):
            raise InputError(f"a shape cannot hold the constant in {value}; round it to the digits you need")
        return str(value.xreplace({sp.E: sp.Symbol("exp(1)"), sp.GoldenRatio: (1 + sp.sqrt(5)) / 2}))
    if isinstance(value, numbers.Rational) and not isinstance(value, int):
        return str(value)
    return fspath(value) if isinstance(value, PathLike) else value
