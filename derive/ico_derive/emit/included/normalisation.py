"""Normalisation of a solid whose vertices are known only at run time, by a QR decomposition."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...shapes.fans import fanned
from .generated import _IS_REAL, _IS_SYMMETRIC, _Solid
from .tables import _Shape

# ---- included from here on ----


class _Layout:
    """The connectivity of a surface, which stays the same as its vertices move. A patch is a group of faces."""

    def __init__(self, patches: Iterable[tuple[Sequence[int], Sequence[Sequence[int]]]]) -> None:
        indices, self.faces = zip(*patches)
        fans = [fanned(faces) for faces in self.faces]
        self.indices, self.triangles = np.concatenate(indices), np.vstack(fans).astype(np.int64)
        counts = np.array(
            [(0, 0), *((len(vertex_indices), len(fan)) for vertex_indices, fan in zip(indices, fans))], np.int64
        )
        self.starts, self.widest = counts.cumsum(axis=0), int(counts[:, 0].max())
        self.corners = self.triangles + np.repeat(self.starts[:-1, 0], counts[1:, 1])[:, None]


def _normalised_solid(vertices: Any, layout: _Layout, anchor: Any = 0.0) -> tuple[_Shape, Any]:
    """Return a solid's normalised tables and its volume, from NumPy or JAX vertices that are measured from `anchor`."""
    xp = vertices.__array_namespace__()
    centre = xp.zeros(3, vertices.dtype) if _IS_REAL else vertices.mean(axis=0)
    centred = vertices[layout.indices] - centre
    stretch = xp.linalg.qr(centred, mode="r")
    stretch *= xp.sign(xp.diag(stretch))[:, None]
    stretch *= xp.sqrt((xp.linalg.solve(stretch.T, centred.T) ** 2).sum(axis=0).max())
    points = xp.linalg.solve(stretch.T, centred.T).T.copy()
    weight = xp.diag(stretch).prod() * (2 if _IS_SYMMETRIC else 1)
    a, b, c = points[layout.corners.T]
    volume = weight * (xp.cross(b - a, c - a) * a).sum() / 6
    solid = _Solid(
        points=points,
        triangles=layout.triangles,
        patches=layout.starts,
        patch_count=len(layout.faces),
        widest=layout.widest,
        matrix=stretch.T.copy(),
        centre=centre + anchor,
        weight=weight,
        cancellation_scale=volume / len(a) ** 0.5,
    )
    return _Shape(solid, layout.faces), volume
