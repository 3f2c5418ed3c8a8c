"""Checks of the arguments of the public functions, which also make their numbers exact."""

import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.text import suggestion

from .shapes.expressions import parse_complex, parse_number
from .shapes.mappings import exact_constant
from .shapes.modulations import MAX_DEGREE
from .shapes.shape import Shape
from .shapes.shape_file import BUILT_IN, built_in, cached_shape
from .vectors import Powers

PathName = str | PathLike[str]
ShapeSource = PathName | Mapping[str, Any] | Shape

_LARGEST = 10**309


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def three(name: str, entries: Any) -> Sequence[Any]:
    if isinstance(entries, str) or not hasattr(entries, "__len__") or len(entries) != 3:
        raise InputError(f"{name} must have three entries")
    return list(entries)


def checked_powers(powers: Any) -> Powers:
    m, n, p = (whole_number("powers, and their sum,", power, 0, MAX_DEGREE) for power in three("powers", powers))
    whole_number("powers, and their sum,", m + n + p, 0, MAX_DEGREE)
    return m, n, p


def named_shape(shape: ShapeSource) -> Shape:
    """Load a shape from a file, a mapping like one, or a built-in name. A loaded shape is returned as it is."""
    if isinstance(shape, Shape):
        return shape
    if isinstance(shape, str) and shape in BUILT_IN:
        return built_in(str(shape))
    if isinstance(shape, str) and not Path(shape).exists():
        raise InputError(f"{shape}: no such shape file or built-in shape; {suggestion(shape, BUILT_IN)}")
    return cached_shape(shape)


def _binary(value: Any) -> sp.Rational:
    """Return the exact value of a float of any precision."""
    if not mp.isfinite(value if isinstance(value, mp.mpf) else float(value)):
        return sp.nan
    if isinstance(value, mp.mpf):
        return sp.Rational(*mp.libmp.to_rational(value._mpf_))
    return sp.Rational(*(value if isinstance(value, np.floating) else float(value)).as_integer_ratio())


def _as_exact(value: Any) -> sp.Expr:
    """Convert a number of any type to an exact SymPy number, or to NaN if it is not a number."""
    if isinstance(value, sp.Expr):
        return value.xreplace({number: sp.Rational(number) for number in value.atoms(sp.Float)})
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, mp.mp.constant):
        return exact_constant(value)
    if isinstance(value, Decimal):
        return parse_number(value, {})
    if isinstance(value, complex | np.complexfloating | mp.mpc):
        return _binary(value.real) + sp.I * _binary(value.imag)
    return _binary(value) if hasattr(value, "__float__") and np.ndim(value) == 0 else sp.nan


def exact_expression(name: str, value: Any, symbols: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """Convert a value to an exact expression. Text is parsed exactly, and a float means its binary value."""
    with error_context(name):
        exact = parse_complex(value, symbols or {}) if isinstance(value, str) else _as_exact(value)
    if exact.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise InputError(f"{name} must hold finite numbers, not {value!r}")
    return exact


def exact_number(name: str, value: Any) -> sp.Expr:
    """Convert a value to an exact real or complex number."""
    exact = exact_expression(name, value)
    if not exact.is_number:
        raise InputError(f"{name} must hold numbers, not {value!r}; `symbolic` gives formulas")
    if abs(exact.n()) > _LARGEST:
        raise InputError(f"{name} is above the limit of 1e309")
    return exact


def exact_parameters(given: Mapping[str, Any] | None) -> dict[str, sp.Expr]:
    values = {str(name): exact_number(str(name), value) for name, value in (given or {}).items()}
    for name, value in values.items():
        if not value.n().is_real:
            raise InputError(f"{name} must be real, not {value}")
    return values
