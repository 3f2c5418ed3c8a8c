"""The exposed surface of a union of spheres, by the method of Shrake and Rupley, J. Mol. Biol. 79, 351 (1973).

Each sphere carries dots, and a dot is buried if it lies within another sphere.
"""

import numpy as np
from scipy.spatial import KDTree

from .quadrature import spread_directions

_DOTS = 64  # so that one word holds a bit for each
_PATCHES = 4  # of each sphere
_BATCH = 1000  # spheres; their pairs then stay in the cache
_DIRECTIONS = spread_directions(_DOTS)
_CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_IS_IN_PATCH = (_DIRECTIONS @ _CORNERS.T).argmax(axis=1)[:, None] == np.arange(_PATCHES)


def _exposed_dots(centres: np.ndarray, radii: np.ndarray, others: KDTree, other_radii: np.ndarray) -> np.ndarray:
    """Return which dots are exposed, by sphere and dot. The other spheres must include these."""
    pairs = KDTree(centres).sparse_distance_matrix(others, radii.max() + other_radii.max(), output_type="ndarray")
    pairs = pairs[pairs["v"] < radii[pairs["i"]] + other_radii[pairs["j"]]]
    order = np.argsort(pairs["i"].astype(np.uint16), kind="stable")
    atom, other, distances = (pairs[name][order] for name in "ijv")
    offsets = (others.data.take(other, axis=0) - centres.take(atom, axis=0)).astype(np.float32)
    # By the law of cosines, a dot is inside the other sphere if its direction times the offset exceeds this.
    limits = (radii[atom] ** 2 + distances**2 - other_radii[other] ** 2) / (2 * radii[atom])
    is_buried = offsets @ _DIRECTIONS.T.astype(np.float32) > limits.astype(np.float32)[:, None]
    words = np.packbits(is_buried.ravel()).view(np.uint64)
    buried = np.bitwise_or.reduceat(words, np.searchsorted(atom, np.arange(len(centres))))
    return np.unpackbits((~buried).view(np.uint8)).reshape(-1, _DOTS)


def _with_neighbours(tree: KDTree, radii: np.ndarray, rotations: np.ndarray) -> tuple[KDTree, np.ndarray]:
    """Return the spheres together with those rotated copies that may touch them."""
    margin, centres, all_radii = 2 * radii.max(), [tree.data], [radii]
    for rotation in rotations[np.trace(rotations, axis1=1, axis2=2) < 3 - 1e-9]:
        images = tree.data @ rotation.T
        near = np.flatnonzero(((images > tree.mins - margin) & (images < tree.maxes + margin)).all(axis=1))
        near = near[tree.query(images[near], distance_upper_bound=margin)[0] < margin]
        centres.append(images[near])
        all_radii.append(radii[near])
    return KDTree(np.vstack(centres), balanced_tree=False), np.concatenate(all_radii)


def exposed_patches(
    centres: np.ndarray, radii: np.ndarray, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the surface that neither these spheres nor their rotated copies bury, in a few patches per sphere.

    Returns each patch's position, its area, and the index of its sphere.
    """
    tree = KDTree(centres, balanced_tree=False)
    others, other_radii = _with_neighbours(tree, radii, rotations)
    found = []
    for batch in np.array_split(tree.indices, len(centres) // _BATCH + 1):  # in this order, a batch lies close together
        is_exposed = _exposed_dots(centres[batch], radii[batch], others, other_radii).astype(float)
        counts = is_exposed @ _IS_IN_PATCH
        sums = np.tensordot(is_exposed, _IS_IN_PATCH[:, :, None] * _DIRECTIONS[:, None], axes=1)
        rows, patches = np.nonzero(counts)
        spheres, counts = batch[rows], counts[rows, patches]
        positions = centres[spheres] + radii[spheres, None] * sums[rows, patches] / counts[:, None]
        found.append((positions, 4 * np.pi * radii[spheres] ** 2 * counts / _DOTS, spheres))
    positions, areas, spheres = (np.concatenate(column) for column in zip(*found))
    return positions, areas, spheres
