"""A solid's tables, and a copy of it in another place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .generated import _Solid

# ---- included from here on ----


class _Shape:
    """A solid's tables, and the faces of each patch, with corners counted from the patch's first vertex."""

    def __init__(self, solid: _Solid, faces: Sequence[Sequence[Sequence[int]]]) -> None:
        self.solid, self.faces = solid, faces

    def points(self, patch: int) -> np.ndarray:
        return self.solid.points[self.solid.patches[patch, 0] : self.solid.patches[patch + 1, 0]]

    def alone(self) -> list["_Copy"]:
        return [_Copy(self, self.solid, 1.0)]


class _Copy(NamedTuple):
    """A shape, put in its place. Only the matrix and the centre of its tables differ."""

    shape: _Shape
    solid: _Solid
    factor: float  # its density, times the growth of its volume
