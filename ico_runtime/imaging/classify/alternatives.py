"""Fits the alternatives to a single particle: a droplet, two particles, or the background alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...fitting.parameters import Parameters
from ...models.primitives.blobs import Sphere
from .. import poisson
from ..fit.fitter import MIDDLE_SCORING, Fitter, Options
from ..fit.likelihood import Freedom, Likelihood, Point
from ..fit.refinement import LocalFit, fisher_scoring
from ..prepare.bins import WHOLE_PIXELS, binned, binned_backgrounds
from ..prepare.pixels import Frame
from . import verdicts
from .verdicts import Excess, Scores, mismatch_of

_PAIR_BIN = 1 / 16  # of a fringe; it resolves particles up to eight diameters apart
_PAIR_MAX_QR = 1.25  # of q·extent, beyond the beamstop; nearly all photons lie within it
_NARROW_BIN = 0.12  # of a fringe; the centre of a narrower bin stands for its mean
_BEYOND_SMOOTH = 12.0  # a gain in deviance that gas of another shape than usual reaches in 1% of frames


class ClassifiedFit(NamedTuple):
    local_fit: LocalFit
    rotation_lead: float
    scores: Scores
    hit: str | None
    status: str


def _droplet_fit(best: LocalFit) -> LocalFit:
    """Fit a uniform sphere, starting from the best fit's central speckle."""
    model, state = best.point.model, best.point.state
    step = 0.1 / (model.extent or 1)
    centre, *around = model.intensity(np.vstack([np.zeros(3), step * np.eye(3)]))
    fall = 1 - np.mean(around) / centre if centre else 0
    # A sphere's intensity starts as 1 - (2πqR)² / 5.
    radius = float(np.clip(np.sqrt(5 * max(fall, 0)) / (2 * np.pi * step), model.extent / 3, model.extent)) or 1
    freedom = Freedom(rotation=False, shift=False, blur=False, stretch=best.likelihood.freedom.stretch)
    parameters = Parameters.of({"radius": radius}, {"radius": (radius / 4, 4 * radius)})
    likelihood = replace(best.likelihood, build=Sphere, parameters=parameters, freedom=freedom)
    point = likelihood.at(state._replace(values=parameters.start))
    scale = state.scale * best.point.signal.sum() / point.signal.sum()
    start = likelihood.again(point._replace(state=point.state._replace(scale=scale)))
    return fisher_scoring(likelihood, start, *MIDDLE_SCORING)


def _against_background(frame: Frame, best: LocalFit, deviance: float, options: Options) -> tuple[float, bool]:
    """Return the fall in deviance from a background alone to this particle, and whether the background alone fits."""
    bins, counts = best.likelihood.bins, best.likelihood.counts
    smooth = binned_backgrounds("smooth", frame.layout, bins.magnitudes, bins.pixels, bins.weights)
    shapes = np.vstack([smooth, bins.backgrounds[1:]]) if options.background == "image" else smooth
    expected = poisson.likeliest_sum(counts, shapes, bins.noise)
    gain = float(poisson.deviances(counts, expected).sum()) - deviance
    # A smooth shape can pass for a weak hit's central speckle. The run's measured background cannot.
    if options.is_measured_background and gain > _BEYOND_SMOOTH:
        gain = poisson.least_deviance(counts, bins.backgrounds, bins.noise) - deviance
    return gain, not Excess.between(bins, expected, len(shapes)).is_significant


def _pair_fringes(likelihood: Likelihood, point: Point, width: float) -> tuple[float, float]:
    """Search for a second particle at any separation d, which multiplies the intensity by 1 + v·cos(2π q·d).

    One FFT scores every d, in bins of about this width. Return the fall in deviance and the contrast v.
    """
    across = likelihood.bins.centres[:2] - point.state.shift[:, None]
    origin = across[:, np.argmin((across**2).sum(axis=0))]
    column, row = np.rint((across - origin[:, None]) / width).astype(int)
    size = fft.next_fast_len(int(3 * max(abs(column).max(), abs(row).max())) + 8)
    indices = row % size * size + column % size
    frequencies = fft.fftfreq(size)
    to_beam = np.outer(*(np.exp(-2j * np.pi * frequencies * offset / width) for offset in origin[::-1]))

    def waves(values: np.ndarray) -> np.ndarray:
        return fft.fft2(np.bincount(indices, values, size * size).reshape(size, size))

    photons = np.maximum(point.expected - likelihood.bins.noise, 0)
    signal_fractions = photons / point.expected
    weights = photons * signal_fractions
    total, weight_waves = weights.sum() + poisson.TINY, waves(weights)
    mean = (weight_waves * to_beam).real / total
    doubled = 2 * np.arange(size) % size
    variance = (1 + (weight_waves[np.ix_(doubled, doubled)] * to_beam**2).real / total) / 2 - mean**2
    residuals = (likelihood.counts - point.expected) * signal_fractions
    overlap = (waves(residuals) * to_beam).real - mean * residuals.sum()
    gain = float((overlap**2 / (total * np.maximum(variance, 1e-3))).max())
    signal = point.state.scale * (point.signal * signal_fractions).sum()
    return gain, float(np.sqrt(gain / max(signal, total / 2)))


def _second_particle(frame: Frame, best: LocalFit, background: str) -> tuple[float, float]:
    extent, pixel = best.point.model.extent or 1, frame.layout.pixel_width
    width = _PAIR_BIN / (2 * extent)
    width = max(int(width / pixel), 1) * pixel if pixel else width
    bins = binned(frame, width * WHOLE_PIXELS, background, _PAIR_MAX_QR / extent + frame.innermost)
    order = 1 if width * 2 * extent < _NARROW_BIN else 2
    likelihood = replace(best.likelihood, bins=bins, order=order, floor=0.0)
    return _pair_fringes(likelihood, likelihood.at(best.point.state), width)


def classified_fit(fitter: Fitter, frame: Frame) -> ClassifiedFit:
    """Fit the frame, and its alternatives too if the options ask for a verdict."""
    frame, options = fitter.without_strays(frame), fitter.options
    best, rotation_lead = fitter.fit(frame)
    excess = Excess.of(best)
    mismatch = mismatch_of(excess.amount, best.likelihood.bins.counts.sum())
    scores = Scores(mismatch=float(mismatch), deviance_sigmas=float(excess.amount / excess.sigma))
    if not options.classify:
        return ClassifiedFit(best, rotation_lead, scores, None, verdicts.status(best, excess, None))

    droplet = np.inf if fitter.is_round else _droplet_fit(best).deviance
    pair_lead, pair_contrast = _second_particle(frame, best, options.background)
    particle_lead, background_fits = _against_background(frame, best, min(best.deviance, droplet), options)
    scores = scores._replace(
        particle_lead=particle_lead,
        round_lead=np.nan if fitter.is_round else droplet - best.deviance,
        pair_lead=pair_lead,
        pair_contrast=pair_contrast,
    )
    sphere_explains_most = scores.round_lead <= -excess.amount / 2 or fitter.is_round
    is_excused = sphere_explains_most or not excess.is_significant
    kind = str(verdicts.hit(scores, verdicts.FIT_LIMITS, is_excused, background_fits))
    return ClassifiedFit(best, rotation_lead, scores, kind, verdicts.status(best, excess, kind))
