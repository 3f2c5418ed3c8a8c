"""Conversion between complex numbers and the columns of real numbers that kernels take and return."""

from typing import Any

from .generated import _RATE, _Terms
from .library_numpy import _xp

# ---- included from here on ----


def _as_complex(columns: Any) -> Any:
    """Join real and imaginary parts that alternate along the last axis."""
    return columns[..., ::2] + 1j * columns[..., 1::2]


def _in_parts(numbers: Any) -> Any:
    """Return a row of alternating real and imaginary parts for each row or number."""
    return _xp.stack([numbers.real, numbers.imag], axis=-1).reshape(len(numbers), -1)


def _linear_from_gradient(columns: Any, terms: _Terms) -> Any:
    """Transform a polynomial of the first degree, from the real or complex columns of F and its gradient."""
    coefficients = dict(terms)
    linear = [coefficients.get(powers, 0) / _RATE for powers in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    weights = _xp.array([coefficients.get((0, 0, 0), 0), *linear])
    transforms = columns if columns.shape[1] == len(weights) else _as_complex(columns)
    return transforms @ weights


def _zeros_or_nan(rows: Any) -> Any:
    """Return a column of zeros, with NaN where a row of three holds a NaN."""
    has_nan = _xp.isnan(rows[:, :1]) | _xp.isnan(rows[:, 1:2]) | _xp.isnan(rows[:, 2:])  # far quicker than `any`
    return _xp.where(has_nan, _xp.nan, _xp.zeros_like(rows[:, :1].real))
