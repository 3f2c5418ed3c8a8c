"""What all bodies within flat faces share: a generated shape, and a mesh."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ico_generated.mesh import fanned, windings

from ...core import geometry
from ...numerics.quadrature import Symmetry
from .bodies import Body, polyhedron_amplitude

_MOST_PLANES = 250  # more than a hull has; with more, rays find the inside sooner than planes do
_ROUNDING = 1e-12  # of the radius


@dataclass(frozen=True)
class Enclosed(Body):
    _plain_symmetry = Symmetry.NONE

    @property
    @abstractmethod
    def vertices(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def faces(self) -> Sequence[Sequence[int]]:
        """Flat, and anticlockwise from outside."""

    @cached_property
    def extent(self) -> float:
        return float(geometry.lengths(self.vertices).max())

    @cached_property
    def corners(self) -> np.ndarray:
        """Of the triangles that have an area, shape (n, 3, 3)."""
        corners = self.vertices[fanned(self.faces)]
        areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return corners[areas.any(axis=1)]

    @cached_property
    def planes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The faces' normals and heights, if the body is convex and has few."""
        if len(self.faces) > _MOST_PLANES:
            return None
        rings = [self.vertices[list(face)] - self.vertices[face[0]] for face in self.faces]
        areas = np.array([np.cross(ring[:-1], ring[1:]).sum(axis=0) for ring in rings])
        has_area = geometry.lengths(areas) > _ROUNDING**2 * self.extent**2
        normals = geometry.normalised(areas[has_area])
        heights = (normals * self.vertices[[face[0] for face in self.faces]][has_area]).sum(axis=1)
        is_convex = (self.vertices @ normals.T <= heights + _ROUNDING * self.extent).all()
        return (normals, heights) if is_convex else None

    @abstractmethod
    def _call(self, name: str, q: np.ndarray, *arguments: Any) -> Any:
        """The generated function of this name, for this body."""

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return polyhedron_amplitude(self._call, self.terms, q)

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        if self.planes is None:
            return windings(self.corners, r)
        normals, heights = self.planes
        return (r @ normals.T <= heights).all(axis=1)
