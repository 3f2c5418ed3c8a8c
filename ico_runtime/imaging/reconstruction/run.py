"""The steps of a reconstruction, from a run's shots to its result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...core import backends
from ...files.access import PathName
from ...files.frames import Shot, Shots
from ...files.particles import Particle
from ...models.base import Model, circumradius
from ...runs import identity, workers
from ...runs.journal import Journal
from ..frame.pattern import LEAST_PHOTONS
from ..run.fits import FrameFits, FrameSettings
from ..run.task import Miss
from . import halves, phasing, start, trust
from .density import Basis, Density
from .grid import Grid, Gridding
from .rings import RING_STEP, Setup
from .rounds import Rounds, Stage

MAX_REACH = 4.5  # in qR; the cost of a round grows as its fourth power
_WIDEST_CELL = 0.05  # in qR
_LEAST_COVERAGE = 0.3  # of a ring, by the detector
_BATCH = 32
_FRAMES_FOR_THE_PROFILE = 48
_LEAST_GAIN = 12.0  # in deviance over the background alone, for a frame to show anything
_SIZE_WINDOW, _OTHER_SIZE = 0.1, 0.15  # in the logarithm of the size
_LAST_ROUNDS = 2  # with all frames
CHECKPOINT = "rounds.npz"


class Choices(NamedTuple):
    odd: bool = False
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Hits:
    """A `journal.Run`, which puts the frames that are not plainly empty on the grid."""

    fits: FrameFits
    choices: Choices
    batch_size = _BATCH
    numpy_seconds = 0.0

    @cached_property
    def numbers(self) -> np.ndarray:
        shots, inspection = self.fits.experiment, self.fits.inspection
        numbers = tqdm(shots.numbers, "sorting", leave=False, disable=not self.fits.progress, delay=1)
        screened = ((number, inspection.screened(shots.shot(number))) for number in numbers)
        return np.array([number for number, shot in screened if not isinstance(shot, Miss) and shot.detector], int)

    @cached_property
    def setup(self) -> Setup:
        """With the start's own radius."""
        inspection, fitter = self.fits.inspection, self.fits.task.fitter
        assert inspection.first.detector is not None
        layout, radius = inspection.conditions.layout(inspection.first.detector), circumradius(fitter.template)
        lit = ~np.ravel(self.fits.experiment.own_mask(inspection.first.detector))
        layout, image = replace(layout, weights=layout.weights * lit), self.fits.task.conditions.image
        kind = {"image": "flat"}.get(fitter.options.background, fitter.options.background)
        if kind == "smooth" and inspection.gas is not None:
            image = inspection.gas.image
        smallest = radius * max(np.exp(fitter.sizing.low), 1 / 1.4)
        return Setup(Grid.of(layout, _WIDEST_CELL / radius, MAX_REACH / smallest, image), radius, kind)

    @property
    def task(self) -> Gridding:
        return Gridding(self.setup.grid, self.fits.inspection.conditions)

    @property
    def dtype(self) -> np.dtype:
        return self.setup.grid.dtype

    @property
    def count(self) -> int:
        return len(self.numbers)

    def warm_up(self) -> None:
        """It calls no kernel."""

    def inputs(self, frames: range) -> list[Shot]:
        return [self.fits.experiment.shot(number) for number in self.numbers[frames.start : frames.stop].tolist()]

    def identity(self) -> identity.Identity:
        return self.fits.identity() | identity.identity(reconstruction=list(self.choices))


class Sorted(NamedTuple):
    """The hits after their rings alone have been fitted."""

    setup: Setup  # with the run's usual radius
    start: Model  # for the rounds
    survey: np.ndarray  # by row of the journal, with sizes as logarithms of shares of that radius
    users_sizes: np.ndarray  # likewise, for the user's own start

    @property
    def is_hit(self) -> np.ndarray:
        has_gain = np.maximum(self.survey["gain"], self.survey["droplet_gain"]) > _LEAST_GAIN
        return has_gain & (self.survey["photons"] >= LEAST_PHOTONS)

    @property
    def is_used(self) -> np.ndarray:
        return self.is_hit & (abs(self.survey["size"]) < _OTHER_SIZE)


@dataclass(frozen=True, eq=False)
class Outcome:
    """It can read frames only while the journal is open."""

    hits: Hits
    sorted: Sorted
    rounds: Rounds
    halves: list[Density]
    stage: Stage  # of all frames together
    solution: phasing.Solution
    reach: float  # to which the density is fitted and trusted
    correlation: trust.Correlation
    left_out: trust.LeftOut
    doubts: list[str]

    @property
    def basis(self) -> Basis:
        return replace(self.rounds.basis, has_odd_orders=self.hits.choices.odd)


def _sorted(hits: Hits, read: Callable[[np.ndarray], np.ndarray], mapped: workers.Mapper) -> Sorted:
    fitter, rows = hits.fits.task.fitter, np.arange(hits.count)
    low, high = min(fitter.sizing.low, -np.log(1.4)), max(fitter.sizing.high, np.log(1.4))
    sizes = np.arange(low, high, start.SIZE_STEP)

    def scanned(profiles: list[np.ndarray], some: np.ndarray) -> start.Scan:
        batches = map(read, np.array_split(some, len(some) // _BATCH + 1))
        return start.Scan(*map(np.concatenate, zip(*mapped(start.Scanning(hits.setup, profiles, sizes), batches))))

    models = start.candidates(fitter.template)
    profiles = list(map(start.profile_of, models))
    sample = scanned(profiles, rows[:: len(rows) // _FRAMES_FOR_THE_PROFILE + 1])
    best = start.best_profile(sample.gains)
    scan = scanned([profiles[best], start.droplet_profile()], rows)
    found = Sorted(hits.setup, models[best], start.surveyed(scan, sizes), np.zeros(0))
    if found.is_hit.sum() < 2:
        raise ValueError(
            f"{hits.fits.experiment.name}: too few frames show a particle ({found.is_hit.sum()}) to reconstruct it"
        )
    usual = start.usual_size(found.survey["size"][found.is_hit], _SIZE_WINDOW)
    found.survey["size"] -= usual
    # The user's start is the first of the models. It fits best at a size that is a fixed share of the best one's.
    offset = np.median(sizes[sample.gains[:, 0].argmax(axis=1)] - sizes[sample.gains[:, best].argmax(axis=1)])
    setup = replace(hits.setup, radius=hits.setup.radius * float(np.exp(usual)))
    return found._replace(setup=setup, users_sizes=found.survey["size"] + offset)


def _limit(setup: Setup) -> float:
    """The last ring of which the detector covers enough."""
    grid = setup.grid
    rings = np.rint(setup.radius * grid.magnitudes / RING_STEP).astype(int)
    cell_area = (setup.radius * grid.width / RING_STEP) ** 2
    coverage = np.bincount(rings) * cell_area / (2 * np.pi * np.maximum(np.arange(rings.max() + 1), 1))
    last = np.flatnonzero(coverage > _LEAST_COVERAGE).max(initial=0) - 1
    if RING_STEP * last < 1:
        raise ValueError(
            f"the detector reaches only qR = {RING_STEP * last:.2g}, and a reconstruction needs more than 1"
        )
    return min(RING_STEP * int(last), MAX_REACH)


def _split(found: Sorted, seed: int) -> list[Stage]:
    """Of each two frames of like brightness, chance gives one to each half."""
    rows = np.flatnonzero(found.is_used)
    if len(rows) < 2:
        raise ValueError("no two hits have the same size, so there are too few frames to reconstruct from")
    rows = rows[np.argsort(found.survey["photons"][rows], kind="stable")]
    side = (
        np.arange(len(rows)) + np.repeat(np.random.default_rng(seed).integers(2, size=len(rows)), 2)[: len(rows)]
    ) % 2
    usual_photons = float(np.median(found.survey["photons"][rows]))
    return [Stage.first(own, found.survey["size"][own], usual_photons) for own in (rows[side == 0], rows[side == 1])]


class _Tested(NamedTuple):
    """The halves, and how well each one's density fits the frames of the other."""

    rounds: Rounds
    halves: list[Stage]
    reach: float
    left_out: trust.LeftOut


def _joined(found: Sorted, tested: _Tested, rng: np.random.Generator) -> tuple[Stage, phasing.Solution]:
    """All frames together, from whichever half's signs suit them better."""
    rounds, (one, other), reach, _ = tested
    assert one.merged is not None and other.merged is not None
    rows, fits = np.concatenate([one.rows, other.rows]), np.concatenate([one.fits, other.fits])
    order = np.argsort(found.survey["photons"][rows], kind="stable")
    stage = Stage(rows[order], fits[order], one.population, one.density, one.merged.plus(other.merged))
    tried = [rounds.phased(replace(stage, density=half.density), reach, rng) for half in tested.halves]
    solution = min(tried, key=lambda own: own.cost)
    for _ in range(_LAST_ROUNDS):
        stage = rounds.placed(replace(stage, density=solution.density), solution.density, reach)
        solution = rounds.phased(stage, reach, rng)
    return replace(stage, density=solution.density), solution


def _free_halves(hits: Hits, rounds: Rounds, found: Sorted, checkpoint: Path) -> halves.Progress:
    seed = hits.choices.seed
    with tqdm(total=halves.most_rounds(rounds), unit="round", disable=not hits.fits.progress) as bar:

        def tell(progress: halves.Progress) -> None:
            bar.set_postfix_str(f"qR = {progress.reach:.2f}", refresh=False)
            bar.update(progress.done - bar.n)

        return halves.reconstructed(rounds, _split(found, seed), seed, checkpoint, tell)


def _better_way(hits: Hits, rounds: Rounds, found: Sorted, free: list[Stage], reach: float) -> _Tested:
    """The density stands in the start's place, or is added to it. The frames that are left out decide."""
    users_start, seed = start.candidates(hits.fits.task.fitter.template)[0], hits.choices.seed

    def tested(own_rounds: Rounds, own_halves: list[Stage], own_reach: float) -> _Tested:
        left_out = trust.left_out(own_rounds, own_halves, users_start, found.users_sizes, own_reach)
        return _Tested(own_rounds, own_halves, own_reach, left_out)

    in_its_place = tested(rounds, free, reach)
    if trust.is_clear_gain(in_its_place.left_out.gains):
        return in_its_place
    added = tested(*halves.added_to_start(rounds, _split(found, seed), seed), rounds.basis.limit)
    return max(in_its_place, added, key=lambda way: float(np.median(way.left_out.gains)))


def _outcome(hits: Hits, journal: Journal, mapped: workers.Mapper, checkpoint: Path) -> Outcome:
    found = _sorted(hits, journal.rows, mapped)
    rounds = Rounds(found.setup, Basis(_limit(found.setup)), found.start, journal.rows, mapped)
    progress = _free_halves(hits, rounds, found, checkpoint)
    one, other = (half.density for half in progress.halves if half.density is not None)
    correlation = trust.shell_correlation(rounds.basis, one, other, progress.reach)
    reach = max(RING_STEP * round(correlation.reach / RING_STEP), halves.first_reach(rounds))
    way = _better_way(hits, rounds, found, progress.halves, reach)
    rng = np.random.default_rng([hits.choices.seed, progress.done])
    stage, solution = _joined(found, way, rng)
    if hits.choices.odd:
        solution = phasing.with_odd_orders(
            way.rounds.problem(stage, way.reach), solution.density, found.setup.blur, rng
        )
    densities = [half.density for half in way.halves if half.density is not None]
    doubts = trust.doubts(stage, int(found.is_hit.sum()), correlation, way.left_out)
    return Outcome(hits, found, way.rounds, densities, stage, solution, way.reach, correlation, way.left_out, doubts)


@contextmanager
def reconstructed(
    particle: Particle, shots: Shots, output: PathName, settings: FrameSettings, choices: Choices
) -> Iterator[Outcome]:
    """The journal goes away once the caller has written its outputs."""
    hits = Hits(FrameFits(particle, shots, settings.request, settings.resources.progress), choices)
    if not hits.count:
        raise ValueError(f"{shots.name}: every frame is empty")
    journal = Journal(output, hits, settings.resume)
    checkpoint, is_new = journal.folder / CHECKPOINT, not journal.path.exists()
    with journal.filled(settings.resources):
        if is_new:
            checkpoint.unlink(missing_ok=True)
        with (
            threadpool_limits(1),
            workers.started(hits.count // _BATCH, settings.resources, backends.for_job(0)) as mapped,
        ):
            yield _outcome(hits, journal, mapped, checkpoint)
        checkpoint.unlink()
