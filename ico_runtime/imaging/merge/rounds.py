"""The rounds of merging and phasing, for one set of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.base import Model
from ...runs.workers import Mapper
from .. import poisson
from ..classify.verdicts import MERGE_LIMITS
from ..orient.placement import SHIFT, SIZE, STRETCH
from . import phasing
from .density import Basis, Density, node_radii
from .merging import FIT, Merged, Merging, Population, kinds_of
from .rings import Setup, ring_radii, rings_within
from .zone import bin_directions

_FRAMES_A_TASK = 100  # frames; the templates of a round cost as much as 30 do
# The standard deviation over the run of each number of a placement. Each round estimates it within these limits.
_FIRST_SPREADS = np.array([0.03, 0.03, 0.03, 0.005, 0.005])
_LEAST_SPREADS = np.array([0.005, 0.004, 0.004, 0.003, 0.003])
_LARGEST_SPREADS = np.array([0.1, 0.1, 0.1, 0.05, 0.05])
_FIRST_DROPLET_SHARE = 0.1  # only a start; each round estimates it
_DROPLET_SHARES = (0.01, 0.9)  # its limits, so that neither kind of hit is ever ruled out
_MISMATCH_FACTOR = 2.0  # times the median; a frame that is off by less is not left out
_FEWEST_FOR_A_SLOPE = 14  # frames; with fewer, its noise does more harm than the background
_FLUENCE_ERROR = 0.05  # relative; fluences that differ by less cannot tell the signal from the background
_PROJECTION_ERROR = 1e-3  # of the envelope of F
_LEAST_RING_ERROR = 0.0058  # relative; what is systematic in a ring, however many frames there are


@dataclass(frozen=True, eq=False)
class Stage:
    """Where a set of frames stands."""

    rows: np.ndarray  # of its frames in the journal, in order of brightness
    fits: np.ndarray
    population: Population
    density: Density | None = None  # None before the first round
    merged: Merged | None = None

    @classmethod
    def first(cls, rows: np.ndarray, sizes: np.ndarray, usual_photons: float) -> "Stage":
        fits = np.zeros(len(rows), FIT)
        fits["placement"][:, SIZE] = sizes
        return cls(rows, fits, Population(_FIRST_SPREADS, _FIRST_DROPLET_SHARE, np.inf, usual_photons))

    @property
    def kinds(self) -> np.ndarray:
        return kinds_of(self.fits, self.population)

    @property
    def is_single(self) -> np.ndarray:
        return self.kinds == "single"


def _population(fits: np.ndarray, earlier: Population) -> Population:
    weights = fits["weight"] + 1e-9
    squares = np.average(fits["placement"] ** 2 + fits["variances"], axis=0, weights=weights)
    for pair in (SHIFT, STRETCH):
        squares[pair] = squares[pair].mean()
    spreads = np.clip(np.sqrt(squares), _LEAST_SPREADS, _LARGEST_SPREADS)
    others = fits["mismatch"][kinds_of(fits, earlier) != "round"]
    most_mismatch = max(_MISMATCH_FACTOR * np.median(others), MERGE_LIMITS.mismatch) if len(others) else np.inf
    return Population(
        spreads, float(np.clip(fits["droplet"].mean(), *_DROPLET_SHARES)), most_mismatch, earlier.usual_photons
    )


def _with_signal_restored(merged: Merged, fits: np.ndarray, setup: Setup) -> Merged:
    """A smooth background can stand in for the central speckle. What grows with a hit's fluence is the particle's."""
    fits = fits[fits["weight"] > fits["weight"].max() / 10]
    if len(fits) < _FEWEST_FOR_A_SLOPE:
        return merged
    shapes = setup.round_backgrounds(ring_radii(len(merged.photons)))
    fluences, backgrounds = fits["fluence"], fits["round_shares"][:, : len(shapes)] @ shapes
    variance = fluences.var() + (_FLUENCE_ERROR * fluences.mean()) ** 2
    slopes = (fluences - fluences.mean()) @ backgrounds / (len(fits) * variance)
    signal = np.maximum(slopes, 0)[:, None] * merged.exposures
    return merged._replace(backgrounds=np.maximum(merged.backgrounds - signal, 0))


def amplitudes_of(model: Model, magnitudes: np.ndarray) -> np.ndarray:
    """By each of these qR, and by bin."""
    return model.amplitude(magnitudes[..., None, None] * bin_directions())


@dataclass(frozen=True, eq=False)
class Rounds:
    setup: Setup
    basis: Basis
    start: Model  # with a circumradius of 1
    read: Callable[[np.ndarray], np.ndarray]  # the frames in some rows of the journal
    mapped: Mapper
    base: np.ndarray | None = None  # the weights of a density to which the rounds only add
    # By ring and bin, over F(0)²: what a body's 60 placements add to the intensity of their mean.
    incoherent: np.ndarray | None = None

    def _incoherent(self, density: Density, rings: int) -> np.ndarray | float:
        if self.incoherent is None:
            return 0.0
        return self.basis.total(density.weights) ** 2 * self.incoherent[:rings]

    def intensity(self, source: Density | Model, max_qr: float) -> np.ndarray:
        """By ring and bin."""
        rings = rings_within(max_qr)
        if isinstance(source, Density):
            is_chiral = len(source.weights) > len(self.basis.keys)
            coherent = replace(self.basis, has_odd_orders=is_chiral).intensity(source, rings)
            return coherent + self._incoherent(source, rings)
        return (abs(amplitudes_of(source, node_radii(rings, self.setup.blur))) ** 2).mean(axis=1)

    def batches(self, stage: Stage) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Frames of like brightness, with their placements."""
        for batch in np.array_split(np.arange(len(stage.rows)), -(-len(stage.rows) // _FRAMES_A_TASK)):
            yield self.read(stage.rows[batch]), stage.fits["placement"][batch]

    def merged(self, stage: Stage, task: Merging) -> Stage:
        parts: list[np.ndarray] = []
        merged = None
        for batch_fits, batch_merged in self.mapped(task, self.batches(stage)):
            parts.append(batch_fits)
            merged = batch_merged if merged is None else merged.plus(batch_merged)
        assert merged is not None
        fits = np.concatenate(parts)
        if self.setup.background == "smooth":
            merged = _with_signal_restored(merged, fits, self.setup)
        return replace(stage, fits=fits, population=_population(fits, stage.population), merged=merged)

    def problem(self, stage: Stage, max_qr: float) -> phasing.Problem:
        assert stage.merged is not None and stage.density is not None
        merged = Merged(*(values[: rings_within(max_qr)] for values in stage.merged))
        incoherent = self._incoherent(stage.density, rings_within(max_qr)) * merged.exposures
        merged = merged._replace(backgrounds=merged.backgrounds + incoherent)
        ring_error = max(2 * poisson.MODEL_ERROR / np.sqrt(max(stage.is_single.sum(), 1)), _LEAST_RING_ERROR)
        _, scales, blur = stage.density
        mean = np.zeros((len(scales), len(self.basis.radii))) if self.base is None else self.base
        return phasing.Problem(self.basis, merged, scales, blur, ring_error, mean)

    def start_density(self) -> Density:
        """The start, as closely as the basis can follow it."""
        basis, radii = self.basis, ring_radii(rings_within(self.basis.limit))
        spectra = np.linalg.lstsq(basis.harmonics.T, amplitudes_of(self.start, radii).real.T)[0]
        precisions = (1 + radii**2) / _PROJECTION_ERROR
        weights = []
        colourings = basis.colouring(basis.first_scales(), basis.limit)
        for spectrum, transforms, colouring in zip(spectra, basis.transforms(radii).swapaxes(0, 1), colourings):
            design = precisions[:, None] * transforms @ colouring
            unknowns = np.linalg.solve(design.T @ design + np.eye(len(colouring)), design.T @ (precisions * spectrum))
            weights.append(colouring @ unknowns)
        # A start that is far from round tells that the other harmonics may be as strong as the round one.
        sizes = np.linalg.norm(weights, axis=1)
        scales = np.maximum(basis.first_scales(), basis.first_scales()[0] * sizes / sizes[0])
        return Density(np.array(weights), scales, self.setup.blur)

    def phased(self, stage: Stage, max_qr: float, rng: np.random.Generator) -> phasing.Solution:
        radii = ring_radii(rings_within(max_qr))
        assert stage.density is not None
        (amplitudes,) = self.basis.parts(self.basis.spectrum(stage.density, radii))
        return phasing.phased(self.problem(stage, max_qr), amplitudes, self.setup.blur, rng)

    def with_odd_orders(self, stage: Stage, max_qr: float, rng: np.random.Generator) -> phasing.Solution:
        assert stage.density is not None
        return phasing.with_odd_orders(self.problem(stage, max_qr), stage.density, self.setup.blur, rng)

    def placed(self, stage: Stage, source: Density | Model, max_qr: float, contrast: float = np.inf) -> Stage:
        """A round that leaves the model as it is."""
        return self.merged(
            stage, Merging(self.setup, self.intensity(source, max_qr), stage.population, max_qr, contrast)
        )

    def advanced(
        self, stage: Stage, max_qr: float, next_max_qr: float, contrast: float, rng: np.random.Generator
    ) -> Stage:
        """A whole round, after which the model reaches `next_max_qr`."""
        assert stage.density is not None
        task = Merging(self.setup, self.intensity(stage.density, max_qr), stage.population, next_max_qr, contrast)
        stage = self.merged(stage, task)
        return replace(stage, density=self.phased(stage, next_max_qr, rng).density)
