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


def sizes(particles: Particles, scale: float, width: float, distribution: str) -> dict[str, float]:
    """Give Rg and I(0) of the whole distribution, and the dimensions of the particle with the mean parameters."""
    forward, radius = guinier(particles, width, distribution)
    found = dict(zip(NAMES, (radius, scale * forward, *dimensions(particles.model))))
    return {name: float(value) for name, value in found.items() if np.isfinite(value)}


def with_sizes(fit: CurveFit, kinds: Mapping[str, Kind], width: float, distribution: str) -> CurveFit:
    """Add those numbers with their errors, for each kind of particle. The kinds go by the names of their scales."""

    def of_curve(scale: str, values: Mapping[str, float]) -> np.ndarray:
        forward, radius = guinier(kinds[scale](values), values.get("polydispersity", width), distribution)
        return np.array([radius, values[scale] * forward])

    def of_shape(scale: str, values: Mapping[str, float]) -> np.ndarray:
        model = kinds[scale](values).model
        if hash_key(model) not in measured:  # most steps leave the shape as it is
            measured[hash_key(model)] = model, np.array(dimensions(model))
        return measured[hash_key(model)][1]

    measured: dict[Hashable, tuple[Model, np.ndarray]] = {}
    found = {}
    for scale in kinds:
        from_curve = propagated(fit, partial(of_curve, scale))
        for name, estimate in zip(NAMES, from_curve + propagated(fit, partial(of_shape, scale))):
            if np.isfinite(estimate.value):
                found[scale.removesuffix("scale") + name] = estimate
    return replace(fit, sizes=found)
