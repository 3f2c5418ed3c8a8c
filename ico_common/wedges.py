"""The wedge of the sphere that an average over rings of directions must cover, given the intensity's symmetry."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

_PARALLEL = 1e-9  # the largest move of a unit vector that counts as none; a group's other moves are far larger
_LARGEST_FOLD = 10_000  # of an axis; its angle then still tells the fold within rounding


class Wedge(NamedTuple):
    """A spherical wedge that starts at the plane y = 0 of its own axes, and spans the angle 2π/repeats about z."""

    axes: np.ndarray  # x, y and z as rows; if any mirror holds z, the plane y = 0 is one
    repeats: int  # how often the pattern on the wedge, or its mirror image, repeats around z
    is_halved: bool  # whether the rings below the equator have the same means as those above

    @property
    def copies(self) -> int:
        """How many such wedges fill the sphere."""
        return self.repeats * (2 if self.is_halved else 1)


def axes_along(z: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
    """Return orthonormal axes x, y and z as rows, from the unit vector z. Any y is chosen if none is given."""
    if y is None:
        y = np.cross(z, np.eye(3)[abs(z).round(9).argmin()])
        y = y / np.linalg.norm(y)
    return np.array([np.cross(y, z), y, z])


def _rotation_axes(matrices: np.ndarray) -> np.ndarray:
    """Return the axes of the proper parts of these orthogonal matrices, leaving out the identity."""
    rotations = matrices * np.sign(np.linalg.det(matrices))[:, None, None]
    cosines = (np.trace(rotations, axis1=1, axis2=2) - 1) / 2
    is_rotation = cosines < 1 - _PARALLEL
    rotations, cosines = rotations[is_rotation], cosines[is_rotation]
    # What is left of the symmetric part is a multiple of axis·axisᵀ, so each row lies along the axis.
    outer = (rotations + rotations.swapaxes(1, 2)) / 2 - cosines[:, None, None] * np.eye(3)
    longest_rows = np.diagonal(outer, axis1=1, axis2=2).round(9).argmax(axis=1)
    axes = outer[np.arange(len(outer)), longest_rows]
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _highest_order(rotations: np.ndarray) -> int:
    """Return the highest order among rotations about one axis."""
    cosines = np.clip((np.trace(rotations, axis1=1, axis2=2) - 1) / 2, -1, 1)
    fractions = np.unique(np.arccos(cosines) / (2 * np.pi))
    return max((Fraction(share).limit_denominator(_LARGEST_FOLD).denominator for share in fractions), default=1)


def wedge_of(matrices: np.ndarray) -> Wedge:
    """Return the smallest wedge for a function of direction that is invariant under these orthogonal matrices.

    Args:
        matrices: Shape (n, 3, 3). They need not be a whole group, since only what they generate is relied on.
    """
    candidates = np.vstack([[0.0, 0.0, 1.0], _rotation_axes(matrices)])
    images = np.einsum("mij,cj->cmi", matrices, candidates)
    is_kept = abs(images - candidates[:, None]).max(axis=2) < _PARALLEL
    is_reversed = abs(images + candidates[:, None]).max(axis=2) < _PARALLEL
    best = int((is_kept | is_reversed).sum(axis=1).argmax())

    keeping = matrices[is_kept[best]]
    is_mirror = np.linalg.det(keeping) < 0
    repeats = _highest_order(keeping[~is_mirror])
    normal = None
    if is_mirror.any():
        repeats *= 2
        normal = _rotation_axes(keeping[is_mirror])[0]
    return Wedge(axes_along(candidates[best], normal), repeats, bool(is_reversed[best].any()))
