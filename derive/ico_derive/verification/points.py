"""Samples of q where a transform is hard to compute: near singular planes and axes, and where formulas change over.

On a singular plane or axis, a divisor in some closed form is 0. A region is one family of such samples, and
docs/kernels.md describes each.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..shapes.frame import Frame
from ..shapes.hull import sides
from ..shapes.polyhedron import fan
from ..shapes.shape_file import built_in
from ..vectors import ANY_DIRECTION
from .exact_parts import ExactPart
from .particle import Particle

_MOST_AXES = 150
_MOST_PLANES = 400  # all that a hull of 120 vertices can have; of a larger solid, a random choice
LARGEST_Q_RADIUS = 50
MAX_POINTS = 100_000  # in one region
_STEEPEST = 10  # |Im q|·radius; the waves then span 54 powers of ten
_VANISHED = 1e-30  # of the particle's radius cubed; a part so small has no planes worth a visit


class Sample(NamedTuple):
    """The points of one region. Distances are from its singular set, in the normalised frame, or NaN if it has none."""

    q: np.ndarray
    distances: np.ndarray

    def rows(self, indices: np.ndarray) -> "Sample":
        return Sample(self.q[indices], self.distances[indices])


def _joined(samples: Sequence[Sample]) -> Sample:
    return Sample(*map(np.concatenate, zip(*samples)))


class Target(NamedTuple):
    """A part's normalised frame. Each of its images and waves moves the points where the transform is hard."""

    frame: Frame
    operations: np.ndarray
    wavevectors: np.ndarray

    def regions(self, count: int, rng: np.random.Generator) -> dict[str, Sample]:
        found = regions(self.frame, count, rng)
        if len(self.operations) == 1 and not self.wavevectors.any():
            return found
        moved = {name: Sample(q + rng.choice(self.wavevectors, len(q)), gaps) for name, (q, gaps) in found.items()}
        peaks = np.vstack([self.wavevectors, np.zeros(3)])
        moved["tiny"] = _joined([moved["tiny"], Sample(peaks, np.zeros(len(peaks)))])
        return {
            name: Sample(np.einsum("nij,nj->ni", rng.choice(self.operations, len(q)), q), gaps)
            for name, (q, gaps) in moved.items()
        }


def regions_of(targets: Sequence[Target], count: int, rng: np.random.Generator) -> dict[str, Sample]:
    """Sample each region, with all the points of the first part and a random subset of each other part's."""
    first, *others = (target.regions(count, rng) for target in targets)

    def some(sample: Sample) -> Sample:
        return sample.rows(rng.permutation(len(sample.q))[: count // len(targets) + 1])

    return {name: _joined([sample, *(some(other[name]) for other in others)]) for name, sample in first.items()}


_frame_of = lru_cache(maxsize=64)(Frame.of)  # most settings of the parameters leave most parts where they were


def _target(part: ExactPart) -> Target:
    """Make a part's target. A round one has no singular planes, and borrows a tetrahedron's to reach every size."""
    if part.source.is_round:
        frame = replace(_frame_of(built_in("tetrahedron").solid), matrix=tuple(map(tuple, part.matrix.tolist())))
    else:
        frame = _frame_of(part.solid)
    return Target(frame, part.operations, part.wavevectors if len(part.wavevectors) else np.zeros((1, 3)))


def targets_of(particle: Particle) -> list[Target]:
    """List the targets of the particle's parts. If all have vanished, the first stands in at generic values."""
    present = [part for part in particle.parts if part.volume > _VANISHED * particle.radius**3]
    return [_target(part) for part in present or Particle.generic(particle.source).parts[:1]]


def _directions(vectors: np.ndarray) -> np.ndarray:
    """Return one unit vector for each line through the origin."""
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    signed = units * np.sign(units @ ANY_DIRECTION)[:, None]
    return units[np.sort(np.unique(signed.round(9) + 0.0, axis=0, return_index=True)[1])]


def regions(frame: Frame, count: int, rng: np.random.Generator) -> dict[str, Sample]:
    """Sample at least `count` values of q in each region, on and near each of its planes or axes."""
    points, matrix = np.array(frame.points, dtype=float), np.array(frame.matrix, dtype=float)
    triangles = np.array([*fan(frame.solid.faces), *frame.triangles])

    def some(sets: np.ndarray) -> np.ndarray:
        return sets if len(sets) <= _MOST_PLANES else rng.permutation(sets)[:_MOST_PLANES]

    edges = some(_directions(np.array([points[a] - points[b] for triangle in triangles for a, b in sides(triangle)])))
    a, b, c = points[triangles.T]
    crossings = _directions(np.cross(*edges[np.array(np.triu_indices(len(edges), 1))]))

    # Along these, a triangle's flux and one of its phase differences vanish together.
    normals = np.cross(b - a, c - a)
    altitudes = _directions(_normalised(np.vstack([np.cross(normals, side) for side in (b - a, c - b, a - c)])))

    def random(size: int = count) -> np.ndarray:
        return _normalised(rng.normal(size=(size, 3)))

    def decades(low: float, high: float, size: int = count) -> np.ndarray:
        return 10 ** rng.uniform(low, high, (size, 1))

    def around(sets: np.ndarray, *, planes: bool) -> Sample:
        size = max(count, 4 * len(sets))
        chosen, away = sets[np.arange(size) % len(sets)], random(size)
        on = _normalised(np.cross(chosen, away)) if planes else chosen
        offsets = decades(-16, -1, size)
        offsets[: len(sets)] = 0
        lengths = decades(-1, np.log10(LARGEST_Q_RADIUS / 1.01), size)
        sines = 1 if planes else np.linalg.norm(np.cross(chosen, away), axis=1)
        return Sample(lengths * (on + offsets * (chosen if planes else away)), (lengths * offsets)[:, 0] * sines)

    def anywhere(*u: np.ndarray) -> Sample:
        return Sample(np.vstack(u), np.full(sum(map(len, u)), np.nan))

    def near_origin(*u: np.ndarray) -> Sample:
        return Sample(np.vstack(u), np.hypot.reduce(np.vstack(u), axis=1))

    normalised = {
        "random": anywhere(random() * LARGEST_Q_RADIUS * rng.random((count, 1)) ** 2),
        "tiny": near_origin(np.zeros(3), 1e-300 * random(1), random() * decades(-300, -8), random() * decades(-8, -1)),
        "switches": anywhere(random() * decades(-1, 0.6)),
        "edge planes": around(edges, planes=True),
        "vertex planes": around(some(_directions(points)), planes=True),
        "coordinate planes": around(_directions(_normalised(np.linalg.inv(matrix).T)), planes=True),
        "face normals": around(some(_directions(normals)), planes=False),
        "axes": around(rng.permutation(crossings)[:_MOST_AXES], planes=False),
        "far": anywhere(random() * decades(1.7, 8), random(count // 20 + 1) * decades(8, 280, count // 20 + 1)),
        "altitudes": around(rng.permutation(altitudes)[:_MOST_AXES], planes=False),
    }
    return {name: Sample(u @ np.linalg.inv(matrix), distances) for name, (u, distances) in normalised.items()}


def complex_points(radius: float, real: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Make complex q from real ones: with slight absorption, with a common phase, and where q·q = 0."""
    sizes = np.hypot.reduce(real, axis=1, keepdims=True)
    steepest = _STEEPEST / radius
    clamped = real * (steepest / np.maximum(sizes, steepest))
    perpendicular = _normalised(np.cross(real / (sizes + 1e-300), rng.normal(size=real.shape)))
    losses = steepest * 10 ** (-16 * rng.random((len(real), 1)) ** 2) * _normalised(rng.normal(size=real.shape))
    return {
        "absorbing": real + 1j * losses,
        "singular sets": clamped * np.exp(2j * np.pi * rng.random((len(real), 1))),
        "q·q = 0": clamped + 1j * np.minimum(sizes, steepest) * perpendicular,
    }


def _normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
