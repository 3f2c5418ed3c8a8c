"""Applies a formula of q's three components."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import _evaluate

# ---- included from here on ----


def _apply(formula: Callable[..., Any], q: ArrayLike) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        out[:] = np.where(np.isnan(rows).any(axis=1), np.nan, formula(*rows.T.copy()))

    return _evaluate(write_chunk, q, complex, 4096, 1)
