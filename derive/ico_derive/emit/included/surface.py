"""A user's closed surface, prepared for the kernels."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...shapes.fans import fanned
from ...shapes.patches import patches
from ...shapes.surfaces import mended
from .normalisation import _Layout, _normalised_solid

# ---- included from here on ----

_SIZE_RANGE = (1e-12, 1e12)


class Surface:
    """A closed surface, with its `volume`, `radius`, `vertices` and `triangles`. A ValueError says why it is none.

    vertices: shape (n, 3). faces: rows of three or more indices into them, wound either way. A face of more than three
    is cut into triangles. caution: a function that is called with the text of each warning.
    """

    def __init__(self, vertices: ArrayLike, faces: Any, caution: Callable[[str], None] = warnings.warn) -> None:
        points = np.asarray(vertices)
        if points.dtype.kind not in "fiu" or points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
            raise ValueError("vertices must be rows of three finite, real numbers")
        if not _SIZE_RANGE[0] <= abs(points).max(initial=0) <= _SIZE_RANGE[1]:
            raise ValueError(f"vertices must reach {_SIZE_RANGE[0]:g} to {_SIZE_RANGE[1]:g}; change the unit")
        used, indices = np.unique(fanned(mended(points.astype(float), faces, caution)), return_inverse=True)
        self.vertices, self.triangles = points[used].astype(float), indices.reshape(-1, 3)
        self.vertices.flags.writeable = self.triangles.flags.writeable = False
        self.radius = float(np.linalg.norm(self.vertices, axis=1).max())
        self._shape, own_volume = _normalised_solid(
            self.vertices, _Layout(patches(self.vertices, self.triangles.tolist()))
        )
        self.volume = float(own_volume)
