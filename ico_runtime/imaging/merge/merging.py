"""One iteration of expand-maximise-compress (EMC), the expectation maximisation of a 3D intensity.

The model's intensity is expanded into a pattern for every orientation. Each frame gets a posterior over those
orientations from its Poisson likelihood. The photons are then compressed into three dimensions with those weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.transform import Rotation

from .. import poisson
from ..classify import sectors
from ..classify.verdicts import MERGE_LIMITS, SIGNIFICANT, Scores, hit
from ..orient.alignment import ALIGNMENT, ALIGNMENT_LENGTH
from ..orient.scoring import DARK_FLOOR, Templates, from_spectra, to_spectra
from ..prepare.bins import MOST_GAUSSIANS
from . import aligning, zone
from .rings import RING_STEP, Brightness, PolarFrames, Setup, envelope

# What is known of a frame after a round. Checkpoints store these fields by name.
FIT = np.dtype(
    [
        (ALIGNMENT, float, ALIGNMENT_LENGTH),
        ("variances", float, ALIGNMENT_LENGTH),
        ("fluence", float),
        ("background_photons", float),
        ("round_shares", float, MOST_GAUSSIANS + 1),  # the weight of each round background
        ("rotation", float, 3),  # the likeliest, as axis times angle in degrees
        ("probability", float),  # of that orientation among those tried
        ("mismatch", float),
        ("mismatch_sigmas", float),
        ("anisotropy", float),  # the deviance of its sectors from their rings, beyond that of noise
        ("unexplained", float),  # what is left of that with the model
        ("facet_gain", float),  # in deviance, of the model over its mean in each ring
        ("droplet", float),  # the probability that it is one
        ("weight", float),  # in the merge
    ]
)
_BRIGHT_FRAME = 10  # times the usual photons
_DROPLET_PENALTY = 4.0  # in the logarithm of the likelihood, by which a sphere must win while the model is rough


class Merged(NamedTuple):
    """The merged data by ring and bin. The photons are Poisson counts of mean exposures·intensity + backgrounds."""

    photons: np.ndarray
    exposures: np.ndarray
    backgrounds: np.ndarray

    def plus(self, other: "Merged") -> "Merged":
        return Merged(*(sums + more for sums, more in zip(self, other)))


class Population(NamedTuple):
    """The prior on any one frame, as estimated from the whole run. Checkpoints store these fields by name."""

    spreads: np.ndarray  # the standard deviation of each number of an alignment
    droplet_share: float
    most_mismatch: float  # beyond which a frame shows something else
    usual_photons: float


class OrientationPosterior(NamedTuple):
    """The posterior of the orientations of a batch of frames."""

    probability_spectra: np.ndarray  # the posterior's FFT over the roll; by frequency, direction and frame
    patterns: np.ndarray  # the intensity that each frame is expected to see; by frame, ring and spoke
    gains: np.ndarray  # in the logarithm of the likelihood, over the ring's means
    best: np.ndarray  # each frame's likeliest direction and roll
    probabilities: np.ndarray  # of that


@dataclass(frozen=True, eq=False)
class Merging:
    """A worker's task for one round."""

    setup: Setup
    intensity: np.ndarray  # of the model, by ring and bin
    population: Population
    merged_max_qr: float  # it may lie beyond the model's
    # The largest standard deviation of a frame's log likelihoods. A low one tempers the posterior.
    tempered_std: float = np.inf

    @property
    def rings(self) -> int:
        return len(self.intensity)

    @cached_property
    def _profile(self) -> np.ndarray:
        return self.intensity.mean(axis=1) + 1e-20 * self.intensity.max()

    @property
    def _views(self) -> zone.Views:
        return zone.views(self.merged_max_qr, self.setup.grid.curvature / self.setup.radius)

    def _posterior(self, frames: PolarFrames, exposures: np.ndarray, brightness: Brightness) -> OrientationPosterior:
        """Compute the posterior. The batch's median background stands for that of each frame in the templates."""
        spokes, profile = self._views.orientations.spokes, self._profile
        floors = DARK_FLOOR * np.maximum(envelope(profile) / profile, 1)
        relative_intensity = (self.intensity / profile[:, None]).astype(np.float32)
        contrasts = relative_intensity.take(self._views.bin_indices[:, : self.rings])
        signals = exposures * (brightness.fluences[:, None] * profile).astype(np.float32)[..., None]
        dilutions = brightness.backgrounds.sum(axis=2) / (signals.sum(axis=2) + poisson.TINY) + floors
        usual_dilution = np.median(dilutions, axis=0).astype(np.float32)[:, None]
        templates = Templates.of(contrasts, usual_dilution)
        signal_fractions = ((1 + usual_dilution.T) / (1 + dilutions)).astype(np.float32)
        scores = templates.scores(
            frames.counts * signal_fractions[..., None], signals / (1 + floors).astype(np.float32)[:, None]
        )

        tempering = np.minimum(self.tempered_std / (scores.std(axis=(0, 2), keepdims=True) + 1e-6), 1)
        highest = scores.max(axis=(0, 2), keepdims=True)
        probabilities = np.exp(np.maximum((scores - highest) * tempering, -40))
        totals = probabilities.sum(axis=(0, 2), keepdims=True)
        gains = highest + np.log(totals / (len(scores) * spokes)) / tempering
        probability_spectra = to_spectra(probabilities / totals)
        seen = 1 + from_spectra(probability_spectra.swapaxes(1, 2) @ templates.excesses.conj(), spokes)
        patterns = np.maximum(seen, DARK_FLOOR / 2) * profile.astype(np.float32)[:, None]
        best = np.transpose(np.divmod(scores.swapaxes(0, 1).reshape(len(patterns), -1).argmax(axis=1), spokes))
        return OrientationPosterior(probability_spectra, patterns, gains.ravel(), best, 1 / totals.ravel())

    def posterior(self, frames: PolarFrames) -> tuple[OrientationPosterior, np.ndarray, np.ndarray]:
        """Return the posterior, the exposures to the signal, and the fitted weights of signal and backgrounds."""
        exposures = frames.signal_exposures(self._profile)
        posterior = self._posterior(
            frames, exposures, frames.brightness(frames.weights(exposures.sum(axis=2) * self._profile))
        )
        return posterior, exposures, frames.weights((exposures * posterior.patterns).sum(axis=2, dtype=float))

    def _droplet_probabilities(
        self, frames: PolarFrames, exposures: np.ndarray, brightness: Brightness, gains: np.ndarray
    ) -> np.ndarray:
        counts, by_ring, backgrounds = (
            values.sum(axis=2, dtype=float) for values in (frames.counts, exposures, brightness.backgrounds)
        )
        shapes = by_ring * self._profile
        photons = np.maximum((counts - backgrounds).sum(axis=1, keepdims=True), 1)
        signals = shapes * photons / (shapes.sum(axis=1, keepdims=True) + poisson.TINY)
        particle = poisson.log_likelihoods(counts, signals + backgrounds) + gains
        odds = sectors.droplet_likelihoods(counts, by_ring, backgrounds, RING_STEP, self.setup.blur) - particle
        odds += special.logit(self.population.droplet_share) - _DROPLET_PENALTY * np.isfinite(self.tempered_std)
        return special.expit(odds)

    def _merged(
        self, frames: PolarFrames, exposures: np.ndarray, brightness: Brightness, probabilities: np.ndarray
    ) -> Merged:
        indices, bins = self._views.bin_indices, len(zone.bin_directions())
        sums = []
        for values in (frames.counts, exposures * brightness.fluences[:, None, None], brightness.backgrounds):
            seen = from_spectra(probabilities.conj() @ to_spectra(values), indices.shape[2])
            sums.append(np.bincount(indices.ravel(), seen.ravel(), indices.shape[1] * bins).reshape(-1, bins))
        photons, exposed, backgrounds = sums
        return Merged(photons, np.maximum(exposed, 0), np.maximum(backgrounds, 0))

    def polar(self, records: np.ndarray, alignments: np.ndarray) -> PolarFrames:
        _, rings, spokes = self._views.bin_indices.shape
        return PolarFrames.of(self.setup, records, alignments, rings, spokes)

    def __call__(self, batch: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, Merged]:
        """Fit a batch of frames, given their records and alignments. Return the fits and their part of the merge."""
        records, alignments = batch
        whole, population = self.polar(records, alignments), self.population
        frames = whole.only(self.rings)
        posterior, exposures, weights = self.posterior(frames)
        brightness = frames.brightness(weights)
        scales = exposures * brightness.fluences.astype(np.float32)[:, None, None]
        expected = scales * posterior.patterns + brightness.backgrounds + np.float32(poisson.TINY)
        signals = (scales * posterior.patterns).sum(axis=(1, 2), dtype=float)

        fits = np.zeros(len(records), FIT)
        fits[ALIGNMENT], fits["variances"] = aligning.refined(
            alignments, population.spreads, frames.counts, posterior.patterns, scales, expected
        )
        fits["fluence"], fits["facet_gain"] = brightness.fluences, 2 * posterior.gains
        fits["background_photons"] = (brightness.backgrounds - frames.noise[:, None, None] * frames.exposures).sum(
            axis=(1, 2)
        )
        fits["round_shares"][:, : len(frames.round_backgrounds)] = weights[:, 2:]
        fits["rotation"] = Rotation.from_matrix(self._views.orientations.matrices(*posterior.best.T)).as_rotvec(
            degrees=True
        )
        fits["probability"] = posterior.probabilities
        fits["mismatch"], fits["mismatch_sigmas"] = sectors.mismatches(frames.counts, expected, signals)
        round_expected = scales * self._profile.astype(np.float32)[:, None] + brightness.backgrounds
        fits["anisotropy"], anisotropy_sigmas = sectors.around_rings(frames.counts, round_expected, RING_STEP)
        fits["unexplained"] = sectors.around_rings(frames.counts, expected, RING_STEP)[0]
        is_round = anisotropy_sigmas < SIGNIFICANT
        fits["droplet"] = is_round * self._droplet_probabilities(frames, exposures, brightness, posterior.gains)
        # Droplets keep a trace of weight, so that a run of nothing else still has a model.
        is_misfit = kinds_of(fits, population, may_be_round=False) == "multiple"
        belonging = ~is_misfit * np.maximum(1 - fits["droplet"], 1e-4)
        # A bright frame's systematic errors, as of its size or its shape, do not shrink with its photons.
        fits["weight"] = belonging / (1 + signals / (_BRIGHT_FRAME * population.usual_photons))

        all_exposures = np.concatenate([exposures, whole.exposures[:, self.rings :]], axis=1)
        probabilities = posterior.probability_spectra * fits["weight"].astype(np.float32)
        return fits, self._merged(whole, all_exposures, whole.brightness(weights), probabilities)


def kinds_of(fits: np.ndarray, population: Population, may_be_round: bool = True) -> np.ndarray:
    """Classify each frame as "single", "round" or "multiple"."""
    round_lead = -2 * special.logit(fits["droplet"] * may_be_round)
    by_frame: dict[str, Any] = {"mismatch": fits["mismatch"], "deviance_sigmas": fits["mismatch_sigmas"]}
    scores = Scores(round_lead=round_lead, **by_frame)
    limits = MERGE_LIMITS._replace(mismatch=population.most_mismatch)
    return hit(scores, limits, is_misfit_excused=round_lead < limits.round_lead)
