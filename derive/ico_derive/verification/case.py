"""A shape at one setting of its parameters, with the tolerances that hold there."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..shapes.shape import Shape
from ..shapes.shape_file import BUILT_IN, built_in
from .particle import Particle
from .points import LARGEST_Q_RADIUS, Target, regions_of, targets_of
from .setting import Setting

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Case:
    shape: Shape
    values: Mapping[str, float]
    setting: Setting
    modules: Mapping[str, Any]  # by backend; all but C, which has no polynomials
    every: Mapping[str, Any]  # the same, with the C code too
    compiled_modulations: Mapping[str, Any]  # the C code of each, by its name

    @cached_property
    def particle(self) -> Particle:
        return Particle(self.shape.parts, tuple(self.values.values()))

    @property
    def radius(self) -> float:
        return self.particle.radius

    @property
    def scale(self) -> float:
        """The magnitude that errors are measured against. Where nothing is left of the particle, F must be 0."""
        return self.particle.magnitude or 1e-300

    @cached_property
    def targets(self) -> list[Target]:
        return targets_of(self.particle)

    @property
    def tetrahedron_count(self) -> int:
        """The number of tetrahedra, to which the oracle's work is proportional."""
        return sum(part.work for part in self.particle.parts)

    def regions(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {name: sample.q for name, sample in regions_of(self.targets, count, rng).items()}

    @cached_property
    def _thinness(self) -> float:
        widths = (np.linalg.norm(np.array(target.frame.matrix, dtype=float), -2) for target in self.targets)
        return max(self.radius / min(widths), 1)

    @cached_property
    def wavenumber(self) -> float:
        """The largest wavenumber in the parts' densities. Its rounding error shows even near the wave's peak."""
        return max(float(np.linalg.norm(target.wavevectors, axis=1).max()) for target in self.targets)

    def tolerance(self, q: np.ndarray) -> np.ndarray:
        """Return the tolerance at each q. Past |q|·radius = 50, rounded phases show in a thin or distant solid."""
        of_q = np.clip(np.hypot.reduce(abs(q), axis=1) * self.radius / LARGEST_Q_RADIUS, 1, self._thinness)
        return _TOLERANCE * np.maximum(of_q, self.wavenumber * self.radius / LARGEST_Q_RADIUS)

    def value_tolerance(self, q: np.ndarray) -> np.ndarray:
        """Return the tolerance of F itself, which is stricter for the built-in shapes."""
        name, size = self.shape.name, np.hypot.reduce(q, axis=1)
        if name not in BUILT_IN or self.shape.parts != built_in(name).parts:
            return self.tolerance(q)
        if name == "tetrahedron":
            return np.full(len(q), 1e-14)
        return np.where(size <= LARGEST_Q_RADIUS, np.minimum(5e-15, 5e-14 / (1 + 2 * np.pi * size)), 5e-15)

    def wave_tolerance(self, q: np.ndarray, wavenumber: float) -> np.ndarray:
        """Return the tolerance under a modulation, whose wave counts as a density's does."""
        return np.maximum(self.tolerance(q), _TOLERANCE * wavenumber * self.radius / LARGEST_Q_RADIUS)
