"""Point groups: the rotations and reflections that leave a density unchanged."""

from dataclasses import dataclass, field, replace

import numpy as np

from ico_common.wedges import Wedge, axes_along, wedge_of
from ico_generated import constants

from ..core import geometry
from .quadrature import Symmetry

# Of a body's size. It allows for rounding, and changes no mean intensity by 1e-9 within the limit on q.
SAME = 2e-13
_INFINITE_ORDER = 10**9  # stands for an axis of revolution, so that one direction serves a whole ring
_HASH_WEIGHTS = np.log(np.arange(2, 11)).reshape(3, 3)  # weights that give different matrices different sums


@dataclass(frozen=True, eq=False)
class PointGroup:
    """The isometries that fix each of some points, and map each of some axes onto itself.

    Attributes:
        points: Shape (n, 3), with at least one point.
        matrices: Shape (m, 3, 3), if the group is finite. They act about any of the points.
        axes: Unit vectors, which an operation may reverse.
    """

    points: np.ndarray
    matrices: np.ndarray | None = None
    axes: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    @classmethod
    def about_origin(cls, matrices: np.ndarray | None) -> "PointGroup":
        return cls(np.zeros((1, 3)), matrices)

    @classmethod
    def of_revolution(cls, axes: np.ndarray, known: np.ndarray) -> "PointGroup":
        """Make the group of a body about the origin that any rotation about these axes leaves as it is.

        `known` has some of its other operations. They tell whether the mirror across a single axis is one.
        """
        if len(axes) > 1:
            return cls.about_origin(None)
        mirror = np.eye(3) - 2 * axes.T @ axes
        if _is_among(mirror[None], known)[0]:
            return cls(np.zeros((1, 3)), axes=axes)
        return cls(np.vstack([[0, 0, 0], axes]))  # every point of the axis stays fixed

    def named_symmetry(self, size: float) -> Symmetry:
        """Return the highest of the named symmetries that the group includes, for a body of this size."""
        if self.matrices is None and not self.points.any() and not len(self.axes):
            return Symmetry.SPHERICAL
        for symmetry, rotations in (
            (Symmetry.ICOSAHEDRAL, constants.R60),
            (Symmetry.FIVE_FOLD, geometry.FIVE_FOLD_ROTATIONS),
        ):
            if PointGroup.about_origin(rotations).intersection(self, size).order == len(rotations):
                return symmetry
        return Symmetry.NONE

    @property
    def order(self) -> float:
        return np.inf if self.matrices is None else len(self.matrices)

    def placed(self, size: float, rotation: np.ndarray, shift: np.ndarray) -> "PointGroup":
        """Return the group of the body after it is resized, rotated and translated."""
        matrices = None if self.matrices is None else rotation @ self.matrices @ rotation.T
        return PointGroup(size * self.points @ rotation.T + shift, matrices, self.axes @ rotation.T)

    def keeping(self, is_kept: np.ndarray) -> "PointGroup":
        assert self.matrices is not None
        return replace(self, matrices=self.matrices[is_kept])

    def intersection(self, other: "PointGroup", size: float) -> "PointGroup":
        """Intersect two groups. `size` is that of the whole particle, and scales the tolerance."""
        matrices = self.matrices if self.matrices is not None else other.matrices
        if self.matrices is not None and other.matrices is not None:
            matrices = self.matrices[_is_among(self.matrices, other.matrices)]
        both = PointGroup(np.vstack([self.points, other.points]), matrices, np.vstack([self.axes, other.axes]))
        if matrices is None:
            return both
        offsets, transposed = both._offsets(size), matrices.swapaxes(1, 2)
        keeps_points = (abs(offsets @ transposed - offsets) <= SAME).all(axis=(1, 2))
        keeps_axes = (abs(np.cross(both.axes @ transposed, both.axes)) <= SAME).all(axis=(1, 2))
        return PointGroup(both.points[:1], matrices[keeps_points & keeps_axes])

    def _offsets(self, size: float) -> np.ndarray:
        """Return the vectors from the first point to the others, in units of the size."""
        return (self.points[1:] - self.points[0]) / (size or 1)

    def wedge(self, size: float, is_real: bool) -> Wedge:
        """Return the wedge of directions that determines the intensity. A real density adds Friedel's law."""
        if self.matrices is not None:
            return wedge_of(np.vstack([self.matrices, -self.matrices]) if is_real else self.matrices)
        offsets = self._offsets(size)
        offsets = offsets[geometry.lengths(offsets) > SAME]
        fixed = np.vstack([offsets, self.axes])
        line = geometry.normalised(fixed[geometry.lengths(fixed).argmax()]) if len(fixed) else np.eye(3)[2]
        if (abs(np.cross(fixed, line)) <= SAME).all():
            return Wedge(axes_along(line), _INFINITE_ORDER, is_halved=is_real or not len(offsets))
        return Wedge(np.eye(3), 1, is_halved=is_real)


def _is_among(matrices: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each matrix is one of the others. Only the two with the nearest weighted sums are compared."""
    keys, other_keys = (np.tensordot(group, _HASH_WEIGHTS, 2) for group in (matrices, others))
    order = np.argsort(other_keys)
    above = np.searchsorted(other_keys[order], keys)
    nearest = order[np.clip([above - 1, above], 0, len(others) - 1)]
    return (abs(others[nearest] - matrices) <= SAME).all(axis=(2, 3)).any(axis=0)
