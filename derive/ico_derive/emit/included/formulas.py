"""Evaluation of a formula with a bound on its error, which withholds the values that are inaccurate."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import _evaluate

# ---- included from here on ----

_TOLERANCE = 1e-8  # of a formula's value, or of its scale if that is larger


def _guarded(formula: Callable[..., Any], error: Callable[..., Any], scale: float, *arguments: ArrayLike) -> Any:
    """Return the formula's values, with NaN and a warning where its error may exceed the tolerance."""
    columns = np.broadcast_arrays(*(np.asarray(argument) + np.float64(0) for argument in arguments))
    with np.errstate(all="ignore"):
        flat = [column.flatten() for column in columns]
        values, errors = formula(*flat), error(*flat)
        is_right = np.isfinite(values) & (errors <= _TOLERANCE * np.maximum(abs(values), scale))
    if not is_right.all():
        cause = "a closed form gives NaN off its own plane, and where a divisor is near 0"
        warnings.warn(f"{cause}; use tetrahedron.form_factor", RuntimeWarning, stacklevel=3)
    return np.where(is_right, values, np.nan).reshape(columns[0].shape)[()]


def _apply(formula: Callable[..., Any], error: Callable[..., Any], scale: float, q: ArrayLike) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        is_given = ~np.isnan(rows).any(axis=1)
        out[:] = np.nan
        out[is_given] = _guarded(formula, error, scale, *rows[is_given].T)

    return _evaluate(write_chunk, q, complex, 4096, 1)
