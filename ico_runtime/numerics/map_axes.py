"""Finds the centre of a density map, and its icosahedral axes in any orientation.

The map is compared with rotated copies of itself, on concentric spheres. A blurred map gives the rough axes, and least
squares on a sharper one refine them together with the centre.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ..core import geometry
from .quadrature import spread_directions
from .voxels import Voxels, block_means

_WORKING_SIZE = 96  # voxels a side at most; finer detail would not improve the axes
_SURFACE = 0.5  # of the particle's usual density; a blurred edge crosses it at the true surface
_SPHERES = np.linspace(0.4, 1.05, 10)  # of the particle's radius
_DIRECTIONS = 150  # on each sphere
_SEARCH_BLUR = 0.05  # of the radius; the best axis is then several degrees wide, and the search cannot step over it
_SEARCH_STEP = np.radians(2)
_FURTHEST_FROM_A_VERTEX = np.arccos(geometry.INRADIUS)  # so a cap this wide holds a 5-fold axis
_MOST_MISMATCH = 0.3  # a density without the symmetry has about 1, and the best orientation of a cube has over 0.5
_AS_GOOD = 1.25  # times the least mismatch; the file's axes are then kept
_LEAST_VARIANCE = 1e-5  # of the mean square; a density that varies less over directions is round
_FIFTH_TURN = 2 * np.pi / 5
# Fifths of a turn about two neighbouring vertices generate the group. Four more even out the noise.
_TEST_ROTATIONS = Rotation.from_rotvec(_FIFTH_TURN * geometry.VERTICES[geometry.VERTICES[:, 2] > 0]).as_matrix()


class Outline(NamedTuple):
    centre: np.ndarray
    radius: float  # of the furthest part of the particle's surface
    points: np.ndarray  # on a coarse grid, all that lie within the particle
    section: float = 0  # how many of those lie on the faces of the box, over their number to the power 2/3


class Pose(NamedTuple):
    """A map's centre and orientation. Its point r is matrix @ (r - centre) in the standard axes."""

    centre: np.ndarray
    matrix: np.ndarray


def _coarse(voxels: Voxels) -> tuple[Voxels, np.ndarray]:
    """Bin a map to nearly cubic voxels. Return the binned map and the factor on each axis."""
    sides = geometry.lengths(voxels.steps)
    widest = (sides * voxels.values.shape).max()
    side = voxels.longest_step * np.ceil(widest / voxels.longest_step / _WORKING_SIZE - 1e-9)
    factors = (side / sides + 1e-6).astype(int)
    first = voxels.first + (factors - 1) / 2 @ voxels.steps
    return Voxels(block_means(voxels.values, factors), factors[:, None] * voxels.steps, first), factors


def _evenly_blurred(voxels: Voxels, blur: float, order: int = 0) -> tuple[Voxels, np.ndarray]:
    """Return the binned map, and its values blurred by one voxel or more.

    The blur is the same in every direction, once that of binning and of a spline of this order is counted in. An
    uneven one would break the symmetry that is looked for.
    """
    coarse, factors = _coarse(voxels)
    sides = geometry.lengths(coarse.steps)
    variances = sides**2 * (1 - 1 / factors**2 + (order + 1) * bool(order)) / 12
    widths = np.sqrt(max(blur, sides.max()) ** 2 + variances.max() - variances) / sides
    return coarse, ndimage.gaussian_filter(coarse.values.astype(float), widths, mode="nearest")


def _on_faces(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.take(values, [0, -1], axis).ravel() for axis in range(3)])


def face_level(values: np.ndarray) -> float:
    """Return the median over the box's six faces, where there should be no particle."""
    return float(np.median(_on_faces(values)))


def outline(voxels: Voxels, centre: np.ndarray | None = None) -> Outline:
    """Find the extent of what stands out from the background. By default its centroid is the centre."""
    coarse, blurred = _evenly_blurred(voxels, 0)
    # A cropped map has no background on its faces, but it is given its centre.
    background = face_level(voxels.values) if centre is None else 0
    contrast = abs(blurred - background)
    if not contrast.any():
        return Outline(voxels.middle, voxels.longest_step * max(voxels.values.shape) / 2, voxels.middle[None])
    usual = (contrast**3).sum() / (contrast**2).sum()
    is_inside = contrast > _SURFACE * usual
    points = coarse.first + np.argwhere(is_inside) @ coarse.steps
    if centre is None:
        centre = np.average(points, axis=0, weights=contrast[is_inside] - _SURFACE * usual)
    on_faces = _on_faces(is_inside).sum()
    if abs(_on_faces(voxels.values) - background).max() < _SURFACE * usual:  # only the blur reaches them
        on_faces = 0
    radius = float(geometry.lengths(points - centre).max()) + coarse.longest_step / 2
    return Outline(centre, radius, points, float(on_faces / len(points) ** (2 / 3)))


class _Comparison:
    """Compares a blurred map with its rotated copies."""

    def __init__(self, voxels: Voxels, radius: float, blur: float, order: int) -> None:
        coarse, self._values = _evenly_blurred(voxels, blur, order)
        self._first, self._to_indices, self._order = coarse.first, np.linalg.inv(coarse.steps), order
        self._points = radius * _SPHERES[:, None, None] * spread_directions(_DIRECTIONS)

    def _at(self, points: np.ndarray) -> np.ndarray:
        indices = np.moveaxis((points - self._first) @ self._to_indices, -1, 0)
        return ndimage.map_coordinates(self._values, indices, order=self._order, mode="nearest", prefilter=False)

    def variance(self, centre: np.ndarray) -> float:
        """Return the map's variance over directions, with a floor that keeps it above 0."""
        values = self._at(centre + self._points)
        return float(values.var(axis=1).mean() + _LEAST_VARIANCE * np.mean(values**2) + 1e-300)

    def is_round(self, centre: np.ndarray) -> bool:
        return self.variance(centre) < 2 * _LEAST_VARIANCE * np.mean(self._at(centre + self._points) ** 2)

    def differences(self, centre: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """Return the rotated map less the map itself, by rotation and point."""
        rotated = self._points.reshape(-1, 3) @ rotations.swapaxes(1, 2)
        return self._at(centre + rotated) - self._at(centre + self._points).ravel()

    def of_pose(self, pose: Pose) -> np.ndarray:
        return self.differences(pose.centre, pose.matrix.T @ _TEST_ROTATIONS @ pose.matrix).ravel()

    def mismatch(self, pose: Pose) -> float:
        """Return 0 if the map has the symmetry in this pose, and about 1 if its rotated copies are unrelated."""
        return float(np.mean(self.of_pose(pose) ** 2)) / (2 * self.variance(pose.centre))


def _searched(comparison: _Comparison, centre: np.ndarray) -> Pose:
    """Search for a 5-fold axis, and then for the rotation about it."""
    cap = _FURTHEST_FROM_A_VERTEX + _SEARCH_STEP
    axes = spread_directions(round(2 * np.pi * (1 - np.cos(cap)) / _SEARCH_STEP**2), cap)
    differences = comparison.differences(centre, Rotation.from_rotvec(_FIFTH_TURN * axes).as_matrix())
    axis = axes[(differences**2).sum(axis=1).argmin()]
    upright = np.array([*geometry.perpendiculars(axis), axis])
    rolls = Rotation.from_rotvec(np.outer(np.arange(0, _FIFTH_TURN, _SEARCH_STEP), [0, 0, 1])).as_matrix()
    return min((Pose(centre, roll @ upright) for roll in rolls), key=comparison.mismatch)


def _refined(comparison: _Comparison, initial: Pose, radius: float) -> Pose:
    scale = np.sqrt(comparison.variance(initial.centre))

    def pose(changes: np.ndarray) -> Pose:
        return Pose(
            initial.centre + radius * changes[:3], Rotation.from_rotvec(changes[3:]).as_matrix() @ initial.matrix
        )

    found = least_squares(lambda changes: comparison.of_pose(pose(changes)) / scale, np.zeros(6), max_nfev=12)
    return pose(found.x)


def icosahedral_pose(voxels: Voxels, particle: Outline) -> Pose | None:
    """Find the map's icosahedral axes, or return None if it lacks the symmetry.

    Of the 60 equivalent rotations, the smallest is chosen. The map is never mirrored.
    """
    blurred = _Comparison(voxels, particle.radius, _SEARCH_BLUR * particle.radius, order=1)
    sharp = _Comparison(voxels, particle.radius, 0, order=3)
    pose = _refined(blurred, _searched(blurred, particle.centre), particle.radius)
    pose = _refined(sharp, pose, particle.radius)
    if sharp.is_round(pose.centre) or (mismatch := sharp.mismatch(pose)) > _MOST_MISMATCH:
        return None
    as_it_is = Pose(np.zeros(3), np.eye(3))
    if sharp.mismatch(as_it_is) < _AS_GOOD * mismatch and geometry.lengths(pose.centre) < particle.radius:
        return as_it_is
    rotations = constants.R60 @ pose.matrix
    return Pose(pose.centre, rotations[np.trace(rotations, axis1=1, axis2=2).round(2).argmax()])
