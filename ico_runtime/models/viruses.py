"""A whole virus (paper 3.7), and a particle with one distinguished vertex (4.6)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ico_generated import constants

from .. import checks, geometry
from ..numerics.quadrature import sphere_rule
from .base import Model, Walls, checked_model
from .bodies import solid
from .composite import Composite


@dataclass(frozen=True)
class Virus(Composite):
    """A shell, the solvent of density `core` inside it, and a genome in that solvent, in contrast to a medium.

    The shell is a Shell or a Multilayer with an empty core, or modulations and sums of these.
    The core solvent also fills any gap between its walls.
    The genome is a Sphere, Icosahedron, Polyhedron, Gaussian or HermiteGaussian, perhaps moved and modulated.
    Both carry their own densities, not contrasts: what they displace is taken off here, once.
    A Gaussian genome displaces solvent in proportion to its envelope.
    """

    shell: Model
    genome: Model | None = None
    core: complex = 0
    medium: complex = 0

    def __post_init__(self) -> None:
        self._finish(
            shell=checked_model("shell", self.shell),
            genome=None if self.genome is None else checked_model("genome", self.genome),
            core=checks.scalar("core", self.core),
            medium=checks.scalar("medium", self.medium),
        )

    def _build(self) -> Model:
        walls = sorted(filter(None, self.shell._walls()))
        if len(walls) < len(self.shell._walls()):
            raise ValueError(
                "shell must be made of centred Shells or Multilayers; turn or move the whole Virus, "
                "and add other parts to it with +, at their contrast"
            )
        inner, _, inner_sphericity = walls[0]
        if not inner and (self.core or self.genome):
            raise ValueError("shell has no cavity for core or genome; a Multilayer needs a first density of 0")
        model = self.shell
        filled = (0.0, 0.0)  # the radius and sphericity that the walls so far reach
        for start, end, sphericity in walls:
            if self.core and start > filled[0]:
                model += self.core * solid(start, sphericity)
                model = model - self.core * solid(*filled) if filled[0] else model
            filled = max(filled, (end, sphericity))
        if self.medium:
            model -= self.medium * solid(*filled)
        if self.genome:
            occupancy = self.genome._occupancy()
            _require_inside(occupancy, inner, inner_sphericity)
            model += self.genome - self.core * occupancy if self.core else self.genome
        return model

    def _walls(self) -> Walls:
        return self.shell._walls()


def _require_inside(occupancy: Model, radius: float, sphericity: float) -> None:
    """Its centre is in the cavity, and it fills no sampled point just outside. A Gaussian's tail may reach out."""
    directions = np.vstack([geometry.NORMALS, geometry.VERTICES, sphere_rule(60)[0]])
    wall = directions * (radius * (1 + 1e-9) * geometry.surface_radius(directions, sphericity))[:, None]
    step = 1e-4 / occupancy.extent
    centre = -np.angle(occupancy.amplitude(step * np.eye(3))) / (2 * np.pi * step)
    if (occupancy.density_at(wall) == 1).any() or not solid(radius, sphericity).density_at(centre):
        reach = radius * float(geometry.surface_radius(geometry.NORMALS[0], sphericity))
        raise ValueError(f"genome does not fit inside the shell, whose inner faces are {reach:.4g} from the centre")


@dataclass(frozen=True)
class DistinguishedVertex(Composite):
    """A particle plus a feature, such as a portal or spike, at `distance` along one vertex (0 is +z).

    The feature's own z axis points outwards. Give it a negative density to make a pocket.
    """

    base: Model
    feature: Model
    distance: float
    vertex: int = 0

    def __post_init__(self) -> None:
        self._finish(
            base=checked_model("base", self.base),
            feature=checked_model("feature", self.feature),
            distance=checks.real("distance", self.distance, 0),
            vertex=checks.whole("vertex", self.vertex, 0, 11),
        )

    def _build(self) -> Model:
        feature = self.feature.translated([0, 0, self.distance])
        if self.vertex:
            carrying = constants.R60[np.argmax(constants.R60[:, :, 2] @ geometry.VERTICES[self.vertex] > 0.9)]
            feature = feature.rotated(Rotation.from_matrix(carrying))
        return self.base + feature

    def _walls(self) -> Walls:
        return [*self.base._walls(), None]
