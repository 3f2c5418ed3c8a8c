"""The steps of a reconstruction, from a run's shots to its result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...core import backends
from ...files.access import PathName
from ...files.frames import Shots
from ...files.particles import Particle
from ...runs import workers
from ...runs.journal import Journal
from ..run.fits import FrameFits, FrameSettings
from . import halves, phasing, start, trust
from .density import Basis, Density
from .hits import BATCH, MAX_REACH, Choices, Hits, Sorted, sorted_hits
from .rings import RING_STEP, Setup
from .rounds import Rounds, Stage

_LEAST_COVERAGE = 0.3  # of a ring, by the detector
_LAST_ROUNDS = 2  # with all frames
CHECKPOINT = "rounds.npz"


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


def _correlation(rounds: Rounds, progress: halves.Progress, odd: bool, rng: np.random.Generator) -> trust.Correlation:
    if odd:
        one, other = (rounds.with_odd_orders(half, progress.reach, rng).density for half in progress.halves)
        return trust.chiral_correlation(replace(rounds.basis, has_odd_orders=True), one, other, progress.reach)
    one, other = (half.density for half in progress.halves if half.density is not None)
    return trust.shell_correlation(rounds.basis, one, other, progress.reach)


def _better_way(hits: Hits, rounds: Rounds, found: Sorted, free: list[Stage], reach: float) -> _Tested:
    """The density takes the start's place only if it is clearly better for frames left out. Else it is added to it."""
    users_start, seed = start.candidates(hits.fits.task.fitter.template)[0], hits.choices.seed

    def tested(own_rounds: Rounds, own_halves: list[Stage], own_reach: float) -> _Tested:
        left_out = trust.left_out(own_rounds, own_halves, users_start, found.users_sizes, own_reach)
        return _Tested(own_rounds, own_halves, own_reach, left_out)

    in_its_place = tested(rounds, free, reach)
    if trust.is_clear_gain(in_its_place.left_out.gains):
        return in_its_place
    return tested(*halves.added_to_start(rounds, _split(found, seed), seed), rounds.basis.limit)


def _outcome(hits: Hits, journal: Journal, mapped: workers.Mapper, checkpoint: Path) -> Outcome:
    found = sorted_hits(hits, journal.rows, mapped)
    rounds = Rounds(found.setup, Basis(_limit(found.setup)), found.start, journal.rows, mapped)
    progress = _free_halves(hits, rounds, found, checkpoint)
    rng = np.random.default_rng([hits.choices.seed, progress.done])
    correlation = _correlation(rounds, progress, hits.choices.odd, rng)._replace(hidden=rounds.setup.innermost)
    reach = max(RING_STEP * round(correlation.reach / RING_STEP), halves.first_reach(rounds))
    way = _better_way(hits, rounds, found, progress.halves, reach)
    stage, solution = _joined(found, way, rng)
    chiral = way.rounds.with_odd_orders(stage, way.reach, rng)
    densities = [half.density for half in way.halves if half.density is not None]
    doubts = trust.doubts(stage, int(found.is_hit.sum()), correlation, way.left_out)
    if hits.choices.odd:
        solution = chiral
    elif not doubts:
        doubts = trust.doubts_of_signs(rounds.basis, solution, chiral, correlation.reach)
    basis = replace(rounds.basis, has_odd_orders=hits.choices.odd)
    doubts += trust.doubts_of_negative_density(basis, solution.density, way.reach)
    if correlation.disagrees_behind_beamstop and not doubts:
        warnings.warn(
            "the halves disagree on what the beamstop hides, so the density's broadest features may be wrong",
            stacklevel=2,
        )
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
            workers.started(hits.count // BATCH, settings.resources, backends.for_job(0)) as mapped,
        ):
            yield _outcome(hits, journal, mapped, checkpoint)
        checkpoint.unlink()
