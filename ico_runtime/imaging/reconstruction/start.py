"""The first size of each hit, from its rings alone, and the model that the rounds start from.

A solid fits a hollow particle badly, and at a wrong size. So shells of several thicknesses compete with the start,
and so do twelve knobs, for a particle that is far from round.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ico_generated import profiles

from ...models.assemblies.capsids import Capsid
from ...models.base import Model, circumradius
from ...models.primitives.blobs import Sphere
from ...models.solids.shells import Icosahedron, Shell
from ...numerics.quadrature import Symmetry
from ..frame import poisson
from . import judging
from .rings import Setup

_CAVITIES = (0.4, 0.6, 0.72, 0.82, 0.9)  # inner over outer radius
_KNOBS = (0.18, 0.25, 0.32)  # the radius of a sphere at each vertex; at 0.34 they touch
_FINE_STEP, _PROFILE_END = 0.01, 3.0  # in qR
_LOG_RING_STEP = 0.03  # in the logarithm of q
SIZE_STEP = _LOG_RING_STEP / 2
_BLUR = 0.035  # in qR; that of pixels, of the beam's jitter and of a stretch together
_FLOOR = 0.03  # of the mean over a fringe
_RING_PHOTONS = 300  # a ring with more tells no more, since the models are rough
_SHARING_ROUNDS = 12
_FINE = np.arange(0, _PROFILE_END, _FINE_STEP)

# What the rings say of a frame. The gains are in deviance.
SURVEY = np.dtype([("size", float), ("gain", float), ("droplet_gain", float), ("photons", float)])


def candidates(start: Model) -> list[Model]:
    """Each with a circumradius of 1, and F(0) = 1."""
    models: list[Model] = [Icosahedron(1), *(Shell(cavity, 1) for cavity in _CAVITIES)]
    models += [Capsid(1, 0, 1 - knob, Sphere(knob)) for knob in _KNOBS]
    if start.symmetry == Symmetry.ICOSAHEDRAL and start.amplitude([0, 0, 0]):
        models.insert(0, start.resized(1 / circumradius(start)))
    return [model / model.amplitude([0, 0, 0]) for model in models]


def _smoothed(profile: np.ndarray) -> np.ndarray:
    envelope = np.exp(gaussian_filter1d(np.log(profile + 1e-12), 0.2 / _FINE_STEP, mode="nearest"))
    return gaussian_filter1d(profile, _BLUR / _FINE_STEP, mode="mirror") + _FLOOR * envelope


def profile_of(model: Model) -> np.ndarray:
    return _smoothed(model.saxs(_FINE))


class Scan(NamedTuple):
    """By frame and size, for each profile."""

    gains: np.ndarray  # in deviance, over the background alone
    photons: np.ndarray  # by frame


@dataclass(frozen=True, eq=False)
class Scanning:
    """A worker's task: it tries some profiles at every size, on each frame of a batch."""

    setup: Setup
    profiles: list[np.ndarray]
    sizes: np.ndarray  # their logarithms

    def _signals(self, profile: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
        """Beyond the profile, the intensity falls as Porod's law has it."""
        seen = np.outer(np.exp(self.sizes), magnitudes)
        tail = (profile * _FINE**4)[-int(0.5 / _FINE_STEP) :].mean() / seen**4
        return np.where(seen < _FINE[-1], np.interp(seen, _FINE, profile), tail)

    def __call__(self, records: np.ndarray) -> Scan:
        grid, setup = self.setup.grid, self.setup
        magnitudes = setup.radius * grid.magnitudes
        # Wider than a cell near the beam, and a fixed share of q further out.
        keys = (np.arcsinh(magnitudes * _LOG_RING_STEP / (setup.radius * grid.width)) / _LOG_RING_STEP).astype(int)
        rings = np.unique(keys, return_inverse=True)[1]
        radii = np.bincount(rings, grid.responses * magnitudes) / np.bincount(rings, grid.responses)
        signals = np.concatenate([self._signals(profile, radii) for profile in self.profiles])
        round_backgrounds = setup.round_backgrounds(radii)
        gains = np.zeros((len(records), len(signals)))
        for gain, record in zip(gains, records):
            exposures = np.bincount(rings, record["lit"] * grid.responses / grid.pixel_response)
            noise = record["noise"] * exposures
            counts = np.maximum(np.bincount(rings, record["counts"]) + noise, 0)
            trust = 1 / (1 + np.maximum(counts - noise, 0) / _RING_PHOTONS)
            backgrounds = (
                np.vstack([np.bincount(rings, record["lit"] * grid.gas), exposures * round_backgrounds]) * trust
            )
            counts, noise = counts * trust, noise * trust
            shapes = signals * exposures * trust
            expected = poisson.shares_of_rivals(counts, shapes, backgrounds, noise, _SHARING_ROUNDS)[1]
            alone = poisson.shares(counts, backgrounds, noise, _SHARING_ROUNDS) @ backgrounds + noise
            gain[:] = 2 * (judging.ring_likelihoods(counts, expected) - judging.ring_likelihoods(counts, alone))
        return Scan(gains.reshape(len(records), len(self.profiles), -1), records["counts"].sum(axis=1, dtype=float))


def droplet_profile() -> np.ndarray:
    return _smoothed(profiles.sphere(_FINE) ** 2)


def best_profile(gains: np.ndarray) -> int:
    """The one that most frames prefer. A frame's say is limited, so that bright ones do not decide alone."""
    best = gains.max(axis=2)
    shortfalls = best.max(axis=1, keepdims=True) - best
    return int(np.log1p(shortfalls).sum(axis=0).argmin())


def surveyed(scan: Scan, sizes: np.ndarray) -> np.ndarray:
    """From a scan of the particle's profile, and then a droplet's."""
    survey = np.zeros(len(scan.photons), SURVEY)
    survey["size"], survey["photons"] = sizes[scan.gains[:, 0].argmax(axis=1)], scan.photons
    survey["gain"], survey["droplet_gain"] = scan.gains.max(axis=2).T
    return survey


def usual_size(sizes: np.ndarray, window: float) -> float:
    """The median of the most crowded window of sizes."""
    ordered = np.sort(sizes)
    ends = np.searchsorted(ordered, ordered + window, side="right")
    first = int((ends - np.arange(len(ordered))).argmax())
    return float(np.median(ordered[first : ends[first]]))
