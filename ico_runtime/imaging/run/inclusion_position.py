"""Finds starting values for the shared parameters of a capsid with an inclusion, from the frames' separate fits.

While an inclusion is misplaced, some wrong one of its 60 placements suits each frame, and traps the fit. But a frame's
separate fit does give the inclusion's projection across the beam, and so that of the particle's centroid. The right
values are those for which some placement of the centroid gives each frame's projection.

A *placement* is an image under one of the capsid's 60 rotations.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ico_generated import constants

from ...core import geometry
from ...models.base import Model
from ...models.combined import Placed
from ...numerics.quadrature import Symmetry

_SMALL_QR = 1e-3  # the phase of F is then linear in q
_DIFFERENCE_STEP = 1e-3  # of a parameter's range, for a difference
_NO_DISTANCE = 1e-9  # of the extent; a centroid so near the origin is there but for rounding
_NO_DERIVATIVE = 1e-6  # likewise, for the differences, which magnify rounding a thousandfold
_TRIES = 4000  # in each round; in three dimensions the first round's then lie 6% of the range apart
_KEPT = 20  # of those, as the centres of the next round's
_SEARCH_ROUNDS = 4  # the last one's tries lie far closer together than the tolerance
_SHRINKING = 0.25  # of the range, in each round
_TOLERANCE = 0.03  # of the centroid's distance: a third of the usual gap between the placements' projections
_LOST = 0.01  # the likelihood of a frame whose separate fit has missed the inclusion, over that of a perfect match
_MOST_FRAMES = 100  # they only give starting values; the shared fit then uses all

Build = Callable[[np.ndarray], Model]  # from the shared values


def centroid(model: Model) -> np.ndarray:
    step = _SMALL_QR / (model.extent or 1)
    ahead, behind = model.amplitude(step * np.array([np.eye(3), -np.eye(3)]))
    return np.angle(behind * np.conj(ahead)) / (4 * np.pi * step)


def _parts(model: Model) -> Iterator[Model]:
    """Yield a model's parts, and the parts of those that are placed."""
    for _, part in model._addends:
        yield part
        if isinstance(part, Placed):
            yield from _parts(part.base)


def _shifts(model: Model) -> np.ndarray:
    return np.ravel([part.shift for part in _parts(model) if isinstance(part, Placed)])


def _jacobian(measure: Callable[[Model], np.ndarray], build: Build, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Differentiate a measure by each value at the middle of the bounds, in units of that value's range."""
    middle = (low + high) / 2
    moved = np.array([measure(build(middle + step)) for step in np.diag(_DIFFERENCE_STEP * (high - low))])
    return (moved - measure(build(middle))) / _DIFFERENCE_STEP


def has_hidden_moves(build: Build, low: np.ndarray, high: np.ndarray) -> bool:
    """Return whether the values move a capsid's inclusions in more ways than the centroid shows."""
    model = build((low + high) / 2)
    if not any(part.symmetry == Symmetry.ICOSAHEDRAL for part in _parts(model)) or not _shifts(model).size:
        return False
    threshold = _NO_DERIVATIVE * model.extent
    moves = np.linalg.matrix_rank(_jacobian(_shifts, build, low, high), threshold)
    shown_moves = np.linalg.matrix_rank(_jacobian(centroid, build, low, high), threshold)
    return bool(moves > shown_moves)


def _agreement(centroids: np.ndarray, matrices: np.ndarray, projections: np.ndarray, tolerance: float) -> np.ndarray:
    """Return each centroid's log likelihood. By Friedel's law, a projection is known only up to its sign."""
    total = np.zeros(len(centroids))
    for matrix, projection in zip(matrices, projections):
        placed = (matrix[:2] @ constants.R60) @ centroids.T
        gaps = (placed**2).sum(axis=1) - 2 * abs(projection @ placed) + projection @ projection
        total += np.log(_LOST + np.exp(-gaps.min(axis=0) / (2 * tolerance**2)))
    return total


def _nearest_image(fractions: np.ndarray, at_middle: np.ndarray, jacobian: np.ndarray, tolerance: float) -> np.ndarray:
    """Of the centroid's 120 equivalent images, choose the one nearest to the middle of the bounds."""
    images = geometry.FULL_GROUP @ (at_middle + fractions @ jacobian)
    needed = np.linalg.lstsq(jacobian.T, (images - at_middle).T)[0].T
    is_reached = np.linalg.norm(at_middle + needed @ jacobian - images, axis=1) < tolerance / 10
    return min(needed[is_reached], key=np.linalg.norm)


def agreed_values(
    build: Build, low: np.ndarray, high: np.ndarray, models: list[Model], matrices: np.ndarray
) -> np.ndarray | None:
    """Search these bounds for the values that suit all frames. Return None if they do not move the centroid.

    `models` and `matrices` are the frames' separate fits, at the size that `build` gives.
    """
    middle, spans = (low + high) / 2, high - low
    at_middle = centroid(build(middle))
    jacobian = _jacobian(centroid, build, low, high)
    matrices = matrices[:_MOST_FRAMES]
    projections = np.array([matrix[:2] @ centroid(model) for matrix, model in zip(matrices, models)])
    tolerance = _TOLERANCE * np.linalg.norm(projections, axis=1).max()
    is_moving = np.linalg.norm(jacobian, axis=1) > tolerance
    if tolerance < _NO_DISTANCE * (models[0].extent or 1) or not is_moving.any():
        return None

    rng, best = np.random.default_rng(0), np.zeros((1, len(middle)))  # as fractions of the ranges, from their middles
    for number in range(_SEARCH_ROUNDS):
        offsets = rng.uniform(-0.5, 0.5, (_TRIES, len(middle))) * _SHRINKING**number * is_moving
        tried = (best[np.arange(_TRIES) % len(best)] + offsets).clip(-0.5, 0.5)
        scores = _agreement(at_middle + tried @ jacobian, matrices, projections, tolerance)
        best = tried[np.argsort(-scores)[:_KEPT]]
    return middle + _nearest_image(best[0], at_middle, jacobian * is_moving[:, None], tolerance) * spans
