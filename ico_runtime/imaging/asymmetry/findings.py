"""Searches a symmetric reconstruction for inclusions, and then fits them to all frames at full resolution."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from ico_generated import constants

from ..merge import reliability
from ..merge.density import Density
from ..merge.phasing import Solution
from ..merge.rings import ring_radii, rings_within
from ..merge.rounds import EmcState
from ..merge.steps import SymmetricFit, merged_again
from ..merge.zone import bin_directions
from ..orient.alignment import ALIGNMENT
from . import mobility
from .modes import SymmetricPart
from .patterns import Pose, Virion
from .refinement import Fit, Refinement, with_prior
from .search import Gain, Search, first_poses, modes_for

MOST_INCLUSIONS = 5  # each one takes another search of the frames
_SEAM = (0.75, 0.95)  # of the search's largest qR; over it, the search's spectrum gives way to the merge's
_FINAL = 2, 2  # the most rounds, and the most steps in a round


class InclusionFit(NamedTuple):
    """The final fit of a particle with at least one inclusion."""

    refinement: Refinement
    fit: Fit  # of every single hit, in the order of the `EmcState`
    covariance: np.ndarray  # of the particle's unknowns
    gains: tuple[Gain, ...]  # by inclusion
    mobilities: tuple[str, ...]
    placements: np.ndarray  # by frame: the rotation of the capsid that leads from its first orientation to its last
    probabilities: np.ndarray  # of that
    leaves_much: bool  # see `Search.leaves_much`


@dataclass(frozen=True, eq=False)
class Findings(SymmetricFit):
    """A reconstruction with its test of symmetry. With inclusions, `solution` and `halves` are the symmetric part."""

    asymmetry: Gain | None = None  # beyond what the inclusions explain; None if there are too few frames to test
    inclusion_fit: InclusionFit | None = None
    needs_pair: bool = False  # whether a dense ball opposite a hole fits better, though two inclusions were not allowed


def _at_full_resolution(symmetric_fit: SymmetricFit, virion: Virion) -> Virion:
    """Extend the symmetric part beyond the search's rings, with the merge's density less the inclusions' means."""
    searched, modes = virion.symmetric.modes, modes_for(symmetric_fit, symmetric_fit.max_qr)
    magnitudes = modes.fitted_magnitudes
    inner_density = symmetric_fit.solution.density._replace(
        weights=searched.shell_weights(virion.symmetric.coefficients)
    )
    inner, merged = (
        modes.basis.spectrum(density, magnitudes) for density in (inner_density, symmetric_fit.solution.density)
    )
    means = sum(modes.mean_spectrum(inclusion) for inclusion in virion.inclusions)
    outer_weight = np.interp(magnitudes / searched.max_qr, _SEAM, (0, 1))[:, None]
    # The inclusions may have corrected a sign that the merge had wrong from some ring on.
    sign = np.copysign(1, (outer_weight * (1 - outer_weight) * (inner + means) * merged).sum())
    spectrum = (1 - outer_weight) * inner + outer_weight * (sign * merged - means)
    return replace(virion, symmetric=SymmetricPart(modes, modes.coefficients_for(spectrum)))


def _in_first_zone(fit: Fit) -> tuple[Virion, list[Pose]]:
    """Choose the symmetry image whose first inclusion lies in the irreducible zone, so that runs can be compared."""
    virion, middle = fit.virion, constants.zone_Ih.sum(axis=0)
    hands = (1,) if virion.symmetric.modes.basis.has_odd_orders else (1, -1)
    images = [(hand, rotation) for hand in hands for rotation in constants.R60]
    hand, rotation = max(images, key=lambda image: image[0] * middle @ image[1] @ virion.inclusions[0].position)
    inclusions = tuple(inclusion.rotated(hand * rotation) for inclusion in virion.inclusions)
    return replace(virion, inclusions=inclusions), [
        pose._replace(matrix=pose.matrix @ rotation.T) for pose in fit.poses
    ]


def _final_fit(symmetric_fit: SymmetricFit, search: Search) -> Fit:
    refinement, state = search.refinement, symmetric_fit.state
    virion, searched_poses = _in_first_zone(search.fit)
    by_row = {pose.row: pose for pose in searched_poses}
    others = np.flatnonzero(state.is_single & ~np.isin(state.rows, list(by_row)))
    if len(others):
        poses = list(first_poses(symmetric_fit, refinement, virion, others))
        by_row |= {pose.row: pose for pose in refinement.with_refined_poses(virion, poses, 2).poses}
    poses = [by_row[row] for row in state.rows[state.is_single].tolist()]
    return refinement.refined(refinement.with_posteriors(_at_full_resolution(symmetric_fit, virion), poses), *_FINAL)


def _covariance_and_halves(refinement: Refinement, fit: Fit) -> tuple[np.ndarray, list[Virion]]:
    """Return the covariance, which includes the frames' scatter, and the particle after one step on each half."""
    halves = [fit._replace(frames=fit.frames[first::2]) for first in (0, 1)]
    one, other = (refinement.equations(fit.virion, refinement.drawn(half)) for half in halves)
    both = one.plus(other)
    covariance = np.linalg.inv(with_prior(fit.virion, both)[0])
    shifts_by_frame = (both.scores - both.scores.mean(axis=0)) @ covariance
    steps = [np.linalg.solve(*with_prior(fit.virion, half)) for half in (one, other)]
    return covariance + shifts_by_frame.T @ shifts_by_frame, [fit.virion.moved(step) for step in steps]


def _with_poses(state: EmcState, poses: list[Pose]) -> EmcState:
    fits, singles = state.fits.copy(), state.is_single
    fits["rotation"][singles] = Rotation.from_matrix([pose.matrix for pose in poses]).as_rotvec(degrees=True)
    fits[ALIGNMENT][singles] = [pose.alignment for pose in poses]
    fits["fluence"][singles] = np.exp([pose.log_weights[0] for pose in poses])
    return replace(state, fits=fits)


def _placements(state: EmcState, poses: list[Pose]) -> np.ndarray:
    """Index each frame's placement, from the merge's orientation or from its half turn about the beam."""
    first = Rotation.from_rotvec(state.fits["rotation"][state.is_single], degrees=True).as_matrix()
    last = np.array([pose.matrix for pose in poses])
    likeness = np.einsum("fij,fik,gjk->fgi", first, last, constants.R60)  # of each of the beam's axes
    return (abs(likeness[..., :2].sum(axis=-1)) + likeness[..., 2]).argmax(axis=1)


def _with_inclusions(symmetric_fit: SymmetricFit, search: Search) -> Findings:
    refinement, fit = search.refinement, _final_fit(symmetric_fit, search)
    covariance, halves = _covariance_and_halves(refinement, fit)
    modes, merged = fit.virion.symmetric.modes, symmetric_fit.solution

    def density_of(virion: Virion) -> Density:
        return merged.density._replace(weights=modes.shell_weights(virion.symmetric.coefficients))

    to_weights = linalg.block_diag(*(modes.weights[of_a_harmonic] for of_a_harmonic in modes.by_harmonic))
    weight_covariance = to_weights.T @ covariance[: len(modes), : len(modes)] @ to_weights
    ratios = (
        refinement.for_each_frame(
            mobility.FixedPositionRatio(refinement.setup.grid, number), search.fit.virion, search.fit.poses
        )
        for number in range(len(fit.virion.inclusions))
    )
    mobilities = tuple(mobility.verdict(np.array(list(of_a_inclusion))) for of_a_inclusion in ratios)
    placements = _placements(symmetric_fit.state, fit.poses)
    probabilities = np.array([frame.probabilities.max() for frame in fit.frames])
    asymmetry = search.asymmetry()
    return replace(
        _findings(symmetric_fit, asymmetry),
        state=_with_poses(symmetric_fit.state, fit.poses),
        solution=Solution(density_of(fit.virion), fit.cost, weight_covariance),
        halves=[density_of(half) for half in halves],
        fit_warnings=symmetric_fit.fit_warnings if asymmetry.is_clear or symmetric_fit.is_cut_short else [],
        inclusion_fit=InclusionFit(
            refinement,
            fit,
            covariance,
            search.inclusion_gains,
            mobilities,
            placements,
            probabilities,
            search.leaves_much,
        ),
    )


def _findings(symmetric_fit: SymmetricFit, asymmetry: Gain | None) -> Findings:
    return Findings(
        **{field.name: getattr(symmetric_fit, field.name) for field in fields(SymmetricFit)}, asymmetry=asymmetry
    )


def _incoherent(virion: Virion, max_qr: float) -> np.ndarray:
    """Return the variance of the inclusions' amplitude over their placements, by ring and bin, over F(0)²."""
    directions, variances = bin_directions().T.astype(np.float32), []
    for magnitude in ring_radii(rings_within(max_qr)).tolist():
        amplitudes = sum(
            inclusion.rotated_amplitudes(magnitude * directions, constants.R60) for inclusion in virion.inclusions
        )
        variances.append(np.var(amplitudes, axis=0))
    return np.array(variances) / (virion.symmetric.mass + sum(inclusion.mass for inclusion in virion.inclusions)) ** 2


def _first_search(symmetric_fit: SymmetricFit, most_inclusions: int) -> tuple[SymmetricFit, Search]:
    """Start the search. If a large inclusion has spoilt the merge's signs, merge again with a rough model of it."""
    search = Search.first(symmetric_fit)
    if not (most_inclusions and symmetric_fit.is_cut_short and search.asymmetry().is_clear):
        return symmetric_fit, search
    again = merged_again(symmetric_fit, _incoherent(search.with_rough_inclusion(), symmetric_fit.basis.limit))
    return again, search if again is symmetric_fit else Search.first(again)


def _findings_from(
    symmetric_fit: SymmetricFit, first: Search, most_inclusions: int, on_each_inclusion: Callable[[], object]
) -> Findings:
    """Compare inclusions that are added one at a time with an opposite pair, and fit the better."""
    search = first.with_inclusions(most_inclusions, on_each_inclusion)
    is_settled = not most_inclusions and first.asymmetry().is_clear
    pair = None if is_settled else first.with_opposite_pair(alternative=search)
    if pair and most_inclusions >= len(pair.inclusion_gains):
        return _with_inclusions(symmetric_fit, pair.grown(most_inclusions))
    if search.inclusion_gains:
        findings = _with_inclusions(symmetric_fit, search)
    else:
        findings = _findings(symmetric_fit, pair.inclusion_gains[0] if pair else search.asymmetry())
    return replace(findings, needs_pair=pair is not None)


def findings_of(symmetric_fit: SymmetricFit, most_inclusions: int) -> Findings:
    """Test a reconstruction for asymmetry, and add up to `most_inclusions` inclusions."""
    if symmetric_fit.state.is_single.sum() < reliability.FEWEST_FRAMES:
        return _findings(symmetric_fit, None)
    with tqdm(
        desc="asymmetry",
        total=1 + most_inclusions + bool(most_inclusions),
        disable=not symmetric_fit.hits.fits.progress,
    ) as bar:
        symmetric_fit, search = _first_search(symmetric_fit, most_inclusions)
        bar.update()
        findings = _findings_from(symmetric_fit, search, most_inclusions, bar.update)
        bar.update(bar.total - bar.n)
    return findings
