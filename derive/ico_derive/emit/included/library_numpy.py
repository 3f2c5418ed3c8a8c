"""The array operations that the code for particles needs, in NumPy. library_jax.py has the same names."""

from collections.abc import Callable
from typing import Any

import numpy as np

# ---- included from here on ----

_xp = np  # the array library
_times = np.matmul


def _floats(numbers: Any) -> np.ndarray:
    return np.asarray(numbers, float)


def _filled(entry: Callable[..., None], rows: np.ndarray, width: int, tables: Any) -> np.ndarray:
    """Call a kernel, and give its columns."""
    rows, out = rows.view(), np.empty((len(rows), width))
    rows.flags.writeable = False  # as in every other call, so that Numba compiles the kernel only once
    entry(rows, out, tables)
    return out


def _sum_over(function: Callable[..., Any], *tables: np.ndarray, at_once: int = 1) -> Any:
    """Add up the function's results for slices of the tables, of `at_once` rows each."""
    starts = range(0, len(tables[0]), at_once)
    results = (function(*(table[start : start + at_once] for table in tables)) for start in starts)
    return sum(results, next(results))


def _nonzero_rows(table: np.ndarray) -> slice:
    """Return the shortest run of rows outside which the table is 0. It may be empty."""
    rows = np.flatnonzero(table.any(axis=1))
    return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)


def _side_by_side(function: Callable[[Any], np.ndarray], table: np.ndarray) -> np.ndarray:
    """Join the columns that the function gives for each row of the table."""
    return np.hstack([function(row) for row in table]) if len(table) > 1 else function(table[0])


def _present_powers(dense: np.ndarray) -> np.ndarray:
    """List the powers whose coefficients may differ from 0."""
    return np.argwhere(dense) if dense.any() else np.zeros((1, 3), np.int64)
