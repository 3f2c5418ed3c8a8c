"""The global search of a frame's orientation and size.

The frame is binned in log |q| and azimuth. A turn about the beam is then a shift in azimuth, and a change of
size a shift in log |q|. The rings alone give the likely sizes and the background. For those sizes, one template
for each beam direction in the irreducible zone gives, by FFT, the Poisson likelihood of every turn.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ...core import geometry
from ...models.base import Model, demands
from ...numerics.quadrature import Symmetry, spread_directions
from . import poisson
from .bins import background_shapes
from .pixels import Beam, Frame, Layout
from .sizing import Sizing

_REACH = 3.5  # of q·extent; the fringes further out are left to the refinement
_LEAST_REACH = 2.0
_REACHES_PER_OCTAVE, _CURVATURES_PER_OCTAVE = 8, 4  # that get templates of their own
_FLAT = 1e-9  # a curvature of the Ewald sphere below it is rounding
_RING_STEP, _DIRECTION_STEP = 0.07, 0.22  # in q·extent at that reach, where a fringe is 0.5
_INNERMOST = 0.1  # of q·extent; further in, every size looks alike
_FLOOR = 0.05  # of a ring's mean, so that a slightly misplaced dark fringe is not fatal
_LIKELY_SIZES = 14
_SHARING_ROUNDS = 25  # between the signal and the backgrounds
_DISTINCT = 0.1  # radians, between the orientations that are handed on
_MOST_OVERLAP = 1 + 2 * math.cos(_DISTINCT)  # the sum of the products of two such matrices' entries


class Candidate(NamedTuple):
    score: float  # a logarithm of the likelihood, beside that of the best rings
    matrix: np.ndarray  # takes q from the beam's axes to the model's
    size: float


def beam_directions(spacing: float, symmetry: Symmetry) -> np.ndarray:
    """Even steps over the part of the sphere that the symmetry does not repeat."""
    if symmetry == Symmetry.SPHERICAL:
        return np.array([[0.0, 0.0, 1.0]])
    directions = spread_directions(int(4 * np.pi / spacing**2) + 60)
    if symmetry == Symmetry.ICOSAHEDRAL:
        a, b, c = constants.zone_I
        walls = geometry.normalised(np.cross([a, b, c], [b, c, a]))
        return directions[(directions @ walls.T > -spacing / 3).all(axis=1)]
    azimuths = np.arctan2(directions[:, 1], directions[:, 0]) % (2 * np.pi)
    return directions[azimuths < 2 * np.pi / (5 if symmetry else 1) + spacing]


@dataclass(frozen=True, eq=False)
class _Templates:
    """Ring n lies at q = exp(n·step) / extent. By Friedel's law, the spokes need to span only half a turn."""

    step: float
    spokes: int
    first: int  # the number of the first ring
    profile: np.ndarray  # by ring, the mean intensity
    bodies: np.ndarray  # for each direction, the matrix of the unturned candidate
    # Over the spokes, by [frequency, direction, ring]: of log u, then of 1 - u, for u = I / profile.
    spectra: np.ndarray


@lru_cache(maxsize=4)
def _templates(model: Model, curvature: float, reach: float) -> _Templates:
    extent = model.extent or 1
    step, spokes = _RING_STEP / reach, 2 * fft.next_fast_len(int(6 * reach))
    rings = np.arange(int(np.log(_INNERMOST * reach / _REACH) / step), int(np.log(reach) / step) + 1)
    radii = np.minimum(np.exp(step * rings) / extent, demands(model).reach)
    grid = Beam(np.eye(3), curvature * extent).points(radii[:, None], np.pi * np.arange(2 * spokes) / spokes)
    directions = beam_directions(_DIRECTION_STEP / reach, model.symmetry)
    bodies = np.array([[*geometry.perpendiculars(direction), direction] for direction in directions])
    patterns = np.array([model.intensity(grid @ body).reshape(-1, 2, spokes).mean(axis=1) for body in bodies])
    patterns = (patterns / (patterns.max() or 1)).astype(np.float32)
    envelope = uniform_filter1d(patterns.mean(axis=(0, 2)), int(0.15 / step) + 1)
    patterns += _FLOOR * np.minimum(envelope, 10 * patterns.mean(axis=(0, 2)))[:, None] + 1e-30
    profile = patterns.mean(axis=(0, 2))
    ratios = patterns / profile[:, None]
    spectra = fft.rfft(np.concatenate([np.log(ratios), 1 - ratios], axis=1)).conj().transpose(2, 0, 1)
    return _Templates(step, spokes, int(rings[0]), profile.astype(float), bodies, np.ascontiguousarray(spectra))


class _Polar(NamedTuple):
    first: int  # the number of its first ring
    counts: np.ndarray  # by ring and spoke
    weights: np.ndarray
    backgrounds: np.ndarray  # by kind and ring
    noise: np.ndarray  # by ring


def _polar(frame: Frame, templates: _Templates, extent: float, rings: range, background: str) -> _Polar:
    layout, spokes = frame.layout, templates.spokes
    low, high = (np.exp(templates.step * (ring - 0.49)) / extent for ring in (rings.start, rings.stop - 0.02))
    chosen = np.flatnonzero(frame.lit & (layout.magnitudes >= low) & (layout.magnitudes < high))
    ring = np.rint(np.log(layout.magnitudes[chosen] * extent) / templates.step).astype(int) - rings.start
    spoke = np.rint(layout.azimuths[chosen] * (spokes / np.pi)).astype(int) % spokes
    counts, weights = (
        np.bincount(ring * spokes + spoke, values[chosen], len(rings) * spokes).reshape(-1, spokes)
        for values in (frame.counts, layout.weights)
    )
    pixels = np.bincount(ring, minlength=len(rings))
    shapes = pixels * background_shapes(background, np.exp(templates.step * np.array(rings)) / extent, layout.span)
    if layout.images is not None and background == "image":
        shapes = np.vstack([shapes, *(np.bincount(ring, image[chosen], len(rings)) for image in layout.images)])
    return _Polar(rings.start, counts, weights, shapes, frame.noise * pixels)


def _on_log_grid(value: float, steps_per_octave: int) -> float:
    """So that similar frames share their templates."""
    if not value:
        return 0.0
    octaves = np.round(np.log2(abs(value)) * steps_per_octave) / steps_per_octave
    return float(np.sign(value) * 2**octaves)


def _templates_for(model: Model, sizing: Sizing, layout: Layout) -> _Templates:
    extent = model.extent or 1
    q_min, q_max = layout.span
    measured_reach = q_max * extent * np.exp(sizing.high)
    least_useful_reach = max(2 * q_min * extent, _LEAST_REACH)  # a fringe or two beyond the beamstop
    reach = max(min(measured_reach, _REACH), least_useful_reach)
    curvature = layout.beam.sag / extent
    curvature = _on_log_grid(curvature, _CURVATURES_PER_OCTAVE) if abs(curvature) > _FLAT else 0.0
    return _templates(model, curvature, _on_log_grid(reach, _REACHES_PER_OCTAVE))


def candidates(model: Model, sizing: Sizing, frame: Frame, background: str, most: int) -> list[Candidate]:
    """The best distinct orientations with their sizes, best first."""
    extent = model.extent or 1
    q_min, q_max = frame.layout.span
    templates = _templates_for(model, sizing, frame.layout)
    step, last = templates.step, templates.first + len(templates.profile) - 1
    sizes = np.arange(int(sizing.low / step), int(sizing.high / step) + 1)  # as shifts, in rings
    # The measured rings that meet the templates at one size or more.
    inner = max(int(np.log(q_min * extent) / step) - 1, templates.first - sizes[-1])
    outer = min(int(np.log(q_max * extent) / step) + 1, last - sizes[0])
    outer = max(outer, inner + 1)
    polar = _polar(frame, templates, extent, range(inner, outer + 1), background)
    places = np.arange(inner, outer + 1) + sizes[:, None] - templates.first  # in the templates, by size and ring
    signal, expected, ring_scores = _fitted_rings(polar, templates, places)
    likely = np.argsort(-ring_scores)[:_LIKELY_SIZES]
    scores = _pattern_scores(polar, templates, places[likely], signal[likely], expected[likely])
    scores += (ring_scores[likely] - ring_scores.max())[:, None].astype(np.float32)
    by_direction = scores.reshape(len(scores), -1)
    best_scores = by_direction.max(axis=1)
    chosen: list[Candidate] = []
    taken = np.zeros((0, 9))  # every matrix that shows the same as a chosen one
    for direction in np.argsort(-best_scores)[: 10 * most]:
        size, turn = divmod(int(by_direction[direction].argmax()), templates.spokes)
        matrix = _about_beam(-np.pi * turn / templates.spokes) @ templates.bodies[direction]
        if (taken @ matrix.ravel() < _MOST_OVERLAP).all():
            twins = np.array([matrix, half_turned(matrix)])
            taken = np.vstack([taken, (twins[:, None] @ _group(model.symmetry)).reshape(-1, 9)])
            chosen.append(Candidate(float(best_scores[direction]), matrix, float(np.exp(step * sizes[likely[size]]))))
        if len(chosen) == most:
            break
    return chosen


def _fitted_rings(polar: _Polar, templates: _Templates, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """By size: each ring's signal and whole expectation, and the logarithm of the likelihood."""
    last = len(templates.profile) - 1
    fringe = int(0.15 / templates.step) + 1
    # Beyond the templates the intensity falls as Porod's law has it.
    tail = templates.profile[-fringe:].mean() * np.exp(-4 * templates.step * np.maximum(places - last + fringe / 2, 0))
    profiles = np.where(places > last, tail, templates.profile[np.clip(places, 0, last)])
    signal = profiles * polar.weights.sum(axis=1)
    signal /= signal.max(axis=1, keepdims=True) + 1e-300
    counts = np.maximum(polar.counts.sum(axis=1) + polar.noise, 0)
    rounds = _SHARING_ROUNDS if len(polar.backgrounds) else 1
    signal, expected = poisson.shares_of_rivals(counts, signal, polar.backgrounds, polar.noise, rounds)
    return signal, expected, (counts * np.log(expected) - expected).sum(axis=1)


def _pattern_scores(
    polar: _Polar, templates: _Templates, places: np.ndarray, signal: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Σ (signal's share)·counts·log u + signal·(1 - u), by [direction, size, turn]."""
    count = len(templates.profile)
    exposure = polar.weights / (polar.weights.sum(axis=1, keepdims=True) + 1e-300)
    counts = polar.counts + polar.noise[:, None] * exposure
    size, ring = np.nonzero((places >= 0) & (places < count))
    data = np.zeros((templates.spectra.shape[0], 2 * count, len(places)), np.complex64)
    data[:, places[size, ring], size] = fft.rfft(counts).T[:, ring] * (signal / expected)[size, ring]
    data[:, count + places[size, ring], size] = fft.rfft(exposure).T[:, ring] * signal[size, ring]
    return fft.irfft((templates.spectra @ data).transpose(1, 2, 0), templates.spokes)


def _about_beam(angle: float) -> np.ndarray:
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def half_turned(matrix: np.ndarray) -> np.ndarray:
    """About the beam. By Friedel's law this shows only through the Ewald sphere's curvature."""
    return matrix * [[-1], [-1], [1]]


def _group(symmetry: Symmetry) -> np.ndarray:
    if symmetry == Symmetry.NONE:
        return np.eye(3)[None]
    return constants.R60[constants.R60[:, 2, 2] > 0.9] if symmetry == Symmetry.FIVE_FOLD else constants.R60


def angle_between(one: np.ndarray, other: np.ndarray, symmetry: Symmetry) -> float:
    """The smallest, in radians, between the matrices of two orientations of a particle with this symmetry."""
    turns, relative = _group(symmetry).reshape(-1, 9), (one.T @ other).ravel()
    gap = turns[(turns @ relative).argmax()] - relative
    return 2 * math.asin(min(math.sqrt(gap @ gap / 8), 1))


def misorientation(one: Rotation, other: Rotation, symmetry: Symmetry = Symmetry.ICOSAHEDRAL) -> float:
    """The same, for two rotations."""
    return angle_between(one.as_matrix(), other.as_matrix(), symmetry)
