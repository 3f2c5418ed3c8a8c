"""The outlines of models, whatever their density: a shell's walls, and the regions where a genome displaces solvent."""

import itertools
import math
from dataclasses import replace
from functools import cache, singledispatch
from typing import NamedTuple

import numpy as np

from ...core import geometry
from ..assemblies.capsids import Capsid
from ..assemblies.clusters import Cluster
from ..base import Model, described
from ..combined import Placed, Sum
from ..composite import Modulation
from ..primitives.blobs import Ellipsoid, Gaussian, HermiteGaussian, Point, Sphere
from ..primitives.bodies import Ball, Faceted, Rounded, UnitGaussian, solid
from ..primitives.enclosed import Enclosed
from ..primitives.harmonic import Perturbation, Zernike, ZernikeCoreShell
from ..rough import Rough
from ..solids.meshes import Mesh
from ..solids.polyhedron import Polyhedron
from ..solids.shells import Icosahedron, Multilayer, Shell

_TOUCHING = 1e-9  # of a size; surfaces that are this close do not overlap
_SHARPEST = 1e3  # an edge's length over the solid's thickness beside it
_SURFACE_STEPS = 18  # along an edge; a round surface then bulges by under 1e-3 of its radius between the points


class Surface(NamedTuple):
    """The surface of a centred icosahedron."""

    radius: float
    sphericity: float = 0.0
    roughness: float = 0.0

    @property
    def inradius(self) -> float:
        return self.radius * (self.sphericity + (1 - self.sphericity) * geometry.INRADIUS)

    def is_within(self, other: "Surface") -> bool:
        """Return whether this surface lies inside the other. The radii at a vertex and a face's centre decide that."""
        return self.radius <= other.radius * (1 + _TOUCHING) and self.inradius <= other.inradius * (1 + _TOUCHING)

    def solid(self) -> Model:
        return solid(self.radius, self.sphericity).roughened(self.roughness)

    def resized(self, factor: float) -> "Surface":
        return Surface(self.radius * factor, self.sphericity, self.roughness * factor)

    def roughened(self, roughness: float) -> "Surface":
        return self._replace(roughness=math.hypot(self.roughness, roughness))


class Wall(NamedTuple):
    inner: Surface
    outer: Surface
    is_contrast: bool = False  # the medium has been subtracted already

    @classmethod
    def between(cls, inner: float, outer: float, sphericity: float) -> "Wall":
        return cls(Surface(inner, sphericity), Surface(outer, sphericity))

    def resized(self, factor: float) -> "Wall":
        return Wall(self.inner.resized(factor), self.outer.resized(factor), self.is_contrast)

    def roughened(self, roughness: float) -> "Wall":
        return Wall(self.inner.roughened(roughness), self.outer.roughened(roughness), self.is_contrast)


@singledispatch
def walls(model: Model) -> list[Wall | None]:
    """List the model's centred shells, with a None for each other part."""
    match model:
        case Icosahedron():
            return [Wall.between(0.0, model.radius, model.sphericity)]
        case Shell():
            return [Wall.between(model.inner, model.outer, model.sphericity)]
        case Multilayer():
            layers = zip([0.0, *model.radii], model.radii, model.densities)
            return [
                Wall.between(inner, outer, model.sphericity) for inner, outer, density in layers if density and outer
            ]
        case Modulation():
            return walls(model.base)
        case Sum():
            return [wall for _, part in model.terms for wall in walls(part)]
        case Placed() if model.is_only_resized:
            return [wall and wall.resized(model.size) for wall in walls(model.base)]
        case Rough():
            return [wall and wall.roughened(model.roughness) for wall in walls(model.base)]
    return [None]


def _hollow(wall: Wall) -> Model:
    return wall.outer.solid() - wall.inner.solid() if wall.inner.radius else wall.outer.solid()


def regions(genome: Model) -> list[Model]:
    """List models of density 1 where the genome displaces solvent. A Gaussian does so in proportion to its envelope."""
    match genome:
        case Icosahedron() | Shell() | Multilayer():
            return [_hollow(wall) for wall in walls(genome) if wall]
        case Sphere() | Zernike():
            return [Ball().resized(genome.radius)]
        case ZernikeCoreShell():
            return [Ball().resized(genome.shell_radius)]
        case Gaussian() | HermiteGaussian():
            return [UnitGaussian().resized(genome.radius)]
        case Polyhedron():
            return [genome.outline()]
        case Ellipsoid() | Mesh():
            return [replace(genome, density=1)]
        case Point():
            return [0 * Point()]
        case Perturbation():  # it only changes the density of what is there
            return [0 * Ball().resized(genome.extent)]
        case Modulation():
            return regions(genome.base)
        case Placed() | Rough():
            return [replace(genome, base=region) for region in regions(genome.base)]
        case Sum():
            return list(dict.fromkeys(region for _, part in genome.terms for region in regions(part)))
        case Capsid():
            return regions(genome._built)
        case Cluster():
            return regions(genome._copies)
    raise ValueError(f"{described(genome)} has no outline, so it cannot be a genome; add it to the virus with +")


@cache
def _directions() -> np.ndarray:
    """Return a grid on each face of the icosahedron, which includes vertices, edge middles and face centres."""
    steps = [(i, j, _SURFACE_STEPS - i - j) for i in range(_SURFACE_STEPS + 1) for j in range(_SURFACE_STEPS + 1 - i)]
    return geometry.normalised((np.array(steps) @ geometry.VERTICES[geometry.FACES]).reshape(-1, 3))


def surface_points(region: Model, factor: float = 1 - _TOUCHING) -> np.ndarray:
    """Sample points just inside a region's boundary, with its corners. For a Gaussian, only the centre is returned."""
    match region:
        case Faceted() | Rounded() | Ball():
            sphericity = region.sphericity if isinstance(region, Rounded) else float(isinstance(region, Ball))
            return factor * _directions() * geometry.surface_radius(_directions(), sphericity)[:, None]
        case Ellipsoid():
            return factor * _directions() * region.semi_axes
        case Enclosed():
            return _polyhedron_surface_points(region, factor)
        case Mesh():
            return surface_points(region._built, factor)
        case Placed():
            return surface_points(region.base, factor) @ (region.size * region.matrix.T) + region.shift
        case Sum():
            return np.vstack(
                [surface_points(part, factor if weight >= 0 else 1 / factor) for weight, part in region.terms]
            )
    return np.zeros((1, 3))


def _polyhedron_surface_points(body: Enclosed, factor: float) -> np.ndarray:
    """Sample a grid on each triangle, which is coarser the more triangles there are."""
    corners = body.boundary.corners
    count = max(int(_SURFACE_STEPS * (len(geometry.FACES) / len(corners)) ** 0.5), 1)
    barycentric = np.array([(i, j, count - i - j) for i in range(count + 1) for j in range(count + 1 - i)]) / count
    normals = geometry.normalised(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    # Drawn away from the triangle's sides by more than they sink, so that they stay within a sharp edge.
    barycentric += _SHARPEST * abs(1 - factor) * (1 / 3 - barycentric)
    return (barycentric @ corners - (1 - factor) * body.extent * normals[:, None]).reshape(-1, 3)


def fits_within(region: Model, cavity: Surface) -> bool:
    if region.extent <= cavity.inradius:
        return True
    return bool(solid(cavity.radius, cavity.sphericity).density_at(surface_points(region)).all())


def _bounding_ball(region: Model) -> tuple[np.ndarray, float]:
    if not isinstance(region, Placed):
        return np.zeros(3), region.extent
    centre, radius = _bounding_ball(region.base)
    return region.size * region.matrix @ centre + region.shift, region.size * radius


def _is_empty(region: Model) -> bool:
    if isinstance(region, Placed):
        return _is_empty(region.base)
    return isinstance(region, Sum) and not any(weight for weight, _ in region.terms)


def overlap(parts: list[Model]) -> bool:
    """Return whether any two regions share some space."""
    solids = [region for region in parts if not _is_empty(region)]
    if len(solids) < 2:
        return False
    centres, radii = map(np.array, zip(*map(_bounding_ball, solids)))
    for region, centre, radius in zip(solids, centres, radii):
        is_near = geometry.lengths(centres - centre) < radii + radius
        others = [other for other in itertools.compress(solids, is_near) if other is not region]
        points = surface_points(region) if others else None
        if any((other.density_at(points) >= 1).any() for other in others):  # type: ignore[arg-type]
            return True
    return False
