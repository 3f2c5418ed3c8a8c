"""Poisson maximum likelihood on one diffraction frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from scipy.special import kl_div

from .. import checks, geometry
from ..models.base import Model
from ..numerics.quadrature import Symmetry
from . import search
from .parameters import Bounds, Parameters, probe_points, standard_errors

LEAST_PHOTONS = 50
_MOST_DEVIANCE = 1.3  # a pixel; Poisson noise gives at most 1.16 on average
_CANDIDATES = 5
_DISTINCT, _SAME = 0.1, 0.03  # radians, between starts and between refined orientations
_QUICK_PHOTONS, _QUICK_PIXELS = 15_000, (2500, 20_000)  # in the sample that sorts the candidates
_TURN_NAMES = ("turn x", "turn y", "turn z")


@dataclass(frozen=True, eq=False)
class PatternFit:
    """counts ≈ scale·weights·model.rotated(rotation).intensity(q) + background.

    status is "ok", or why not to trust the fit: "blank" (too few photons; every value is NaN), "poor" (no better
    than featureless rings), "misfit" (worse than counting noise explains, so the errors are too small),
    "bound" (a parameter ended on one) or "unconverged".
    """

    values: dict[str, float]
    errors: dict[str, float]  # one standard deviation, from the Fisher information
    rotation: Rotation | None
    rotation_error: float  # radians, root mean square
    rotation_lead: float  # in deviance, over the next best orientation; below about 10, the choice is open
    status: str
    photons: float
    reduced_deviance: float  # near 1 for a right model at a few photons a pixel, and lower for sparse frames
    model: Model | None = field(repr=False)  # not yet turned


class _Trial(NamedTuple):
    deviance: float
    values: np.ndarray  # the model's, the background, and a small turn after `rotation`
    converged: bool
    rotation: Rotation


@dataclass(frozen=True)
class _Frame:
    q: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    rings: np.ndarray  # each pixel's, by |q|

    def thinned(self, most: int) -> "_Frame":
        kept = np.random.default_rng(0).permutation(len(self.counts))[:most]
        return _Frame(self.q[kept], self.counts[kept], self.weights[kept], self.rings[kept])

    def ring_means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.rings, values)[self.rings] / np.bincount(self.rings)[self.rings]


def fit_pattern(
    build: Callable[..., Model],
    start: Mapping[str, float],
    q: ArrayLike,
    counts: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    weights: ArrayLike = 1,
    background: bool = False,
) -> PatternFit:
    """Find the orientation, the parameters of build(**start) and a scale, from photon counts at q.

    mask: True for pixels to ignore. Counts that are not finite are ignored too, and negative ones count as 0.
    weights: each pixel's relative response, such as its solid angle times its polarisation factor.
    background: also fit a flat number of photons a pixel.
    The search covers sizes within about 30% of the start.
    """
    own = Parameters.of(start, bounds, ("scale", "background")).calibrated(build)
    first = build(**own.named(own.start))
    frame = _usable(q, counts, mask, weights, first.extent)
    photons = float(frame.counts.sum())
    reported = (*own.names, *["background"] * checks.flag("background", background), "scale")
    if photons < LEAST_PHOTONS or len(frame.counts) < 10 * (len(reported) + 3):
        unknown = dict.fromkeys(reported, np.nan)
        return PatternFit(unknown, unknown.copy(), None, np.nan, np.nan, "blank", photons, np.nan, None)
    mean = photons / len(frame.counts)
    free = own + Parameters.of({"background": mean / 100}, {"background": (0, mean)}) if background else own
    turns = 0 if first.symmetry == Symmetry.SPHERICAL else 3
    free += Parameters(_TURN_NAMES[:turns], *np.outer([0, -np.inf, np.inf, 0.2], np.ones(turns)))

    def turned(values: np.ndarray, rotation: Rotation) -> Rotation:
        return Rotation.from_rotvec(values[-3:]) * rotation if turns else rotation

    def signal(values: np.ndarray, rotation: Rotation, pixels: _Frame) -> np.ndarray:
        return pixels.weights * build(**own.named(values)).intensity(pixels.q @ turned(values, rotation).as_matrix())

    def flat(values: np.ndarray) -> float:
        return float(values[len(own.names)]) if background else 0.0

    def scale_of(shape: np.ndarray, values: np.ndarray, pixels: _Frame) -> float:
        """At the joint optimum the expected photons add up to the counted ones."""
        return float(max(pixels.counts.sum() - flat(values) * len(shape), 1e-9) / (shape.sum() + 1e-300))

    def refine(trial: _Trial, pixels: _Frame, floor: float, tolerance: float) -> _Trial:
        def residuals(values: np.ndarray) -> np.ndarray:
            shape = signal(values, trial.rotation, pixels)
            shape = shape + floor * pixels.ring_means(shape)
            expected = scale_of(shape, values, pixels) * shape + flat(values) + 1e-300
            return np.sign(expected - pixels.counts) * np.sqrt(2 * np.maximum(kl_div(pixels.counts, expected), 0))

        return _Trial(*free.minimise(residuals, trial.values, tolerance, 60), trial.rotation)

    beam, exponents = search.Beam.of(frame.q), _size_exponents(build, own, first)
    found = search.candidates(first, beam, frame.q, frame.counts, frame.weights, vary_size=bool(exponents.any()))
    starts = [
        _Trial(
            np.inf,
            np.concatenate([_resized(build, own, exponents, c.size), free.start[len(own.names) :]]),
            False,
            c.rotation,
        )
        for c in _distinct(found, first.symmetry)
    ]
    # Dark fringes wall the likelihood in, so they are filled at first and emptied by stages.
    quick = frame.thinned(int(np.clip(_QUICK_PHOTONS / mean, *_QUICK_PIXELS)))
    leaders = sorted((refine(trial, quick, 0.03, 1e-4) for trial in starts), key=lambda trial: trial.deviance)[:2]
    # Friedel's law makes a half turn about the beam differ only by the Ewald sphere's curvature.
    if turns:
        twin = Rotation.from_rotvec(np.pi * beam.frame[2]) * turned(leaders[0].values, leaders[0].rotation)
        leaders.insert(1, leaders[0]._replace(rotation=twin, values=np.append(leaders[0].values[:-3], [0, 0, 0])))
        *firsts, last = (turned(trial.values, trial.rotation) for trial in leaders)
        if len(firsts) == 2 and min(search.misorientation(last, other, first.symmetry) for other in firsts) < _SAME:
            leaders.pop()
    best, *others = sorted((refine(trial, frame, 3e-3, 1e-6) for trial in leaders), key=lambda trial: trial.deviance)
    found_at = turned(best.values, best.rotation)
    leads = [
        other.deviance - best.deviance
        for other in others
        if search.misorientation(turned(other.values, other.rotation), found_at, first.symmetry) > _SAME
    ]
    best = refine(refine(best, frame, 1e-4, 1e-6), frame, 1e-9, 1e-8)

    shape = signal(best.values, best.rotation, frame)
    scale = scale_of(shape, best.values, frame)
    slopes = free.jacobian(
        lambda values: scale * signal(values, best.rotation, frame) + flat(values), best.values, central=True
    )
    noise = np.sqrt(scale * (shape + 1e-9 * frame.ring_means(shape)) + flat(best.values) + 1e-300)
    *errors, scale_error = standard_errors(np.column_stack([slopes, shape]) / noise[:, None]).tolist()
    kept = len(free.names) - turns
    return PatternFit(
        dict(zip(reported, [*best.values[:kept].tolist(), scale])),
        dict(zip(reported, [*errors[:kept], scale_error])),
        turned(best.values, best.rotation),
        float(np.linalg.norm(errors[kept:])) if turns else np.inf,
        min(leads, default=np.inf) if turns else 0.0,
        _status(best, frame, own),
        photons,
        best.deviance / (len(frame.counts) - len(free.names) - 1),
        build(**own.named(best.values)),
    )


def _usable(q: ArrayLike, counts: ArrayLike, mask: ArrayLike | None, weights: ArrayLike, extent: float) -> _Frame:
    points = checks.points("q", q).astype(float)

    def like_q(name: str, values: np.ndarray) -> np.ndarray:
        if values.shape not in ((), points.shape[:-1]):
            raise ValueError(f"{name} has shape {values.shape}, but q has pixels of shape {points.shape[:-1]}")
        return np.broadcast_to(values, points.shape[:-1])

    photons, response = (
        like_q(name, checks.array(name, values)) for name, values in [("counts", counts), ("weights", weights)]
    )
    sizes = geometry.lengths(points)
    kept = ~like_q("mask", np.asarray(False if mask is None else mask, dtype=bool)) & (response > 0) & (sizes > 0)
    kept &= np.isfinite(photons) & np.isfinite(response) & np.isfinite(sizes)
    if (reach := sizes[kept].min(initial=np.inf) * extent) > 30 and kept.any():
        raise ValueError(f"the frame starts at q·extent = {reach:.3g}, too far out to search; check the length units")
    rings = np.unique(np.floor(8 * sizes[kept] * extent), return_inverse=True)[1]
    return _Frame(points[kept], np.maximum(photons[kept].astype(float), 0), response[kept].astype(float), rings)


def _size_exponents(build: Callable[..., Model], own: Parameters, model: Model) -> np.ndarray:
    """e such that multiplying each parameter by s^e comes closest to resizing the model by s."""
    probes = probe_points(model)
    here = model.intensity(probes)
    relative = 1 / (np.sqrt(here) + 1e-3 * np.sqrt(np.median(here)) + 1e-300) * geometry.lengths(probes) ** 2
    growth = (model.resized(1 + 1e-6).intensity(probes) - here) / 1e-6
    slopes = own.jacobian(lambda values: build(**own.named(values)).intensity(probes), own.start) * own.start
    # Overall brightness is the scale's business, so it is projected out.
    brightness = here * relative / (np.linalg.norm(here * relative) + 1e-300)
    both = np.column_stack([slopes, growth]) * relative[:, None]
    both -= np.outer(brightness, brightness @ both)
    ridge = 1e-4 * np.linalg.norm(both[:, -1]) * np.eye(len(own.names))
    exponents = np.linalg.lstsq(np.vstack([both[:, :-1], ridge]), np.pad(both[:, -1], (0, len(ridge))))[0]
    mimics = np.linalg.norm(both[:, :-1] @ exponents - both[:, -1]) < 0.8 * np.linalg.norm(both[:, -1])
    return np.clip(exponents, -1.5, 1.5) * mimics


def _resized(build: Callable[..., Model], own: Parameters, exponents: np.ndarray, size: float) -> np.ndarray:
    values = np.clip(own.start * size**exponents, own.low, own.high)
    try:
        build(**own.named(values))
    except ValueError:
        return own.start
    return values


def _distinct(found: list[search.Candidate], symmetry: Symmetry) -> list[search.Candidate]:
    chosen: list[search.Candidate] = []
    for candidate in found:
        if all(search.misorientation(candidate.rotation, other.rotation, symmetry) > _DISTINCT for other in chosen):
            chosen.append(candidate)
        if len(chosen) == _CANDIDATES:
            break
    return chosen


def _status(best: _Trial, frame: _Frame, own: Parameters) -> str:
    rings = frame.weights * frame.ring_means(frame.counts) / frame.ring_means(frame.weights)
    # The rings have a free level each, and gain about 1 in deviance from each by chance.
    if best.deviance > 2 * kl_div(frame.counts, rings).sum() + 2 * (frame.rings.max() + 1):
        return "poor"
    pixels = len(frame.counts)
    if best.deviance > _MOST_DEVIANCE * pixels + 5 * np.sqrt(2 * pixels):
        return "misfit"
    return "bound" if own.at_bounds(best.values[: len(own.names)]) else "ok" if best.converged else "unconverged"
