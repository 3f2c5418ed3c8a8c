"""Tests a batch of frames in polar form for droplets and misfits, without fitting any frame by itself."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ico_generated import profiles

from .. import poisson
from .verdicts import mismatch_of

SECTORS = 24  # of a whole turn; the number of spokes is a multiple of it
_DROPLET_SIZES = np.geomspace(0.6, 1.35, 164)  # relative to the size at which the particle fits best
_FINE_STEP = 0.004  # in qR
_RINGS_A_CELL = 2  # a cell then has more photons, and is still narrower than a fringe
_CENTRAL_SPECKLE = 0.6  # in qR; it is round for any particle, and stray light around the beamstop is not
_LEAST_EXPECTED = 0.5  # photons; χ² says little of a cell with fewer
# The mean deviance of a cell. Its rings share a sixth of their variance with others, and one sector fixes their sum.
_NOISE_AROUND_RINGS = 5 / 6 * (1 - 2 / SECTORS)


@cache
def _droplet_profiles(rings: int, ring_step: float, blur: float) -> np.ndarray:
    fine = np.arange(0, ring_step * (rings + 2), _FINE_STEP)
    sharp = profiles.sphere(np.outer(_DROPLET_SIZES, fine)) ** 2
    smooth = gaussian_filter1d(sharp, blur / _FINE_STEP, mode="mirror")
    return smooth[:, np.rint(ring_step * np.arange(rings) / _FINE_STEP).astype(int)]


def droplet_likelihoods(
    counts: np.ndarray, exposures: np.ndarray, backgrounds: np.ndarray, ring_step: float, blur: float
) -> np.ndarray:
    """Return the best uniform sphere's log likelihood. Arrays are by frame and ring, and lengths are in qR."""
    shapes = exposures[:, None] * _droplet_profiles(counts.shape[1], ring_step, blur)
    photons = np.maximum((counts - backgrounds).sum(axis=1), 1)
    signals = shapes * (photons[:, None] / (shapes.sum(axis=2) + poisson.TINY))[..., None]
    return poisson.log_likelihoods(counts[:, None], signals + backgrounds[:, None]).max(axis=1)


def _in_cells(values: np.ndarray) -> np.ndarray:
    """Sum over a few rings and a sector with its opposite one. The result is by frame, band and sector."""
    frames, rings, spokes = values.shape
    whole = values[:, : rings - rings % _RINGS_A_CELL]
    return whole.reshape(frames, -1, _RINGS_A_CELL, 2, SECTORS // 2, spokes // SECTORS).sum(axis=(2, 3, 5), dtype=float)


def _excess(counts: np.ndarray, expected: np.ndarray, noise: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the deviance in excess of `noise` per cell, and the excess over 1 per cell in standard deviations."""
    is_used = expected > _LEAST_EXPECTED
    cells = is_used.sum(axis=(1, 2))
    deviance = (is_used * poisson.deviances(counts, expected + poisson.TINY)).sum(axis=(1, 2))
    return deviance - noise * cells, (deviance - cells) / np.sqrt(2 * cells + 1)


def mismatches(counts: np.ndarray, expected: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS fraction of each frame's signal that the fit misses, and its significance."""
    excess, sigmas = _excess(_in_cells(counts), _in_cells(expected))
    return mismatch_of(excess, signals), sigmas


def around_rings(counts: np.ndarray, expected: np.ndarray, ring_step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's excess deviance when each ring's brightness is free, and its significance."""
    first = round(_CENTRAL_SPECKLE / ring_step) + 1
    found, expected = (_in_cells(values[:, first:]) for values in (counts, expected))
    expected *= found.sum(axis=2, keepdims=True).clip(0) / (expected.sum(axis=2, keepdims=True) + poisson.TINY)
    return _excess(found, expected, _NOISE_AROUND_RINGS)
