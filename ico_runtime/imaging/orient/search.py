"""The global search of a frame's orientation and size.

The frame is binned in log |q| and azimuth. A roll about the beam is then a shift in azimuth, and a change of
size a shift in log |q|. The rings alone give the likely sizes and the background. For those sizes, one template
for each beam direction in the irreducible zone gives, by FFT, the Poisson likelihood of every roll.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ...models.base import Model, demands
from ..prepare.bins import background_shapes
from ..prepare.pixels import Beam, Frame, Layout
from ..prepare.polar import PolarBins
from .directions import Orientations, half_turned, rotations_of
from .ring_sizes import Profile, RingCounts
from .scoring import DARK_FLOOR, Templates
from .sizing import Sizing

_SEARCH_QR = 3.5  # of q·extent; the fringes further out are left to the refinement
_LEAST_SEARCH_QR = 2.0  # four fringes; fewer would not tell orientations apart
_LIMITS_PER_OCTAVE = 8  # of the largest q·extent, that get separate templates
_CURVATURES_PER_OCTAVE = 4  # of the Ewald sphere, likewise
_FLAT = 1e-9  # a curvature of the Ewald sphere below it is rounding
_OUTERMOST_RING_STEP = 0.07  # in q·extent on the outermost ring, where a fringe is 0.5
_DIRECTION_STEP = 0.22  # likewise
_INNERMOST = 0.1  # of q·extent; further in, every size looks alike
_SPOKES_PER_QR = 12  # over half a turn; on the outermost ring they then lie half a fringe apart
_SMOOTHING = 0.15  # in the logarithm of q; a fringe on the outermost ring
_MOST_FLOOR_OVER_MEAN = 10  # so that the floor does not fill a ring that is dark in every direction
_HALF_A_RING = 0.49  # just short of it, so that rounding puts no pixel in a ring beyond the ends
_DIRECTIONS_PER_CANDIDATE = 10  # that are looked at, since the neighbours of a good direction score well too
_SEARCH_ROUNDS = 25  # of expectation maximisation for the weights; the likely sizes have settled by then
_LIKELY_SIZES = 14  # of those that the rings suggest; they span a few neighbouring fringes
_DISTINCT = 0.1  # radians, between the orientations that are handed on
_MOST_OVERLAP = 1 + 2 * math.cos(_DISTINCT)  # the sum of the products of two such matrices' entries


class Candidate(NamedTuple):
    score: float  # the log likelihood, less that of plain rings at their best size
    matrix: np.ndarray  # takes q from the beam's axes to the model's
    size: float


@dataclass(frozen=True, eq=False)
class _Patterns:
    """A model's templates. Ring n lies at q = exp(n·step) / extent, and by Friedel's law the spokes span 180°."""

    step: float
    rings: range
    profile: Profile
    orientations: Orientations
    templates: Templates


@lru_cache(maxsize=4)
def _patterns(model: Model, curvature: float, max_qr: float) -> _Patterns:
    extent = model.extent or 1
    step = _OUTERMOST_RING_STEP / max_qr
    spokes = 2 * fft.next_fast_len(int(_SPOKES_PER_QR / 2 * max_qr))
    rings = range(int(np.log(_INNERMOST * max_qr / _SEARCH_QR) / step), int(np.log(max_qr) / step) + 1)
    radii = np.exp(step * np.array(rings))
    magnitudes = np.minimum(radii / extent, demands(model).largest_q)
    q = Beam(np.eye(3), curvature * extent).points(magnitudes[:, None], np.pi * np.arange(2 * spokes) / spokes)
    orientations = Orientations.of(_DIRECTION_STEP / max_qr, model.symmetry, spokes, np.pi)
    patterns = np.array(
        [model.intensity(q @ matrix).reshape(-1, 2, spokes).mean(axis=1) for matrix in orientations.beam_matrices]
    )
    patterns = (patterns / (patterns.max() or 1)).astype(np.float32)

    means = patterns.mean(axis=(0, 2))
    over_a_fringe = uniform_filter1d(means, int(_SMOOTHING / step) + 1)
    patterns += DARK_FLOOR * np.minimum(over_a_fringe, _MOST_FLOOR_OVER_MEAN * means)[:, None] + 1e-30
    means = patterns.mean(axis=(0, 2))
    return _Patterns(
        step, rings, Profile(radii, means.astype(float)), orientations, Templates.of(patterns / means[:, None])
    )


class _PolarFrame(NamedTuple):
    counts: np.ndarray  # by ring and spoke, with the variance of the read noise added
    exposures: np.ndarray  # likewise; each ring's sum to 1
    by_ring: RingCounts


def _polar(frame: Frame, patterns: _Patterns, extent: float, rings: range, background: str) -> _PolarFrame:
    layout, step = frame.layout, patterns.step
    low = np.exp(step * (rings[0] - _HALF_A_RING)) / extent
    high = np.exp(step * (rings[-1] + _HALF_A_RING)) / extent
    chosen = np.flatnonzero(frame.lit & (layout.magnitudes >= low) & (layout.magnitudes < high))
    ring_numbers = np.rint(np.log(layout.magnitudes[chosen] * extent) / step).astype(int) - rings.start
    bins = PolarBins.of(ring_numbers, layout.azimuths[chosen], (len(rings), patterns.orientations.spokes), np.pi)

    pixels = bins.ring_sums(np.ones(len(chosen)))
    backgrounds = pixels * background_shapes(background, np.exp(step * np.array(rings)) / extent, layout.span)
    if layout.images is not None and background == "image":
        backgrounds = np.vstack([backgrounds, *(bins.ring_sums(image[chosen]) for image in layout.images)])
    responses, noise = bins.sums(layout.weights[chosen]), frame.noise * pixels
    exposures = responses / (responses.sum(axis=1, keepdims=True) + 1e-300)
    counts = bins.sums(frame.counts[chosen]) + noise[:, None] * exposures
    by_ring = RingCounts(np.maximum(counts.sum(axis=1), 0), responses.sum(axis=1), backgrounds, noise)
    return _PolarFrame(counts, exposures, by_ring)


def _on_log_grid(value: float, steps_per_octave: int) -> float:
    """Round a value to a logarithmic grid, so that similar frames can use the same templates."""
    if not value:
        return 0.0
    octaves = np.round(np.log2(abs(value)) * steps_per_octave) / steps_per_octave
    return float(np.sign(value) * 2**octaves)


def _patterns_for(model: Model, sizing: Sizing, layout: Layout) -> _Patterns:
    extent = model.extent or 1
    q_min, q_max = layout.span
    measured = q_max * extent * np.exp(sizing.high)
    least_useful = max(2 * q_min * extent, _LEAST_SEARCH_QR)  # a fringe or two beyond the beamstop
    max_qr = max(min(measured, _SEARCH_QR), least_useful)
    curvature = layout.beam.curvature / extent
    curvature = _on_log_grid(curvature, _CURVATURES_PER_OCTAVE) if abs(curvature) > _FLAT else 0.0
    return _patterns(model, curvature, _on_log_grid(max_qr, _LIMITS_PER_OCTAVE))


def _scores(
    frame: Frame, patterns: _Patterns, extent: float, sizing: Sizing, background: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the likely sizes, and the score of each direction, each of those sizes and each roll."""
    step, (q_min, q_max) = patterns.step, frame.layout.span
    shifts = np.arange(int(sizing.low / step), int(sizing.high / step) + 1)  # a size, as a number of rings
    # The measured rings that meet the templates at one size or more.
    inner = max(int(np.log(q_min * extent) / step) - 1, patterns.rings[0] - shifts[-1])
    outer = min(int(np.log(q_max * extent) / step) + 1, patterns.rings[-1] - shifts[0])
    rings = range(inner, max(outer, inner + 1) + 1)
    polar = _polar(frame, patterns, extent, rings, background)

    model_rings = np.array(rings) + shifts[:, None]  # by size and measured ring
    reachable = np.arange(model_rings[0, 0], model_rings[-1, -1] + 1)
    intensities = patterns.profile.at(np.exp(step * reachable))[model_rings - reachable[0]]
    signal, expected, ring_scores = polar.by_ring.fitted(intensities, _SEARCH_ROUNDS)
    likely = np.argsort(-ring_scores)[:_LIKELY_SIZES]

    # The frame at each likely size stands for one frame of a batch.
    indices = model_rings[likely] - patterns.rings[0]
    size, ring = np.nonzero((indices >= 0) & (indices < len(patterns.rings)))
    counts, signals = np.zeros((2, len(likely), len(patterns.rings), patterns.orientations.spokes), np.float32)
    counts[size, indices[size, ring]] = polar.counts[ring] * (signal / expected)[likely[size], ring, None]
    signals[size, indices[size, ring]] = polar.exposures[ring] * signal[likely[size], ring, None]
    scores = patterns.templates.scores(counts, signals)
    scores += (ring_scores[likely] - ring_scores.max())[:, None].astype(np.float32)
    return np.exp(step * shifts[likely]), scores


def candidates(model: Model, sizing: Sizing, frame: Frame, background: str, most: int) -> list[Candidate]:
    """Return the best distinct orientations with their sizes, best first."""
    patterns = _patterns_for(model, sizing, frame.layout)
    sizes, scores = _scores(frame, patterns, model.extent or 1, sizing, background)
    by_direction = scores.reshape(len(scores), -1)
    best_scores = by_direction.max(axis=1)
    directions = np.argsort(-best_scores)[: _DIRECTIONS_PER_CANDIDATE * most]
    size_numbers, rolls = np.divmod(by_direction[directions].argmax(axis=1), patterns.orientations.spokes)
    matrices = patterns.orientations.matrices(directions, rolls)

    chosen: list[Candidate] = []
    taken = np.zeros((0, 9))  # every matrix that shows the same as a chosen one
    for score, matrix, size in zip(best_scores[directions].tolist(), matrices, sizes[size_numbers].tolist()):
        if (taken @ matrix.ravel() < _MOST_OVERLAP).all():
            friedel_mates = np.array([matrix, half_turned(matrix)])
            taken = np.vstack([taken, (friedel_mates[:, None] @ rotations_of(model.symmetry)).reshape(-1, 9)])
            chosen.append(Candidate(score, matrix, size))
        if len(chosen) == most:
            break
    return chosen
