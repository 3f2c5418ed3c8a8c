"""The transform of a polynomial over a solid.

It comes from a Taylor series at small q, and elsewhere from the reduction: the divergence theorem, which takes the
integral from the solid to its faces, edges and vertices.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .columns import _linear_from_gradient
from .generated import _FAR, _IS_REAL, _REDUCTIONS, _TIGHT_Q, _fill_gradient, _fill_shift, _growth, _Plan, _Terms
from .inputs import _columns
from .library_numpy import _filled
from .plans import _parts, _plan, _series
from .tables import _Shape
from .terms import _degree

# ---- included from here on ----

_POLYNOMIAL_BLOCK = 4096  # points; the series and the reduction hold many arrays at once
_MOST_COEFFICIENTS = 3_000_000  # coefficients, over all faces and points of one call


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


def _call_in_blocks(kernel: Callable[..., None], plan: _Plan, u: np.ndarray) -> np.ndarray:
    result = np.empty(len(u), complex)
    step = _MOST_COEFFICIENTS // (plan.monomial_count * (plan.face_count + 2) + 1000) + 1
    for start in range(0, len(u), step):
        kernel(_columns(u[start : start + step]), _columns(result[start : start + step]), plan)
    return result


def _over_kept_cells(shape: _Shape, part: _Terms, u: np.ndarray) -> Any:
    kernel = _REDUCTIONS[u.dtype.kind]
    return sum(_call_in_blocks(kernel, _plan(shape, patch, part), u) for patch in range(len(shape.faces)))


def _by_reduction(shape: _Shape, part: _Terms, u: np.ndarray) -> np.ndarray:
    result, parity = _over_kept_cells(shape, part, u), _degree(part) % 2
    if shape.is_symmetric and np.iscomplexobj(u):  # the opposite cells see the opposite q
        result = (result + (-1) ** parity * _over_kept_cells(shape, part, -u)) / 2
    elif shape.is_symmetric:  # at real q, they give the complex conjugate
        result = result.real
    return result / 1j**parity


def _polynomial_at_u(shape: _Shape, u: np.ndarray, terms: _Terms) -> np.ndarray:
    """Transform a polynomial about the solid's centre, at real or complex points of the normalised frame."""
    result, norm = np.zeros(len(u), complex), np.einsum("ij,ij->i", _columns(u), _columns(u))
    for unit, part in _parts(terms):
        is_near = norm < _TIGHT_Q[_degree(part)] ** 2
        for form, chosen in (_by_series, np.flatnonzero(is_near)), (_by_reduction, np.flatnonzero(~is_near)):
            for start in range(0, len(chosen), _POLYNOMIAL_BLOCK):
                block = chosen[start : start + _POLYNOMIAL_BLOCK]
                result[block] += shape.solid.weight * unit * form(shape, part, u[block])
    return result


def _normalised_polynomial(shape: _Shape, rows: np.ndarray, terms: _Terms) -> np.ndarray:
    """Transform a polynomial in normalised coordinates, at rows of real or complex q."""
    solid = shape.solid
    u = rows @ solid.matrix
    norm = np.einsum("ij,ij->i", _columns(u), _columns(u))
    if _degree(terms) == 1 and not np.iscomplexobj(u):
        unplaced = solid._replace(matrix=np.eye(3), centre=np.zeros(3))
        result = _linear_from_gradient(_filled(_fill_gradient, u, 4 if _IS_REAL else 8, unplaced), terms)
    else:
        result = _polynomial_at_u(shape, u, terms)
    if solid.centre.any():
        shift = np.empty_like(result)
        _fill_shift(rows.real.copy(), _columns(shift), solid)
        result *= shift * _growth(rows.imag @ solid.centre)
    far = np.flatnonzero(~(norm <= _FAR**2))
    result[far] = np.where(np.isnan(rows[far]).any(axis=1), np.nan, 0)
    return result
