"""The solids that a particle's parts are copies of, in NumPy or in JAX."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...shapes.fans import fanned
from .framing import _framed, _Layout
from .generated import _PARTS
from .tables import _Shape

# ---- included from here on ----

_AsArray = Callable[[Any], Any]  # makes an array of floats, in the library and the precision that are in use


class _FixedSolid:
    def __init__(self, shape: _Shape, volume: float, vertices: ArrayLike, faces: Sequence[Sequence[int]]) -> None:
        self.shape, self.volume, self.vertices = shape, volume, np.array(vertices, float)
        self.faces, self.triangles = faces, np.array(fanned(faces), np.int64)

    def at(self, values: Sequence[Any], as_array: _AsArray) -> tuple[_Shape, Any, Any]:
        """Its tables, volume and vertices."""
        return self.shape, self.volume, as_array(self.vertices)

    def velocities(self, values: Sequence[Any], as_array: _AsArray) -> Any:
        """Of its vertices, by each parameter."""
        return as_array(np.zeros((len(values), *self.vertices.shape)))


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

    def at(self, values: Sequence[Any], as_array: _AsArray) -> tuple[_Shape, Any, Any]:
        rows = as_array(self.all_vertices(*values)).reshape(-1, 3)[self.rows]
        try:
            shape, volume = _framed(rows[:-1], self.layout, rows[-1])
        except np.linalg.LinAlgError:
            raise ValueError(f"the solid has no volume at the parameters {values}") from None
        return shape, volume, rows[:-1] + rows[-1]

    def velocities(self, values: Sequence[Any], as_array: _AsArray) -> Any:
        rows = as_array(self.all_velocities(*values)).reshape(len(values), -1, 3)[:, self.rows]
        return rows[:, :-1] + rows[:, -1:]


class _Placement(NamedTuple):
    """A point r of a solid goes to matrix·r + shift."""

    density: Any
    determinant: Any
    matrix: Any
    shift: Any


def _as_placements(numbers: Any) -> list[_Placement]:
    rows = numbers.reshape(len(_PARTS), -1)
    return [_Placement(row[0], row[1], row[2:11].reshape(3, 3), row[11:]) for row in rows]


class _Geometry(NamedTuple):
    volume: Any
    radius: Any
    vertices: Any
