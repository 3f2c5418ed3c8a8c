"""The container of a solid's tables.

A patch is a group of faces with so few vertices that a kernel's work on them fits the cache.
"""

from collections.abc import Sequence

import numpy as np

from .generated import _IS_SYMMETRIC, _Solid

# ---- included from here on ----


class _Shape:
    """A solid's tables, and the faces of each patch, with corners counted from the patch's first vertex."""

    def __init__(
        self, solid: _Solid, faces: Sequence[Sequence[Sequence[int]]], is_symmetric: bool = _IS_SYMMETRIC
    ) -> None:
        self.solid, self.faces, self.is_symmetric = solid, faces, is_symmetric

    def points(self, patch: int) -> np.ndarray:
        return self.solid.points[self.solid.patches[patch, 0] : self.solid.patches[patch + 1, 0]]
