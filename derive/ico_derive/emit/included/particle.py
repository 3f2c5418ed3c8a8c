"""A particle's parts, at given values of its parameters."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...shapes.fans import fanned
from .framing import _framed, _Layout
from .generated import _PARTS, _SOLIDS, _placements
from .polynomials import _polynomial_of
from .shape import _Copy, _Shape, _transform_and_gradient_of, _transform_of
from .terms import _checked_terms

# ---- included from here on ----


class _FixedSolid:
    def __init__(self, shape: _Shape, volume: float, vertices: ArrayLike, faces: Sequence[Sequence[int]]) -> None:
        self.shape, self.volume, self.vertices = shape, volume, np.array(vertices, float)
        self.faces, self.triangles = faces, np.array(fanned(faces), np.int64)

    def at(self, values: tuple[float, ...]) -> tuple[_Shape, float, np.ndarray]:
        """Its tables, volume and vertices."""
        return self.shape, self.volume, self.vertices

    def velocities(self, values: tuple[float, ...]) -> np.ndarray:
        """Of its vertices, by each parameter."""
        return np.zeros((len(values), *self.vertices.shape))


class _ChangingSolid:
    """The routines give all solids' vertices and velocities, and `rows` picks this one's."""

    def __init__(
        self,
        routines: Sequence[Callable[..., Any]],
        rows: slice,
        patches: Iterable[Any],
        faces: Sequence[Sequence[int]],
    ) -> None:
        self.all_vertices, self.all_velocities = routines
        self.rows, self.layout = rows, _Layout(patches)
        self.faces, self.triangles = faces, np.array(fanned(faces), np.int64)

    def at(self, values: tuple[float, ...]) -> tuple[_Shape, float, np.ndarray]:
        rows = np.array(self.all_vertices(*values), float).reshape(-1, 3)[self.rows]
        try:
            shape, volume = _framed(rows[:-1], self.layout, rows[-1])
        except np.linalg.LinAlgError:
            raise ValueError(f"the solid has no volume at the parameters {values}") from None
        return shape, volume, rows[:-1] + rows[-1]

    def velocities(self, values: tuple[float, ...]) -> np.ndarray:
        rows = np.array(self.all_velocities(*values), float).reshape(len(values), -1, 3)[:, self.rows]
        return rows[:, :-1] + rows[:, -1:]


class _Placement(NamedTuple):
    """A point r of a solid goes to matrix·r + shift."""

    density: float
    determinant: float
    matrix: np.ndarray
    shift: np.ndarray


def _as_placements(numbers: Any) -> list[_Placement]:
    rows = np.array(numbers, float).reshape(len(_PARTS), -1)
    return [_Placement(float(row[0]), float(row[1]), row[2:11].reshape(3, 3), row[11:]) for row in rows]


class _Part:
    """One uniform part, with its name, density, volume, vertices and faces. Its transforms are at density 1."""

    def __init__(self, name: str, solid: Any, built: tuple[_Shape, float, np.ndarray], place: _Placement) -> None:
        shape, volume, vertices = built
        self.name, self.density, self.volume = name, place.density, place.determinant * volume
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


class _Geometry(NamedTuple):
    volume: float
    radius: float
    vertices: np.ndarray


@functools.lru_cache(maxsize=64)
def _parts_at(values: tuple[float, ...]) -> tuple[_Part, ...]:
    built = [solid.at(values) for solid in _SOLIDS]
    places = _as_placements(_placements(*values))
    return tuple(_Part(name, _SOLIDS[number], built[number], place) for (name, number), place in zip(_PARTS, places))


def _copies_at(values: tuple[float, ...], only: int | None = None) -> list[_Copy]:
    """All parts with their densities, or only one at a density of 1."""
    if only is not None:
        return [_parts_at(values)[only]._copy]
    return [part._copy._replace(factor=part.density * part._copy.factor) for part in _parts_at(values)]


@functools.lru_cache(maxsize=64)
def _geometry_at(values: tuple[float, ...]) -> _Geometry:
    own = _parts_at(values)
    corners = np.vstack([part.vertices for part in own])
    corners.flags.writeable = False
    weighted_volume = sum(part.density * part.volume for part in own)
    return _Geometry(weighted_volume, float(np.linalg.norm(corners, axis=1).max()), corners)
