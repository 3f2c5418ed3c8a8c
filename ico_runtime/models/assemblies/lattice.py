"""The Caspar-Klug lattice (h, k) folded onto the flat unit icosahedron (paper 3.5.1, 3.5.4).

In the plane, steps i and j lie 60° apart, anticlockwise from outside. The first face has the corners
(0, 0), (h, k) and (-k, h + k). A point's weights on those corners sum to T.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ico_generated import constants

from ...core import geometry

_CORNERS = geometry.VERTICES[:3]


@dataclass(frozen=True)
class Sites:
    points: np.ndarray  # on the flat surface
    axes: np.ndarray  # a direction in the surface at each
    types: np.ndarray  # which orbit of the 60 rotations each belongs to
    faces: np.ndarray  # the one in whose plane the axis lies
    bearings: np.ndarray  # the angle from the i direction at which that face's first corner sees the site


def triangulation(h: int, k: int) -> int:
    return h * h + h * k + k * k


def _weights(h: int, k: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    second, third = i * (h + k) + j * k, j * h - i * k
    return np.stack([triangulation(h, k) - second - third, second, third], axis=-1)


def _step(angle: np.ndarray) -> np.ndarray:
    """Return a unit step at this angle from the i direction, as (i, j)."""
    return np.array([np.cos(angle) - np.sin(angle) / np.sqrt(3), 2 * np.sin(angle) / np.sqrt(3)])


def sites(h: int, k: int, offset: float = 0, angle: float = 0) -> Sites:
    """Return the capsomers' sites or, with an offset in lattice spacings, those of the subunits around them."""
    size = triangulation(h, k)
    centres = np.mgrid[-k - 1 : h + 2, -1 : h + k + 2].reshape(2, -1, 1)
    steps = _step(angle + np.pi / 3 * np.arange(6 if offset else 1))[:, None]
    starts = _weights(h, k, *(centres + offset * steps)).reshape(-1, 3) / size
    ends = _weights(h, k, *(centres + (offset + 1) * steps)).reshape(-1, 3) / size
    inside = np.flatnonzero(starts.min(axis=1) > -1e-12)
    # Nearest to the first vertex first: this also numbers the types outwards.
    inside = inside[np.argsort(geometry.lengths((starts[inside] - [1, 0, 0]) @ _CORNERS).round(10), kind="stable")]
    points = np.einsum("gab,sb->sga", constants.R60, starts[inside] @ _CORNERS).reshape(-1, 3)
    axes = np.einsum("gab,sb->sga", constants.R60, (ends - starts)[inside] @ _CORNERS).reshape(-1, 3)
    repeats = KDTree(points).query_pairs(1e-10, output_type="ndarray")[:, 1]
    kept = np.setdiff1d(np.arange(len(points)), repeats)
    orbit, rotation = np.divmod(kept, 60)
    images_of_first_face = (constants.R60 @ geometry.NORMALS[0] @ geometry.NORMALS.T).argmax(axis=1)
    i, j = (centres + offset * steps).reshape(2, -1)[:, inside]
    bearings = np.arctan2(j * np.sqrt(3) / 2, i + j / 2)
    types = np.unique(orbit, return_inverse=True)[1]
    return Sites(points[kept], geometry.normalised(axes[kept]), types, images_of_first_face[rotation], bearings[orbit])


def face_weights(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the face that each direction passes through, and the barycentric coordinates there."""
    faces = (points @ geometry.NORMALS.T).argmax(axis=-1)
    weights = np.einsum("...a,...ac->...c", points, np.linalg.inv(geometry.VERTICES[geometry.FACES])[faces])
    return faces, weights / weights.sum(axis=-1, keepdims=True)


def symmetrons(h: int, k: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertex of each capsomer's pentasymmetron, and the face of its trisymmetron. Either may be -1.

    An odd index h gives pentasymmetrons (h - 1)/2 steps in radius, and trisymmetrons of side k + (h - 1)/2.
    """
    if h % 2 == 0 and k % 2 == 0:
        raise ValueError(
            f"the lattice ({h}, {k}) has no odd index, so it has a capsomer on each two-fold axis, which two "
            "symmetrons would have to share; tri- and pentasymmetrons alone cannot tile it"
        )
    faces, weights = face_weights(points)
    corners = geometry.FACES[faces]
    if h % 2 == 0 or (k % 2 and k < h):  # the mirror image
        h, k, weights, corners = k, h, weights[:, ::-1], corners[:, ::-1]
    penta, tri = np.full(len(points), -1), faces.copy()
    holds = (geometry.FACES[:, :, None] == np.arange(12)).any(axis=1)
    for corner_number in range(3):
        here, ahead, behind = np.roll(corners, -corner_number, axis=1).T
        _, second, third = np.roll(weights, -corner_number, axis=1).T
        i, j = np.rint([second * h - third * k, second * k + third * (h + k)])
        penta = np.where(np.max(np.abs([i, j, i + j]), axis=0) <= h // 2, here, penta)
        across = (holds[:, here] & holds[:, ahead] & ~holds[:, behind]).argmax(axis=0)
        tri = np.where(i > h // 2, across, tri)
    return penta, np.where(penta < 0, tri, -1)
