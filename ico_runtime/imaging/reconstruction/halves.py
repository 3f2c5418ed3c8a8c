"""Reconstructs two halves of a run, each on its own, on more rings in each round. A checkpoint follows each round."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...files.access import blaming, replacing
from .density import Density
from .merging import Merged, Population
from .rings import RING_STEP, rings_within
from .rounds import Rounds, Stage

FIRST_REACH = 1.44  # the first two fringes, which show only the lowest orders
_GROWTH = 3 * RING_STEP
_FIRST_ROUNDS, _LAST_ROUNDS = 4, 3  # in which the reach stays
_FIRST_CONTRAST, _CONTRAST_FACTOR = 1.5, 1.6  # the likelihood is tempered while the model is rough
_TEMPERED_ROUNDS = 6
_FIRST_CHANGE = 0.15  # the share by which a density is first expected to differ from a start that is like it
_OUTER_RINGS = 8  # a fringe
_LEAST_SIGNAL = 6.0  # standard deviations of a ring's mean; with less, its harmonics are noise


@dataclass(frozen=True, eq=False)
class Progress:
    halves: list[Stage]
    reach: float
    done: int = 0  # rounds
    settled: int = 0  # rounds since the reach stopped growing

    def save(self, path: Path) -> None:
        arrays: dict = {"progress": [self.reach, self.done, self.settled]}
        for number, half in enumerate(self.halves):
            assert half.density is not None and half.merged is not None
            own = {"fits": half.fits, **half.population._asdict(), **half.density._asdict(), **half.merged._asdict()}
            arrays |= {f"{name}_{number}": values for name, values in own.items()}
        with replacing(path) as temporary:
            np.savez(temporary, **arrays)

    def resumed(self, path: Path) -> "Progress":
        with blaming(path), np.load(path) as arrays:

            def stored(kind: Any, number: int) -> Any:
                return kind(*(arrays[f"{name}_{number}"][()] for name in kind._fields))

            halves = [
                Stage(half.rows, arrays[f"fits_{n}"], stored(Population, n), stored(Density, n), stored(Merged, n))
                for n, half in enumerate(self.halves)
            ]
            reach, done, settled = arrays["progress"].tolist()
        return Progress(halves, reach, int(done), int(settled))


def first_reach(rounds: Rounds) -> float:
    """A large beamstop hides the first fringes."""
    reach = max(FIRST_REACH, rounds.setup.innermost + FIRST_REACH / 2)
    return min(RING_STEP * round(reach / RING_STEP), rounds.basis.limit)


def most_rounds(rounds: Rounds) -> int:
    return _FIRST_ROUNDS + int(np.ceil((rounds.basis.limit - first_reach(rounds)) / _GROWTH - 1e-9)) + _LAST_ROUNDS


def _has_signal(progress: Progress) -> bool:
    """Whether the outer rings stand clear of their noise."""
    outer = slice(rings_within(progress.reach) - _OUTER_RINGS, None)
    merges = [half.merged for half in progress.halves if half.merged is not None]
    photons = sum(merged.photons[outer].sum() for merged in merges) / _OUTER_RINGS
    backgrounds = sum(merged.backgrounds[outer].sum() for merged in merges) / _OUTER_RINGS
    return bool(photons - backgrounds > _LEAST_SIGNAL * np.sqrt(max(photons, 1)))


def _opened(rounds: Rounds, half: Stage, reach: float, rng: np.random.Generator) -> Stage:
    """The first rounds, from the start and from its dual, which bulges where the start is flat. The likelier one wins.

    The two differ by the sign of all but the spherical part, and no later round could turn one into the other.
    """
    start = rounds.start_density()
    dual = start._replace(weights=np.vstack([start.weights[:1], -start.weights[1:]]))
    tried = []
    for density in (start, dual):
        # So that the first merge has rough beam centres, and no multiple hits.
        stage = rounds.placed(replace(half, density=density), density, reach, _contrast(0))
        for done in range(_FIRST_ROUNDS):
            stage = rounds.advanced(stage, reach, reach, _contrast(done), rng)
        tried.append(stage)
    own, other = (rounds.placed(stage, stage.density, reach).fits for stage in tried if stage.density)
    advantage = np.maximum(own["weight"], other["weight"]) @ (own["facet_gain"] - other["facet_gain"])
    return tried[0 if advantage >= 0 else 1]


def _contrast(done: int) -> float:
    return _FIRST_CONTRAST * _CONTRAST_FACTOR**done if done < _TEMPERED_ROUNDS else np.inf


def _next(rounds: Rounds, progress: Progress, seed: int) -> Progress:
    reach, done = progress.reach, progress.done
    rngs = [np.random.default_rng([seed, done, number]) for number in range(len(progress.halves))]
    if done == 0:
        halves = [_opened(rounds, half, reach, rng) for half, rng in zip(progress.halves, rngs)]
        return replace(progress, halves=halves, done=_FIRST_ROUNDS)
    grows = not progress.settled and reach < rounds.basis.limit and _has_signal(progress)
    next_reach = min(reach + _GROWTH, rounds.basis.limit) if grows else reach
    halves = [
        rounds.advanced(half, reach, next_reach, _contrast(done), rng) for half, rng in zip(progress.halves, rngs)
    ]
    return Progress(halves, next_reach, done + 1, progress.settled + (not grows))


def added_to_start(rounds: Rounds, halves: list[Stage], seed: int) -> tuple[Rounds, list[Stage]]:
    """The halves from their beginning, as changes to the start. It holds the density where the data are too weak to."""
    start, limit = rounds.start_density(), rounds.basis.limit
    rounds, changed = replace(rounds, base=start.weights), []
    for number, half in enumerate(halves):
        rng = np.random.default_rng([seed, number])
        half = replace(half, density=start._replace(scales=_FIRST_CHANGE * start.scales))
        for done in range(_FIRST_ROUNDS):
            half = rounds.placed(half, start, first_reach(rounds), _contrast(done))
        half = rounds.placed(half, start, limit)
        for _ in range(_LAST_ROUNDS):
            half = rounds.advanced(half, limit, limit, np.inf, rng)
        changed.append(half)
    return rounds, changed


def reconstructed(
    rounds: Rounds, halves: list[Stage], seed: int, checkpoint: Path, tell: Callable[[Progress], None]
) -> Progress:
    """It goes on from the checkpoint, if there is one."""
    progress = Progress(halves, first_reach(rounds))
    if checkpoint.exists():
        progress = progress.resumed(checkpoint)
    while progress.settled < _LAST_ROUNDS:
        progress = _next(rounds, progress, seed)
        progress.save(checkpoint)
        tell(progress)
    return progress
