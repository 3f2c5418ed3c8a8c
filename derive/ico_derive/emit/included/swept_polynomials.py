"""The change in the transform of a polynomial over a polyhedron, as its vertices move.

By Reynolds' transport theorem it is an integral over the surface, weighted by the outward speed. That speed is linear
on each triangle. The mean over a triangle with the weight of one corner is the plain mean over the flat tetrahedron
that has this corner twice, and that is an image of the regular tetrahedron.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .cells import _REGULAR, _REGULAR_FACES
from .generated import _FAR, _RATE
from .polynomials import _polynomial_at_u
from .tables import _Shape
from .terms import _sparse

# ---- included from here on ----


@functools.cache
def _regular_tetrahedron() -> _Shape:
    """Return the regular tetrahedron, with a weight that makes each integral over it a mean."""
    volume = abs(np.linalg.det(_REGULAR[1:] - _REGULAR[0])) / 6
    tables: Any = SimpleNamespace(points=_REGULAR, patches=np.array([(0, 0), (4, 4)]), weight=1 / volume)
    return _Shape(tables, [_REGULAR_FACES], is_symmetric=False)


def _swept_polynomial(solid: Any, index: int, rows: np.ndarray, in_frame: Callable[[Any, Any], Any]) -> np.ndarray:
    """Return the derivative of `solid.polynomial` by the parameter of this index, at real or complex rows."""
    total, (triangles, velocities) = np.zeros(len(rows), complex), solid.motion(index)
    to_regular = np.linalg.inv(_REGULAR[1:] - _REGULAR[0])
    for corners, corner_velocities in zip(solid.vertices[triangles], velocities[triangles]):
        area = np.cross(corners[1] - corners[0], corners[2] - corners[0]) / 2
        for corner, sweep in zip(corners, corner_velocities @ area):
            if sweep:
                matrix, centre = (to_regular @ (corners - corner)).T, (corners.sum(axis=0) + corner) / 4
                mean = _polynomial_at_u(_regular_tetrahedron(), rows @ matrix, _sparse(in_frame(matrix, centre)))
                total += sweep / len(corners) * mean * np.exp(_RATE * (rows @ centre))
    return np.where(np.linalg.norm(rows, axis=1) * abs(solid.vertices).max() > _FAR, 0, total)
