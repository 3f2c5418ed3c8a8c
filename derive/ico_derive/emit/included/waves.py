"""A particle times polynomials and exponentials. By the shift theorem, each exponential only shifts q."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .growth import _growing_polynomial_of
from .inputs import _evaluate
from .modulations import _Wave
from .monomials import _degree
from .polynomials import _POLYNOMIAL_CHUNK, _polynomial_of
from .tables import _Copy
from .terms import _checked_terms
from .uniform import _transform_of

# ---- included from here on ----


def _one_wave(copies: Sequence[_Copy], rows: np.ndarray, wave: _Wave) -> np.ndarray:
    shifted, imaginary = rows - wave.shift.real, -wave.shift.imag
    if _degree(wave.terms) == 0:
        ((_, amplitude),) = wave.terms
        return amplitude * _transform_of(copies, shifted + 1j * imaginary if imaginary.any() else shifted, None)
    if imaginary.any():
        return _growing_polynomial_of(copies, shifted, imaginary, wave.terms)
    return _polynomial_of(copies, shifted, wave.terms, None)


def _waves_of(copies: Sequence[_Copy], q: ArrayLike, waves: Sequence[_Wave], threads: int | None) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        out[:] = np.where(np.isnan(rows).any(axis=1), np.nan, 0)
        for wave in waves:
            out += _one_wave(copies, rows, wave)

    return _evaluate(write_chunk, q, complex, _POLYNOMIAL_CHUNK, threads)


def _shifted_of(copies: Sequence[_Copy], q: ArrayLike, terms: Mapping[Any, complex], shift: ArrayLike) -> Any:
    waves = [_Wave(np.array(shift, complex), _checked_terms(terms))] if terms else []
    return _waves_of(copies, q, waves, None)
