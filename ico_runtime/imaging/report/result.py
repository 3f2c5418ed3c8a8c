"""The result of a reconstruction, in the units of the initial model's file."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.base import Model, circumradius, models_within
from ...models.primitives.harmonic_shells import HarmonicShells
from ..asymmetry.findings import Findings
from ..asymmetry.search import Gain
from ..merge import reliability
from ..merge.density import sharpest_band
from ..merge.hits import MAX_QR
from ..orient.alignment import ALIGNMENT, SIZE
from .inclusions import Inclusion, inclusions_of

_PROFILE_POINTS = 141  # 0.01 R apart
_WEIGHT_DIGITS = 7  # of the largest weight; the noise is far above that


class ShellCorrelation(NamedTuple):
    """The Fourier shell correlation between the amplitudes of two halves of the run."""

    q: np.ndarray  # in cycles per length
    whole: np.ndarray
    non_spherical: np.ndarray  # with each shell's mean over directions subtracted


class RadialProfile(NamedTuple):
    """The density's mean over directions."""

    r: np.ndarray
    density: np.ndarray
    error: np.ndarray  # one standard deviation


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The result of `reconstruct`. Lengths are in the unit of the initial model's file.

    Attributes:
        model: The density, at the median size of the single hits. Frames do not give its scale, so it has the total
            that the initial model has at that size. It is a `HarmonicShells`, plus the inclusions if there are any.
        radius: The circumradius at that size of the initial model, or of the shell that replaced it.
        resolution: The shortest period, 1/q, to which two independent halves of the run agree with each other and with
            the density. The model's F is not filtered, and its `density_at` is filtered to this period.
        hits: The number of frames that got each verdict.
        gain: By how much the model lowers the deviance of a held-out frame, compared with the initial model. The
            frame's size, beam centre and stretch are fitted for each model.
        gain_error: The standard error of that mean.
        correlation: The halves' Fourier shell correlation, as the arrays `q`, `whole` and `non_spherical`.
        profile: The icosahedral part's mean over directions, as the arrays `r`, `density` and `error`.
        warnings: The reasons why the density is unreliable. It is empty if there is no such reason.
        is_added_to_start: Whether only changes to the initial model were fitted, as it was so like the data.
        cautions: Every other warning about the run's files or its result.
        asymmetry: A `Gain`, that of the best further ball, or of a dense ball opposite a hole. If it is clear, the
            particle is not what the model says. It is None if there are too few frames for the test.
        inclusions: An `Inclusion` for each inclusion that was found, in the order in which they were found.
        limited_by: What ended the resolution: the "halves", the "signal", the "detector", or this "program".
        diameter: The median over the single hits, without any inclusions.
    """

    model: Model
    radius: float
    resolution: float
    hits: dict[str, int]
    gain: float
    gain_error: float
    correlation: ShellCorrelation
    profile: RadialProfile
    warnings: tuple[str, ...]
    is_added_to_start: bool
    cautions: tuple[str, ...] = ()
    asymmetry: Gain | None = None
    inclusions: tuple[Inclusion, ...] = ()
    limited_by: str = ""
    diameter: float = np.nan

    @property
    def symmetric_part(self) -> HarmonicShells:
        """The model without its inclusions."""
        return next(part for part in models_within(self.model) if isinstance(part, HarmonicShells))


def median_size(findings: Findings) -> float:
    """Return the median size of the single hits, relative to the radius R of the rounds."""
    state = findings.state
    fits = state.fits[state.is_single] if state.is_single.any() else state.fits
    return float(np.exp(np.median(fits[ALIGNMENT][:, SIZE])))


def hit_kinds(findings: Findings) -> np.ndarray:
    """Return the verdict on each row of the journal."""
    found, state = findings.sorted, findings.state
    hits = np.where(found.is_hit, "other size", "none")
    hits[state.rows] = np.where(state.kinds == "multiple", "misfit", state.kinds)  # no pair's fringes were looked for
    return hits


def _counts(findings: Findings) -> dict[str, int]:
    hits = hit_kinds(findings)
    counts = {kind: int((hits == kind).sum()) for kind in ("single", "round", "misfit", "other size")}
    unreadable = len(findings.hits.unreadable)
    counts["none"] = len(findings.hits.fits.experiment) - sum(counts.values()) - unreadable
    return counts | ({"unreadable": unreadable} if unreadable else {})


def _diameter(findings: Findings, radius: float) -> float:
    """Measure the diameter with the sharpest filter. The softer one of the maps would blur the surface outward."""
    band = sharpest_band(findings.filter_end)
    return 2 * circumradius(findings.basis.model(findings.solution.density.weights, radius, band))


def _initial_total(findings: Findings) -> float:
    initial = findings.hits.fits.task.fitter.template
    return float(abs(initial.amplitude([0, 0, 0])) / circumradius(initial) ** 3) or 1


def density_scale(findings: Findings) -> float:
    """Return the factor that gives the weights and the inclusions the total density of the initial model."""
    inclusions = findings.inclusion_fit.fit.virion.inclusions if findings.inclusion_fit else ()
    symmetric = findings.basis.total(findings.solution.density.weights)
    return _initial_total(findings) / (symmetric + sum(inclusion.mass for inclusion in inclusions))


def half_models(findings: Findings, radius: float) -> list[HarmonicShells]:
    """Return the models of the two halves, out to the end of their data. They have no inclusions."""
    band = findings.basis.quiet_band(findings.free_halves[0], findings.correlation.magnitudes[-1])
    halves = (half.weights for half in findings.free_halves)
    scaled = (weights * _initial_total(findings) / findings.basis.total(weights) for weights in halves)
    return [findings.basis.model(weights, radius, band) for weights in scaled]


def _profile(findings: Findings, radius: float) -> RadialProfile:
    """Compute the radial profile. Its error is the larger of those from the likelihood and from the halves."""
    basis, solution, count = findings.basis, findings.solution, len(findings.basis.radii)
    r = np.linspace(0, basis.radii[-1], _PROFILE_POINTS)
    shells = basis.profiles(r)[:, 0] * basis.harmonics[0, 0] * density_scale(findings)
    responses = shells @ basis.low_pass(findings.filter_band, slice(1))[0]
    variances = np.einsum("rk,kj,rj->r", responses, solution.covariance[:count, :count], responses)
    one, other = (responses @ half.weights[0] for half in findings.halves)
    errors = np.maximum(np.sqrt(variances), abs(one - other) / 2)
    return RadialProfile(r * radius, responses @ solution.density.weights[0], errors)


def _rounded(model: HarmonicShells) -> HarmonicShells:
    """Round a model, so that the particle file is short and holds exactly this model."""

    def rounded(values: np.ndarray, largest: float) -> list:
        return np.round(values, _WEIGHT_DIGITS - 1 - int(np.floor(np.log10(largest)))).tolist()

    keys, rows = zip(*model.profiles)
    *radii, width = rounded(np.append(model.radii, model.width), model.width)
    band = np.array(model.low_pass)
    profiles = dict(zip(keys, rounded(np.array(rows), np.abs(rows).max())))
    return HarmonicShells(radii, width, profiles, rounded(band, band.max()))


def _limited_by(findings: Findings) -> str:
    end, limit = findings.correlation.magnitudes[-1], findings.basis.limit
    if not np.isclose(findings.resolved_qr, end):
        return "halves"
    if not np.isclose(end, limit):
        return "signal"
    return "program" if np.isclose(limit, MAX_QR) else "detector"


def result_of(findings: Findings) -> Reconstruction:
    radius, scale = findings.sorted.setup.radius * median_size(findings), density_scale(findings)
    density = findings.solution.density
    symmetric = _rounded(findings.basis.model(scale * density.weights, radius, findings.filter_band))
    inclusions = tuple(inclusions_of(findings.inclusion_fit, radius, scale)) if findings.inclusion_fit else ()
    magnitudes, whole, facets, _ = findings.correlation
    gain, gain_error = reliability.mean_and_error(findings.held_out.gains)
    negativity = reliability.warnings_of_negative_density(findings.basis, density, findings.max_qr)
    return Reconstruction(
        model=sum((inclusion.model for inclusion in inclusions), symmetric),
        radius=radius,
        resolution=radius / findings.resolved_qr if findings.resolved_qr else np.inf,
        hits=_counts(findings),
        gain=gain,
        gain_error=gain_error,
        correlation=ShellCorrelation(magnitudes / radius, whole, facets),
        profile=_profile(findings, radius),
        warnings=(*findings.data_warnings, *findings.fit_warnings, *negativity),
        is_added_to_start=findings.rounds.base is not None,
        asymmetry=findings.asymmetry,
        inclusions=inclusions,
        limited_by=_limited_by(findings),
        diameter=_diameter(findings, radius),
    )
