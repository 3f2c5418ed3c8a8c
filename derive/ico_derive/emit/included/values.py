"""Checks of the values of a shape's parameters."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .generated import _BOUND_SLACK, _RANGES, _bounds

# ---- included from here on ----


def _real_number(name: str, value: Any) -> float:
    """Convert anything that stands for a real number, such as a 0-d array or a fitting library's parameter."""
    if type(value) is float:
        return value
    if hasattr(value, "__float__") and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiuO":
        return float(value)
    raise TypeError(f"{name} must be one real number, not a {type(value).__name__}")


def _checked_values(*values: Any) -> tuple[float, ...]:
    floats = tuple(map(_real_number, _RANGES, values))
    _require_bounds(floats)
    return floats


def _with_slack(ends: Sequence[Any], limits: dict[str, float], slack: float = _BOUND_SLACK) -> tuple[Any, Any]:
    """Widen a parameter's bounds by their rounding error."""
    low, high = ends
    below, above = abs(low) + abs(limits["min"]), abs(high) + abs(limits["max"])
    return low - slack * below, high + slack * above


@functools.lru_cache(maxsize=64)
def _require_bounds(values: tuple[float, ...]) -> None:
    with np.errstate(all="ignore"):
        every = np.array(_bounds(*np.array(values)), float).reshape(-1, 2).tolist()
    for (name, limits), value, ends in zip(_RANGES.items(), values, every):
        low, high = _with_slack(ends, limits)
        if not low <= value <= high:
            reason = "" if ends == [limits["min"], limits["max"]] else ", given the other parameters"
            raise ValueError(f"{name} must be from {ends[0]!r} to {ends[1]!r}{reason}, not {value!r}")
