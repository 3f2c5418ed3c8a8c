"""Solid icosahedra, shells and multi-layer shells (paper 3.1 to 3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ico_common.text import in_full

from ...core import checks
from ..base import Model
from ..combined import Sum
from ..composite import Composite
from ..primitives.bodies import solid


def _layers(radii: Sequence[float], densities: Sequence[Any], sphericity: float) -> Model:
    """Build concentric layers as a sum of solids, each weighted by the step in density across its surface."""
    steps = [inside - outside for inside, outside in zip(densities, [*densities[1:], 0])]
    return Sum(tuple((step, solid(radius, sphericity)) for radius, step in zip(radii, steps) if radius))


@dataclass(frozen=True)
class Icosahedron(Composite):
    """A uniform solid icosahedron.

    Args:
        radius: The distance from its centre to a vertex.
        density: The density, which may be complex.
        sphericity: Moves the surface from the icosahedron at 0 to the sphere at 1. In between, F is right to 1e-10 of
            the volume, up to q·radius = 60.
    """

    radius: float
    density: complex = 1
    sphericity: float = 0

    def __post_init__(self) -> None:
        self._finish(
            radius=checks.positive("radius", self.radius),
            density=checks.scalar("density", self.density),
            sphericity=checks.real("sphericity", self.sphericity, 0, 1),
        )

    def _build(self) -> Model:
        return _layers([self.radius], [self.density], self.sphericity)


@dataclass(frozen=True)
class Shell(Composite):
    """The uniform region between two concentric icosahedra.

    Args:
        inner: The distance from the centre to a vertex of the cavity.
        outer: The distance from the centre to an outer vertex.
        density: The density, which may be complex.
        sphericity: Moves the surface from the icosahedron at 0 to the sphere at 1.
    """

    inner: float
    outer: float
    density: complex = 1
    sphericity: float = 0

    def __post_init__(self) -> None:
        inner, outer = checks.real("inner", self.inner, 0), checks.positive("outer", self.outer)
        if inner >= outer:
            raise ValueError(f"inner ({in_full(inner)}) must be less than outer ({in_full(outer)})")
        self._finish(
            inner=inner,
            outer=outer,
            density=checks.scalar("density", self.density),
            sphericity=checks.real("sphericity", self.sphericity, 0, 1),
        )

    def _build(self) -> Model:
        return _layers([self.inner, self.outer], [0, self.density], self.sphericity)


@dataclass(frozen=True)
class Multilayer(Composite):
    """Concentric icosahedral layers about a solid core.

    Args:
        radii: The distance from the centre to a vertex, for the core and then for each layer's outside.
        densities: One for each radius. In a `Virus`, a layer of density 0 is empty, and the solvent fills it.
        sphericity: Moves the surface from the icosahedron at 0 to the sphere at 1.
    """

    radii: Sequence[float]
    densities: Sequence[complex]
    sphericity: float = 0

    def __post_init__(self) -> None:
        radii = checks.increasing("radii", self.radii)
        self._finish(
            radii=radii,
            densities=checks.sequence("densities", self.densities, allow_complex=True, size=len(radii)),
            sphericity=checks.real("sphericity", self.sphericity, 0, 1),
        )

    def _build(self) -> Model:
        return _layers(self.radii, self.densities, self.sphericity)
