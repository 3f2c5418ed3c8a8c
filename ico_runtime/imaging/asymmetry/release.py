"""From a symmetric reconstruction to one with bodies: the search, and then a fit to all frames at full resolution."""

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
from ..merge.rounds import Stage
from ..merge.steps import Workings, merged_again
from ..merge.zone import bin_directions
from . import mobility
from .modes import SymmetricPart
from .patterns import Pose, Virion
from .refinement import Fit, Refinement, with_prior
from .search import Gain, Search, first_poses, modes_for

MOST_BODIES = 5  # each one takes another search of the frames
_SEAM = (0.75, 0.95)  # of the search's largest qR; over it, the search's spectrum gives way to the merge's
_FINAL = 2, 2  # the most rounds, and the most steps in a round


class Released(NamedTuple):
    """A particle with at least one body."""

    refinement: Refinement
    fit: Fit  # of every single hit, in the order of the stage
    covariance: np.ndarray  # of the particle's unknowns
    gains: tuple[Gain, ...]  # by body
    mobilities: tuple[str, ...]
    placements: np.ndarray  # by frame: the turn of the capsid that leads from its first orientation to its last
    probabilities: np.ndarray  # of that
    leaves_much: bool  # see `Search.leaves_much`


@dataclass(frozen=True, eq=False)
class Findings(Workings):
    """With bodies, `solution` and `halves` are the symmetric part alone."""

    asymmetry: Gain | None = None  # what the bodies leave of it; None if there are too few frames to test
    released: Released | None = None
    needs_pair: bool = False  # whether a dense ball opposite a hole fits better, though two bodies were not allowed


def _at_full_resolution(workings: Workings, virion: Virion) -> Virion:
    """Beyond the search's rings, the symmetric part is what the merge found, less the bodies' means."""
    searched, modes = virion.symmetric.modes, modes_for(workings, workings.max_qr)
    magnitudes = modes.fitted_magnitudes
    inner_density = workings.solution.density._replace(weights=searched.shell_weights(virion.symmetric.coefficients))
    inner, merged = (
        modes.basis.spectrum(density, magnitudes) for density in (inner_density, workings.solution.density)
    )
    means = sum(modes.mean_spectrum(body) for body in virion.bodies)
    outer_share = np.interp(magnitudes / searched.max_qr, _SEAM, (0, 1))[:, None]
    # The bodies may have mended a sign that the merge had wrong from some ring on.
    sign = np.copysign(1, (outer_share * (1 - outer_share) * (inner + means) * merged).sum())
    spectrum = (1 - outer_share) * inner + outer_share * (sign * merged - means)
    return replace(virion, symmetric=SymmetricPart(modes, modes.coefficients_for(spectrum)))


def _in_first_zone(fit: Fit) -> tuple[Virion, list[Pose]]:
    """Of the particle's equal images, the one whose first body lies in the same zone in every run."""
    virion, middle = fit.virion, constants.zone_Ih.sum(axis=0)
    hands = (1,) if virion.symmetric.modes.basis.has_odd_orders else (1, -1)
    images = [(hand, turn) for hand in hands for turn in constants.R60]
    hand, turn = max(images, key=lambda image: image[0] * middle @ image[1] @ virion.bodies[0].place)
    bodies = tuple(body.turned(hand * turn) for body in virion.bodies)
    return replace(virion, bodies=bodies), [pose._replace(matrix=pose.matrix @ turn.T) for pose in fit.poses]


def _final_fit(workings: Workings, search: Search) -> Fit:
    refinement, stage = search.refinement, workings.stage
    virion, searched_poses = _in_first_zone(search.fit)
    by_row = {pose.row: pose for pose in searched_poses}
    others = np.flatnonzero(stage.is_single & ~np.isin(stage.rows, list(by_row)))
    if len(others):
        poses = list(first_poses(workings, refinement, virion, others))
        by_row |= {pose.row: pose for pose in refinement.followed(virion, poses, 2).poses}
    poses = [by_row[row] for row in stage.rows[stage.is_single].tolist()]
    return refinement.refined(refinement.weighed(_at_full_resolution(workings, virion), poses), *_FINAL)


def _covariance_and_halves(refinement: Refinement, fit: Fit) -> tuple[np.ndarray, list[Virion]]:
    """The errors hold the frames' disagreement as well as their noise. Each half takes a step of its own."""
    halves = [fit._replace(frames=fit.frames[first::2]) for first in (0, 1)]
    one, other = (refinement.equations(fit.virion, refinement.drawn(half)) for half in halves)
    both = one.plus(other)
    covariance = np.linalg.inv(with_prior(fit.virion, both)[0])
    shifts_by_frame = (both.scores - both.scores.mean(axis=0)) @ covariance
    steps = [np.linalg.solve(*with_prior(fit.virion, half)) for half in (one, other)]
    return covariance + shifts_by_frame.T @ shifts_by_frame, [fit.virion.moved(step) for step in steps]


def _with_poses(stage: Stage, poses: list[Pose]) -> Stage:
    fits, singles = stage.fits.copy(), stage.is_single
    fits["rotation"][singles] = Rotation.from_matrix([pose.matrix for pose in poses]).as_rotvec(degrees=True)
    fits["placement"][singles] = [pose.placement for pose in poses]
    fits["fluence"][singles] = np.exp([pose.shares[0] for pose in poses])
    return replace(stage, fits=fits)


def _placements(stage: Stage, poses: list[Pose]) -> np.ndarray:
    """They are counted from the orientation that the merge found, or from its half turn about the beam."""
    first = Rotation.from_rotvec(stage.fits["rotation"][stage.is_single], degrees=True).as_matrix()
    last = np.array([pose.matrix for pose in poses])
    likeness = np.einsum("fij,fik,gjk->fgi", first, last, constants.R60)  # of each of the beam's axes
    return (abs(likeness[..., :2].sum(axis=-1)) + likeness[..., 2]).argmax(axis=1)


def _released(workings: Workings, search: Search) -> Findings:
    refinement, fit = search.refinement, _final_fit(workings, search)
    covariance, halves = _covariance_and_halves(refinement, fit)
    modes, merged = fit.virion.symmetric.modes, workings.solution

    def density_of(virion: Virion) -> Density:
        return merged.density._replace(weights=modes.shell_weights(virion.symmetric.coefficients))

    to_weights = linalg.block_diag(*(modes.weights[of_a_harmonic] for of_a_harmonic in modes.by_harmonic))
    weight_covariance = to_weights.T @ covariance[: len(modes), : len(modes)] @ to_weights
    leads = (
        refinement.for_each_frame(
            mobility.FixedLead(refinement.setup.grid, number), search.fit.virion, search.fit.poses
        )
        for number in range(len(fit.virion.bodies))
    )
    mobilities = tuple(mobility.verdict(np.array(list(of_a_body))) for of_a_body in leads)
    placements = _placements(workings.stage, fit.poses)
    probabilities = np.array([frame.chances.max() for frame in fit.frames])
    asymmetry = search.asymmetry()
    return replace(
        _findings(workings, asymmetry),
        stage=_with_poses(workings.stage, fit.poses),
        solution=Solution(density_of(fit.virion), fit.cost, weight_covariance),
        halves=[density_of(half) for half in halves],
        fit_doubts=workings.fit_doubts if asymmetry.is_clear or workings.is_cut_short else [],
        released=Released(
            refinement, fit, covariance, search.body_gains, mobilities, placements, probabilities, search.leaves_much
        ),
    )


def _findings(workings: Workings, asymmetry: Gain | None) -> Findings:
    return Findings(**{field.name: getattr(workings, field.name) for field in fields(Workings)}, asymmetry=asymmetry)


def _incoherent(virion: Virion, max_qr: float) -> np.ndarray:
    """The variance of the bodies' amplitude over their placements; by ring and bin, over F(0)²."""
    directions, variances = bin_directions().T.astype(np.float32), []
    for magnitude in ring_radii(rings_within(max_qr)).tolist():
        amplitudes = sum(body.turned_amplitudes(magnitude * directions, constants.R60) for body in virion.bodies)
        variances.append(np.var(amplitudes, axis=0))
    return np.array(variances) / (virion.symmetric.mass + sum(body.mass for body in virion.bodies)) ** 2


def _first_search(workings: Workings, most_bodies: int) -> tuple[Workings, Search]:
    """A large body fills the dark fringes, so the merge loses its signs there. A rough body lets it go further."""
    search = Search.first(workings)
    if not (most_bodies and workings.is_cut_short and search.asymmetry().is_clear):
        return workings, search
    again = merged_again(workings, _incoherent(search.with_rough_body(), workings.basis.limit))
    return again, search if again is workings else Search.first(again)


def _findings_from(workings: Workings, first: Search, most_bodies: int, on_each_body: Callable[[], object]) -> Findings:
    """Bodies that are added one at a time compete with an opposite pair."""
    search = first.with_bodies(most_bodies, on_each_body)
    is_settled = not most_bodies and first.asymmetry().is_clear
    pair = None if is_settled else first.with_opposite_pair(rival=search)
    if pair and most_bodies >= len(pair.body_gains):
        return _released(workings, pair.grown(most_bodies))
    if search.body_gains:
        findings = _released(workings, search)
    else:
        findings = _findings(workings, pair.body_gains[0] if pair else search.asymmetry())
    return replace(findings, needs_pair=pair is not None)


def findings_of(workings: Workings, most_bodies: int) -> Findings:
    """It always tests for asymmetry."""
    if workings.stage.is_single.sum() < reliability.FEWEST_FRAMES:
        return _findings(workings, None)
    with tqdm(
        desc="asymmetry", total=1 + most_bodies + bool(most_bodies), disable=not workings.hits.fits.progress
    ) as bar:
        workings, search = _first_search(workings, most_bodies)
        bar.update()
        findings = _findings_from(workings, search, most_bodies, bar.update)
        bar.update(bar.total - bar.n)
    return findings
