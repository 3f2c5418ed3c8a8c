"""A solid whose vertices are the same at all values of the parameters. NumPy and JAX share this code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .tables import _Shape

# ---- included from here on ----


class _FixedSolid:
    moved_by: Sequence[int] = ()

    def __init__(self, shape: _Shape, volume: float, vertices: ArrayLike, faces: Sequence[Sequence[int]]) -> None:
        self.shape, self.volume, self.vertices, self.faces = shape, volume, np.array(vertices, float), faces
        self.vertices.flags.writeable = False

    def at(self, values: Sequence[Any], as_array: Callable[[Any], Any]) -> tuple[_Shape, Any, Any]:
        """Return the solid's tables, volume and vertices, which no parameter changes."""
        return self.shape, self.volume, as_array(self.vertices)
