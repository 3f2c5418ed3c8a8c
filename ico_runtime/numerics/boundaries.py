"""The closed surface of a polyhedron, and which points lie within it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ico_generated.mesh import fanned, windings

from ..core import geometry

_MOST_PLANES = 250  # with more, rays find the inside sooner than planes do
_ROUNDING = 1e-12  # of the radius


@dataclass(frozen=True, eq=False)
class Boundary:
    vertices: np.ndarray
    faces: Sequence[Sequence[int]]  # flat, and anticlockwise from outside

    @cached_property
    def radius(self) -> float:
        return float(geometry.lengths(self.vertices).max())

    @cached_property
    def corners(self) -> np.ndarray:
        """The corners of the triangles that are not degenerate, of shape (n, 3, 3)."""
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
        has_area = geometry.lengths(areas) > _ROUNDING**2 * self.radius**2
        normals = geometry.normalised(areas[has_area])
        heights = (normals * self.vertices[[face[0] for face in self.faces]][has_area]).sum(axis=1)
        is_convex = (self.vertices @ normals.T <= heights + _ROUNDING * self.radius).all()
        return (normals, heights) if is_convex else None

    def holds(self, r: np.ndarray) -> np.ndarray:
        """Return 1 or True for each point inside the surface."""
        if self.planes is None:
            return windings(self.corners, r)
        normals, heights = self.planes
        return (r @ normals.T <= heights).all(axis=1)
