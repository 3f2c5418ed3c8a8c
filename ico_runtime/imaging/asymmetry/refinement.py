"""Fits a particle with inclusions to many frames, by stochastic expectation maximisation.

The E step finds the posterior of each frame's 60 placements, and draws one from it. The M step moves the particle and
all the poses together, by Fisher scoring. Each pose's unknowns are eliminated by a Schur complement, so a step needs
little memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ico_generated import constants

from ...fitting.line_search import minimise_by_backtracking
from ...fitting.steps import bounded_step
from ...runs.workers import Mapper
from ..merge.rings import Setup
from ..orient.alignment import SIZE
from ..orient.directions import half_turned
from .patterns import FLUENCE, Cells, Pattern, Pose, Virion

_POSES_A_TASK = 16  # so that even a short run is shared among the workers
_STEP_FRACTIONS = (1, 0.3)  # tried in turn until a step lowers the cost; few, since each takes a pass over the frames
_GAUGE_TOLERANCE = 1e-4  # the fraction by which a step may change the mean size and fluence of the frames
_SINGLE_ROUNDING = 2e-6  # of each unknown's information; it is added, as single precision may have taken that much
# A refinement has converged when its deviance falls by less than this for each frame, plus this fraction of its fall.
_TOLERANCE = 0.2
_RELATIVE_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class _ForEachFrame:
    """A worker's task, which applies a job to the pattern of each frame, given their records and their poses."""

    setup: Setup
    spreads: np.ndarray
    virion: Virion
    job: Callable[[Pattern], Any]

    def __call__(self, batch: tuple[np.ndarray, list[Pose]]) -> list:
        max_qr = self.virion.symmetric.modes.max_qr
        return [
            self.job(Pattern(self.virion, Cells.of(self.setup, record, max_qr), pose, self.spreads))
            for record, pose in zip(*batch)
        ]


class FramePosterior(NamedTuple):
    """The posterior of one frame's placements."""

    pose: Pose  # from which the placements are counted
    probabilities: np.ndarray  # of each placement
    cost: float  # the deviance of their mean likelihood

    def placed(self, number: int) -> Pose:
        return self.pose._replace(matrix=self.pose.matrix @ constants.R60[number])


def _posterior(pattern: Pattern) -> FramePosterior:
    if pattern.prefers_half_turn():
        pattern = replace(pattern, pose=pattern.pose._replace(matrix=half_turned(pattern.pose.matrix)))
    log_likelihoods = -pattern.placement_costs() / 2
    cost = -2 * logsumexp(log_likelihoods, b=1 / len(log_likelihoods))
    return FramePosterior(pattern.pose, softmax(log_likelihoods), float(cost))


def _photons(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    return pattern.cells.numbers, pattern.expected - pattern.cells.offsets


def _refined_pose(pattern: Pattern) -> Pose:
    """Take one step of Fisher scoring for the pose alone."""
    score = pattern.by_pose @ (pattern.cells.counts / pattern.expected - 1) + pattern.prior.score
    return pattern.pose.moved(pattern.pose_covariance @ score)


class _Linearised(NamedTuple):
    """One pose, with its linear response to a step of the particle."""

    pose: Pose
    step: np.ndarray  # if the particle stays
    response: np.ndarray  # by the pose's unknown and the particle's

    def moved(self, virion_step: np.ndarray, fraction: float) -> Pose:
        return self.pose.moved(fraction * (self.step - self.response @ virion_step))


class Equations(NamedTuple):
    """The normal equations for the particle's unknowns, after the poses of some frames are eliminated."""

    cost: float
    scores: np.ndarray  # by frame
    information: np.ndarray
    poses: list[_Linearised]

    def plus(self, other: "Equations") -> "Equations":
        scores = np.vstack([self.scores, other.scores])
        return Equations(self.cost + other.cost, scores, self.information + other.information, self.poses + other.poses)


def _frame_equations(pattern: Pattern) -> Equations:
    weights = 1 / np.sqrt(pattern.expected)
    by_virion, by_pose = pattern.weighted_by_virion(weights), pattern.by_pose * weights
    residuals = (pattern.cells.counts - pattern.expected) * weights
    coupling = (by_pose @ by_virion.T).astype(float)
    step = pattern.pose_covariance @ (by_pose @ residuals + pattern.prior.score)
    response = pattern.pose_covariance @ coupling
    information = (by_virion @ by_virion.T).astype(float)
    information += _SINGLE_ROUNDING * np.diag(information.diagonal()) - coupling.T @ response
    score = by_virion @ residuals - step @ coupling
    cost = float(pattern.deviance_of(pattern.expected)) + pattern.prior.cost
    return Equations(cost, score[None], information, [_Linearised(pattern.pose, step, response)])


class Fit(NamedTuple):
    virion: Virion
    frames: list[FramePosterior]
    cost: float  # with that of the modes' prior

    @property
    def poses(self) -> list[Pose]:
        """The likeliest pose of each frame."""
        return [frame.placed(int(frame.probabilities.argmax())) for frame in self.frames]

    @property
    def costs(self) -> np.ndarray:
        return np.array([frame.cost for frame in self.frames])


def with_prior(virion: Virion, equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """Return the information and the score with the prior. Only the modes have one; the others are only damped."""
    coefficients = virion.symmetric.coefficients
    spreads = virion.longest_steps
    spreads[: len(coefficients)] = 1
    score = equations.scores.sum(axis=0)
    score[: len(coefficients)] -= coefficients
    information = equations.information + np.diag(spreads**-2)
    # A larger or denser particle is the same as frames that are all smaller or weaker. So their means are fixed.
    for mean_response in np.mean([pose.response[[SIZE, FLUENCE]] for pose in equations.poses], axis=0):
        information += np.outer(mean_response, mean_response) / _GAUGE_TOLERANCE**2
    return information, score


def _prior_cost(virion: Virion) -> float:
    return float(virion.symmetric.coefficients @ virion.symmetric.coefficients)


@dataclass(frozen=True, eq=False)
class Refinement:
    setup: Setup
    spreads: np.ndarray  # the standard deviation over the run of each number of an alignment
    read: Callable[[np.ndarray], np.ndarray]  # the frames in some rows of the journal
    mapped: Mapper
    rng: np.random.Generator

    def for_each_frame(self, job: Callable[[Pattern], Any], virion: Virion, poses: list[Pose]) -> Iterator[Any]:
        groups = (poses[start : start + _POSES_A_TASK] for start in range(0, len(poses), _POSES_A_TASK))
        batches = ((self.read(np.array([pose.row for pose in group])), group) for group in groups)
        for results in self.mapped(_ForEachFrame(self.setup, self.spreads, virion, job), batches):
            yield from results

    def with_posteriors(self, virion: Virion, poses: list[Pose]) -> Fit:
        frames = list(self.for_each_frame(_posterior, virion, poses))
        return Fit(virion, frames, sum(frame.cost for frame in frames) + _prior_cost(virion))

    def with_refined_poses(self, virion: Virion, poses: list[Pose], rounds: int) -> Fit:
        """Refine the poses alone, as is needed for held-out frames."""
        fit = self.with_posteriors(virion, poses)
        for _ in range(rounds):
            poses = list(self.for_each_frame(_refined_pose, virion, fit.poses))
            fit = self.with_posteriors(virion, list(self.for_each_frame(_refined_pose, virion, poses)))
        return fit

    def equations(self, virion: Virion, poses: list[Pose]) -> Equations:
        frames = self.for_each_frame(_frame_equations, virion, poses)
        total = next(frames)
        for frame in frames:
            total = total.plus(frame)
        return total._replace(cost=total.cost + _prior_cost(virion))

    def _trials(self, point: tuple[Virion, Equations]) -> Iterator[tuple[float, tuple[Virion, Equations]]]:
        virion, equations = point
        step = bounded_step(*with_prior(virion, equations), -virion.longest_steps, virion.longest_steps)
        for fraction in _STEP_FRACTIONS:
            moved = virion.moved(fraction * step)
            found = self.equations(moved, [pose.moved(step, fraction) for pose in equations.poses])
            yield found.cost, (moved, found)

    def predicted(self, virion: Virion, poses: list[Pose]) -> np.ndarray:
        """Return the expected photons by pose and cell of the grid, with NaN where a cell is not used."""
        expected = np.full((len(poses), len(self.setup.grid.responses)), np.nan)
        for row, (cells, photons) in zip(expected, self.for_each_frame(_photons, virion, poses)):
            row[cells] = photons
        return expected

    def drawn(self, fit: Fit) -> list[Pose]:
        """Draw a placement for each frame. The likeliest one would bias a faint inclusion's density and position."""
        return [frame.placed(self.rng.choice(len(frame.probabilities), p=frame.probabilities)) for frame in fit.frames]

    def refined(self, fit: Fit, rounds: int, steps: int) -> Fit:
        """Refine the fit for at most this many rounds, each of at most this many steps of Fisher scoring."""
        first_cost, tolerance = fit.cost, _TOLERANCE * len(fit.frames)
        for _ in range(rounds):
            start = self.equations(fit.virion, self.drawn(fit))
            virion, equations = minimise_by_backtracking(
                start.cost, (fit.virion, start), self._trials, steps, tolerance
            ).point
            earlier, fit = fit, self.with_posteriors(virion, [linearised.pose for linearised in equations.poses])
            tolerance = _TOLERANCE * len(fit.frames) + _RELATIVE_TOLERANCE * max(first_cost - fit.cost, 0)
            if earlier.cost - fit.cost < tolerance:
                break
        return fit
