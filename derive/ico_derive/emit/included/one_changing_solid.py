"""The support of the module of one uniform solid that has parameters."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .columns import _zeros_or_nan
from .generated import _IS_REAL, _RANGES, _SOLIDS, _Terms
from .geometry import _Geometry
from .inputs import _columns, _evaluate
from .library_numpy import _floats
from .polyhedra import _Polyhedron
from .swept_polynomials import _swept_polynomial
from .terms import _degree, _dense_in_frame

# ---- included from here on ----

_CHANGE_CHUNK = 16000  # as many points as keep NumPy's temporaries in the cache


@functools.lru_cache(maxsize=64)
def _solid_at(values: tuple[float, ...]) -> _Polyhedron:
    return _Polyhedron(_SOLIDS[0], values, _floats)


def _geometry_at(values: tuple[float, ...]) -> _Geometry:
    solid = _solid_at(values)
    return _Geometry(float(solid.volume), float(np.linalg.norm(solid.vertices, axis=1).max()), solid.vertices.copy())


def _derivative(solid: _Polyhedron, q: ArrayLike, index: int, threads: int | None) -> Any:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        _columns(out)[:] = solid.change(rows, index) if index in solid.moved_by else _zeros_or_nan(rows)

    return _evaluate(write_chunk, q, float if _IS_REAL else complex, _CHANGE_CHUNK, threads)


def _derivatives_at(q: ArrayLike, values: tuple[float, ...], threads: int | None) -> dict[str, Any]:
    return {name: _derivative(_solid_at(values), q, index, threads) for index, name in enumerate(_RANGES)}


def _polynomial_changes(solid: _Polyhedron, q: np.ndarray, terms: _Terms) -> np.ndarray:
    """Return the derivatives of a polynomial's transform at real or complex rows, with a column for each parameter."""
    found = np.zeros((len(q), len(solid.values)), complex)
    for index in solid.moved_by:
        if _degree(terms) or np.iscomplexobj(q):
            found[:, index] = _swept_polynomial(solid, index, q, functools.partial(_dense_in_frame, terms))
        else:
            found[:, index] = terms[0][1] * _derivative(solid, q, index, None)
    return found
