"""The rounds of merging and phasing, for one set of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.base import Model
from ...runs.workers import Mapper
from . import phasing
from .density import Basis, Density, node_radii
from .merging import FIT, Merged, Merging, Population, is_misfit
from .rings import SHIFT, SIZE, STRETCH, Setup, ring_radii, rings_within
from .zone import bin_directions

_BATCH = 100  # frames; the templates of a round cost as much as 30 do
_FIRST_SPREADS = np.array([0.03, 0.03, 0.03, 0.005, 0.005])
_LEAST_SPREADS = np.array([0.005, 0.004, 0.004, 0.003, 0.003])
_LARGEST_SPREADS = np.array([0.1, 0.1, 0.1, 0.05, 0.05])
_FIRST_DROPLET_SHARE, _DROPLET_SHARES = 0.1, (0.01, 0.9)
_LEAST_MISMATCH, _MISMATCH_FACTOR = 0.2, 2.0  # a frame that is off by more, and by this times the median, is left out
_FEWEST_FOR_A_SLOPE = 14  # frames; with fewer, its noise does more harm than the background
_FLUENCE_ERROR = 0.05  # relative; fluences that differ by less cannot tell the signal from the background
_PROJECTION_ERROR = 1e-3  # of the envelope of F
_RING_PHOTONS, _RING_PHOTONS_A_FRAME = 3e4, 500  # a ring's systematic error is 0.6%, or 4% in each frame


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
    def is_single(self) -> np.ndarray:
        return ~is_misfit(self.fits, self.population) & (self.fits["droplet"] < 0.5)


def _population(fits: np.ndarray, earlier: Population) -> Population:
    weights = fits["weight"] + 1e-9
    squares = np.average(fits["placement"] ** 2 + fits["variances"], axis=0, weights=weights)
    for pair in (SHIFT, STRETCH):
        squares[pair] = squares[pair].mean()
    spreads = np.clip(np.sqrt(squares), _LEAST_SPREADS, _LARGEST_SPREADS)
    others = fits["mismatch"][fits["droplet"] < 0.5]
    most_mismatch = max(_MISMATCH_FACTOR * np.median(others), _LEAST_MISMATCH) if len(others) else np.inf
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

    def intensity(self, source: Density | Model, reach: float) -> np.ndarray:
        """By ring and bin."""
        rings = rings_within(reach)
        if isinstance(source, Density):
            is_chiral = len(source.weights) > len(self.basis.keys)
            return replace(self.basis, has_odd_orders=is_chiral).intensity(source, rings)
        return (abs(amplitudes_of(source, node_radii(rings, self.setup.blur))) ** 2).mean(axis=1)

    def batches(self, stage: Stage) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Frames of like brightness, with their placements."""
        for batch in np.array_split(np.arange(len(stage.rows)), -(-len(stage.rows) // _BATCH)):
            yield self.read(stage.rows[batch]), stage.fits["placement"][batch]

    def merged(self, stage: Stage, task: Merging) -> Stage:
        parts: list[np.ndarray] = []
        merged = None
        for own_fits, own_merged in self.mapped(task, self.batches(stage)):
            parts.append(own_fits)
            merged = own_merged if merged is None else merged.plus(own_merged)
        assert merged is not None
        fits = np.concatenate(parts)
        if self.setup.background == "smooth":
            merged = _with_signal_restored(merged, fits, self.setup)
        return replace(stage, fits=fits, population=_population(fits, stage.population), merged=merged)

    def problem(self, stage: Stage, reach: float) -> phasing.Problem:
        assert stage.merged is not None and stage.density is not None
        merged = Merged(*(values[: rings_within(reach)] for values in stage.merged))
        ring_photons = min(_RING_PHOTONS, _RING_PHOTONS_A_FRAME * max(stage.is_single.sum(), 1))
        _, scales, blur = stage.density
        mean = np.zeros((len(scales), len(self.basis.radii))) if self.base is None else self.base
        return phasing.Problem(self.basis, merged, scales, blur, ring_photons, mean)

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

    def phased(self, stage: Stage, reach: float, rng: np.random.Generator) -> phasing.Solution:
        radii = ring_radii(rings_within(reach))
        assert stage.density is not None
        (amplitudes,) = self.basis.parts(self.basis.spectrum(stage.density, radii))
        return phasing.phased(self.problem(stage, reach), amplitudes, self.setup.blur, rng)

    def with_odd_orders(self, stage: Stage, reach: float, rng: np.random.Generator) -> phasing.Solution:
        assert stage.density is not None
        return phasing.with_odd_orders(self.problem(stage, reach), stage.density, self.setup.blur, rng)

    def placed(self, stage: Stage, source: Density | Model, reach: float, contrast: float = np.inf) -> Stage:
        """A round that leaves the model as it is."""
        return self.merged(stage, Merging(self.setup, self.intensity(source, reach), stage.population, reach, contrast))

    def advanced(
        self, stage: Stage, reach: float, next_reach: float, contrast: float, rng: np.random.Generator
    ) -> Stage:
        """A whole round, after which the model reaches `next_reach`."""
        assert stage.density is not None
        task = Merging(self.setup, self.intensity(stage.density, reach), stage.population, next_reach, contrast)
        stage = self.merged(stage, task)
        return replace(stage, density=self.phased(stage, next_reach, rng).density)
