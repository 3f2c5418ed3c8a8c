"""A solid whose vertices depend on some parameters. NumPy and JAX share this code."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...shapes.fans import fanned
from .generated import _IS_REAL, _fill_change, _Motion, _velocities, _vertices
from .library_numpy import _filled, _xp
from .normalisation import _Layout, _normalised_solid
from .tables import _Shape

# ---- included from here on ----


class _ChangingSolid:
    """A solid whose vertices depend on the parameters with the indices `moved_by`.

    `rows` selects its vertices from those of all solids.
    """

    def __init__(
        self, rows: slice, moved_by: Sequence[int], patches: Iterable[Any], faces: Sequence[Sequence[int]]
    ) -> None:
        self.rows, self.moved_by, self.layout = rows, moved_by, _Layout(patches)
        self.faces, self.triangles = faces, np.array(fanned(faces), np.int64)

    def at(self, values: Sequence[Any], as_array: Callable[[Any], Any]) -> tuple[_Shape, Any, Any]:
        """Return the solid's tables, volume and vertices at these values of the parameters."""
        rows = as_array(_vertices(*values)).reshape(-1, 3)[self.rows]
        try:
            shape, own_volume = _normalised_solid(rows[:-1], self.layout, rows[-1])
        except np.linalg.LinAlgError:
            raise ValueError(f"the solid has no volume at the parameters {values}") from None
        return shape, own_volume, rows[:-1] + rows[-1]

    def velocities(self, index: int, values: Sequence[Any], dtype: Any) -> Any:
        """Return the derivatives of its vertices by the parameter of this index."""
        rows = _xp.asarray(_velocities(*values), dtype).reshape(len(values), -1, 3)[index, self.rows]
        return rows[:-1] + rows[-1]

    def change(self, u: Any, index: int, corners: Any, values: Sequence[Any]) -> Any:
        """Return the derivative of its transform by the parameter of this index, from its vertices at these values."""
        furthest = _xp.sqrt((corners**2).sum(axis=1).max())
        motion = _Motion(
            len(self.triangles), self.triangles, corners, self.velocities(index, values, u.dtype), furthest
        )
        return _filled(_fill_change, u, 1 if _IS_REAL else 2, motion)
