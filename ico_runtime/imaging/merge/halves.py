"""Reconstructs two halves of a run independently, by the expand-maximise-compress (EMC) algorithm.

A round is one iteration of EMC, and then phasing. Each but the first and last few takes in more rings of the frames,
which are the shells of constant |q|. A checkpoint is saved after the first few rounds, and after each later one.
"""

import tokenize
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.atomic import atomic_write
from ico_common.warning import SetupWarning, warn

from .density import Density
from .merging import Merged, Population
from .rings import RING_STEP, rings_within
from .rounds import EmcState, Rounds

_FIRST_MAX_QR = 1.44  # the first two fringes, which show only the lowest orders
_GROWTH = 3 * RING_STEP  # in a round; under half a fringe, so that the new signs can be guessed
_FIRST_ROUNDS = 4  # before the largest qR grows
_SETTLING_ROUNDS = 3  # after it has stopped
# While the model is rough, a frame's log-likelihoods are tempered to this standard deviation. It grows each round.
_FIRST_TEMPERED_STD = 1.5
_TEMPERED_STD_FACTOR = 1.6
_TEMPERED_ROUNDS = 6
_FIRST_CHANGE = 0.15  # the prior's relative difference between the density and a good initial model
_LAST_FRINGE_RINGS = 8  # a fringe
_LEAST_SIGNAL = 6.0  # standard deviations of a ring's mean; with less, its harmonics are noise
# What reading a damaged .npz file may raise.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)


@dataclass(frozen=True, eq=False)
class Progress:
    halves: list[EmcState]
    max_qr: float
    done: int = 0  # rounds
    settled: int = 0  # rounds since the largest qR stopped growing

    def save(self, path: Path) -> None:
        arrays: dict = {"progress": [self.max_qr, self.done, self.settled]}
        for number, half in enumerate(self.halves):
            assert half.density is not None and half.merged is not None
            stored = {
                "rows": half.rows,
                "fits": half.fits,
                **half.population._asdict(),
                **half.density._asdict(),
                **half.merged._asdict(),
            }
            arrays |= {f"{name}_{number}": values for name, values in stored.items()}
        with atomic_write(path) as temporary:
            np.savez(temporary, **arrays)

    def resumed(self, path: Path) -> "Progress":
        with path.open("rb") as file, np.load(file) as arrays:
            for number, half in enumerate(self.halves):
                rows = arrays.get(f"rows_{number}", half.rows)  # the first checkpoints named none
                if not np.array_equal(rows, half.rows) or len(arrays[f"fits_{number}"]) != len(rows):
                    raise ValueError("it is of other hits")

            def stored(kind: Any, number: int) -> Any:
                return kind(*(arrays[f"{name}_{number}"][()] for name in kind._fields))

            halves = [
                EmcState(half.rows, arrays[f"fits_{n}"], stored(Population, n), stored(Density, n), stored(Merged, n))
                for n, half in enumerate(self.halves)
            ]
            max_qr, done, settled = arrays["progress"].tolist()
        return Progress(halves, max_qr, int(done), int(settled))


def first_max_qr(rounds: Rounds) -> float:
    """Return the largest qR of the first rounds. It is larger if a beamstop hides the first fringes."""
    max_qr = max(_FIRST_MAX_QR, rounds.setup.innermost + _FIRST_MAX_QR / 2)
    return min(RING_STEP * round(max_qr / RING_STEP), rounds.basis.limit)


def most_rounds(rounds: Rounds) -> int:
    return _FIRST_ROUNDS + int(np.ceil((rounds.basis.limit - first_max_qr(rounds)) / _GROWTH - 1e-9)) + _SETTLING_ROUNDS


def _has_signal(progress: Progress) -> bool:
    """Return whether the outer rings stand clear of their noise."""
    outer = slice(rings_within(progress.max_qr) - _LAST_FRINGE_RINGS, None)
    merges = [half.merged for half in progress.halves if half.merged is not None]
    photons = sum(merged.photons[outer].sum() for merged in merges) / _LAST_FRINGE_RINGS
    backgrounds = sum(merged.backgrounds[outer].sum() for merged in merges) / _LAST_FRINGE_RINGS
    return bool(photons - backgrounds > _LEAST_SIGNAL * np.sqrt(max(photons, 1)))


def _first_rounds(rounds: Rounds, half: EmcState, max_qr: float, rng: np.random.Generator) -> EmcState:
    """Run the first rounds from the initial model and from its sign-flipped form, and keep the likelier result.

    That form bulges where the initial model is flat. The two differ in the sign of all but the spherical part, and no
    later round could change one into the other.
    """
    initial = rounds.initial_density()
    flipped = initial._replace(weights=np.vstack([initial.weights[:1], -initial.weights[1:]]))
    tried = []
    for density in (initial, flipped):
        # So that the first merge has rough beam centres, and no multiple hits.
        state = rounds.aligned(replace(half, density=density), density, max_qr, _tempered_std(0))
        for done in range(_FIRST_ROUNDS):
            state = rounds.advanced(state, max_qr, max_qr, _tempered_std(done), rng)
        tried.append(state)
    from_initial, from_flipped = (rounds.aligned(state, state.density, max_qr).fits for state in tried if state.density)
    weights = np.maximum(from_initial["weight"], from_flipped["weight"])
    advantage = weights @ (from_initial["facet_gain"] - from_flipped["facet_gain"])
    return tried[0 if advantage >= 0 else 1]


def _tempered_std(done: int) -> float:
    return _FIRST_TEMPERED_STD * _TEMPERED_STD_FACTOR**done if done < _TEMPERED_ROUNDS else np.inf


def _next(rounds: Rounds, progress: Progress, seed: int) -> Progress:
    max_qr, done = progress.max_qr, progress.done
    rngs = [np.random.default_rng([seed, done, number]) for number in range(len(progress.halves))]
    if done == 0:
        halves = [_first_rounds(rounds, half, max_qr, rng) for half, rng in zip(progress.halves, rngs)]
        return replace(progress, halves=halves, done=_FIRST_ROUNDS)
    grows = not progress.settled and max_qr < rounds.basis.limit and _has_signal(progress)
    next_max_qr = min(max_qr + _GROWTH, rounds.basis.limit) if grows else max_qr
    halves = [
        rounds.advanced(half, max_qr, next_max_qr, _tempered_std(done), rng) for half, rng in zip(progress.halves, rngs)
    ]
    return Progress(halves, next_max_qr, done + 1, progress.settled + (not grows))


def added_to_initial_model(rounds: Rounds, halves: list[EmcState], seed: int) -> tuple[Rounds, list[EmcState]]:
    """Reconstruct the halves as changes to the initial model, which then holds where the data are weak."""
    initial, limit = rounds.initial_density(), rounds.basis.limit
    rounds, changed = replace(rounds, base=initial.weights), []
    for number, half in enumerate(halves):
        rng = np.random.default_rng([seed, number])
        half = replace(half, density=initial._replace(scales=_FIRST_CHANGE * initial.scales))
        for done in range(_FIRST_ROUNDS):
            half = rounds.aligned(half, initial, first_max_qr(rounds), _tempered_std(done))
        half = rounds.aligned(half, initial, limit)
        for _ in range(_SETTLING_ROUNDS):
            half = rounds.advanced(half, limit, limit, np.inf, rng)
        changed.append(half)
    return rounds, changed


def without_initial_prior(rounds: Rounds, added: list[EmcState], max_qr: float, seed: int) -> list[EmcState]:
    """Continue halves that were changes to the initial model, with a prior that no longer leans on it."""
    scales, found = rounds.initial_density().scales, []
    for number, half in enumerate(added):
        assert half.density is not None
        half, rng = replace(half, density=half.density._replace(scales=scales)), np.random.default_rng([seed, number])
        for _ in range(_SETTLING_ROUNDS):
            half = rounds.advanced(half, max_qr, max_qr, np.inf, rng)
        found.append(half)
    return found


def to_full_resolution(
    rounds: Rounds, halves: list[EmcState], seed: int, checkpoint: Path | None, on_round: Callable[[Progress], None]
) -> Progress:
    """Add rings until the signal or the basis ends, and then run a few more rounds. Resume from any checkpoint."""
    progress = Progress(halves, first_max_qr(rounds))
    if checkpoint and checkpoint.exists():
        try:
            progress = progress.resumed(checkpoint)
        except _DAMAGE:
            warn(SetupWarning(f"{checkpoint} is damaged or of another run, so the rounds start again from the frames"))
    while progress.settled < _SETTLING_ROUNDS:
        progress = _next(rounds, progress, seed)
        if checkpoint:
            progress.save(checkpoint)
        on_round(progress)
    return progress
