"""A solid at given values of its parameters."""

import functools
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...shapes.fans import fanned
from .framing import _framed, _Layout
from .generated import _IS_REAL, _PATCHES, _fill_change, _Motion, _Terms, _velocities, _vertices, faces, parameters
from .inputs import _columns, _evaluate
from .polynomials import _modulated, _working_terms
from .shape import _Shape

# ---- included from here on ----

_CHANGE_CHUNK = 8192
_LAYOUT = _Layout(_PATCHES)
_TRIANGLES = np.array(fanned(faces), np.int64)


class _Geometry(NamedTuple):
    volume: float
    radius: float
    vertices: np.ndarray


def _checked_values(*values: Any) -> tuple[float, ...]:
    for (name, limits), value in zip(parameters.items(), values):
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be one real number, not a {type(value).__name__}")
        if not limits["min"] <= float(value) <= limits["max"]:
            raise ValueError(f"{name} must be from {limits['min']:g} to {limits['max']:g}, not {value}")
    return tuple(map(float, values))


@functools.lru_cache(maxsize=64)
def _built(values: tuple[float, ...]) -> tuple[_Shape, _Geometry]:
    rows = np.array(_vertices(*values), float).reshape(-1, 3)
    corners = rows[:-1] + rows[-1]
    corners.flags.writeable = False
    try:
        shape, own_volume = _framed(rows[:-1], _LAYOUT, rows[-1])
    except np.linalg.LinAlgError:
        raise ValueError(f"the solid has no volume at {dict(zip(parameters, values))}") from None
    return shape, _Geometry(own_volume, float(np.linalg.norm(corners, axis=1).max()), corners)


def _shape_at(*values: Any) -> _Shape:
    return _built(_checked_values(*values))[0]


def _geometry_at(*values: Any) -> _Geometry:
    return _built(_checked_values(*values))[1]


def _modulated_at(q: ArrayLike, powers: Sequence[Any], coefficients: Any, threads: int, *values: Any) -> Any:
    """`coefficients` is a function of the values."""
    shape = _shape_at(*values)
    terms: _Terms = tuple(zip(powers, np.array(coefficients(*map(float, values)), complex, ndmin=1).tolist()))
    return _modulated(shape, q, _working_terms(shape, terms), threads)


def _derivative(q: ArrayLike, motion: _Motion, threads: int) -> Any:
    def fill(rows: np.ndarray, out: np.ndarray) -> None:
        _fill_change(rows, _columns(out), motion)

    return _evaluate(fill, q, float if _IS_REAL else complex, _CHANGE_CHUNK, threads)


def _derivatives_at(q: ArrayLike, threads: int, *values: Any) -> dict[str, Any]:
    own = _geometry_at(*values)
    velocities = np.array(_velocities(*map(float, values)), float).reshape(len(values), -1, 3)
    motions = (_Motion(len(_TRIANGLES), _TRIANGLES, own.vertices, rows, own.radius) for rows in velocities)
    return {name: _derivative(q, motion, threads) for name, motion in zip(parameters, motions)}
