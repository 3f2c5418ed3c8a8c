"""Estimates each hit's size from its rings alone, and chooses the initial model of the reconstruction.

A solid fits a hollow particle badly, and at a wrong size. So besides the user's model, hollow shells of several
thicknesses are tried, and twelve blobs at the vertices for a particle that is far from round.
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
from ..orient.ring_sizes import Profile, RingCounts
from ..orient.scoring import DARK_FLOOR
from ..prepare.polar import PolarBins
from .rings import Setup

_CAVITIES = (0.4, 0.6, 0.72, 0.82, 0.9)  # inner over outer radius
_BLOB_RADII = (0.18, 0.25, 0.32)  # the radius of a sphere at each vertex; at 0.34 they touch
_PROFILE_STEP = 0.01  # in qR; well below the blur
_PROFILE_END = 3.0  # in qR; Porod's law serves beyond it
_FRINGE_SIGMA = 0.2  # in qR; a Gaussian so wide spans a fringe, and has no dark rings
_LOG_RING_STEP = 0.03  # in the logarithm of q
SIZE_STEP = _LOG_RING_STEP / 2
_BLUR = 0.035  # in qR; that of pixels, of the beam's jitter and of a stretch together
# The next two decide which frames are hits. A checkpoint that names no rows relies on their values.
_ROUGH_ERROR = 300**-0.5  # relative; such rough models miss about 6% in a ring
_SURVEY_ROUNDS = 12  # of expectation maximisation for the weights
_PROFILE_QR = np.arange(0, _PROFILE_END, _PROFILE_STEP)

# What the rings say of a frame. The gains are in deviance.
SURVEY = np.dtype([("size", float), ("gain", float), ("droplet_gain", float), ("photons", float)])


def candidate_models(users_model: Model) -> list[Model]:
    """List the candidate initial models, each with a circumradius of 1 and F(0) = 1.

    The first is the user's model if that is icosahedral and has a mass, and otherwise a solid icosahedron.
    """
    models: list[Model] = [Icosahedron(1), *(Shell(cavity, 1) for cavity in _CAVITIES)]
    models += [Capsid(1, 0, 1 - radius, Sphere(radius)) for radius in _BLOB_RADII]
    if users_model.symmetry == Symmetry.ICOSAHEDRAL and users_model.amplitude([0, 0, 0]):
        models.insert(0, users_model.resized(1 / circumradius(users_model)))
    return [model / model.amplitude([0, 0, 0]) for model in models]


def _smoothed(profile: np.ndarray) -> Profile:
    over_a_fringe = np.exp(gaussian_filter1d(np.log(profile + 1e-12), _FRINGE_SIGMA / _PROFILE_STEP, mode="nearest"))
    return Profile(
        _PROFILE_QR, gaussian_filter1d(profile, _BLUR / _PROFILE_STEP, mode="mirror") + DARK_FLOOR * over_a_fringe
    )


def profile_of(model: Model) -> Profile:
    return _smoothed(model.saxs(_PROFILE_QR))


class Scan(NamedTuple):
    """The result of trying some profiles at every size, by frame, profile and size."""

    gains: np.ndarray  # in deviance, over the background alone
    photons: np.ndarray  # by frame


@dataclass(frozen=True, eq=False)
class Scanning:
    """A worker's task: it tries some profiles at every size, on each frame of a batch."""

    setup: Setup
    profiles: list[Profile]
    sizes: np.ndarray  # their logarithms

    def __call__(self, records: np.ndarray) -> Scan:
        grid, setup = self.setup.grid, self.setup
        magnitudes = setup.radius * grid.magnitudes
        # Wider than a cell near the beam, and a fixed fraction of q further out.
        keys = (np.arcsinh(magnitudes * _LOG_RING_STEP / (setup.radius * grid.width)) / _LOG_RING_STEP).astype(int)
        distinct, ring_numbers = np.unique(keys, return_inverse=True)
        summed = PolarBins(ring_numbers, 0 * ring_numbers, (len(distinct), 1)).ring_sums
        radii = summed(grid.responses * magnitudes) / summed(grid.responses)
        intensities = np.concatenate([profile.at(np.outer(np.exp(self.sizes), radii)) for profile in self.profiles])
        round_backgrounds = setup.round_backgrounds(radii)

        gains = np.zeros((len(records), len(intensities)))
        for gain, record in zip(gains, records):
            exposures = summed(record["lit"] * grid.responses / grid.pixel_response)
            noise = record["noise"] * exposures
            counts = np.maximum(summed(record["counts"]) + noise, 0)
            backgrounds = np.vstack([summed(record["gas"]), exposures * round_backgrounds])
            rings = RingCounts(counts, exposures, backgrounds, noise).discounted(_ROUGH_ERROR)
            gain[:] = 2 * (rings.fitted(intensities, _SURVEY_ROUNDS)[2] - rings.background_score(_SURVEY_ROUNDS))
        return Scan(gains.reshape(len(records), len(self.profiles), -1), records["counts"].sum(axis=1, dtype=float))


def droplet_profile() -> Profile:
    return _smoothed(profiles.sphere(_PROFILE_QR) ** 2)


def best_profile(gains: np.ndarray) -> int:
    """Choose the profile that most frames prefer. Each frame's vote is limited, so that bright ones do not decide."""
    best = gains.max(axis=2)
    shortfalls = best.max(axis=1, keepdims=True) - best
    return int(np.log1p(shortfalls).sum(axis=0).argmin())


def surveyed(scan: Scan, sizes: np.ndarray) -> np.ndarray:
    """Summarise a scan of the particle's profile and a droplet's, by frame."""
    survey = np.zeros(len(scan.photons), SURVEY)
    survey["size"], survey["photons"] = sizes[scan.gains[:, 0].argmax(axis=1)], scan.photons
    survey["gain"], survey["droplet_gain"] = scan.gains.max(axis=2).T
    return survey


def usual_size(sizes: np.ndarray, window: float) -> float:
    """Return the median of the most crowded window of sizes."""
    ordered = np.sort(sizes)
    ends = np.searchsorted(ordered, ordered + window, side="right")
    first = int((ends - np.arange(len(ordered))).argmax())
    return float(np.median(ordered[first : ends[first]]))
