"""The support of the modulation functions in a NumPy or Numba module."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import _evaluate
from .modulations import _modulated, _Wave
from .one_solid import _polynomial_at, _transform_of
from .terms import _checked_terms

# ---- included from here on ----

_MODULATION_CHUNK = 32_000  # points; enough for a kernel to collect those that need its rare forms


def _waves_of(body: Any, q: ArrayLike, waves: Sequence[_Wave], threads: int | None) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        transform = functools.partial(_transform_of, body, threads=None)
        out[:] = _modulated(rows, waves, transform, functools.partial(_polynomial_at, body))

    return _evaluate(write_chunk, q, complex, _MODULATION_CHUNK, threads)


def _shifted_of(body: Any, q: ArrayLike, terms: Mapping[Any, complex], shift: ArrayLike) -> Any:
    waves = [_Wave(np.asarray(shift) if np.imag(shift).any() else np.real(shift), _checked_terms(terms))]
    return _waves_of(body, q, waves if terms else [], None)
