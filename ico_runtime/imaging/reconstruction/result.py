"""What a reconstruction hands to its user, in the units of the start's file."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.base import circumradius
from ...models.primitives.harmonic_shells import HarmonicShells
from . import trust
from .rings import SIZE
from .run import Outcome

_PROFILE_POINTS = 141
_DIGITS = 7  # of the largest weight; the noise is far above that
UNKNOWN_HAND = "the hand is not determined: the mirror image of this density gives the same frames"


class ShellCorrelation(NamedTuple):
    """Between the amplitudes of two halves of the run, in shells of |q|."""

    q: np.ndarray  # in cycles per length
    whole: np.ndarray
    non_spherical: np.ndarray  # with each shell's mean over directions taken off


class RadialProfile(NamedTuple):
    """The density's mean over directions."""

    r: np.ndarray
    density: np.ndarray
    error: np.ndarray  # one standard deviation


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The result of `reconstruct`. Lengths are in the unit of the start's file.

    Attributes:
        model: The density, at the median size of the single hits. Frames do not give its scale, so it has the total
            that the start has at that size.
        radius: The circumradius of the start, or of the shell that stood for it, at that size.
        resolution: The shortest period, 1/q, to which two independent halves of the run agree.
        hits: The number of frames that got each verdict.
        gain: By how much the model lowers the deviance of a frame that was left out of its fit, compared with the
            start. Both models get the frame's own size, beam centre and stretch.
        gain_error: The standard error of that mean.
        correlation: The halves' Fourier shell correlation, as the arrays `q`, `whole` and `non_spherical`.
        profile: The density's mean over directions, as the arrays `r`, `density` and `error`.
        warnings: Why the density must not be trusted. It is empty if there is no such reason.
        is_added_to_start: Whether the start was so like the data that it was kept, and only changes to it were fitted.
            Detail finer than the resolution is then the start's.
    """

    model: HarmonicShells
    radius: float
    resolution: float
    hits: dict[str, int]
    gain: float
    gain_error: float
    correlation: ShellCorrelation
    profile: RadialProfile
    warnings: tuple[str, ...]
    is_added_to_start: bool


def median_size(outcome: Outcome) -> float:
    """Of the single hits, as a share of the radius in which the rounds work."""
    stage = outcome.stage
    fits = stage.fits[stage.is_single] if stage.is_single.any() else stage.fits
    return float(np.exp(np.median(fits["placement"][:, SIZE])))


def verdicts(outcome: Outcome) -> np.ndarray:
    """By row of the journal."""
    found, stage = outcome.sorted, outcome.stage
    hits = np.where(found.is_hit, "other size", "none")
    hits[stage.rows] = np.where(stage.is_single, "single", np.where(stage.fits["droplet"] < 0.5, "misfit", "round"))
    return hits


def _counts(outcome: Outcome) -> dict[str, int]:
    hits = verdicts(outcome)
    counts = {kind: int((hits == kind).sum()) for kind in ("single", "round", "misfit", "other size")}
    return counts | {"none": len(outcome.hits.fits.experiment) - sum(counts.values())}


def _filtered(outcome: Outcome, weights: np.ndarray) -> np.ndarray:
    """Beyond the reach nothing holds the fit, and what it has there shows as ripples. The start's own detail stays."""
    start = np.zeros(weights.shape)
    if outcome.rounds.base is not None:
        start[: len(outcome.rounds.base)] = outcome.rounds.base
    return start + np.einsum("hkj,hj->hk", outcome.basis.low_pass(outcome.reach), weights - start)


def density_scale(outcome: Outcome) -> float:
    """The factor that gives the rounds' weights the total density of the start."""
    start, basis = outcome.hits.fits.task.fitter.template, outcome.basis
    total = abs(start.amplitude([0, 0, 0])) / circumradius(start) ** 3
    own_total = basis.model(_filtered(outcome, outcome.solution.density.weights), 1).amplitude([0, 0, 0]).real
    return float((total or 1) / own_total)


def _profile(outcome: Outcome, radius: float) -> RadialProfile:
    """The error is the larger of what the likelihood and the halves' difference give."""
    basis, solution, count = outcome.basis, outcome.solution, len(outcome.basis.radii)
    r = np.linspace(0, basis.radii[-1], _PROFILE_POINTS)
    shells = basis.profiles(r)[:, 0] * basis.harmonics[0, 0] * density_scale(outcome)
    responses = shells @ basis.low_pass(outcome.reach)[0]
    variances = np.einsum("rk,kj,rj->r", responses, solution.covariance[:count, :count], responses)
    one, other = (responses @ half.weights[0] for half in outcome.halves)
    errors = np.maximum(np.sqrt(variances), abs(one - other) / 2)
    return RadialProfile(r * radius, shells @ _filtered(outcome, solution.density.weights)[0], errors)


def _rounded(model: HarmonicShells) -> HarmonicShells:
    """So that the particle file is short, and holds exactly this model."""

    def rounded(values: np.ndarray, largest: float) -> list:
        return np.round(values, _DIGITS - 1 - int(np.floor(np.log10(largest)))).tolist()

    keys, rows = zip(*model.profiles)
    *radii, width = rounded(np.append(model.radii, model.width), model.width)
    return HarmonicShells(radii, width, dict(zip(keys, rounded(np.array(rows), np.abs(rows).max()))))


def result_of(outcome: Outcome) -> Reconstruction:
    radius = outcome.sorted.setup.radius * median_size(outcome)
    weights = _filtered(outcome, outcome.solution.density.weights) * density_scale(outcome)
    magnitudes, whole, facets, _ = outcome.correlation
    gain, gain_error = trust.mean_and_error(outcome.left_out.gains)
    return Reconstruction(
        model=_rounded(outcome.basis.model(weights, radius)),
        radius=radius,
        resolution=radius / outcome.correlation.reach if outcome.correlation.reach else np.inf,
        hits=_counts(outcome),
        gain=gain,
        gain_error=gain_error,
        correlation=ShellCorrelation(magnitudes / radius, whole, facets),
        profile=_profile(outcome, radius),
        warnings=tuple(outcome.doubts),
        is_added_to_start=outcome.rounds.base is not None,
    )


def summary(result: Reconstruction, unit: str) -> list[str]:
    """Lines of plain text, without the warnings."""
    lines = ["hits: " + ", ".join(f"{count} {kind}" for kind, count in result.hits.items())]
    if result.warnings:
        return [*lines, "no resolution is stated, since the density is not to be trusted"]
    agrees_throughout = np.isclose(result.resolution * result.correlation.q[-1], 1)
    cause = "the data end there" if agrees_throughout else f"the halves' correlation falls to {trust.AGREEMENT}"
    lines += [
        f"median diameter: {2 * circumradius(result.model):.4g} {unit}",
        f"resolution: {result.resolution:.3g} {unit}, or qR = {result.radius / result.resolution:.2f}; {cause}",
        f"gain in deviance over the start: {result.gain:,.0f} +- {result.gain_error:,.0f} for each frame left out",
    ]
    if result.is_added_to_start:
        lines.append("the density is the start plus changes, so any detail finer than the resolution is the start's")
    if any(order % 2 for (order, _), _ in result.model.profiles):
        lines.append(UNKNOWN_HAND)
    return lines
