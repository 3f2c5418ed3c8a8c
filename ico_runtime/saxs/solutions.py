"""The particles that a particle file puts in a solution, with their spreads.

A spread is the relative standard deviation of one parameter among the particles. Polydispersity is that of the size.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files.particles import Particle
from ..models.rules import distances
from ..models.rules.populations import ModelFamily, Population
from ..models.rules.solution import MeanIntensity
from ..models.rules.spreads import SPREAD, warn_of_spreads
from ..numerics.averaging import size_rule
from .sizes import NAMES, Sizes

_DISTANCES = 501  # in a table of p(r)
_NEGLIGIBLE = 2e-4  # of the peak of p(r), and so just above its accuracy
_MARGIN = 1.1  # the table goes on by this factor past where p(r) has faded


class Solution:
    """The kinds of particle in a solution. Values are named as in a fit, and any that is missing is the file's."""

    def __init__(self, particle: Particle, distribution: str) -> None:
        self.particle, self.distribution = particle, distribution
        self._families = [ModelFamily(build) for build in (particle.build, *particle.others.values())]

    def _of_particle(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: values.get(name, value) for name, value in (self.particle.start | self.particle.fixed).items()}

    def particles(self, values: Mapping[str, float]) -> list[MeanIntensity | Population]:
        """Return the file's first kind of particle, and then the others."""
        widths = {name: values.get(name + SPREAD, width) for name, width in self.particle.spreads.items()}
        return [family.particles(self._of_particle(values), widths, self.distribution) for family in self._families]

    def _weighted(self, values: Mapping[str, float]) -> list[tuple[str, float, MeanIntensity | Population]]:
        """List each kind with the prefix of its names, and with the factor on its intensity."""
        scale = values.get("scale", 1.0)
        weights = {f"{name}.": values.get(f"{name}.scale", scale * n) for name, n in self.particle.amounts.items()}
        return list(zip(["", *weights], [scale, *weights.values()], self.particles(values)))

    def _width(self, values: Mapping[str, float]) -> float:
        return values.get("polydispersity", self.particle.polydispersity)

    def intensity(self, q: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """Return the intensity at |q|. With a scale of 1, it is for one particle and the others that go with it."""
        _, weights, kinds = zip(*self._weighted(values))
        curves = [kind.polydisperse(q, self._width(values), self.distribution) for kind in kinds]
        warn_of_spreads(list(kinds))
        return np.array(weights) @ curves

    def sizes(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return Rg, I(0), the largest dimension and the volume of each kind."""
        measure = Sizes(self.distribution)
        return {
            prefix + name: value
            for prefix, weight, kind in self._weighted(values)
            for name, value in zip(NAMES, measure(kind, weight, self._width(values)).tolist())
            if np.isfinite(value)
        }

    def pair_distributions(self, values: Mapping[str, float]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return distances up to where p(r) has faded, and p(r) of each kind. Its integral is that kind's I(0)."""
        kinds, width = self._weighted(values), self._width(values)
        series = [distances.pair_distribution(kind, width, self.distribution) for _, _, kind in kinds]

        def columns(r: np.ndarray) -> dict[str, np.ndarray]:
            return {f"{prefix}p": weight * function(r) for (prefix, weight, _), function in zip(kinds, series)}

        diameter = max(1 / kind.period for _, _, kind in kinds)
        r = np.linspace(0, diameter * distances.largest_factor(width, self.distribution), _DISTANCES)
        magnitudes = abs(np.array(list(columns(r).values())))
        is_significant = (magnitudes >= _NEGLIGIBLE * magnitudes.max(axis=1, keepdims=True)).any(axis=0)
        r = np.linspace(0, min(_MARGIN * r[is_significant][-1], r[-1]), _DISTANCES)
        return r, columns(r)

    def mean_daltons(self, index: int, values: Mapping[str, float]) -> float | None:
        """Return one kind's dry mass, averaged over the spreads. Return None unless all its densities are materials."""
        of_particle = self._of_particle(values)
        if self.particle.masses(**of_particle) is None:
            return None

        def mass(changes: dict[str, float]) -> float:
            masses: Any = self.particle.masses(**of_particle | changes)
            return masses[index] if masses else 0.0

        return self.particles(values)[index].mean_of(mass, power=3)

    def mean_radius(self, values: Mapping[str, float], power: int) -> float:
        """Average a power of the radius of the sphere that just holds the first kind of particle."""
        of_particle = self._of_particle(values)

        def raised(changes: dict[str, float]) -> float:
            return MeanIntensity(self.particle.build(**of_particle | changes)).model.extent ** power

        factors, fractions = size_rule(self._width(values), self.distribution, 0)
        return float(self.particles(values)[0].mean_of(raised, power) * fractions @ factors**power)
