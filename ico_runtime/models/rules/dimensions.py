"""A model's largest dimension, and the volume in which its density is not 0."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from ...core import geometry
from ...numerics.quadrature import spread_directions
from ..base import Model
from .regions import CANCELLED, Region, Solid, filled_regions

_DIRECTIONS = 200  # from which the longest chord is sought
_KEPT_DIRECTIONS = 8
_MOST_ROUNDS = 200
_TOLERANCE = 1e-12  # relative growth of the chord in a round
_MOST_PROJECTIONS = 4_000_000  # of a point on a direction at once, to bound the memory
_ALL_SAMPLES = 100_000  # shared among the regions; many small ones then average out each other's errors
_LEAST_SAMPLES = 16


def _outermost(body: Solid, matrices: np.ndarray, shifts: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the support point of these copies of a body, which lies furthest along each direction."""
    found = []
    size = len(directions) * len(matrices) * len(body.points)
    for batch in np.array_split(directions, min(size // _MOST_PROJECTIONS + 1, len(directions))):
        local_directions = batch @ matrices
        local_points = body.points[(local_directions @ body.points.T).argmax(axis=-1)]
        local_points = local_points + body.radius * geometry.normalised(local_directions)
        found.append(_furthest(local_points @ matrices.swapaxes(1, 2) + shifts[:, None], batch))
    return np.concatenate(found)


def _furthest(candidates: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Choose for each direction among points of shape (candidates, directions, 3)."""
    return candidates[(candidates * directions).sum(axis=-1).argmax(axis=0), np.arange(len(directions))]


def _largest_dimension(found: list[Region]) -> float:
    """Find the diameter by iteration: each direction is replaced by the chord between its two support points."""
    by_body = defaultdict(list)
    for region in found:
        by_body[region.body].append(region)
    copies = [
        (body, np.array([region.matrix for region in same]), np.array([region.shift for region in same]))
        for body, same in by_body.items()
    ]
    directions, longest = spread_directions(_DIRECTIONS), 0.0
    for _ in range(_MOST_ROUNDS if found else 0):
        both_ways = np.vstack([directions, -directions])
        ends = _furthest(np.array([_outermost(*group, both_ways) for group in copies]), both_ways)
        chords = np.subtract(*np.split(ends, 2))
        lengths = geometry.lengths(chords)
        if lengths.max() <= longest * (1 + _TOLERANCE):
            break
        longest = float(lengths.max())
        directions = geometry.normalised(chords[np.argsort(-lengths)[: max(len(chords) // 2, _KEPT_DIRECTIONS)]])
    return longest


def _bounding_ball(region: Region) -> tuple[np.ndarray, float]:
    centre = region.body.points.mean(axis=0)
    radius = geometry.lengths(region.body.points - centre).max() + region.body.radius
    return region.matrix @ centre + region.shift, float(np.linalg.norm(region.matrix, 2) * radius)


def _added_fraction(region: Region, samples: np.ndarray, earlier: list[Region]) -> float:
    """Return the fraction of a region that it fills anew, less the fraction in which it cancels the earlier ones."""
    if not earlier or not len(samples):
        return 1.0
    inside, points = region.filling(samples), samples @ region.matrix.T + region.shift
    others = np.array([other.density(points) for other in earlier])
    rounding = CANCELLED * np.maximum(abs(others).max(axis=0), abs(inside))
    before = others.sum(axis=0)
    return float(np.mean(abs(before + inside) > rounding) - np.mean(abs(before) > rounding))


def _volume(found: list[Region]) -> float:
    """Add the regions from the largest down. That is exact for those that are nested or apart, and else sampled."""
    solids = sorted((region for region in found if region.body.holds), key=lambda region: -region.volume)
    total = sum(region.volume for region in found if not region.body.holds)
    if not solids:
        return total
    centres, radii = map(np.array, zip(*map(_bounding_ball, solids)))
    earlier: list[list[Region]] = [[] for _ in solids]
    for index, near in enumerate(KDTree(centres).query_ball_point(centres, 2 * radii)):
        for other in near:  # the larger ball of each pair finds the smaller
            is_larger = (radii[index], index) > (radii[other], other)
            if is_larger and np.linalg.norm(centres[index] - centres[other]) < radii[index] + radii[other]:
                earlier[max(index, other)].append(solids[min(index, other)])
    samples: dict[Solid, np.ndarray] = {}
    count = max(_ALL_SAMPLES // len(solids), _LEAST_SAMPLES)
    for region, others in zip(solids, earlier):
        if others and region.body not in samples:
            samples[region.body] = region.body.samples()[:count]
        total += region.volume * _added_fraction(region, samples.get(region.body, np.zeros((0, 3))), others)
    return total


def dimensions(model: Model) -> tuple[float, float]:
    """Return the largest distance between two points of a model's parts, and the volume that they fill."""
    found = filled_regions(model)
    return _largest_dimension(found), _volume(found)
