"""The transform of a polynomial over a solid."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _FAR, _IS_SYMMETRIC, _TIGHT_Q, _fill_descent, _fill_shift, _Plan, _Solid, _Terms
from .inputs import _columns, _evaluate
from .monomials import _degree
from .plans import _parts, _plan, _series
from .tables import _Copy, _Shape
from .terms import _dense_in_frame

# ---- included from here on ----

_POLYNOMIAL_CHUNK = 4096
_MOST_HANDED = 3_000_000  # coefficients, over all faces and points of one call


def _in_frame(terms: _Terms, solid: _Solid) -> _Terms:
    """The same polynomial in working coordinates."""
    if not solid.centre.any() and (solid.matrix == np.eye(3)).all():
        return terms
    return _substituted(terms, tuple(solid.matrix.ravel().tolist()), tuple(solid.centre.tolist()))


@functools.lru_cache(maxsize=256)
def _substituted(terms: _Terms, matrix: tuple[float, ...], centre: tuple[float, ...]) -> _Terms:
    dense = _dense_in_frame(terms, np.reshape(matrix, (3, 3)), centre)
    return tuple((tuple(powers), complex(dense[tuple(powers)])) for powers in np.argwhere(dense).tolist())


def _by_series(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
    result = np.zeros(len(u), complex)
    for unit, table in _series(shape, part):
        size = len(table)
        x, y, z = np.ones((3, size, len(u)), u.dtype)
        for power in range(1, size):
            x[power], y[power], z[power] = x[power - 1] * u[:, 0], y[power - 1] * u[:, 1], z[power - 1] * u[:, 2]
        layers = (np.einsum("bp,bp->p", y[:rest], table[-rest, :rest, :rest] @ z[:rest]) for rest in range(size, 0, -1))
        result += unit * sum(power * layer for power, layer in zip(x, layers))
    return result


def _handed_down(kernel: Callable[..., None], plan: _Plan, u: np.ndarray) -> np.ndarray:
    result = np.empty(len(u), complex)
    step = _MOST_HANDED // (plan.monomial_count * (plan.face_count + 2) + 1000) + 1
    for start in range(0, len(u), step):
        kernel(u[start : start + step], _columns(result[start : start + step]), plan)
    return result


def _by_descent(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
    result = np.zeros(len(u), complex)
    for patch in range(len(shape.faces)):
        result += _handed_down(_fill_descent, _plan(shape, patch, part), u)
    # With a centre of symmetry, the opposite cells give the complex conjugate.
    return (result.real if _IS_SYMMETRIC else result) / 1j ** (_degree(part) % 2)


def _placed_polynomial(
    copy: _Copy, rows: np.ndarray, terms: _Terms, forms: Sequence[Any] = (_by_series, _by_descent), extra: float = 0.0
) -> np.ndarray:
    """For terms in working coordinates. The forms serve near and far; `extra` is the square of u's imaginary part."""
    solid, result = copy.solid, np.zeros(len(rows), complex)
    u = rows @ solid.matrix
    norm = np.einsum("ij,ij->i", u, u) + extra
    for unit, part in _parts(terms):
        is_near = norm < _TIGHT_Q[_degree(part)] ** 2
        for form, chosen in zip(forms, (np.flatnonzero(is_near), np.flatnonzero(~is_near))):
            if chosen.size:
                result[chosen] += copy.factor * solid.weight * unit * form(copy.shape, part, u[chosen])
    if solid.centre.any():
        shift = np.empty_like(result)
        _fill_shift(rows, _columns(shift), solid)
        result *= shift
    far = np.flatnonzero(~(norm <= _FAR**2))
    result[far] = np.where(np.isnan(rows[far]).any(axis=1), np.nan, 0)
    return result


def _working_polynomials_of(copies: Sequence[_Copy], q: ArrayLike, each: Sequence[_Terms], threads: int | None) -> Any:
    """Each copy has the polynomial in its own working coordinates."""

    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        out[:] = sum(_placed_polynomial(copy, rows, terms) for copy, terms in zip(copies, each))

    return _evaluate(write_chunk, q, complex, _POLYNOMIAL_CHUNK, threads)


def _polynomial_of(copies: Sequence[_Copy], q: ArrayLike, terms: _Terms, threads: int | None) -> Any:
    return _working_polynomials_of(copies, q, [_in_frame(terms, copy.solid) for copy in copies], threads)
