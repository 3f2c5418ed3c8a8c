"""The rest of the module of one uniform solid that has parameters."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .columns import _zeros_or_nan
from .generated import _IS_REAL, _RANGES, _SOLIDS
from .geometry import _Geometry
from .inputs import _columns, _evaluate
from .library_numpy import _floats
from .polyhedra import _Polyhedron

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
