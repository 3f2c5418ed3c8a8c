"""How far a reconstruction can be trusted: the agreement of the run's halves, and the fit to frames left out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...models.base import Model
from ..frame import poisson
from .density import Basis, Density
from .merging import Merging
from .phasing import Solution
from .rings import RING_STEP, SIZE, STRETCH
from .rounds import Rounds, Stage

AGREEMENT = 0.5  # the shell correlation at which the resolution is stated
_SHELL_WIDTH, _SHELL_STEP = 0.3, 0.02  # in qR; a narrower shell could lie within one dark fringe
_MOST_LEFT_OUT = 40  # of each half; more would not change the mean gain by much
_PLACING_ROUNDS = 3
_OUTLIER = 5.5  # standard deviations; a cell that both models miss by more is a bad one
FEWEST_FRAMES = 10
_LEAST_REACH = 1.3  # in qR; below it nothing but a size and a cavity is known
_MOST_MISMATCH = 0.25
_MOST_UNEXPLAINED = 0.2  # a cube or an octahedron leaves 0.25 to 0.45, and a bright icosahedral particle under 0.1
_EARLY = 0.8  # of the qR to which there is signal; halves of an icosahedral particle agree further
_MUCH_BETTER = 0.9  # of the deviance; odd orders that only fit noise gain less
_MOST_STRETCH = 0.048  # an elongation of 14%, root mean square
_MOST_NEGATIVE = 0.12  # of the squared density; ripples give a thin shell up to 0.06, and wrong signs over 0.25
_SIGNIFICANT = 3.0  # standard errors


class Correlation(NamedTuple):
    """Between the amplitudes of the two halves, in shells."""

    magnitudes: np.ndarray  # qR
    whole: np.ndarray
    facets: np.ndarray  # of all but the spherical part
    hidden: float = 0.0  # the qR within which the beamstop hides the pattern

    @property
    def _is_measured(self) -> np.ndarray:
        return self.magnitudes >= self.hidden + _SHELL_WIDTH / 2 * (self.hidden > 0)

    @property
    def disagrees_behind_beamstop(self) -> bool:
        return bool((self.whole[~self._is_measured] < AGREEMENT).any())

    @property
    def reach(self) -> float:
        """Where the whole first falls below the agreement beyond the beamstop, or else its end."""
        below = np.flatnonzero((self.whole < AGREEMENT) & self._is_measured)
        return float(self.magnitudes[below[0] if len(below) else -1])


def shell_correlation(basis: Basis, one: Density, other: Density, reach: float) -> Correlation:
    """The harmonics are orthonormal, so a sum over them is a mean over directions."""
    magnitudes = np.linspace(0, reach, round(reach / _SHELL_STEP) + 1)
    # The factor evens out the fall of the amplitude within a shell.
    first, second = (basis.spectrum(density, magnitudes) * (1 + magnitudes[:, None] ** 2) for density in (one, other))

    def correlation(harmonics: slice) -> np.ndarray:
        products = [(a * b)[:, harmonics].sum(axis=1) for a, b in ((first, second), (first, first), (second, second))]
        window = np.ones(round(_SHELL_WIDTH / _SHELL_STEP))
        both, own, others = ndimage.convolve1d(np.array(products), window, mode="constant")
        return both / np.sqrt(own * others + 1e-300)

    return Correlation(magnitudes, correlation(slice(None)), correlation(slice(1, None)))


def chiral_correlation(basis: Basis, one: Density, other: Density, reach: float) -> Correlation:
    """With the second in whichever hand suits the first better."""
    mirrored = other._replace(weights=other.weights * (-1.0) ** basis.orders[:, None])
    both = (shell_correlation(basis, one, own, reach) for own in (other, mirrored))
    return max(both, key=lambda correlation: correlation.whole.sum())


@dataclass(frozen=True, eq=False)
class Prediction:
    """A worker's task: the photons that a model expects in each cell of the grid, by frame."""

    merging: Merging

    def __call__(self, batch: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        (records, placements), setup = batch, self.merging.setup
        weighed, _, shares = self.merging.weighed(self.merging.polar(records, placements))
        grid, expected = setup.grid, np.zeros(records["counts"].shape)
        for frame, (record, placement, own) in enumerate(zip(records, placements, shares)):
            magnitudes, azimuths = setup.places(placement)
            pattern = np.log(np.pad(weighed.patterns[frame], [(0, 0), (0, 1)], mode="wrap"))
            places = magnitudes / RING_STEP, azimuths / (2 * np.pi) % 1 * (pattern.shape[1] - 1)
            signal = own[0] * np.exp(ndimage.map_coordinates(pattern, places, order=1, mode="nearest"))
            in_a_pixel = signal + own[2:] @ setup.round_backgrounds(magnitudes)
            expected[frame] = record["lit"] * (in_a_pixel * grid.responses / grid.pixel_response + own[1] * grid.gas)
        return expected


def predicted(rounds: Rounds, stage: Stage, source: Density | Model, reach: float) -> np.ndarray:
    task = Prediction(Merging(rounds.setup, rounds.intensity(source, reach), stage.population, reach))
    return np.concatenate(list(rounds.mapped(task, rounds.batches(stage))))


def cells_within(rounds: Rounds, stage: Stage, reach: float) -> np.ndarray:
    """By frame, the cells between the first whole ring and the reach."""
    magnitudes = rounds.setup.radius * rounds.setup.grid.magnitudes
    seen = np.outer(np.exp(stage.fits["placement"][:, SIZE]), magnitudes)
    return (seen < reach - RING_STEP) & (magnitudes > magnitudes.min() + RING_STEP)


def some_singles(stage: Stage, most: int) -> Stage:
    """Spread over the range of brightness. If there is no single hit, any frames."""
    singles = np.flatnonzero(stage.is_single if stage.is_single.any() else np.ones(len(stage.rows)))
    chosen = singles[np.unique(np.linspace(0, len(singles) - 1, most).round().astype(int))]
    return replace(stage, rows=stage.rows[chosen], fits=stage.fits[chosen])


class LeftOut(NamedTuple):
    """For frames of each half, against the model of the other one. The gains are in deviance."""

    gains: np.ndarray  # over the start
    facet_gains: np.ndarray  # over the model's own spherical mean
    mismatches: np.ndarray


def left_out(rounds: Rounds, halves: list[Stage], start: Model, start_sizes: np.ndarray, reach: float) -> LeftOut:
    """Both models get each frame's own size, beam centre and stretch. `start_sizes` is by row of the journal."""
    found, grid = [], rounds.setup.grid
    for half, other in zip(halves, halves[::-1]):
        assert other.density is not None
        ours = starts = some_singles(half, _MOST_LEFT_OUT)
        starts = replace(starts, fits=starts.fits.copy())
        starts.fits["placement"][:, SIZE] = start_sizes[starts.rows]
        vague = starts.population._replace(spreads=np.append(1, starts.population.spreads[1:]))
        for _ in range(_PLACING_ROUNDS):
            ours = replace(rounds.placed(ours, other.density, reach), population=half.population)
            starts = rounds.placed(replace(starts, population=vague), start, reach)
        records = rounds.read(ours.rows)
        is_within = cells_within(rounds, ours, reach) & cells_within(rounds, starts, reach)
        noise = grid.noise(records)
        theirs, own = (
            poisson.deviances(records["counts"] + noise, expected + noise + poisson.TINY)
            for expected in (predicted(rounds, starts, start, reach), predicted(rounds, ours, other.density, reach))
        )
        is_within &= np.minimum(theirs, own) < _OUTLIER**2
        judgements = (ours.fits[name] for name in ("facet_gain", "mismatch"))
        found.append([((theirs - own) * is_within).sum(axis=1), *judgements])
    return LeftOut(*np.concatenate(found, axis=1))


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.inf


def is_clear_gain(gains: np.ndarray) -> bool:
    mean, error = mean_and_error(np.arcsinh(gains))  # so that a few bright frames do not decide
    return mean > _SIGNIFICANT * error


def _unexplained_share(stage: Stage) -> float:
    """Of what makes a single hit differ from rings."""
    fits = some_singles(stage, len(stage.rows)).fits
    return float(np.median(fits["unexplained"] / np.maximum(fits["anisotropy"], 1)))


def doubts(stage: Stage, hits: int, correlation: Correlation, tested: LeftOut) -> list[str]:
    """Why the density is not to be trusted; empty if it is. `hits` counts those of any size."""
    singles, droplets = int(stage.is_single.sum()), int((stage.fits["droplet"] >= 0.5).sum())
    mismatch = float(np.median(tested.mismatches))
    found = []
    if droplets > singles:
        found.append(f"{droplets} of the {len(stage.rows)} hits of the usual size look like round droplets")
    elif singles < FEWEST_FRAMES:
        found.append(f"there are too few frames: {singles} single hits of one size, where {FEWEST_FRAMES} are needed")
    elif not is_clear_gain(tested.facet_gains):
        found.append(
            "frames left out show no icosahedral features; they may be of droplets, too weak, or not icosahedral"
        )
    if len(stage.rows) < hits / 3:
        found.append(f"only {len(stage.rows)} of {hits} hits have one size; they may be droplets, or not icosahedral")
    if mismatch > _MOST_MISMATCH:
        found.append(
            f"the density misses {mismatch:.0%} of the pattern of frames left out; the particle may not be icosahedral"
        )
    elif _unexplained_share(stage) > _MOST_UNEXPLAINED and correlation.reach < _EARLY * correlation.magnitudes[-1]:
        found.append(
            "the frames have strong features on which the halves disagree; the particle may not be icosahedral"
        )
    if stage.population.spreads[STRETCH].max() > _MOST_STRETCH:
        found.append("the frames are far out of round; the particle may not be icosahedral")
    if correlation.reach < _LEAST_REACH:
        found.append(f"the two halves of the run agree only to qR = {correlation.reach:.2g}; more frames are needed")
    return found


def doubts_of_negative_density(basis: Basis, density: Density, reach: float) -> list[str]:
    """Both halves can find the same wrong signs, but a particle in a vacuum has no negative density."""
    weights = np.einsum("hkj,hj->hk", basis.low_pass(reach), density.weights)
    profiles = np.einsum("rhk,hk->rh", basis.profiles(basis.radii), weights)
    values = basis.radii[:, None] * (profiles @ basis.harmonics)  # so that each square counts with its volume
    if (np.minimum(values, 0) ** 2).sum() > _MOST_NEGATIVE * (values**2).sum():
        return ["much of it is negative, so some signs are wrong; try a start that is more like the particle"]
    return []


def doubts_of_signs(basis: Basis, even: Solution, chiral: Solution, reach: float) -> list[str]:
    """Odd orders fill the dark fringes, at which F changes its sign. Both halves may then miss the same change."""
    even_part = chiral.density._replace(weights=chiral.density.weights[: len(basis.keys)])
    agreed = shell_correlation(basis, even.density, even_part, reach).reach
    if chiral.cost < _MUCH_BETTER * even.cost and agreed < _EARLY * reach:
        return [
            f"the particle seems strongly chiral, so its signs beyond qR = {agreed:.2g} need the odd orders (--odd)"
        ]
    return []
