"""The transform of a polynomial over a solid."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _FAR, _IS_SYMMETRIC, _REACH, _fill_descent, _fill_shift, _Terms
from .inputs import _columns, _evaluate
from .plans import _degree, _parts, _plan, _series
from .shape import _Shape
from .terms import _checked_terms, _in_frame

# ---- included from here on ----

_POLYNOMIAL_CHUNK = 4096
_MOST_HANDED = 3_000_000  # coefficients, over all faces and points of one call


def _by_series(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
    result = np.zeros(len(u), complex)
    for unit, table in _series(shape, part):
        size = len(table)
        x, y, z = np.ones((3, size, len(u)))
        for power in range(1, size):
            x[power], y[power], z[power] = x[power - 1] * u[:, 0], y[power - 1] * u[:, 1], z[power - 1] * u[:, 2]
        layers = (np.einsum("bp,bp->p", y[:rest], table[-rest, :rest, :rest] @ z[:rest]) for rest in range(size, 0, -1))
        result += unit * sum(power * layer for power, layer in zip(x, layers))
    return result


def _by_descent(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
    result, share = np.zeros(len(u), complex), np.empty(len(u), complex)
    for patch in range(len(shape.faces)):
        plan = _plan(shape, patch, part)
        step = _MOST_HANDED // (plan.monomial_count * (plan.face_count + 2) + 1000) + 1
        for start in range(0, len(u), step):
            _fill_descent(u[start : start + step], _columns(share[start : start + step]), plan)
        result += share
    # With a centre of symmetry, the opposite cells give the complex conjugate.
    return (result.real if _IS_SYMMETRIC else result) / 1j ** (_degree(part) % 2)


def _modulated(shape: _Shape, q: ArrayLike, terms: _Terms, threads: int) -> Any:
    """For terms in working coordinates."""
    solid, parts = shape.solid, _parts(terms)

    def fill(rows: np.ndarray, out: np.ndarray) -> None:
        u = rows @ solid.matrix
        norm = np.einsum("ij,ij->i", u, u)
        out[:] = 0
        for unit, part in parts:
            is_near = norm < _REACH[_degree(part)] ** 2
            for form, chosen in (_by_series, np.flatnonzero(is_near)), (_by_descent, np.flatnonzero(~is_near)):
                if chosen.size:
                    out[chosen] += solid.weight * unit * form(shape, part, u[chosen])
        if solid.centre.any():
            shift = np.empty_like(out)
            _fill_shift(rows, _columns(shift), solid)
            out *= shift
        far = np.flatnonzero(~(norm <= _FAR**2))
        out[far] = np.where(np.isnan(rows[far]).any(axis=1), np.nan, 0)

    return _evaluate(fill, q, complex, _POLYNOMIAL_CHUNK, threads)


@functools.lru_cache(maxsize=256)
def _working_terms(shape: _Shape, terms: _Terms) -> _Terms:
    return _in_frame(terms, shape.solid)


def _polynomial_of(shape: _Shape, q: ArrayLike, terms: Mapping[Any, complex], threads: int) -> Any:
    return _modulated(shape, q, _working_terms(shape, _checked_terms(terms)), threads)
