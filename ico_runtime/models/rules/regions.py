"""The regions of space that a model's parts fill, each with its volume and its outermost points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ...core import geometry
from ...numerics.boundaries import Boundary
from ...numerics.quadrature import even_fractions
from ...physics.atoms import displaced_volume
from ..assemblies.clusters import Cluster
from ..assemblies.structures import Structure
from ..base import Model, is_built_in
from ..combined import Placed
from ..composite import Composite, Modulation
from ..primitives.blobs import Ellipsoid, Point
from ..primitives.bodies import GAUSSIAN_RADIUS, Ball, FaceModulated, Faceted, Rounded, UnitGaussian, solid
from ..primitives.enclosed import Enclosed
from ..primitives.harmonic import Perturbation
from ..rough import Rough
from ..solids.compiled_particles import CompiledParticle
from ..solids.pieces import Piece

Density = Callable[[np.ndarray], np.ndarray]

CANCELLED = 1e-9  # of the largest density; what is left where densities cancel
_BALL_VOLUME = 4 * np.pi / 3
_SAMPLES = 1 << 12  # in a region's box, for its overlap with others
_DENSITY_SAMPLES = 1 << 17  # in the box of a model that is known only by its density
_DENSITY_THRESHOLD = 0.1  # of that density's peak; less counts as empty, as the noise of a map does
_PEAK_QUANTILE = 0.999


@cache
def _in_unit_box(count: int) -> np.ndarray:
    return even_fractions(count, 3)


@dataclass(frozen=True, eq=False)
class Solid:
    """A region in local coordinates. It lies within the convex hull of balls about some points."""

    volume: float
    points: np.ndarray
    radius: float  # of those balls
    holds: Density | None = None  # 1 within it; None if it cannot overlap anything, as atoms cannot
    stored_samples: np.ndarray | None = None

    def samples(self) -> np.ndarray:
        """Return points that fill the solid evenly."""
        if self.stored_samples is not None:
            return self.stored_samples
        assert self.holds is not None
        low, high = self.points.min(axis=0) - self.radius, self.points.max(axis=0) + self.radius
        points = low + (high - low) * _in_unit_box(_SAMPLES)
        return points[self.holds(points) != 0]


@dataclass(frozen=True, eq=False)
class Region:
    """A body whose point w lies at matrix·w + shift, with the density `weight` times `profile` of w."""

    body: Solid
    matrix: np.ndarray
    shift: np.ndarray
    weight: Any = 1.0
    profile: Density | None = None

    @property
    def volume(self) -> float:
        return self.body.volume * abs(float(np.linalg.det(self.matrix)))

    def moved(self, matrix: np.ndarray, shift: Any, weight: Any = 1.0) -> "Region":
        return replace(
            self, matrix=matrix @ self.matrix, shift=matrix @ self.shift + shift, weight=weight * self.weight
        )

    def density(self, r: np.ndarray) -> np.ndarray:
        """Return the region's density at these points. It is 0 outside the region."""
        assert self.body.holds is not None
        local_points = np.linalg.solve(self.matrix, (r - self.shift).T).T
        return (self.body.holds(local_points) != 0) * self.filling(local_points)

    def filling(self, local_points: np.ndarray) -> np.ndarray:
        return self.weight * (np.ones(len(local_points)) if self.profile is None else self.profile(local_points))


def _region(body: Solid, weight: Any = 1.0, semi_axes: Any = (1.0, 1.0, 1.0)) -> Region:
    return Region(body, np.diag(np.asarray(semi_axes, float)), np.zeros(3), weight)


_BALL = Solid(_BALL_VOLUME, np.zeros((1, 3)), 1.0, Ball()._envelope)


def _polyhedron(boundary: Boundary) -> Solid:
    volume = abs(np.linalg.det(boundary.corners - boundary.vertices[0]).sum()) / 6
    return Solid(float(volume), boundary.vertices, 0.0, boundary.holds)


@lru_cache(maxsize=64)
def _icosahedron(sphericity: float) -> Solid:
    model = solid(1.0, sphericity)
    # The vertices keep their distance, and the surface lies just outside this hull.
    points = (1 - sphericity) * geometry.VERTICES
    return Solid(float(model.amplitude([0, 0, 0]).real), points, sphericity, model._density)


def _of_piece(piece: Piece) -> Iterator[Region]:
    if piece.faces:
        first = Region(_polyhedron(piece.boundary), np.eye(3), np.zeros(3), profile=piece.filling)
    else:
        matrix = piece.matrix * (GAUSSIAN_RADIUS if piece.primitive == "gaussian" else 1)
        first = Region(_BALL, matrix, piece.shift, profile=lambda w: piece.filling(w @ matrix.T + piece.shift))
    return (first.moved(image, 0) for image in piece.images)


def _of_structure(model: Structure) -> Iterator[Region]:
    """Yield a structure's regions. Atoms fill the volume that they displace, wherever swelling has moved them."""
    atoms, nanometre = model.atoms, model._nanometre
    volumes = np.array([displaced_volume(kind) for kind in atoms.kinds])[atoms.numbers]
    volume = model.scattering.displacement * nanometre**3 * atoms.occupancies @ volumes
    body = Solid(float(volume), model.swelling * nanometre * atoms.outermost, 0.0)
    return (_region(body).moved(rotation, 0) for rotation in atoms.rotations)


def _sampled_regions(model: Model) -> Iterator[Region]:
    """Find where a model is dense by sampling it. That gives lengths and volumes to about 2%."""
    points = model.extent * (2 * _in_unit_box(_DENSITY_SAMPLES) - 1)
    magnitudes = abs(model.density_at(points))
    level = _DENSITY_THRESHOLD * np.quantile(magnitudes, _PEAK_QUANTILE)
    inside = points[magnitudes > level]
    if len(inside):
        volume = (2 * model.extent) ** 3 * len(inside) / len(points)
        body = Solid(volume, inside, 0.0, lambda r: abs(model.density_at(r)) > level, inside[:_SAMPLES])
        yield replace(_region(body), profile=model.density_at)


def _of_part(part: Model) -> Iterator[Region]:
    match part:
        case _ if not is_built_in(part):
            yield from _sampled_regions(part)
        case Placed():
            yield from (region.moved(part.size * part.matrix, part.shift) for region in filled_regions(part.base))
        case Cluster():
            of_unit = filled_regions(part.unit)
            for matrix, positions in part._groups:
                yield from (region.moved(matrix, position) for position in positions for region in of_unit)
        case Rough() | Modulation():
            yield from filled_regions(part.base)
        case Composite():
            yield from filled_regions(part._built)
        case Faceted() | FaceModulated():
            yield _region(_icosahedron(0.0))
        case Rounded():
            yield _region(_icosahedron(part.sphericity))
        case Ball():
            yield _region(_BALL)
        case UnitGaussian():
            yield replace(_region(_BALL, semi_axes=[GAUSSIAN_RADIUS] * 3), profile=partial(_gaussian, part))
        case Ellipsoid():
            yield _region(_BALL, part.density, part.semi_axes)
        case Enclosed():
            yield _region(_polyhedron(part.boundary))
        case CompiledParticle():
            yield from (region for piece in part.pieces for region in _of_piece(piece))
        case Structure():
            yield from _of_structure(part)
        case Point():
            yield _region(Solid(0.0, np.zeros((1, 3)), 0.0), part.weight)
        case _:
            yield from _sampled_regions(part)


def _gaussian(gaussian: UnitGaussian, local_points: np.ndarray) -> np.ndarray:
    return gaussian._envelope(GAUSSIAN_RADIUS * local_points)


def filled_regions(model: Model) -> list[Region]:
    """List the regions of a model's parts. A roughness, a modulation or a perturbation leaves them as they are."""
    addends = list(model._addends)
    addends = [(weight, part) for weight, part in addends if not isinstance(part, Perturbation)] or addends
    largest = max((abs(weight) for weight, _ in addends), default=0)
    present = [(weight, part) for weight, part in addends if abs(weight) > CANCELLED * largest]
    return [
        region.moved(np.eye(3), 0, weight) for weight, part in present for region in _of_part(part) if region.weight
    ]
