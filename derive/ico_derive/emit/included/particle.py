"""A particle's parts, at given values of its parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _PARTS, _SOLIDS, _placements
from .polynomials import _polynomial_of
from .solids import _as_placements, _Geometry, _Placement
from .tables import _Copy, _Shape
from .terms import _checked_terms
from .uniform import _transform_and_gradient_of, _transform_of

# ---- included from here on ----


def _floats(numbers: Any) -> np.ndarray:
    return np.asarray(numbers, float)


class _Part:
    """One uniform part, with its name, density, volume, vertices and faces. Its transforms are at density 1."""

    def __init__(self, name: str, solid: Any, built: tuple[_Shape, float, np.ndarray], place: _Placement) -> None:
        shape, volume, vertices = built
        self.name, self.density, self.volume = name, float(place.density), float(place.determinant * volume)
        self.vertices, self.faces = vertices @ place.matrix.T + place.shift, solid.faces
        self.vertices.flags.writeable = False
        matrix, centre = place.matrix @ shape.solid.matrix, place.matrix @ shape.solid.centre + place.shift
        self._copy = _Copy(shape, shape.solid._replace(matrix=matrix, centre=centre), place.determinant)
        self._solid, self._unplaced, self._place = solid, vertices, place

    def form_factor(self, q: ArrayLike) -> Any:
        return _transform_of([self._copy], q, None)

    def polynomial(self, q: ArrayLike, terms: Mapping[Any, complex]) -> Any:
        return _polynomial_of([self._copy], q, _checked_terms(terms), None)

    def _value_and_gradient(self, q: ArrayLike) -> tuple[Any, np.ndarray]:
        return _transform_and_gradient_of([self._copy], q, None)


@functools.lru_cache(maxsize=64)
def _parts_at(values: tuple[float, ...]) -> tuple[_Part, ...]:
    built = [solid.at(values, _floats) for solid in _SOLIDS]
    places = _as_placements(_floats(_placements(*values)))
    return tuple(_Part(name, _SOLIDS[number], built[number], place) for (name, number), place in zip(_PARTS, places))


def _copies_at(values: tuple[float, ...], only: int | None = None) -> list[_Copy]:
    """All parts with their densities, or only one at a density of 1."""
    if only is not None:
        return [_parts_at(values)[only]._copy]
    return [part._copy._replace(factor=part.density * part._copy.factor) for part in _parts_at(values)]


@functools.lru_cache(maxsize=64)
def _geometry_at(values: tuple[float, ...]) -> _Geometry:
    placed_parts = _parts_at(values)
    corners = np.vstack([part.vertices for part in placed_parts])
    corners.flags.writeable = False
    weighted_volume = sum(part.density * part.volume for part in placed_parts)
    return _Geometry(weighted_volume, float(np.linalg.norm(corners, axis=1).max()), corners)
