"""The implementation of the public functions, in the module of one uniform solid."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _CHUNK, _IS_REAL, _fill, _fill_complex, _fill_gradient, _Terms
from .inputs import _columns, _evaluate
from .polynomials import _normalised_polynomial
from .tables import _Shape
from .terms import _dense_in_frame, _sparse

# ---- included from here on ----


def _writer(entry: Any, tables: Any) -> Any:
    return lambda rows, out: entry(rows, _columns(out), tables)


def _transform_of(shape: _Shape, q: ArrayLike, threads: int | None) -> Any:
    points = np.asarray(q)
    if points.dtype.kind == "c":
        return _evaluate(_writer(_fill_complex, shape.solid), points, complex, _CHUNK // 4, threads, takes_complex=True)
    return _evaluate(_writer(_fill, shape.solid), points, float if _IS_REAL else complex, _CHUNK, threads)


def _transform_and_gradient_of(shape: _Shape, q: ArrayLike, threads: int | None) -> tuple[Any, np.ndarray]:
    both = _evaluate(_writer(_fill_gradient, shape.solid), q, float if _IS_REAL else complex, _CHUNK, threads, (4,))
    return both[..., 0][()], both[..., 1:]


@functools.lru_cache(maxsize=256)
def _in_normalised_frame(shape: _Shape, terms: _Terms) -> _Terms:
    solid = shape.solid
    if not solid.centre.any() and (solid.matrix == np.eye(3)).all():
        return terms
    return _sparse(_dense_in_frame(terms, solid.matrix, solid.centre))


def _normalised_polynomial_of(shape: _Shape, q: ArrayLike, terms: _Terms, threads: int | None) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        out[:] = _normalised_polynomial(shape, rows, terms)

    return _evaluate(write_chunk, q, complex, _CHUNK // 4, threads)


def _polynomial_of(shape: _Shape, q: ArrayLike, terms: _Terms, threads: int | None) -> Any:
    return _normalised_polynomial_of(shape, q, _in_normalised_frame(shape, terms), threads)


def _polynomial_at(shape: _Shape, rows: np.ndarray, terms: _Terms) -> np.ndarray:
    """Transform the polynomial at rows of real or complex q."""
    return _normalised_polynomial(shape, rows, _in_normalised_frame(shape, terms))
