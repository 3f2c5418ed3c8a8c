"""The first place where each ray meets a surface."""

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
    @property
    @abstractmethod
    def size(self) -> float: ...

    @abstractmethod
    def _cross(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        """For unit directions of shape (n, 3). Only the distance need be right on a miss."""

    @abstractmethod
    def _contains(self, points: np.ndarray) -> np.ndarray: ...

    def _slack(self, origins: np.ndarray, anchor: Sequence[float]) -> np.ndarray:
        """How far from the surface still counts as on it, given the rounding of these coordinates."""
        return 1e-12 * self.size + 2e-15 * (geometry.lengths(origins) + np.linalg.norm(anchor))


def checked_surface(name: str, value: Any) -> Surface:
    if not isinstance(value, Surface):
        raise TypeError(f"{name} must be a surface from ico_runtime.rays, not a {type(value).__name__}")
    return value


@dataclass(frozen=True, eq=False)
class Hits:
    """One entry a ray. On a miss the distance is inf, the face -1, and every vector NaN."""

    origins: np.ndarray
    directions: np.ndarray  # unit vectors
    distance: Any
    normal: np.ndarray  # outward
    face: Any  # as in icosahedron.faces; 20 to 39 on a shell's inner wall; 0 on the other surfaces
    contact: Any  # Contact values

    @property
    def point(self) -> np.ndarray:
        return self.origins + np.where(self.contact, self.distance, np.nan)[..., None] * self.directions

    @property
    def reflected(self) -> np.ndarray:
        """At an edge or vertex, off the face that is reported."""
        return interfaces.reflected(self.directions, self.normal)

    @property
    def entering(self) -> Any:
        return (self.directions * self.normal).sum(axis=-1) < 0

    @property
    def grazing_angle(self) -> Any:
        """Between the ray and the surface, in radians."""
        along = abs((self.directions * self.normal).sum(axis=-1))
        return np.arctan2(along, geometry.lengths(np.cross(self.directions, self.normal)))

    def _media(self, index: ArrayLike, outside: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        inner, outer = interfaces.checked_index("index", index), interfaces.checked_index("outside", outside)
        return np.where(self.entering, outer, inner), np.where(self.entering, inner, outer)

    def refracted(self, index: ArrayLike, outside: ArrayLike = 1) -> np.ndarray:
        """For a body of this index; NaN where reflection is total."""
        return interfaces.refracted(self.directions, self.normal, *self._media(index, outside))

    def is_total(self, index: ArrayLike, outside: ArrayLike = 1) -> Any:
        before, after = self._media(index, outside)
        return self.grazing_angle < interfaces.critical_angle(after, before)

    def fresnel(self, index: ArrayLike, outside: ArrayLike = 1) -> interfaces.Fresnel:
        before, after = self._media(index, outside)
        return interfaces.fresnel(self.grazing_angle, after, before)


def first_hit(surface: Surface, origins: ArrayLike, directions: ArrayLike) -> Hits:
    """Origins and directions have shape (..., 3) and broadcast. Directions need not be unit vectors.

    A ray may start inside. One that starts on the surface does not hit it there. A NaN gives a NaN distance.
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
            crossing = surface._cross(here, heading)
            is_valid = np.isfinite(here + heading).all(axis=1)
        hit = np.isfinite(crossing.distance) & is_valid
        found.distance[part] = np.where(is_valid, np.where(hit, crossing.distance, np.inf), np.nan)
        found.normal[part] = np.where(hit[:, None], crossing.normal, np.nan)
        found.face[part], found.contact[part] = np.where(hit, crossing.face, -1), crossing.contact * hit
    return Hits(starts, units, *(values.reshape(shape + values.shape[1:])[()] for values in found))
