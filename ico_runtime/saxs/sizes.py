"""The numbers that a paper gives for a particle in solution: Rg, I(0), the largest dimension and the volume."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..models.base import Model
from ..models.combined import hash_key
from ..models.rules.dimensions import dimensions
from ..models.rules.distances import Particles, guinier
from .propagation import propagated
from .result import CurveFit

NAMES = ("gyration_radius", "forward_intensity", "largest_dimension", "volume")

Kind = Callable[[Mapping[str, float]], Particles]  # from a fit's values


class Sizes:
    """Measures particles. It caches the dimensions, since most steps of a derivative keep the shape."""

    def __init__(self, distribution: str) -> None:
        self._distribution = distribution
        self._dimensions: dict[Hashable, tuple[Model, tuple[float, float]]] = {}  # the model keeps its key alive

    def __call__(self, particles: Particles, scale: float, width: float) -> np.ndarray:
        """Return Rg and I(0) of the whole distribution, and the dimensions of the particle with the mean parameters."""
        key = hash_key(particles.model)
        if key not in self._dimensions:
            self._dimensions[key] = particles.model, dimensions(particles.model)
        forward, radius = guinier(particles, width, self._distribution)
        return np.array([radius, scale * forward, *self._dimensions[key][1]])


def with_sizes(fit: CurveFit, kinds: Mapping[str, Kind], width: float, distribution: str) -> CurveFit:
    """Add the sizes of each kind of particle to a fit, with their errors. A kind's key is the name of its scale."""
    measure, found = Sizes(distribution), {}

    def of_kind(scale: str, values: Mapping[str, float]) -> np.ndarray:
        return measure(kinds[scale](values), values[scale], values.get("polydispersity", width))

    for scale in kinds:
        for name, estimate in zip(NAMES, propagated(fit, partial(of_kind, scale))):
            if np.isfinite(estimate.value):
                found[scale.removesuffix("scale") + name] = estimate
    return replace(fit, sizes=found)
