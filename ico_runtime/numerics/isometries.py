"""Point groups: the turns and mirrors that leave a density as it is."""

from dataclasses import dataclass, field, replace

import numpy as np

from ico_common.wedges import Wedge, axes_along, wedge_of
from ico_generated import constants

from ..core import geometry
from .quadrature import Symmetry

# Of a body's size. It allows for rounding, and changes no mean intensity by 1e-9 within the limit on q.
SAME = 2e-13
_ENDLESS = 10**9  # repeats about an axis of revolution, so that one direction serves a whole ring
_ASKEW = np.log(np.arange(2, 11)).reshape(3, 3)  # weights that give different matrices different sums


@dataclass(frozen=True, eq=False)
class PointGroup:
    """The isometries that keep each of some points in its place, and each of some axes along itself.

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
        for symmetry, turns in (Symmetry.ICOSAHEDRAL, constants.R60), (Symmetry.FIVE_FOLD, geometry.FIVE_FOLD_TURNS):
            if PointGroup.about_origin(turns).shared_with(self, size).order == len(turns):
                return symmetry
        return Symmetry.NONE

    @property
    def order(self) -> float:
        return np.inf if self.matrices is None else len(self.matrices)

    def placed(self, size: float, turn: np.ndarray, shift: np.ndarray) -> "PointGroup":
        """The group of the body once it is resized, turned and moved."""
        matrices = None if self.matrices is None else turn @ self.matrices @ turn.T
        return PointGroup(size * self.points @ turn.T + shift, matrices, self.axes @ turn.T)

    def keeping(self, is_kept: np.ndarray) -> "PointGroup":
        assert self.matrices is not None
        return replace(self, matrices=self.matrices[is_kept])

    def shared_with(self, other: "PointGroup", size: float) -> "PointGroup":
        """The operations that both have. `size` is that of the whole, against which a gap is measured."""
        matrices = self.matrices if self.matrices is not None else other.matrices
        if self.matrices is not None and other.matrices is not None:
            matrices = self.matrices[_is_among(self.matrices, other.matrices)]
        both = PointGroup(np.vstack([self.points, other.points]), matrices, np.vstack([self.axes, other.axes]))
        if matrices is None:
            return both
        arms, turned = both._arms(size), matrices.swapaxes(1, 2)
        keeps_points = (abs(arms @ turned - arms) <= SAME).all(axis=(1, 2))
        keeps_axes = (abs(np.cross(both.axes @ turned, both.axes)) <= SAME).all(axis=(1, 2))
        return PointGroup(both.points[:1], matrices[keeps_points & keeps_axes])

    def _arms(self, size: float) -> np.ndarray:
        """From the first point to the others, in units of the size."""
        return (self.points[1:] - self.points[0]) / (size or 1)

    def wedge(self, size: float, is_real: bool) -> Wedge:
        """For the intensity, which a real density also makes the same at q and -q."""
        if self.matrices is not None:
            return wedge_of(np.vstack([self.matrices, -self.matrices]) if is_real else self.matrices)
        arms = self._arms(size)
        arms = arms[geometry.lengths(arms) > SAME]
        fixed = np.vstack([arms, self.axes])
        line = geometry.normalised(fixed[geometry.lengths(fixed).argmax()]) if len(fixed) else np.eye(3)[2]
        if (abs(np.cross(fixed, line)) <= SAME).all():
            return Wedge(axes_along(line), _ENDLESS, is_halved=is_real or not len(arms))
        return Wedge(np.eye(3), 1, is_halved=is_real)


def _is_among(matrices: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each of the first. Only the two of the others with the nearest weighted sums are compared."""
    keys, other_keys = (np.tensordot(group, _ASKEW, 2) for group in (matrices, others))
    order = np.argsort(other_keys)
    above = np.searchsorted(other_keys[order], keys)
    nearest = order[np.clip([above - 1, above], 0, len(others) - 1)]
    return (abs(others[nearest] - matrices) <= SAME).all(axis=(2, 3)).any(axis=0)
