"""Alternates merging and phasing, for one set of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.base import Model
from ...runs.workers import Mapper
from .. import poisson
from ..classify.verdicts import MERGE_LIMITS
from ..orient.alignment import ALIGNMENT, SHIFT, SIZE, STRETCH
from . import phasing
from .density import Basis, Density, node_radii
from .merging import FIT, Merged, Merging, Population, kinds_of
from .rings import Setup, ring_radii, rings_within
from .zone import bin_directions

_FRAMES_A_TASK = 100  # frames; the templates of a round cost as much as 30 do
# The standard deviation over the run of each number of an alignment. Each round estimates it within these limits.
_FIRST_SPREADS = np.array([0.03, 0.03, 0.03, 0.005, 0.005])
_LEAST_SPREADS = np.array([0.005, 0.004, 0.004, 0.003, 0.003])
_LARGEST_SPREADS = np.array([0.1, 0.1, 0.1, 0.05, 0.05])
_FIRST_DROPLET_FRACTION = 0.1  # only a first guess; each round estimates it
_DROPLET_FRACTIONS = (0.01, 0.9)  # its limits, so that neither kind of hit is ever ruled out
_MISMATCH_FACTOR = 2.0  # times the median; a frame that is off by less is not left out
_FEWEST_FOR_REGRESSION = 14  # frames; with fewer, its noise does more harm than the background
_FLUENCE_ERROR = 0.05  # relative; fluences that differ by less cannot tell the signal from the background
_PROJECTION_ERROR = 1e-3  # of the envelope of F
_LEAST_RING_ERROR = 0.0058  # relative; what is systematic in a ring, however many frames there are


@dataclass(frozen=True, eq=False)
class EmcState:
    """The state of a set of frames: their fits, and the merged data and the density that they give."""

    rows: np.ndarray  # of its frames in the journal, in order of brightness
    fits: np.ndarray
    population: Population
    density: Density | None = None  # None before the first round
    merged: Merged | None = None

    @classmethod
    def first(cls, rows: np.ndarray, sizes: np.ndarray, usual_photons: float) -> "EmcState":
        fits = np.zeros(len(rows), FIT)
        fits[ALIGNMENT][:, SIZE] = sizes
        return cls(rows, fits, Population(_FIRST_SPREADS, _FIRST_DROPLET_FRACTION, np.inf, usual_photons))

    @property
    def kinds(self) -> np.ndarray:
        return kinds_of(self.fits, self.population)

    @property
    def is_single(self) -> np.ndarray:
        return self.kinds == "single"


def _population(fits: np.ndarray, earlier: Population) -> Population:
    weights = fits["weight"] + 1e-9
    squares = np.average(fits[ALIGNMENT] ** 2 + fits["variances"], axis=0, weights=weights)
    for pair in (SHIFT, STRETCH):
        squares[pair] = squares[pair].mean()
    spreads = np.clip(np.sqrt(squares), _LEAST_SPREADS, _LARGEST_SPREADS)
    others = fits["mismatch"][kinds_of(fits, earlier) != "round"]
    most_mismatch = max(_MISMATCH_FACTOR * np.median(others), MERGE_LIMITS.mismatch) if len(others) else np.inf
    return Population(
        spreads, float(np.clip(fits["droplet"].mean(), *_DROPLET_FRACTIONS)), most_mismatch, earlier.usual_photons
    )


def _with_signal_restored(merged: Merged, fits: np.ndarray, setup: Setup) -> Merged:
    """Regress the smooth background on the fluence, and return to the signal the part that grows with it."""
    fits = fits[fits["weight"] > fits["weight"].max() / 10]
    if len(fits) < _FEWEST_FOR_REGRESSION:
        return merged
    shapes = setup.round_backgrounds(ring_radii(len(merged.photons)))
    fluences, backgrounds = fits["fluence"], fits["round_shares"][:, : len(shapes)] @ shapes
    variance = fluences.var() + (_FLUENCE_ERROR * fluences.mean()) ** 2
    coefficients = (fluences - fluences.mean()) @ backgrounds / (len(fits) * variance)
    signal = np.maximum(coefficients, 0)[:, None] * merged.exposures
    return merged._replace(backgrounds=np.maximum(merged.backgrounds - signal, 0))


def amplitudes_of(model: Model, magnitudes: np.ndarray) -> np.ndarray:
    """Return a model's amplitudes, by each of these qR and by bin."""
    return model.amplitude(magnitudes[..., None, None] * bin_directions())


@dataclass(frozen=True, eq=False)
class Rounds:
    setup: Setup
    basis: Basis
    initial_model: Model  # with a circumradius of 1
    read: Callable[[np.ndarray], np.ndarray]  # the frames in some rows of the journal
    mapped: Mapper
    base: np.ndarray | None = None  # the weights of a density to which the rounds only add
    # By ring and bin, over F(0)²: what an inclusion's 60 placements add to the intensity of their mean.
    incoherent: np.ndarray | None = None

    def _incoherent(self, density: Density, rings: int) -> np.ndarray | float:
        if self.incoherent is None:
            return 0.0
        return self.basis.total(density.weights) ** 2 * self.incoherent[:rings]

    def intensity(self, source: Density | Model, max_qr: float) -> np.ndarray:
        """Return the intensity of a density or a model, by ring and bin."""
        rings = rings_within(max_qr)
        if isinstance(source, Density):
            is_chiral = len(source.weights) > len(self.basis.keys)
            coherent = replace(self.basis, has_odd_orders=is_chiral).intensity(source, rings)
            return coherent + self._incoherent(source, rings)
        return (abs(amplitudes_of(source, node_radii(rings, self.setup.blur))) ** 2).mean(axis=1)

    def batches(self, state: EmcState) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of frames of like brightness, with their alignments."""
        for batch in np.array_split(np.arange(len(state.rows)), -(-len(state.rows) // _FRAMES_A_TASK)):
            yield self.read(state.rows[batch]), state.fits[ALIGNMENT][batch]

    def merged(self, state: EmcState, task: Merging) -> EmcState:
        parts: list[np.ndarray] = []
        merged = None
        for batch_fits, batch_merged in self.mapped(task, self.batches(state)):
            parts.append(batch_fits)
            merged = batch_merged if merged is None else merged.plus(batch_merged)
        assert merged is not None
        fits = np.concatenate(parts)
        if self.setup.background == "smooth":
            merged = _with_signal_restored(merged, fits, self.setup)
        return replace(state, fits=fits, population=_population(fits, state.population), merged=merged)

    def problem(self, state: EmcState, max_qr: float) -> phasing.Problem:
        assert state.merged is not None and state.density is not None
        merged = Merged(*(values[: rings_within(max_qr)] for values in state.merged))
        incoherent = self._incoherent(state.density, rings_within(max_qr)) * merged.exposures
        merged = merged._replace(backgrounds=merged.backgrounds + incoherent)
        ring_error = max(2 * poisson.MODEL_ERROR / np.sqrt(max(state.is_single.sum(), 1)), _LEAST_RING_ERROR)
        _, scales, blur = state.density
        mean = np.zeros((len(scales), len(self.basis.radii))) if self.base is None else self.base
        return phasing.Problem(self.basis, merged, scales, blur, ring_error, mean)

    def initial_density(self) -> Density:
        """Project the initial model onto the basis."""
        basis, radii = self.basis, ring_radii(rings_within(self.basis.limit))
        spectra = np.linalg.lstsq(basis.harmonics.T, amplitudes_of(self.initial_model, radii).real.T)[0]
        precisions = (1 + radii**2) / _PROJECTION_ERROR
        weights = []
        colourings = basis.colouring(basis.first_scales(), basis.limit)
        for spectrum, transforms, colouring in zip(spectra, basis.transforms(radii).swapaxes(0, 1), colourings):
            design = precisions[:, None] * transforms @ colouring
            unknowns = np.linalg.solve(design.T @ design + np.eye(len(colouring)), design.T @ (precisions * spectrum))
            weights.append(colouring @ unknowns)
        # An initial model that is far from round suggests that the other harmonics may be as strong as the round one.
        sizes = np.linalg.norm(weights, axis=1)
        scales = np.maximum(basis.first_scales(), basis.first_scales()[0] * sizes / sizes[0])
        return Density(np.array(weights), scales, self.setup.blur)

    def phased(self, state: EmcState, max_qr: float, rng: np.random.Generator) -> phasing.Solution:
        radii = ring_radii(rings_within(max_qr))
        assert state.density is not None
        (amplitudes,) = self.basis.parts(self.basis.spectrum(state.density, radii))
        return phasing.phased(self.problem(state, max_qr), amplitudes, self.setup.blur, rng)

    def with_odd_orders(self, state: EmcState, max_qr: float, rng: np.random.Generator) -> phasing.Solution:
        assert state.density is not None
        return phasing.with_odd_orders(self.problem(state, max_qr), state.density, self.setup.blur, rng)

    def aligned(
        self, state: EmcState, source: Density | Model, max_qr: float, tempered_std: float = np.inf
    ) -> EmcState:
        """Run a round that aligns and merges the frames, but leaves the model unchanged."""
        return self.merged(
            state, Merging(self.setup, self.intensity(source, max_qr), state.population, max_qr, tempered_std)
        )

    def advanced(
        self, state: EmcState, max_qr: float, next_max_qr: float, tempered_std: float, rng: np.random.Generator
    ) -> EmcState:
        """Run a whole round, after which the model reaches `next_max_qr`."""
        assert state.density is not None
        task = Merging(self.setup, self.intensity(state.density, max_qr), state.population, next_max_qr, tempered_std)
        state = self.merged(state, task)
        return replace(state, density=self.phased(state, next_max_qr, rng).density)
