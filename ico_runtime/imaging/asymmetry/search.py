"""Tests a run for asymmetry, and adds bodies for as long as frames left out support them.

Both work on the brightest single hits and on the first few fringes. Of each two frames, one chooses the body and the
other is left out to judge it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .. import poisson
from ..merge import reliability
from ..merge.steps import Workings
from .bodies import NEAR_THE_CENTRE, Body
from .images import in_best_other_image
from .modes import Modes, SymmetricPart
from .patterns import Cells, Pattern, Pose, Virion
from .refinement import Fit, Refinement
from .scan import PairScan, Scan

_BODY_SEARCH_QR = 2.5  # a body that shows only beyond it is too small to be found
_BEYOND_BEAMSTOP = 1.5  # in qR; at least three fringes are used
_MOST_BRIGHT_FRAMES = 80  # for each of these photons; the test's power follows the photons
_USUAL_PHOTONS = 20_000
_MOST_WEAK_FRAMES = 300  # it bounds the time and the memory
_MOST_FRAMES_FOR_A_START = 0.6  # of those that choose
_STARTS = 4  # the best balls of different sizes and signs
# The least standard deviations of size, shift and stretch. Particles that are each deformed must not pass for a body.
_ALLOWED_DEFORMATION = np.array([0.03, 0.03, 0.03, 0.02, 0.02])
_LEAST_GAIN = 0.5  # in deviance for each frame; the errors of a symmetric density give less
_MOST_OWN_GAIN = 40.0  # in deviance, from the ball that suits one frame best; noise gives about 12
# The most rounds of a refinement, and its most steps in a round.
_BRIEF_REFINEMENT = 3, 2
_FULL_REFINEMENT = 8, 3


class Gain(NamedTuple):
    """By how much something lowers the deviance of frames that were left out of its fit.

    Attributes:
        mean: For each frame.
        error: The standard error of that mean.
        frames: Their number.
        is_clear: Whether the gain is beyond chance.
    """

    mean: float
    error: float
    frames: int
    is_clear: bool

    @classmethod
    def of(cls, gains: np.ndarray) -> "Gain":
        """From the `gains` of the single frames."""
        mean, error = reliability.mean_and_error(gains)
        return cls(mean, error, len(gains), mean > _LEAST_GAIN and reliability.is_clear_gain(gains))


class _Trial(NamedTuple):
    """One particle, against the frames that chose it and against those left out."""

    chosen: Fit
    judged: Fit


def _gain_of_the_best(gains: np.ndarray) -> Gain:
    """From a scan's gains, by frame and trial. Each half of the frames chooses a trial for the other."""
    one, other = gains[::2], gains[1::2]
    best_for_one, best_for_other = (half.sum(axis=0, dtype=float).argmax() for half in (one, other))
    return Gain.of(np.append(one[:, best_for_other], other[:, best_for_one]).astype(float))


def modes_for(workings: Workings, max_qr: float) -> Modes:
    setup, scales = workings.rounds.setup, workings.solution.density.scales.copy()
    if workings.rounds.base is not None:  # those were the scales of changes to the start
        of_the_start = workings.rounds.start_density().scales
        scales[: len(of_the_start)] = of_the_start
    return Modes.of(setup, workings.basis, scales, max_qr)


def first_poses(workings: Workings, refinement: Refinement, virion: Virion, chosen: np.ndarray) -> Iterator[Pose]:
    """Of these frames of the last stage of the merge."""
    for row, fit in zip(workings.stage.rows[chosen].tolist(), workings.stage.fits[chosen]):
        cells = Cells.of(refinement.setup, refinement.read(np.array([row]))[0], virion.symmetric.modes.max_qr)
        matrix = Rotation.from_rotvec(fit["rotation"], degrees=True).as_matrix()
        log_shares = np.zeros(1 + len(cells.backgrounds))
        pose = Pose(row, matrix, fit["placement"], log_shares, log_shares)
        shapes = np.vstack([Pattern(virion, cells, pose, refinement.spreads).signal, cells.backgrounds])
        shares = poisson.shares(cells.counts.astype(float), shapes.astype(float), cells.offsets, poisson.SIGNAL_ROUNDS)
        log_shares = np.log(shares + poisson.TINY)
        yield pose._replace(shares=log_shares, first_shares=log_shares)


def _brightest_singles(workings: Workings, rng: np.random.Generator) -> np.ndarray:
    """Their places in the stage. Neighbours are alike in brightness, and chance decides which comes first."""
    singles = np.flatnonzero(workings.stage.is_single)
    wanted = _MOST_BRIGHT_FRAMES * _USUAL_PHOTONS / workings.stage.population.usual_photons
    count = min(int(np.clip(wanted, _MOST_BRIGHT_FRAMES, _MOST_WEAK_FRAMES)), len(singles))
    return rng.permuted(singles[::-1][: count - count % 2].reshape(-1, 2), axis=1).ravel()


@dataclass(frozen=True, eq=False)
class Search:
    """The frames of `fit` take turns: one chooses, and the next is left out."""

    refinement: Refinement
    fit: Fit
    scan: Scan
    ball_gains: np.ndarray  # by frame, and by each ball that the scan tried
    body_gains: tuple[Gain, ...] = ()

    @classmethod
    def of(cls, refinement: Refinement, fit: Fit, body_gains: tuple[Gain, ...] = ()) -> "Search":
        scan = Scan(refinement.setup.grid, fit.virion)
        ball_gains = np.array(list(refinement.for_each_frame(scan, fit.virion, fit.poses)))
        return cls(refinement, fit, scan, ball_gains, body_gains)

    @classmethod
    def first(cls, workings: Workings) -> "Search":
        """The symmetric density is fitted again in these finer cells. Else a ball would stand in for its errors."""
        rounds, rng = workings.rounds, np.random.default_rng([workings.hits.choices.seed, len(workings.stage.rows)])
        spreads = np.maximum(workings.stage.population.spreads, _ALLOWED_DEFORMATION)
        refinement = Refinement(rounds.setup, spreads, rounds.read, rounds.mapped, rng)
        wanted_qr = max(_BODY_SEARCH_QR, rounds.setup.innermost + _BEYOND_BEAMSTOP)
        modes = modes_for(workings, min(wanted_qr, workings.max_qr))
        spectrum = workings.basis.spectrum(workings.solution.density, modes.fitted_magnitudes)
        virion = Virion(SymmetricPart(modes, modes.coefficients_for(spectrum)), rounds.setup.cell_sigma**2)
        poses = list(first_poses(workings, refinement, virion, _brightest_singles(workings, rng)))
        return cls.of(refinement, refinement.refined(refinement.weighed(virion, poses), *_BRIEF_REFINEMENT))

    def asymmetry(self) -> Gain:
        """The gain of the best further ball."""
        return _gain_of_the_best(self.ball_gains)

    @property
    def leaves_much(self) -> bool:
        """Whether most frames would each gain far more than chance from some ball, though not from the same one."""
        return bool(np.median(self.ball_gains.max(axis=1)) > _MOST_OWN_GAIN)

    def with_rough_body(self, only_balls: bool = False) -> Virion:
        """The scan is linear, so it may mistake a large body's size or sign. Several of its balls are refined."""
        choosing = self.fit.poses[::2]
        numbers = self.scan.best_of_each_kind(self.ball_gains[::2].sum(axis=0, dtype=float))[:_STARTS]
        few = choosing[: int(np.ceil(_MOST_FRAMES_FOR_A_START * len(choosing)))]
        balls = [self.scan.ball(number) for number in numbers]

        def refined_with(body: Body) -> Fit:
            start = self.refinement.weighed(self.fit.virion.with_body(body), few)
            return self.refinement.refined(start, *_BRIEF_REFINEMENT)

        fits = sorted(map(refined_with, balls), key=lambda fit: fit.cost)
        # Beside a centrosymmetric density, x and -x are alike. Only what breaks that symmetry tells them apart.
        if not self.fit.virion.is_centrosymmetric:
            best_ball = fits[0].virion.bodies[-1]
            fits.append(refined_with(best_ball._replace(place=-best_ball.place)))
        if not only_balls and np.linalg.norm(balls[0].place) < NEAR_THE_CENTRE:
            fits.append(refined_with(balls[0].through_the_centre()))
        return min(fits, key=lambda fit: fit.cost).virion

    def _tried(self, start: Fit, left_out: list[Pose], rounds_for_poses: int) -> _Trial:
        chosen = self.refinement.refined(start, *_FULL_REFINEMENT)
        return _Trial(chosen, self.refinement.followed(chosen.virion, left_out, rounds_for_poses))

    @cached_property
    def _tried_as_it_is(self) -> _Trial:
        return self._tried(self.refinement.weighed(self.fit.virion, self.fit.poses[::2]), self.fit.poses[1::2], 1)

    def _tried_from(self, virion: Virion) -> _Trial:
        return self._tried(self.refinement.followed(virion, self.fit.poses[::2], 1), self.fit.poses[1::2], 2)

    def _gain_over_symmetry(self, trial: _Trial) -> Gain:
        """Judge a trial on the frames left out, against the better of two rivals.

        One is the particle as it was. The other is the trial's own mean over its placements, since bodies can also
        make up for a fault that is alike in all of those, such as dark fringes that are too dark.
        """
        judged = trial.judged
        symmetrised = list(self.refinement.for_each_frame(Pattern.symmetrised_cost, judged.virion, judged.poses))
        rivals = [self._tried_as_it_is.judged.costs, np.array(symmetrised)]
        return Gain.of(min(rivals, key=np.sum) - judged.costs)

    def _with_ellipsoid_if_better(self, trial: _Trial) -> _Trial:
        """Free the shape of the last body."""
        *earlier, ball = trial.chosen.virion.bodies
        virion = replace(trial.chosen.virion, bodies=(*earlier, ball._replace(is_ball=False)))
        with_ellipsoid = self._tried(trial.chosen._replace(virion=virion), trial.judged.poses, 1)
        return with_ellipsoid if Gain.of(trial.judged.costs - with_ellipsoid.judged.costs).is_clear else trial

    def _on_all_frames(self, trial: _Trial) -> Fit:
        refinement, virion = self.refinement, trial.chosen.virion
        poses = [pose for pair in zip(trial.chosen.poses, trial.judged.poses) for pose in pair]
        # An ellipsoid may have gained only by going on from where the ball had stopped.
        virion = replace(virion, bodies=tuple(body.simplified() for body in virion.bodies))
        return refinement.refined(refinement.weighed(virion, poses), *_BRIEF_REFINEMENT)

    def _in_best_image(self, fit: Fit) -> Fit:
        """Of the last body."""
        if len(fit.virion.bodies) == 1:
            return fit
        elsewhere = self.refinement.refined(in_best_other_image(self.refinement, fit), *_FULL_REFINEMENT)
        return elsewhere if elsewhere.cost < fit.cost else fit

    def with_another_body(self, only_balls: bool = False) -> "Search | None":
        """None if the frames left out do not support one."""
        if self.asymmetry().mean <= 0:
            return None
        trial = self._tried_from(self.with_rough_body(only_balls))
        if not only_balls:
            trial = self._with_ellipsoid_if_better(trial)
        gain = self._gain_over_symmetry(trial)
        if not gain.is_clear:
            return None
        return Search.of(self.refinement, self._in_best_image(self._on_all_frames(trial)), (*self.body_gains, gain))

    def with_opposite_pair(self, rival: "Search") -> "Search | None":
        """A dense ball and a hole opposite it, which share one gain. None unless they clearly beat the rival.

        One ball at a time finds nothing of such a pair, or one faint ball that is not there.
        """
        scan = PairScan(self.refinement.setup.grid, self.fit.virion)
        pair_gains = np.array(list(self.refinement.for_each_frame(scan, self.fit.virion, self.fit.poses)))
        # A pair's own light also fills dark fringes, as any blur does. Only the scan sees its fringes without that.
        if _gain_of_the_best(pair_gains).mean <= _LEAST_GAIN:
            return None
        dense, hole = scan.pair(int(pair_gains[::2].sum(axis=0, dtype=float).argmax()))
        trial = self._tried_from(self.fit.virion.with_body(dense).with_body(hole))
        gain = self._gain_over_symmetry(trial)
        if not gain.is_clear:
            return None
        fit = self._on_all_frames(trial)
        if not Gain.of(rival.fit.costs - fit.costs).is_clear:
            return None
        return Search.of(self.refinement, fit, (gain, gain))

    def grown(
        self, most_bodies: int, only_balls: bool = False, on_each_body: Callable[[], object] = lambda: None
    ) -> "Search":
        search = self
        while len(search.body_gains) < most_bodies and (further := search.with_another_body(only_balls)):
            search = further
            on_each_body()
        return search

    def with_bodies(self, most_bodies: int, on_each_body: Callable[[], object]) -> "Search":
        """An ellipsoid may span two bodies, so that a further one only patches it. Balls alone are its rival."""
        free = self.grown(most_bodies, on_each_body=on_each_body)
        bodies = free.fit.virion.bodies
        may_be_patched = len(bodies) > 1 and not all(body.is_ball for body in bodies)
        may_be_split = len(bodies) < most_bodies and any(body.may_be_two for body in bodies)
        if not (may_be_patched or may_be_split):
            return free
        balls = self.grown(min(len(bodies) + 1, most_bodies), only_balls=True)
        simpler, other = sorted([free, balls], key=lambda search: len(search.fit.virion.longest_steps))
        return other if Gain.of(simpler.fit.costs - other.fit.costs).is_clear else simpler
