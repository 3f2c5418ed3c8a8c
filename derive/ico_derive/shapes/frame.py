"""The normalised frame of the kernels: the solid centred, made isotropic, and scaled into the unit ball.

A point r of the solid is centre + matrix·w, so F(q) = det(matrix)·exp(-2πi q·centre)·F_w(matrixᵀq).
One set of thresholds then serves every shape, needles and plates included.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import mpmath as mp

from ..vectors import Vector, length, minus, scaled
from .hull import DIGITS, Face
from .polyhedron import Polyhedron, Triangle, fan

Cell = TypeVar("Cell", bound=Sequence[int])

_ROUND_ENOUGH = 2  # the largest ratio of principal axes that is left alone


def snapped(vector: Iterable[Any]) -> Vector:
    """Set to exactly 0 what rounding left of a zero, among quantities of order one."""
    return tuple(mp.mpf(0) if abs(value) < mp.mpf(10) ** (-DIGITS // 2) else value for value in vector)


@dataclass(frozen=True)
class Frame:
    """The affine map from normalised coordinates to a solid's own, with its vertices in those coordinates."""

    solid: Polyhedron
    centre: Vector
    matrix: tuple[Vector, ...]  # rows; every entry is exactly a float64
    determinant: Any
    points: tuple[Vector, ...]
    opposite: tuple[int, ...] | None  # each vertex's image through the centre, if that symmetry is used

    @classmethod
    def of(cls, solid: Polyhedron, use_symmetry: bool = True) -> "Frame":
        with mp.workdps(DIGITS):
            centre = scaled(snapped(scaled(solid.centre(), 1 / mp.mpf(solid.radius))), solid.radius)
            centred = mp.matrix([list(minus(point, centre)) for point in solid.points()])
            variances, axes = mp.eigsy(centred.T * centred)
            stretch = mp.eye(3)
            if variances[2] > _ROUND_ENOUGH**2 * variances[0]:
                stretch = axes * mp.diag([mp.sqrt(v / variances[2]) for v in variances]) * axes.T
                stretch = mp.matrix([list(snapped(row)) for row in stretch.tolist()])
            furthest = max(map(length, (centred * (stretch**-1).T).tolist()))
            matrix = (stretch * furthest).apply(lambda entry: mp.mpf(float(entry)))
            points = tuple(map(snapped, (centred * (matrix**-1).T).tolist()))
            opposite = solid.opposite if use_symmetry else None
            return cls(solid, centre, tuple(map(tuple, matrix.tolist())), mp.det(matrix), points, opposite)

    @property
    def is_symmetric(self) -> bool:
        return self.opposite is not None

    @property
    def copies(self) -> int:
        """The number of cells that each one kept by `representatives` stands for."""
        return 2 if self.is_symmetric else 1

    def key(self, cell: Iterable[int]) -> Face:
        """Return a key that is the same for a vertex, edge or face and for its image through the centre of symmetry."""
        ordered = tuple(sorted(cell))
        opposite = self.opposite
        return min(ordered, tuple(sorted(opposite[index] for index in ordered))) if opposite else ordered

    def representatives(self, cells: Iterable[Cell]) -> list[Cell]:
        return [cell for cell in cells if self.key(cell) == tuple(sorted(cell))]

    @property
    def triangles(self) -> list[Triangle]:
        return fan(self.representatives(self.solid.faces))
