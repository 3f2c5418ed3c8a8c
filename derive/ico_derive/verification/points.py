"""Where a shape's transform is hard: its own singular planes and axes, tiny q, and each switch of form."""

from collections.abc import Iterator

import numpy as np

from ..shapes.frame import Frame
from ..shapes.polyhedron import Polyhedron, fan, sides
from ..vectors import ANY_DIRECTION
from .particle import Particle

_MOST_AXES = 150
_MOST_PLANES = 400  # all that a hull can have; of a larger mesh, a random choice
LARGEST_Q_RADIUS = 50
_STEEPEST = 10  # |Im q|·radius; the waves then span 54 powers of ten
_VANISHED = 1e-30  # of the particle's radius cubed; a part so small has no planes worth a visit


def frames_of(particle: Particle, stand_in: Polyhedron) -> Iterator[Frame]:
    """The working frames of the particle's parts, or that of `stand_in` if all have vanished."""
    solids = [part.solid for part in particle.parts if part.solid.volume > _VANISHED * particle.radius**3]
    return map(Frame.of, solids or [stand_in])


def _directions(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors, one for each line through the origin."""
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    signed = units * np.sign(units @ ANY_DIRECTION)[:, None]
    return units[np.sort(np.unique(signed.round(9) + 0.0, axis=0, return_index=True)[1])]


def regions(frame: Frame, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """At least `count` values of q a region, and on and near each of its planes or axes."""
    points, matrix = np.array(frame.points, dtype=float), np.array(frame.matrix, dtype=float)
    triangles = np.array([*fan(frame.solid.faces), *frame.triangles])

    def some(sets: np.ndarray) -> np.ndarray:
        return sets if len(sets) <= _MOST_PLANES else rng.permutation(sets)[:_MOST_PLANES]

    edges = some(_directions(np.array([points[a] - points[b] for triangle in triangles for a, b in sides(triangle)])))
    a, b, c = points[triangles.T]
    crossings = _directions(np.cross(*edges[np.array(np.triu_indices(len(edges), 1))]))

    # Along these, a triangle's outflow and one of its phase differences vanish together.
    normals = np.cross(b - a, c - a)
    altitudes = _directions(_normalised(np.vstack([np.cross(normals, side) for side in (b - a, c - b, a - c)])))

    def random(size: int = count) -> np.ndarray:
        return _normalised(rng.normal(size=(size, 3)))

    def decades(low: float, high: float, size: int = count) -> np.ndarray:
        return 10 ** rng.uniform(low, high, (size, 1))

    def around(sets: np.ndarray, *, planes: bool) -> np.ndarray:
        size = max(count, 4 * len(sets))
        chosen, away = sets[np.arange(size) % len(sets)], random(size)
        on = _normalised(np.cross(chosen, away)) if planes else chosen
        offsets = decades(-16, -1, size)
        offsets[: len(sets)] = 0
        return decades(-1, np.log10(LARGEST_Q_RADIUS / 1.01), size) * (on + offsets * (chosen if planes else away))

    working = {
        "random": random() * LARGEST_Q_RADIUS * rng.random((count, 1)) ** 2,
        "tiny": np.vstack([np.zeros(3), 1e-300 * random(1), random() * decades(-300, -8), random() * decades(-8, -1)]),
        "switches": random() * decades(-1, 0.6),
        "edge planes": around(edges, planes=True),
        "vertex planes": around(some(_directions(points)), planes=True),
        "coordinate planes": around(_directions(_normalised(np.linalg.inv(matrix).T)), planes=True),
        "face normals": around(some(_directions(normals)), planes=False),
        "axes": around(rng.permutation(crossings)[:_MOST_AXES], planes=False),
        "far": np.vstack([random() * decades(1.7, 8), random(count // 20 + 1) * decades(8, 280, count // 20 + 1)]),
        "altitudes": around(rng.permutation(altitudes)[:_MOST_AXES], planes=False),
    }
    return {name: u @ np.linalg.inv(matrix) for name, u in working.items()}


def complex_points(radius: float, real: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """From real q in every region: as many with a slight loss, with a common phase, and where q·q = 0."""
    sizes = np.hypot.reduce(real, axis=1, keepdims=True)
    steepest = _STEEPEST / radius
    tame = real * (steepest / np.maximum(sizes, steepest))
    aside = _normalised(np.cross(real / (sizes + 1e-300), rng.normal(size=real.shape)))
    losses = steepest * 10 ** (-16 * rng.random((len(real), 1)) ** 2) * _normalised(rng.normal(size=real.shape))
    return {
        "absorbing": real + 1j * losses,
        "singular sets": tame * np.exp(2j * np.pi * rng.random((len(real), 1))),
        "q·q = 0": tame + 1j * np.minimum(sizes, steepest) * aside,
    }


def _normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
