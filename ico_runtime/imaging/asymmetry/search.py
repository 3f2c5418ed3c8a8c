"""Tests a run for asymmetry, and adds inclusions for as long as held-out frames support them.

Both use the brightest single hits and the first few fringes. The frames are split in two for cross-validation: the
training frames choose an inclusion, and the held-out frames test it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .. import poisson
from ..merge import reliability
from ..merge.steps import SymmetricFit
from ..orient.alignment import ALIGNMENT
from .images import in_best_other_image
from .inclusion_model import NEAR_THE_CENTRE, InclusionModel
from .modes import Modes, SymmetricPart
from .patterns import Cells, Pattern, Pose, Virion
from .refinement import Fit, Refinement
from .scan import PairScan, Scan

_INCLUSION_SEARCH_QR = 2.5  # an inclusion that shows only beyond it is too small to be found
_BEYOND_BEAMSTOP = 1.5  # in qR; at least three fringes are used
_MOST_BRIGHT_FRAMES = 80  # if each has `_USUAL_PHOTONS`; weaker runs need more frames for the same power
_USUAL_PHOTONS = 20_000
_MOST_WEAK_FRAMES = 300  # it bounds the time and the memory
_TRIAL_FRACTION = 0.6  # of the training frames, for a first trial of each ball
_TRIED_BALLS = 4  # the best balls of different sizes and signs
# The least standard deviations of size, shift and stretch. Particles that are each deformed must not pass for an
# inclusion.
_ALLOWED_DEFORMATION = np.array([0.03, 0.03, 0.03, 0.02, 0.02])
_LEAST_GAIN = 0.5  # in deviance for each frame; the errors of a symmetric density give less
_MOST_SINGLE_FRAME_GAIN = 40.0  # in deviance, from the ball that suits one frame best; noise gives about 12
# The most rounds of a refinement, and its most steps in a round.
_BRIEF_REFINEMENT = 3, 2
_FULL_REFINEMENT = 8, 3


class Gain(NamedTuple):
    """The fall in deviance that an addition to the model gives on held-out frames, which were not used to fit it.

    Attributes:
        mean: The mean fall for one frame.
        error: The standard error of that mean.
        frames: The number of held-out frames.
        is_clear: Whether the gain is beyond chance.
    """

    mean: float
    error: float
    frames: int
    is_clear: bool

    @classmethod
    def of(cls, gains: np.ndarray) -> "Gain":
        """Summarise the `gains` of the single frames."""
        mean, error = reliability.mean_and_error(gains)
        return cls(mean, error, len(gains), mean > _LEAST_GAIN and reliability.is_clear_gain(gains))


class _Trial(NamedTuple):
    """One particle's fits to the training frames and to the held-out frames."""

    training: Fit
    held_out: Fit


def _gain_of_the_best(gains: np.ndarray) -> Gain:
    """Cross-validate a scan's gains, by frame and trial. Each half of the frames chooses a trial for the other."""
    one, other = gains[::2], gains[1::2]
    best_for_one, best_for_other = (half.sum(axis=0, dtype=float).argmax() for half in (one, other))
    return Gain.of(np.append(one[:, best_for_other], other[:, best_for_one]).astype(float))


def modes_for(symmetric_fit: SymmetricFit, max_qr: float) -> Modes:
    setup, scales = symmetric_fit.rounds.setup, symmetric_fit.solution.density.scales.copy()
    if symmetric_fit.rounds.base is not None:  # those were the scales of changes to the initial model
        initial_scales = symmetric_fit.rounds.initial_density().scales
        scales[: len(initial_scales)] = initial_scales
    return Modes.of(setup, symmetric_fit.basis, scales, max_qr)


def first_poses(
    symmetric_fit: SymmetricFit, refinement: Refinement, virion: Virion, selected: np.ndarray
) -> Iterator[Pose]:
    """Yield the initial poses of these frames, from the last state of the merge."""
    for row, fit in zip(symmetric_fit.state.rows[selected].tolist(), symmetric_fit.state.fits[selected]):
        cells = Cells.of(refinement.setup, refinement.read(np.array([row]))[0], virion.symmetric.modes.max_qr)
        matrix = Rotation.from_rotvec(fit["rotation"], degrees=True).as_matrix()
        log_weights = np.zeros(1 + len(cells.backgrounds))
        pose = Pose(row, matrix, fit[ALIGNMENT], log_weights, log_weights)
        shapes = np.vstack([Pattern(virion, cells, pose, refinement.spreads).signal, cells.backgrounds])
        weights = poisson.mixture_weights(
            cells.counts.astype(float), shapes.astype(float), cells.offsets, poisson.SIGNAL_ROUNDS
        )
        log_weights = np.log(weights + poisson.TINY)
        yield pose._replace(log_weights=log_weights, initial_log_weights=log_weights)


def _brightest_singles(symmetric_fit: SymmetricFit, rng: np.random.Generator) -> np.ndarray:
    """Select the brightest single hits. They come in pairs of like brightness, in random order within a pair."""
    singles = np.flatnonzero(symmetric_fit.state.is_single)
    wanted = _MOST_BRIGHT_FRAMES * _USUAL_PHOTONS / symmetric_fit.state.population.usual_photons
    count = min(int(np.clip(wanted, _MOST_BRIGHT_FRAMES, _MOST_WEAK_FRAMES)), len(singles))
    return rng.permuted(singles[::-1][: count - count % 2].reshape(-1, 2), axis=1).ravel()


@dataclass(frozen=True, eq=False)
class Search:
    """The state of the search. The frames of `fit` alternate between training frames and held-out ones."""

    refinement: Refinement
    fit: Fit
    scan: Scan
    ball_gains: np.ndarray  # by frame, and by each ball that the scan tried
    inclusion_gains: tuple[Gain, ...] = ()

    @classmethod
    def of(cls, refinement: Refinement, fit: Fit, inclusion_gains: tuple[Gain, ...] = ()) -> "Search":
        scan = Scan(refinement.setup.grid, fit.virion)
        ball_gains = np.array(list(refinement.for_each_frame(scan, fit.virion, fit.poses)))
        return cls(refinement, fit, scan, ball_gains, inclusion_gains)

    @classmethod
    def first(cls, symmetric_fit: SymmetricFit) -> "Search":
        """Start a search by refitting the symmetric density in finer cells. Otherwise a ball would fit its errors."""
        rounds, rng = (
            symmetric_fit.rounds,
            np.random.default_rng([symmetric_fit.hits.choices.seed, len(symmetric_fit.state.rows)]),
        )
        spreads = np.maximum(symmetric_fit.state.population.spreads, _ALLOWED_DEFORMATION)
        refinement = Refinement(rounds.setup, spreads, rounds.read, rounds.mapped, rng)
        wanted_qr = max(_INCLUSION_SEARCH_QR, rounds.setup.innermost + _BEYOND_BEAMSTOP)
        modes = modes_for(symmetric_fit, min(wanted_qr, symmetric_fit.max_qr))
        spectrum = symmetric_fit.basis.spectrum(symmetric_fit.solution.density, modes.fitted_magnitudes)
        virion = Virion(SymmetricPart(modes, modes.coefficients_for(spectrum)), rounds.setup.cell_sigma**2)
        poses = list(first_poses(symmetric_fit, refinement, virion, _brightest_singles(symmetric_fit, rng)))
        return cls.of(refinement, refinement.refined(refinement.with_posteriors(virion, poses), *_BRIEF_REFINEMENT))

    def asymmetry(self) -> Gain:
        """Return the gain of the best further ball."""
        return _gain_of_the_best(self.ball_gains)

    @property
    def leaves_much(self) -> bool:
        """Whether most frames would each gain far more than chance from some ball, though not from the same one."""
        return bool(np.median(self.ball_gains.max(axis=1)) > _MOST_SINGLE_FRAME_GAIN)

    def with_rough_inclusion(self, only_balls: bool = False) -> Virion:
        """Refine several of the scan's best balls, since the linear scan may mistake a large one's size or sign."""
        training_poses = self.fit.poses[::2]
        numbers = self.scan.best_of_each_kind(self.ball_gains[::2].sum(axis=0, dtype=float))[:_TRIED_BALLS]
        few = training_poses[: int(np.ceil(_TRIAL_FRACTION * len(training_poses)))]
        balls = [self.scan.ball(number) for number in numbers]

        def refined_with(inclusion: InclusionModel) -> Fit:
            start = self.refinement.with_posteriors(self.fit.virion.with_inclusion(inclusion), few)
            return self.refinement.refined(start, *_BRIEF_REFINEMENT)

        fits = sorted(map(refined_with, balls), key=lambda fit: fit.cost)
        # Beside a centrosymmetric density, x and -x are alike. Only what breaks that symmetry tells them apart.
        if not self.fit.virion.is_centrosymmetric:
            best_ball = fits[0].virion.inclusions[-1]
            fits.append(refined_with(best_ball._replace(position=-best_ball.position)))
        if not only_balls and np.linalg.norm(balls[0].position) < NEAR_THE_CENTRE:
            fits.append(refined_with(balls[0].through_the_centre()))
        return min(fits, key=lambda fit: fit.cost).virion

    def _tried(self, start: Fit, held_out: list[Pose], rounds_for_poses: int) -> _Trial:
        training = self.refinement.refined(start, *_FULL_REFINEMENT)
        return _Trial(training, self.refinement.with_refined_poses(training.virion, held_out, rounds_for_poses))

    @cached_property
    def _baseline(self) -> _Trial:
        return self._tried(
            self.refinement.with_posteriors(self.fit.virion, self.fit.poses[::2]), self.fit.poses[1::2], 1
        )

    def _tried_from(self, virion: Virion) -> _Trial:
        return self._tried(self.refinement.with_refined_poses(virion, self.fit.poses[::2], 1), self.fit.poses[1::2], 2)

    def _gain_over_symmetry(self, trial: _Trial) -> Gain:
        """Judge a trial on the held-out frames, against the better of two baselines.

        One is the particle as it was. The other is the trial's mean over its placements, since inclusions can also
        make up for a fault that is alike in all of those, such as dark fringes that are too dark.
        """
        held_out = trial.held_out
        symmetrised = list(self.refinement.for_each_frame(Pattern.symmetrised_cost, held_out.virion, held_out.poses))
        baselines = [self._baseline.held_out.costs, np.array(symmetrised)]
        return Gain.of(min(baselines, key=np.sum) - held_out.costs)

    def _with_ellipsoid_if_better(self, trial: _Trial) -> _Trial:
        """Free the shape of the last inclusion."""
        *earlier, ball = trial.training.virion.inclusions
        virion = replace(trial.training.virion, inclusions=(*earlier, ball._replace(is_ball=False)))
        with_ellipsoid = self._tried(trial.training._replace(virion=virion), trial.held_out.poses, 1)
        return with_ellipsoid if Gain.of(trial.held_out.costs - with_ellipsoid.held_out.costs).is_clear else trial

    def _on_all_frames(self, trial: _Trial) -> Fit:
        refinement, virion = self.refinement, trial.training.virion
        poses = [pose for pair in zip(trial.training.poses, trial.held_out.poses) for pose in pair]
        # An ellipsoid may have gained only by going on from where the ball had stopped.
        virion = replace(virion, inclusions=tuple(inclusion.simplified() for inclusion in virion.inclusions))
        return refinement.refined(refinement.with_posteriors(virion, poses), *_BRIEF_REFINEMENT)

    def _in_best_image(self, fit: Fit) -> Fit:
        """Move the last inclusion to another symmetry image, if that fits better."""
        if len(fit.virion.inclusions) == 1:
            return fit
        elsewhere = self.refinement.refined(in_best_other_image(self.refinement, fit), *_FULL_REFINEMENT)
        return elsewhere if elsewhere.cost < fit.cost else fit

    def with_another_inclusion(self, only_balls: bool = False) -> "Search | None":
        """Add an inclusion, or return None if the held-out frames do not support one."""
        if self.asymmetry().mean <= 0:
            return None
        trial = self._tried_from(self.with_rough_inclusion(only_balls))
        if not only_balls:
            trial = self._with_ellipsoid_if_better(trial)
        gain = self._gain_over_symmetry(trial)
        if not gain.is_clear:
            return None
        return Search.of(
            self.refinement, self._in_best_image(self._on_all_frames(trial)), (*self.inclusion_gains, gain)
        )

    def with_opposite_pair(self, alternative: "Search") -> "Search | None":
        """Add a dense ball and a hole opposite it, or return None unless they clearly beat the alternative.

        One ball at a time finds nothing of such a pair, or one faint ball that is not there.
        """
        scan = PairScan(self.refinement.setup.grid, self.fit.virion)
        pair_gains = np.array(list(self.refinement.for_each_frame(scan, self.fit.virion, self.fit.poses)))
        # A pair's intensity also fills dark fringes, as any blur does. Only the scan sees its fringes without that.
        if _gain_of_the_best(pair_gains).mean <= _LEAST_GAIN:
            return None
        dense, hole = scan.pair(int(pair_gains[::2].sum(axis=0, dtype=float).argmax()))
        trial = self._tried_from(self.fit.virion.with_inclusion(dense).with_inclusion(hole))
        gain = self._gain_over_symmetry(trial)
        if not gain.is_clear:
            return None
        fit = self._on_all_frames(trial)
        if not Gain.of(alternative.fit.costs - fit.costs).is_clear:
            return None
        return Search.of(self.refinement, fit, (gain, gain))

    def grown(
        self, most_inclusions: int, only_balls: bool = False, on_each_inclusion: Callable[[], object] = lambda: None
    ) -> "Search":
        search = self
        while len(search.inclusion_gains) < most_inclusions and (further := search.with_another_inclusion(only_balls)):
            search = further
            on_each_inclusion()
        return search

    def with_inclusions(self, most_inclusions: int, on_each_inclusion: Callable[[], object]) -> "Search":
        """Add inclusions. An ellipsoid may span two true ones, so a model of balls alone is tried as well."""
        free = self.grown(most_inclusions, on_each_inclusion=on_each_inclusion)
        inclusions = free.fit.virion.inclusions
        may_be_patched = len(inclusions) > 1 and not all(inclusion.is_ball for inclusion in inclusions)
        may_be_split = len(inclusions) < most_inclusions and any(inclusion.may_be_two for inclusion in inclusions)
        if not (may_be_patched or may_be_split):
            return free
        balls = self.grown(min(len(inclusions) + 1, most_inclusions), only_balls=True)
        simpler, other = sorted([free, balls], key=lambda search: len(search.fit.virion.longest_steps))
        return other if Gain.of(simpler.fit.costs - other.fit.costs).is_clear else simpler
