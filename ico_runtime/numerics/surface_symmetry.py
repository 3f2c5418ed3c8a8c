"""Finds the point group of the solid within a closed surface of triangles.

Only the creases count, which are the edges at which the surface bends. So it does not matter how a flat face is cut
into triangles. An operation that rounding makes uncertain is omitted, which costs time but no accuracy.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core import geometry
from .isometries import SAME, PointGroup

_ALIKE = 1e-9  # of the radius; it only picks the candidates, each of which must then hold to SAME
_SAME_NORMAL = 1e-6  # a thin triangle's normal has few digits, and this test only tells the inside from the outside
_MOST_CANDIDATES = 2000  # each costs about as much as 100 values of F
_SAMPLE = 16  # vertices, which reject most candidates


class _Creases(NamedTuple):
    offsets: np.ndarray  # the vertices on them, about their mean and in units of the radius
    ends: np.ndarray  # two indices for each crease
    outwards: np.ndarray  # the sum of the normals of each crease's two triangles
    centre: np.ndarray


def _creases(vertices: np.ndarray, triangles: np.ndarray) -> _Creases | None:
    """Find the edges at which the surface bends. Return None unless every edge has one triangle on either side."""
    starts, ends, opposite = (np.roll(triangles, -step, axis=1).ravel() for step in range(3))
    forwards, backwards = starts * len(vertices) + ends, ends * len(vertices) + starts
    if len(np.unique(forwards)) < len(forwards) or not np.array_equal(np.sort(forwards), np.sort(backwards)):
        return None
    reverse_edges = np.argsort(forwards)[np.argsort(np.argsort(backwards))]
    areas = np.cross(vertices[ends] - vertices[starts], vertices[opposite] - vertices[starts])
    normals = areas / np.maximum(geometry.lengths(areas), 1e-300)[:, None]
    size = geometry.lengths(vertices - vertices.mean(axis=0)).max()
    heights = abs(((vertices[opposite[reverse_edges]] - vertices[starts]) * normals).sum(axis=1))
    is_flat = (np.maximum(heights, heights[reverse_edges]) <= SAME * size) & (
        (normals * normals[reverse_edges]).sum(axis=1) > 0
    )
    is_kept = ~is_flat & (starts < ends)

    used, indices = np.unique(np.column_stack([starts, ends])[is_kept], return_inverse=True)
    centre = vertices[used].mean(axis=0)
    offsets = vertices[used] - centre
    outwards = (normals + normals[reverse_edges])[is_kept]
    return _Creases(offsets / geometry.lengths(offsets).max(), indices.reshape(-1, 2), outwards, centre)


def _kinds(creases: _Creases) -> np.ndarray:
    """Label the vertices by their distance and the lengths of their creases. A symmetry preserves the labels."""
    offsets, ends = creases.offsets, creases.ends
    lengths = geometry.lengths(offsets[ends[:, 0]] - offsets[ends[:, 1]])
    signatures = geometry.lengths(offsets) + np.bincount(ends.ravel(), np.repeat(lengths, 2))
    order = np.argsort(signatures)
    kinds = np.empty(len(offsets), int)
    kinds[order] = np.cumsum(np.diff(signatures[order], prepend=-np.inf) > _ALIKE)
    return kinds


def _rarest(kinds: np.ndarray, leverage: np.ndarray) -> int:
    """Choose a vertex that determines a rotation well, and whose label is rarest."""
    counts = np.bincount(kinds)[kinds]
    return int(np.where(leverage > leverage.max() / 2, counts, len(kinds) + 1).argmin())


def _frame(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return three unit columns: along the first vector, across it towards the second, and normal to both."""
    along, normal = geometry.normalised(first), geometry.normalised(np.cross(first, second))
    return np.column_stack([along, np.cross(normal, along), normal])


def _candidates(creases: _Creases) -> list[np.ndarray]:
    """List the possible operations. Each is determined by its handedness and by the images of two vertices."""
    offsets, kinds = creases.offsets, _kinds(creases)
    first = _rarest(kinds, geometry.lengths(offsets))
    second = _rarest(kinds, geometry.lengths(np.cross(offsets, offsets[first])))
    firsts, seconds = offsets[kinds == kinds[first]], offsets[kinds == kinds[second]]
    if len(firsts) > _MOST_CANDIDATES or len(seconds) > _MOST_CANDIDATES:
        return []
    pairs = np.argwhere(abs(firsts @ seconds.T - offsets[first] @ offsets[second]) < _ALIKE)
    if 2 * len(pairs) > _MOST_CANDIDATES:
        return []
    source = _frame(offsets[first], offsets[second])
    return [_frame(firsts[i], seconds[j]) * [1, 1, handedness] @ source.T for i, j in pairs for handedness in (1, -1)]


def _is_symmetry(matrix: np.ndarray, creases: _Creases, tree: KDTree) -> bool:
    for some in (creases.offsets[:_SAMPLE], creases.offsets):
        gaps, images = tree.query(some @ matrix.T, distance_upper_bound=_ALIKE)
        if gaps.max() > SAME:
            return False
    keys, moved_keys = (np.sort(ends, axis=1) @ [len(images), 1] for ends in (creases.ends, images[creases.ends]))
    order, moved_order = np.argsort(keys), np.argsort(moved_keys)
    if not np.array_equal(keys[order], moved_keys[moved_order]):
        return False
    # The same wire frame can bound different solids.
    return bool(abs(creases.outwards[moved_order] @ matrix.T - creases.outwards[order]).max() < _SAME_NORMAL)


def surface_group(vertices: np.ndarray, triangles: np.ndarray) -> PointGroup:
    """Find the point group from vertices of shape (n, 3), and index triples that run anticlockwise from outside."""
    identity = np.eye(3)[None]
    creases = _creases(vertices, np.asarray(triangles, np.int64))
    if creases is None:
        return PointGroup.about_origin(identity)
    tree = KDTree(creases.offsets)
    matrices = [matrix for matrix in _candidates(creases) if _is_symmetry(matrix, creases, tree)]
    return PointGroup(creases.centre[None], np.array(matrices) if matrices else identity)
