"""Validates a reconstruction by the Fourier shell correlation of the run's halves, and by held-out frames."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...models.base import Model
from .. import poisson
from ..orient.alignment import ALIGNMENT, SIZE, STRETCH
from .density import Basis, Density, sharpest_band
from .merging import Merging
from .phasing import Solution
from .rings import RING_STEP
from .rounds import EmcState, Rounds

AGREEMENT = 0.5  # the shell correlation at which the resolution is stated
_SHELL_WIDTH = 0.3  # in qR; a narrower shell could lie within one dark fringe
_SHELL_STEP = 0.02  # in qR
_MOST_HELD_OUT = 40  # of each half; more would not change the mean gain by much
_ALIGNMENT_ROUNDS = 3  # for a frame's size, shift and stretch to suit another model
FEWEST_FRAMES = 10  # single hits; with fewer, the halves are too small to check each other
LEAST_RESOLVED_QR = 1.3  # in qR; below it nothing but a size and a cavity is known
# In trials with full and empty viruses, the interior was right with 0.87 hidden, and wrong with 0.97. The total density
# was then uncertain by 9%, and by 19% or more.
_MOST_HIDDEN = 0.92  # in qR
_MOST_TOTAL_ERROR = 0.13
_MOST_MEDIAN_MISMATCH = 0.25  # of the pattern, for the median held-out frame
_MOST_UNEXPLAINED = 0.2  # a cube or an octahedron leaves 0.25 to 0.45, and a bright icosahedral particle under 0.1
EARLY = 0.8  # of the qR to which there is signal; halves of an icosahedral particle agree further
_MUCH_BETTER = 0.9  # of the deviance; odd orders that only fit noise gain less
_MOST_STRETCH_SPREAD = 0.048  # an elongation of 14%, root mean square
_MOST_NEGATIVE = 0.12  # of the squared density; ripples give a thin shell up to 0.06, and wrong signs over 0.25
_CLEAR_GAIN = 3.0  # standard errors


class Correlation(NamedTuple):
    """The Fourier shell correlation between the amplitudes of the two halves."""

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
    def max_qr(self) -> float:
        """The qR at which the correlation first falls below the threshold beyond the beamstop, or else its end."""
        below = np.flatnonzero((self.whole < AGREEMENT) & self._is_measured)
        return float(self.magnitudes[below[0] if len(below) else -1])


def shell_correlation(basis: Basis, one: Density, other: Density, max_qr: float) -> Correlation:
    """Compute the Fourier shell correlation. A sum over orthonormal harmonics is a mean over directions."""
    magnitudes = np.linspace(0, max_qr, round(max_qr / _SHELL_STEP) + 1)
    # The factor evens out the fall of the amplitude within a shell.
    first, second = (basis.spectrum(density, magnitudes) * (1 + magnitudes[:, None] ** 2) for density in (one, other))

    def correlation(harmonics: slice) -> np.ndarray:
        products = [(a * b)[:, harmonics].sum(axis=1) for a, b in ((first, second), (first, first), (second, second))]
        window = np.ones(round(_SHELL_WIDTH / _SHELL_STEP))
        both, first_power, second_power = ndimage.convolve1d(np.array(products), window, mode="constant")
        return both / np.sqrt(first_power * second_power + 1e-300)

    return Correlation(magnitudes, correlation(slice(None)), correlation(slice(1, None)))


def in_the_hand_of(basis: Basis, one: Density, other: Density, max_qr: float) -> Density:
    """Return the other density, or its mirror image if that is more like the first."""
    mirrored = other._replace(weights=other.weights * (-1.0) ** basis.orders[:, None])
    return max((other, mirrored), key=lambda hand: shell_correlation(basis, one, hand, max_qr).whole.sum())


def confirmed_qr(basis: Basis, density: Density, halves: list[Density], correlation: Correlation) -> float:
    """Return the qR to which the halves agree with each other, and with the density from all frames."""
    end, one, other = float(correlation.magnitudes[-1]), *halves
    mean = one._replace(weights=one.weights + other.weights)
    with_density = shell_correlation(basis, mean, in_the_hand_of(basis, mean, density, end), end)
    return min(correlation.max_qr, with_density._replace(hidden=correlation.hidden).max_qr)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A worker's task, which computes the photons that a model expects in each cell of the grid, by frame."""

    merging: Merging

    def __call__(self, batch: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        (records, alignments), setup = batch, self.merging.setup
        posterior, _, all_weights = self.merging.posterior(self.merging.polar(records, alignments))
        grid, expected = setup.grid, np.zeros(records["counts"].shape)
        for frame, (record, alignment, weights) in enumerate(zip(records, alignments, all_weights)):
            magnitudes, azimuths = setup.polar_coordinates(record, alignment)
            pattern = np.log(np.pad(posterior.patterns[frame], [(0, 0), (0, 1)], mode="wrap"))
            coordinates = magnitudes / RING_STEP, azimuths / (2 * np.pi) % 1 * (pattern.shape[1] - 1)
            signal = weights[0] * np.exp(ndimage.map_coordinates(pattern, coordinates, order=1, mode="nearest"))
            in_a_pixel = signal + weights[2:] @ setup.round_backgrounds(magnitudes)
            exposures = record["lit"] * grid.responses / grid.pixel_response
            expected[frame] = exposures * in_a_pixel + weights[1] * record["gas"]
        return expected


def predicted(rounds: Rounds, state: EmcState, source: Density | Model, max_qr: float) -> np.ndarray:
    task = Prediction(Merging(rounds.setup, rounds.intensity(source, max_qr), state.population, max_qr))
    return np.concatenate(list(rounds.mapped(task, rounds.batches(state))))


def cells_within(rounds: Rounds, state: EmcState, max_qr: float) -> np.ndarray:
    """Return for each frame the cells between the first whole ring and this qR."""
    magnitudes = rounds.setup.radius * rounds.setup.grid.magnitudes
    seen = np.outer(np.exp(state.fits[ALIGNMENT][:, SIZE]), magnitudes)
    return (seen < max_qr - RING_STEP) & (magnitudes > magnitudes.min() + RING_STEP)


def some_singles(state: EmcState, most: int) -> EmcState:
    """Select single hits across the range of brightness. If there are none, any frames are taken."""
    singles = np.flatnonzero(state.is_single if state.is_single.any() else np.ones(len(state.rows)))
    chosen = singles[np.unique(np.linspace(0, len(singles) - 1, most).round().astype(int))]
    return replace(state, rows=state.rows[chosen], fits=state.fits[chosen])


class HeldOut(NamedTuple):
    """The fit of each half's frames to the other half's model. The gains are falls in deviance."""

    gains: np.ndarray  # over the initial model
    facet_gains: np.ndarray  # over the model's spherical mean
    mismatches: np.ndarray


def held_out(
    rounds: Rounds, halves: list[EmcState], initial_model: Model, initial_sizes: np.ndarray, max_qr: float
) -> HeldOut:
    """Test each half's density on frames of the other, beside the initial model. Each model aligns the frames anew."""
    found, grid = [], rounds.setup.grid
    for half, other in zip(halves, halves[::-1]):
        assert other.density is not None
        fitted = initial = some_singles(half, _MOST_HELD_OUT)
        initial = replace(initial, fits=initial.fits.copy())
        initial.fits[ALIGNMENT][:, SIZE] = initial_sizes[initial.rows]
        vague = initial.population._replace(spreads=np.append(1, initial.population.spreads[1:]))
        for _ in range(_ALIGNMENT_ROUNDS):
            fitted = replace(rounds.aligned(fitted, other.density, max_qr), population=half.population)
            initial = rounds.aligned(replace(initial, population=vague), initial_model, max_qr)
        records = rounds.read(fitted.rows)
        is_within = cells_within(rounds, fitted, max_qr) & cells_within(rounds, initial, max_qr)
        noise = grid.noise(records)
        with_initial, with_density = (
            poisson.deviances(records["counts"] + noise, expected + noise + poisson.TINY)
            for expected in (
                predicted(rounds, initial, initial_model, max_qr),
                predicted(rounds, fitted, other.density, max_qr),
            )
        )
        is_within &= np.minimum(with_initial, with_density) < poisson.OUTLIER**2
        judgements = (fitted.fits[name] for name in ("facet_gain", "mismatch"))
        found.append([((with_initial - with_density) * is_within).sum(axis=1), *judgements])
    return HeldOut(*np.concatenate(found, axis=1))


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.inf


def is_clear_gain(gains: np.ndarray) -> bool:
    mean, error = mean_and_error(np.arcsinh(gains))  # so that a few bright frames do not decide
    return mean > _CLEAR_GAIN * error


def _unexplained_fraction(state: EmcState) -> float:
    """Return the fraction of a single hit's departure from plain rings that the model does not explain."""
    fits = some_singles(state, len(state.rows)).fits
    return float(np.median(fits["unexplained"] / np.maximum(fits["anisotropy"], 1)))


def warnings_of_data(state: EmcState, hits: int, resolved_qr: float, tested: HeldOut) -> list[str]:
    """List the reasons why these frames can give no reliable density. `hits` counts those of any size."""
    singles, droplets = int(state.is_single.sum()), int((state.kinds == "round").sum())
    found = []
    if droplets > singles:
        found.append(f"{droplets} of the {len(state.rows)} hits of the usual size look like round droplets")
    elif singles < FEWEST_FRAMES:
        found.append(f"there are too few frames: {singles} single hits of one size, where {FEWEST_FRAMES} are needed")
    elif not is_clear_gain(tested.facet_gains):
        found.append(
            "held-out frames show no icosahedral features; they may be of droplets, too weak, or not icosahedral"
        )
    if len(state.rows) < hits / 3:
        found.append(f"only {len(state.rows)} of {hits} hits have one size; they may be droplets, or not icosahedral")
    if state.population.spreads[STRETCH].max() > _MOST_STRETCH_SPREAD:
        found.append("the frames are far out of round; the particle may not be icosahedral")
    if resolved_qr < LEAST_RESOLVED_QR:
        found.append(f"the two halves of the run agree only to qR = {resolved_qr:.2g}; more frames are needed")
    return found


def warnings_of_beamstop(basis: Basis, solution: Solution, hidden: float) -> list[str]:
    """Warn if the beamstop hides too much. Both halves may then make the same wrong guess at the interior."""
    at_origin, shells = basis.transforms(np.zeros(1))[0, 0], len(basis.radii)
    total_error = np.sqrt(at_origin @ solution.covariance[:shells, :shells] @ at_origin)
    if hidden < _MOST_HIDDEN and total_error < _MOST_TOTAL_ERROR * abs(at_origin @ solution.density.weights[0]):
        return []
    return [f"the beamstop hides qR < {hidden:.2f}, so these frames cannot tell a full particle from an empty one"]


def warnings_of_fit(state: EmcState, correlation: Correlation, tested: HeldOut) -> list[str]:
    """List the reasons why a symmetric density does not suit the frames."""
    mismatch = float(np.median(tested.mismatches))
    if mismatch > _MOST_MEDIAN_MISMATCH:
        return [
            f"the density misses {mismatch:.0%} of the pattern of held-out frames; the particle may not be icosahedral"
        ]
    if _unexplained_fraction(state) > _MOST_UNEXPLAINED and correlation.max_qr < EARLY * correlation.magnitudes[-1]:
        return ["the frames have strong features on which the halves disagree; the particle may not be icosahedral"]
    return []


def warnings_of_negative_density(basis: Basis, density: Density, max_qr: float) -> list[str]:
    """Warn about negative density, which shows wrong signs even if both halves agree on them."""
    weights = density.filtered(basis.low_pass(sharpest_band(max_qr)))
    profiles = np.einsum("rhk,hk->rh", basis.profiles(basis.radii), weights)
    values = basis.radii[:, None] * (profiles @ basis.harmonics)  # so that each square counts with its volume
    if (np.minimum(values, 0) ** 2).sum() > _MOST_NEGATIVE * (values**2).sum():
        return ["much of it is negative, so some signs are wrong; try an initial model that is more like the particle"]
    return []


def warnings_of_signs(basis: Basis, even: Solution, chiral: Solution, max_qr: float) -> list[str]:
    """Warn if a strongly chiral particle was fitted without odd orders. They can hide a change of sign."""
    even_part = chiral.density._replace(weights=chiral.density.weights[: len(basis.keys)])
    agreed = shell_correlation(basis, even.density, even_part, max_qr).max_qr
    if chiral.cost < _MUCH_BETTER * even.cost and agreed < EARLY * max_qr:
        return [
            f"the particle seems strongly chiral, so its signs beyond qR = {agreed:.2g} need the odd orders (--odd)"
        ]
    return []
