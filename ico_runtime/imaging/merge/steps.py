"""The steps of a reconstruction, from a run's shots to its result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ico_common.warning import ResultWarning, warn

from ...core import backends
from ...files.access import PathName
from ...files.frames import Shots
from ...files.particles import Particle
from ...runs import workers
from ...runs.journal import Journal
from ..run.frame_fits import FrameFits
from ..run.settings import FrameSettings
from . import halves, initial_models, phasing, reliability
from .density import Band, Basis, Density
from .hits import BATCH, MAX_QR, Choices, Hits, Sorted, sorted_hits
from .rings import RING_STEP, Setup
from .rounds import EmcState, Rounds

_LEAST_COVERAGE = 0.3  # of a ring, by the detector
_JOINT_ROUNDS = 2  # with all frames
_ENOUGH_FOR_INCLUSIONS = 2.2  # in qR; even a genome has had its first dark ring by then
_MOST_EWALD_GAP = 0.08  # in qR, on the outermost ring; it is half the step between the orientations that are tried
CHECKPOINT = "rounds.npz"


@dataclass(frozen=True, eq=False)
class SymmetricFit:
    """A symmetric reconstruction with its validation. It can read frames only while the journal is open."""

    hits: Hits
    sorted: Sorted
    rounds: Rounds
    free_halves: list[Density]  # each from its frames alone
    halves: list[Density]  # those, or the initial model with each half's changes
    state: EmcState  # of all frames together
    solution: phasing.Solution
    max_qr: float  # to which the density is fitted
    resolved_qr: float  # to which the halves confirm it
    correlation: reliability.Correlation  # of the free halves
    held_out: reliability.HeldOut
    data_warnings: list[str]
    fit_warnings: list[str]  # an inclusion may explain these

    @cached_property
    def basis(self) -> Basis:
        return replace(self.rounds.basis, has_odd_orders=self.hits.choices.odd)

    @property
    def filter_end(self) -> float:
        """The qR at which the maps' filter ends. Even a density of low resolution keeps its size and its cavity."""
        return max(self.resolved_qr, reliability.LEAST_RESOLVED_QR)

    @cached_property
    def filter_band(self) -> Band:
        """The qR over which the filter of the maps and pictures falls."""
        return self.basis.quiet_band(self.solution.density, self.filter_end)

    @property
    def is_cut_short(self) -> bool:
        """Whether the resolution is too low to tell one inclusion from another, though the signal goes on."""
        return bool(self.resolved_qr < min(reliability.EARLY * self.correlation.magnitudes[-1], _ENOUGH_FOR_INCLUSIONS))


def _limit(setup: Setup) -> float:
    """Return the qR of the last ring of which the detector covers enough."""
    grid = setup.grid
    rings = np.rint(setup.radius * grid.magnitudes / RING_STEP).astype(int)
    cell_area = (setup.radius * grid.width / RING_STEP) ** 2
    coverage = np.bincount(rings) * cell_area / (2 * np.pi * np.maximum(np.arange(rings.max() + 1), 1))
    last = np.flatnonzero(coverage > _LEAST_COVERAGE).max(initial=0) - 1
    if RING_STEP * last < 1:
        raise ValueError(
            f"the detector reaches only qR = {RING_STEP * last:.2g}, and a reconstruction needs more than 1"
        )
    return min(RING_STEP * int(last), MAX_QR)


def _check_wavelengths(hits: Hits, rounds: Rounds) -> None:
    """Refuse frames whose Ewald spheres lie too far apart. Orientations are searched on the one in the middle."""
    curvature_error = abs(hits.wavelengths / 2 - rounds.setup.grid.curvature).max() / rounds.setup.radius
    if curvature_error * rounds.basis.limit**2 > _MOST_EWALD_GAP:
        raise ValueError(
            f"{hits.fits.experiment.name}: the wavelengths run from {hits.wavelengths.min():.3g} to "
            f"{hits.wavelengths.max():.3g} {hits.fits.particle.unit}, which is too far for one reconstruction; "
            "reconstruct each photon energy by itself"
        )


def _split(found: Sorted, seed: int) -> list[EmcState]:
    """Split the hits in halves. Of each two frames of like brightness, one goes to each half at random."""
    rows = np.flatnonzero(found.is_used)
    if len(rows) < 2:
        raise ValueError("no two hits have the same size, so there are too few frames to reconstruct from")
    rows = rows[np.argsort(found.survey["photons"][rows], kind="stable")]
    tosses = np.random.default_rng(seed).integers(2, size=len(rows))  # each pair takes the next one
    ranks = np.arange(len(rows))
    side = (ranks + tosses[ranks // 2]) % 2
    usual_photons = float(np.median(found.survey["photons"][rows]))
    return [
        EmcState.first(half, found.survey["size"][half], usual_photons) for half in (rows[side == 0], rows[side == 1])
    ]


class _Tested(NamedTuple):
    """The halves, and how well each one's density fits the frames of the other."""

    rounds: Rounds
    halves: list[EmcState]
    max_qr: float
    held_out: reliability.HeldOut


def _joined(found: Sorted, tested: _Tested, rng: np.random.Generator) -> tuple[EmcState, phasing.Solution]:
    """Merge all frames together, starting from whichever half's signs fit them better."""
    rounds, (one, other), max_qr, _ = tested
    assert one.merged is not None and other.merged is not None
    rows, fits = np.concatenate([one.rows, other.rows]), np.concatenate([one.fits, other.fits])
    order = np.argsort(found.survey["photons"][rows], kind="stable")
    state = EmcState(rows[order], fits[order], one.population, one.density, one.merged.plus(other.merged))
    tried = [rounds.phased(replace(state, density=half.density), max_qr, rng) for half in tested.halves]
    solution = min(tried, key=lambda found_signs: found_signs.cost)
    for _ in range(_JOINT_ROUNDS):
        state = rounds.aligned(replace(state, density=solution.density), solution.density, max_qr)
        solution = rounds.phased(state, max_qr, rng)
    return replace(state, density=solution.density), solution


def _free_halves(hits: Hits, rounds: Rounds, found: Sorted, checkpoint: Path | None) -> halves.Progress:
    seed = hits.choices.seed
    with tqdm(total=halves.most_rounds(rounds), unit="round", disable=not hits.fits.progress) as bar:

        def on_round(progress: halves.Progress) -> None:
            bar.set_postfix_str(f"qR = {progress.max_qr:.2f}", refresh=False)
            bar.update(progress.done - bar.n)

        return halves.to_full_resolution(rounds, _split(found, seed), seed, checkpoint, on_round)


class _Compared(NamedTuple):
    """The two halves that were reconstructed without the initial model as a prior, and their agreement."""

    densities: list[Density]  # in one hand
    correlation: reliability.Correlation
    tested: _Tested


@dataclass(frozen=True, eq=False)
class _Priors:
    """Chooses between a free density, and one that is fitted as a change to the initial model."""

    hits: Hits
    found: Sorted
    rounds: Rounds
    rng: np.random.Generator

    @cached_property
    def basis(self) -> Basis:
        return replace(self.rounds.basis, has_odd_orders=self.hits.choices.odd)

    def _tested(self, rounds: Rounds, tried: list[EmcState], max_qr: float) -> _Tested:
        users_model = initial_models.candidate_models(self.hits.fits.task.fitter.template)[0]
        held_out = reliability.held_out(rounds, tried, users_model, self.found.users_sizes, max_qr)
        return _Tested(rounds, tried, max_qr, held_out)

    def _compared(self, free: list[EmcState], end: float) -> _Compared:
        rounds = self.rounds
        if self.basis.has_odd_orders:
            one, other = (rounds.with_odd_orders(half, end, self.rng).density for half in free)
            other = reliability.in_the_hand_of(self.basis, one, other, end)
        else:
            one, other = (half.density for half in free if half.density is not None)
        correlation = reliability.shell_correlation(self.basis, one, other, end)._replace(hidden=rounds.setup.innermost)
        max_qr = max(RING_STEP * round(correlation.max_qr / RING_STEP), halves.first_max_qr(rounds))
        return _Compared([one, other], correlation, self._tested(rounds, free, max_qr))

    def better(self, progress: halves.Progress) -> tuple[_Tested, _Compared]:
        """Keep the free density only if it is clearly better than the initial model on held-out frames."""
        seed, free = self.hits.choices.seed, self._compared(progress.halves, progress.max_qr)
        if reliability.is_clear_gain(free.tested.held_out.gains):
            return free.tested, free
        added = self._tested(
            *halves.added_to_initial_model(self.rounds, _split(self.found, seed), seed), self.basis.limit
        )
        if reliability.is_clear_gain(-free.tested.held_out.gains):
            # Both free halves are worse than the initial model, so they went astray. A large inclusion can mislead the
            # first rounds.
            free = self._compared(
                halves.without_initial_prior(self.rounds, added.halves, progress.max_qr, seed), progress.max_qr
            )
        return added, free


def _symmetric_fit(hits: Hits, found: Sorted, rounds: Rounds, progress: halves.Progress) -> SymmetricFit:
    rng = np.random.default_rng([hits.choices.seed, progress.done])
    priors = _Priors(hits, found, rounds, rng)
    way, (free_halves, correlation, _) = priors.better(progress)
    state, even = _joined(found, way, rng)
    chiral = way.rounds.with_odd_orders(state, way.max_qr, rng)
    basis, solution = priors.basis, chiral if hits.choices.odd else even
    resolved_qr = reliability.confirmed_qr(basis, solution.density, free_halves, correlation)

    data_warnings = reliability.warnings_of_data(state, int(found.is_hit.sum()), resolved_qr, way.held_out)
    data_warnings = data_warnings or reliability.warnings_of_beamstop(basis, solution, correlation.hidden)
    fit_warnings = reliability.warnings_of_fit(state, correlation, way.held_out)
    if not (hits.choices.odd or data_warnings or fit_warnings):
        fit_warnings = reliability.warnings_of_signs(basis, even, chiral, correlation.max_qr)
    if correlation.disagrees_behind_beamstop and not (data_warnings or fit_warnings):
        cause = "the halves disagree on what the beamstop hides"
        warn(ResultWarning(f"{cause}, so the density's broadest features may be wrong"))
    return SymmetricFit(
        hits=hits,
        sorted=found,
        rounds=way.rounds,
        free_halves=free_halves,
        halves=[half.density for half in way.halves if half.density is not None],
        state=state,
        solution=solution,
        max_qr=way.max_qr,
        resolved_qr=resolved_qr,
        correlation=correlation,
        held_out=way.held_out,
        data_warnings=data_warnings,
        fit_warnings=fit_warnings,
    )


def merged_again(symmetric_fit: SymmetricFit, incoherent: np.ndarray) -> SymmetricFit:
    """Merge again, now that the inclusions' incoherent intensity is known. The result is never coarser.

    The halves either grow from the first fringes, or take their first orientations from the initial model. The way that
    was better before is tried first.
    """
    hits, found, seed = symmetric_fit.hits, symmetric_fit.sorted, symmetric_fit.hits.choices.seed
    rounds, end = (
        replace(symmetric_fit.rounds, base=None, incoherent=incoherent),
        float(symmetric_fit.correlation.magnitudes[-1]),
    )

    def grown() -> halves.Progress:
        return _free_halves(hits, rounds, found, None)

    def from_initial_model() -> halves.Progress:
        _, added = halves.added_to_initial_model(rounds, _split(found, seed), seed)
        return halves.Progress(halves.without_initial_prior(rounds, added, end, seed), end)

    best = symmetric_fit
    for way in (grown, from_initial_model) if symmetric_fit.rounds.base is None else (from_initial_model, grown):
        if best.is_cut_short:
            best = max(best, _symmetric_fit(hits, found, rounds, way()), key=lambda tried: tried.resolved_qr)
    return best


@contextmanager
def reconstructed(
    particle: Particle, shots: Shots, output: PathName, settings: FrameSettings, choices: Choices
) -> Iterator[SymmetricFit]:
    """Reconstruct a run, and yield the result. The journal is deleted once the caller has written its outputs."""
    hits = Hits(FrameFits(particle, shots, settings.request, settings.resources.progress), choices)
    if not hits.count:
        raise ValueError(f"{shots.name}: every frame is empty")
    # An earlier release's records lack each frame's geometry, and are quick to make again.
    journal = Journal(output, hits, settings.resume, redoes_older_records=True)
    checkpoint, is_new = journal.folder / CHECKPOINT, not journal.path.exists()

    with journal.filled(settings.resources):
        if is_new:
            checkpoint.unlink(missing_ok=True)
        with (
            threadpool_limits(1),
            workers.started(hits.count // BATCH, settings.resources, backends.for_job(0)) as mapped,
        ):
            found = sorted_hits(hits, journal.rows, mapped)
            rounds = Rounds(found.setup, Basis(_limit(found.setup)), found.initial_model, journal.rows, mapped)
            _check_wavelengths(hits, rounds)
            yield _symmetric_fit(hits, found, rounds, _free_halves(hits, rounds, found, checkpoint))
        checkpoint.unlink(missing_ok=True)
