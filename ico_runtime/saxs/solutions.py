"""The particles that a particle file puts in a solution, with their spreads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files.particles import Particle
from ..models.rules.populations import Family, Population
from ..models.rules.solution import MeanIntensity
from ..models.rules.spreads import SPREAD, warn_of_spreads


class Solution:
    """It keeps its tables. Values are named as a fit names them, and any that is missing is the file's."""

    def __init__(self, particle: Particle, distribution: str) -> None:
        self.particle, self.distribution = particle, distribution
        self._families = [Family(build) for build in (particle.build, *particle.others.values())]

    def _of_particle(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: values.get(name, value) for name, value in (self.particle.start | self.particle.fixed).items()}

    def particles(self, values: Mapping[str, float]) -> list[MeanIntensity | Population]:
        """The file's first kind of particle, and then the others."""
        widths = {name: values.get(name + SPREAD, width) for name, width in self.particle.spreads.items()}
        return [family.particles(self._of_particle(values), widths, self.distribution) for family in self._families]

    def intensity(self, q: np.ndarray, polydispersity: float) -> np.ndarray:
        """At |q|, for one of the first kind of particle and the others that go with it."""
        kinds = self.particles({})
        curves = [kind.polydisperse(q, polydispersity, self.distribution) for kind in kinds]
        warn_of_spreads(kinds)
        return np.array([1, *self.particle.amounts.values()]) @ curves

    def mean_daltons(self, index: int, values: Mapping[str, float]) -> float | None:
        """The dry mass of one kind of particle, as a mean over the spreads. None unless it is all of materials."""
        of_particle = self._of_particle(values)
        if self.particle.masses(**of_particle) is None:
            return None

        def mass(changes: dict[str, float]) -> float:
            masses: Any = self.particle.masses(**of_particle | changes)
            return masses[index] if masses else 0.0

        return self.particles(values)[index].mean_mass(mass)
