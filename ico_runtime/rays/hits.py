"""Finds the first point at which each ray meets a surface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, geometry
from ..core.values import Value
from . import interfaces

_CHUNK = 8192


class Contact(IntEnum):
    """How a ray meets a surface: `MISS`, `FACE`, `EDGE`, `VERTEX`, `TANGENT` or `COPLANAR`.

    A point counts as on a surface within 1e-12 of its size, plus the rounding of the ray's origin.
    """

    MISS = 0
    FACE = 1
    EDGE = 2
    VERTEX = 3
    TANGENT = 4
    COPLANAR = 5  # runs within a face's plane, or along a cylinder's wall


class Crossing(NamedTuple):
    distance: np.ndarray
    normal: np.ndarray
    face: np.ndarray
    contact: np.ndarray


class Surface(Value, ABC):
    """A surface that rays can hit."""

    @property
    @abstractmethod
    def size(self) -> float:
        """A length that is typical of the surface, against which tolerances are measured."""

    @abstractmethod
    def _intersect(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        """Intersect rays with unit directions of shape (n, 3). On a miss, only the distance need be right."""

    @abstractmethod
    def _contains(self, points: np.ndarray) -> np.ndarray: ...

    def _tolerance(self, origins: np.ndarray, anchor: Sequence[float]) -> np.ndarray:
        """Return the distance within which a point counts as on the surface, given the coordinates' rounding."""
        return 1e-12 * self.size + 2e-15 * (geometry.lengths(origins) + np.linalg.norm(anchor))


def checked_surface(name: str, value: Any) -> Surface:
    if not isinstance(value, Surface):
        raise TypeError(f"{name} must be a surface from ico_runtime.rays, not a {type(value).__name__}")
    return value


@dataclass(frozen=True, eq=False)
class Hits:
    """Where rays first meet a surface. On a miss the distance is infinite, the face is -1, and every vector is NaN.

    Attributes:
        origins: The rays' starting points, of shape (..., 3).
        directions: Their unit vectors, of shape (..., 3).
        distance: From each origin to its hit, of shape (...).
        normal: The surface's outward unit normal there.
        face: The index in `icosahedron.faces`. It is 20 to 39 on a shell's inner wall, and 0 on other surfaces.
        contact: A `Contact` for each ray.
    """

    origins: np.ndarray
    directions: np.ndarray
    distance: Any
    normal: np.ndarray
    face: Any
    contact: Any

    @property
    def point(self) -> np.ndarray:
        """The point at which each ray hits, of shape (..., 3)."""
        return self.origins + np.where(self.contact, self.distance, np.nan)[..., None] * self.directions

    @property
    def reflected(self) -> np.ndarray:
        """The directions after reflection. At an edge or a vertex, the ray reflects off the face that is reported."""
        return interfaces.reflected(self.directions, self.normal)

    @property
    def entering(self) -> Any:
        """Whether each ray comes from outside."""
        return (self.directions * self.normal).sum(axis=-1) < 0

    @property
    def grazing_angle(self) -> Any:
        """The angle between each ray and the surface, in radians."""
        along = abs((self.directions * self.normal).sum(axis=-1))
        return np.arctan2(along, geometry.lengths(np.cross(self.directions, self.normal)))

    def _media(self, index: ArrayLike, outside: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        inner, outer = interfaces.checked_index("index", index), interfaces.checked_index("outside", outside)
        return np.where(self.entering, outer, inner), np.where(self.entering, inner, outer)

    def refracted(self, index: ArrayLike, outside: ArrayLike = 1) -> np.ndarray:
        """Return the refracted directions, for a body of this `index` in a medium `outside`.

        Total reflection gives NaN.
        """
        return interfaces.refracted(self.directions, self.normal, *self._media(index, outside))

    def is_total(self, index: ArrayLike, outside: ArrayLike = 1) -> Any:
        """Return whether each reflection is total, for a body of this refractive `index` in a medium `outside`."""
        before, after = self._media(index, outside)
        return self.grazing_angle < interfaces.critical_angle(after, before)

    def fresnel(self, index: ArrayLike, outside: ArrayLike = 1) -> interfaces.Fresnel:
        """Return each hit's `Fresnel` coefficients, for a body of this refractive `index` in a medium `outside`."""
        before, after = self._media(index, outside)
        return interfaces.fresnel(self.grazing_angle, after, before)


def first_hit(surface: Surface, origins: ArrayLike, directions: ArrayLike) -> Hits:
    """Find where rays first meet a surface.

    Args:
        surface: An `IcosahedronSurface`, `Sphere`, `Cylinder` or `Triangle`.
        origins: Points of shape (..., 3). A ray may start inside. One that starts on the surface does not hit it there.
        directions: Vectors of shape (..., 3), which need not be unit vectors. They broadcast with the origins.

    Returns:
        The `Hits`. A NaN in a ray gives it a NaN distance.
    """
    checked_surface("surface", surface)
    starts, given = checks.points("origins", origins), checks.points("directions", directions)
    if not given.any(axis=-1).all():
        raise ValueError("directions must not hold a zero vector")
    starts, units = np.broadcast_arrays(starts.copy(), geometry.normalised(np.asarray(given, dtype=float)))
    shape, rows = starts.shape[:-1], (starts.reshape(-1, 3), units.reshape(-1, 3))
    count = len(rows[0])
    found = Crossing(np.empty(count), np.empty((count, 3)), np.empty(count, np.int8), np.empty(count, np.int8))
    for start in range(0, count, _CHUNK):
        part = slice(start, start + _CHUNK)
        here, heading = (np.asarray(row[part], dtype=float) for row in rows)
        with np.errstate(all="ignore"):
            crossing = surface._intersect(here, heading)
            is_valid = np.isfinite(here + heading).all(axis=1)
        hit = np.isfinite(crossing.distance) & is_valid
        found.distance[part] = np.where(is_valid, np.where(hit, crossing.distance, np.inf), np.nan)
        found.normal[part] = np.where(hit[:, None], crossing.normal, np.nan)
        found.face[part], found.contact[part] = np.where(hit, crossing.face, -1), crossing.contact * hit
    return Hits(starts, units, *(values.reshape(shape + values.shape[1:])[()] for values in found))
