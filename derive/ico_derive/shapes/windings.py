"""The winding number of a closed surface, by ray casting. The generator uses it, and copies it into `mesh`."""

from collections.abc import Iterator

import numpy as np

# ---- included from here on ----

# Rays run along the last row, so that none meets an edge that a person would write.
_ASKEW = np.linalg.qr([[0.83, 0.31, -0.47], [-0.29, 0.91, 0.37], [0.53, -0.19, 0.79]])[0]
_MOST_PAIRS = 200_000  # of a point and a triangle at once, to bound the memory


def _spans(starts: np.ndarray, ends: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, in batches, every integer in each range with the index of its range."""
    counts = ends - starts
    cuts = np.searchsorted(np.cumsum(counts), np.arange(_MOST_PAIRS, counts.sum(), _MOST_PAIRS))
    for batch in np.split(np.arange(len(counts)), np.unique(cuts)):
        owners = np.repeat(batch, counts[batch])
        firsts = np.cumsum(counts[batch]) - counts[batch]
        yield owners, starts[owners] + np.arange(len(owners)) - np.repeat(firsts, counts[batch])


def _crossings(offsets: np.ndarray) -> np.ndarray:
    """Return 1 where a ray leaves by a triangle and -1 where it enters, from the corners relative to the ray."""
    x, y, z = offsets.transpose(2, 0, 1)
    weights = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - y[:, [1, 2, 0]] * x[:, [2, 0, 1]]
    height = (weights * z).sum(axis=1)
    return 1.0 * ((weights > 0).all(axis=1) & (height > 0)) - ((weights < 0).all(axis=1) & (height < 0))


def windings(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Count how often the triangles, of shape (n, 3, 3), wrap each point: 1 within a solid, and 0 outside."""
    rotation = _ASKEW.T * np.sign(np.linalg.det(_ASKEW))
    corners, points = corners @ rotation, points @ rotation
    low, span = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    corners, points = (corners - low) / span, (points - low) / span
    # The points are sorted by strips of y and then by x, so that those below a triangle form a few runs.
    strip_count = int(len(corners) ** 0.5)
    near = np.flatnonzero(((points >= 0) & (points <= 1)).all(axis=1))
    keys = 2 * np.floor(points[near, 1] * strip_count) + points[near, 0]
    near, keys = near[np.argsort(keys)], np.sort(keys)
    least, most = corners.min(axis=1), corners.max(axis=1)
    first_strips, last_strips = ((bound[:, 1] * strip_count).astype(int) for bound in (least, most))
    result = np.zeros(len(points))
    for triangles, strips in _spans(first_strips, last_strips + 1):
        starts = np.searchsorted(keys, 2 * strips + least[triangles, 0])
        ends = np.searchsorted(keys, 2 * strips + most[triangles, 0], side="right")
        for runs, indices in _spans(starts, ends):
            chosen = near[indices]
            offsets = corners[triangles[runs]] - points[chosen, None]
            result += np.bincount(chosen, _crossings(offsets), len(points))
    return result.astype(int)
