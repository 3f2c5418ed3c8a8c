"""A solid whose vertices depend on some parameters, while its faces stay the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..vectors import Vector
from .hull import Face
from .parameters import ROUNDING, Parameter, Region, by_symbol, checked_values, generic_values, substituted
from .polyhedron import Polyhedron, fan
from .surfaces import crossing

_SURFACE_TRIALS = 200  # settings within the range; each costs many rays
_PROBES = 500  # on the surface, at one setting


@dataclass(frozen=True)
class Family:
    parameters: tuple[Parameter, ...]  # all of the shape's; there may be none
    vertices: tuple[Vector, ...]  # in the parameters' symbols
    faces: tuple[Face, ...]

    @cached_property
    def is_fixed(self) -> bool:
        return not any(entry.free_symbols for vertex in self.vertices for entry in vertex)

    def at(self, values: Sequence[Any]) -> Polyhedron:
        """Return the solid at these values, a float being its exact binary value. At a bound, vertices may coincide."""
        if self.is_fixed:
            return self.symbolic
        return Polyhedron(tuple(substituted(self.vertices, by_symbol(self.parameters, values))), self.faces)

    @cached_property
    def symbolic(self) -> Polyhedron:
        return Polyhedron(self.vertices, self.faces)

    @cached_property
    def generic(self) -> Polyhedron:
        return self.at(generic_values(self.parameters))

    @cached_property
    def at_defaults(self) -> Polyhedron:
        return self.at([parameter.value for parameter in self.parameters])

    def mirror_image(self) -> "Family":
        """Reflect the solid in the plane z = 0. Its faces are reversed, so they stay anticlockwise from outside."""
        vertices = tuple((x, y, -z) for x, y, z in self.vertices)
        faces = tuple((first, *reversed(others)) for first, *others in self.faces)
        return Family(self.parameters, vertices, faces)

    def values(self, given: Mapping[str, sp.Expr]) -> list[sp.Expr]:
        """Return the given values, and the defaults of the other parameters."""
        return checked_values(self.parameters, given)


def require_same_faces(family: Family, hull_points: Sequence[Vector] | None) -> None:
    """Require that the faces bound a solid over the whole range, and are the hull of any given points."""
    region, triangles = Region(family.parameters), np.array(fan(family.faces))
    evaluate = region.function([entry for vertex in [*family.vertices, *(hull_points or [])] for entry in vertex])

    def normalised_points(settings: np.ndarray) -> np.ndarray:
        """Centre the points and scale them along each axis, so that one threshold serves thin solids too."""
        points = evaluate(settings).reshape(len(settings), -1, 3)
        return (points - points.mean(axis=1, keepdims=True)) / (np.ptp(points, axis=1, keepdims=True) + 1e-300)

    def is_empty(settings: np.ndarray) -> np.ndarray:
        return ~(np.linalg.det(normalised_points(settings)[:, triangles]).sum(axis=1) > ROUNDING)

    def is_not_the_hull(settings: np.ndarray) -> np.ndarray:
        points = normalised_points(settings)
        a, b, c = points[:, triangles].transpose(2, 0, 1, 3)
        areas = np.cross(b - a, c - a)
        heights = areas @ points.transpose(0, 2, 1) - (areas * a).sum(axis=2, keepdims=True)
        return (heights > ROUNDING).any(axis=(1, 2))

    def crosses_itself(settings: np.ndarray) -> np.ndarray:
        return np.array([crossing(points[triangles], _PROBES)[0] > 0 for points in normalised_points(settings)], bool)

    if hull_points is not None:
        region.refuse_where(is_not_the_hull, "the hull changes its faces")
    region.refuse_where(is_empty, "the solid has no volume")
    if hull_points is None and not crosses_itself(region.generic)[0]:
        region.refuse_where(crosses_itself, "the surface crosses itself", _SURFACE_TRIALS)
