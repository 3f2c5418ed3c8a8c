"""Validation of arguments. Each error names the argument."""

import math
import numbers
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ico_common.text import in_full

_BOUND_SLACK = 2e-14  # of a bound; two ways to compute one number, such as pi/6, differ in the last places


def scalar(name: str, value: Any) -> Any:
    """Return the value as a finite float, or as a complex number if it has an imaginary part."""
    if type(value) is float and math.isfinite(value):  # fits build thousands of models
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    elif not isinstance(value, numbers.Complex) and _is_float_like(value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError(f"{name} must be a number, not {_shown(value)}")
    if not np.isfinite(number := complex(value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return number if number.imag else number.real


def _is_float_like(value: Any) -> bool:
    """Return whether the value converts to a float, as a fitting library's parameter does."""
    return hasattr(value, "__float__") and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiuO"


def real(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    number = scalar(name, value)
    if isinstance(number, complex):
        raise TypeError(f"{name} must be real, not {value}")
    if not low <= number <= high:
        bounds = f"at least {in_full(low)}" if high == np.inf else f"between {in_full(low)} and {in_full(high)}"
        raise ValueError(f"{name} must be {bounds}, not {in_full(number)}")
    return float(number)


def nearly_within(name: str, value: float, low: float, high: float, span: float = 0) -> float:
    """Check bounds, but clip a value that misses one only by rounding. `span` scales that rounding."""
    is_near = low - _BOUND_SLACK * (abs(low) + span) <= value <= high + _BOUND_SLACK * (abs(high) + span)
    return min(max(value, low), high) if is_near else real(name, value, low, high)


def positive(name: str, value: Any) -> float:
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def whole(name: str, value: Any, low: int = 0, high: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {_shown(value)}")
    real(name, value, low, high)
    return int(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be true or false, not {_shown(value)}")
    return bool(value)


def array(name: str, value: Any, *, allow_complex: bool = False) -> np.ndarray:
    """Return the value as an array of numbers of any shape, and keep its dtype."""
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array of numbers") from None
    if values.dtype.kind == "c" and not allow_complex:
        raise TypeError(f"{name} must be real; complex {name} is not supported")
    if values.dtype.kind not in "fiuc":
        raise TypeError(f"{name} must hold numbers, not {_shown(value)}")
    return values


def points(name: str, value: Any) -> np.ndarray:
    """Return the value as an array of shape (..., 3), and keep its dtype. NaN is allowed."""
    values = array(name, value)
    if values.shape == (0,):
        return values.reshape(0, 3)
    if values.shape[-1:] != (3,):
        raise ValueError(f"{name} must have shape (..., 3), not {values.shape}")
    return values


def finite(name: str, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite")
    return values if values.dtype.kind == "c" else values.astype(float)


def vectors(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    """Return one or more finite three-vectors, in immutable form."""
    rows = finite(name, points(name, value)).reshape(-1, 3)
    if not len(rows):
        raise ValueError(f"{name} must not be empty")
    return tuple(map(tuple, rows.tolist()))


def vector(name: str, value: Any) -> tuple[float, ...]:
    if np.shape(array(name, value)) != (3,):
        raise ValueError(f"{name} must be three numbers, not {_shown(value)}")
    return vectors(name, value)[0]


def direction(name: str, value: Any) -> tuple[float, ...]:
    if not any(components := vector(name, value)):
        raise ValueError(f"{name} must not be zero")
    return tuple((np.array(components) / np.hypot.reduce(components)).tolist())


def sequence(name: str, value: Any, *, allow_complex: bool = False, size: int | None = None) -> tuple[Any, ...]:
    """Return one or more finite numbers, in immutable form."""
    values = np.atleast_1d(finite(name, array(name, value, allow_complex=allow_complex)))
    if values.ndim != 1 or not values.size or size not in (None, values.size):
        raise ValueError(f"{name} must be a list of {size or 'one or more'} numbers, not of shape {values.shape}")
    return tuple(scalar(name, entry) for entry in values.tolist())


def increasing(name: str, value: Any) -> tuple[float, ...]:
    values = sequence(name, value)
    if values[0] < 0 or values[-1] == 0 or (np.diff(values) <= 0).any():
        raise ValueError(f"{name} must increase and not be negative, unlike {_shown(values)}")
    return values


def quaternions(name: str, value: Any, *, single: bool = False) -> tuple[tuple[float, ...], ...]:
    """Convert a SciPy rotation to a tuple of quaternions. None is the identity, and such a tuple is accepted too."""
    if value is None:
        value = Rotation.identity()
    elif isinstance(value, tuple) and np.shape(value)[1:] == (4,):
        value = Rotation.from_quat(value)
    if not isinstance(value, Rotation):
        raise TypeError(f"{name} must be a scipy.spatial.transform.Rotation, not {_shown(value)}")
    rows = finite(name, value.as_quat(canonical=True)).reshape(-1, 4)
    if single and len(rows) != 1:
        raise ValueError(f"{name} must be a single rotation, not {len(rows)}")
    return tuple(map(tuple, rows.tolist()))


def _shown(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
