"""The triangle, the icosahedron, the sphere of a hydration shell and the cylinder of a liquid jet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ico_common.text import in_full
from ico_generated import optics

from ..core import checks, geometry
from .hits import Contact, Crossing, Surface

_PARALLEL = 1e-14  # the sine of an angle


def _clip(
    origins: np.ndarray, directions: np.ndarray, normals: np.ndarray, heights: Any, tolerance: np.ndarray
) -> Crossing:
    """Clip rays against the convex region normal·r ≤ height.

    A ray enters through the last plane that it enters, and leaves through the first that it leaves. So it cannot slip
    through a seam between faces.
    """
    outside, cosines = normals @ origins.T - heights, normals @ directions.T
    distances = optics.plane(*[*origins.T, *directions.T, *normals.T[:, :, None], heights])
    entries = np.where((cosines < -_PARALLEL) & (outside > tolerance), distances, -np.inf)
    exits = np.where(cosines > _PARALLEL, distances, np.inf)
    rays, is_outside = np.arange(len(origins)), (outside > tolerance).any(axis=0)
    face = np.where(is_outside, entries.argmax(axis=0), exits.argmin(axis=0))
    distance = np.where(is_outside, entries[face, rays], exits[face, rays])
    gaps = outside + distance * cosines
    hit = (gaps.max(axis=0) <= tolerance) & (is_outside | (outside[face, rays] < -tolerance))
    touched = gaps >= -tolerance
    along = touched & (abs(cosines) <= _PARALLEL)
    is_coplanar = along.any(axis=0)
    face = np.where(is_coplanar, along.argmax(axis=0), face)
    contact = np.where(is_coplanar, Contact.COPLANAR, np.minimum(touched.sum(axis=0), Contact.VERTEX))
    return Crossing(np.where(hit, distance, np.inf), normals[face], face, contact)


def _either(first: np.ndarray, one: Crossing, other: Crossing) -> Crossing:
    return Crossing(*(np.where(first.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in zip(one, other)))


@dataclass(frozen=True)
class IcosahedronSurface(Surface):
    """The surface of an icosahedron, which is rotated and then translated.

    Args:
        radius: The distance from its centre to a vertex.
        rotation: A SciPy `Rotation` from the standard axes.
        centre: Where its centre lies.
        inner: The circumradius of a cavity, which makes it a shell.
    """

    radius: float
    rotation: Any = None
    centre: Sequence[float] = (0, 0, 0)
    inner: float = 0

    def __post_init__(self) -> None:
        radius, inner = checks.positive("radius", self.radius), checks.real("inner", self.inner, 0)
        if inner >= radius:
            raise ValueError(f"inner ({in_full(inner)}) must be less than radius ({in_full(radius)})")
        self._set(
            radius=radius,
            rotation=checks.quaternions("rotation", self.rotation, single=True),
            centre=checks.vector("centre", self.centre),
            inner=inner,
        )

    @property
    def size(self) -> float:
        return self.radius

    @cached_property
    def _matrix(self) -> np.ndarray:
        return Rotation.from_quat(self.rotation[0]).as_matrix()

    @property
    def normals(self) -> np.ndarray:
        """The faces' outward unit normals, of shape (20, 3)."""
        return geometry.NORMALS @ self._matrix.T

    @property
    def vertices(self) -> np.ndarray:
        """The outer vertices, of shape (12, 3)."""
        return self.radius * geometry.VERTICES @ self._matrix.T + self.centre

    def _intersect(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        ray, tolerance = (origins - self.centre, directions), self._tolerance(origins, self.centre)
        outer = _clip(*ray, self.normals, geometry.INRADIUS * self.radius, tolerance)
        if not self.inner:
            return outer
        inner = _clip(*ray, self.normals, geometry.INRADIUS * self.inner, tolerance)
        return _either(
            inner.distance < outer.distance, inner._replace(normal=-inner.normal, face=inner.face + 20), outer
        )

    def _contains(self, points: np.ndarray) -> np.ndarray:
        level = ((points - self.centre) @ self.normals.T).max(axis=1) / geometry.INRADIUS
        return (level >= self.inner) & (level <= self.radius)


@dataclass(frozen=True)
class Triangle(Surface):
    """A triangle, which can be hit from either side. Its normal is (b - a) × (c - a).

    Args:
        a: The first corner.
        b: The second corner.
        c: The third corner.
    """

    a: Sequence[float]
    b: Sequence[float]
    c: Sequence[float]

    def __post_init__(self) -> None:
        self._set(**{name: checks.vector(name, getattr(self, name)) for name in "abc"})
        if geometry.lengths(np.cross(*self._corners[1:])) <= 1e-12 * self.size**2:
            raise ValueError("a, b and c must not lie on one line")

    @property
    def _corners(self) -> np.ndarray:
        return np.subtract([self.a, self.b, self.c], self.a)

    @property
    def size(self) -> float:
        return float(geometry.lengths(self._corners).max())

    def _intersect(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        corners, tolerance, origins = self._corners, self._tolerance(origins, self.a), origins - self.a
        normal = geometry.normalised(np.cross(*corners[1:]))
        # The outward normal of the side opposite each corner.
        rims = geometry.normalised(np.cross(np.roll(corners, 1, axis=0) - np.roll(corners, 2, axis=0), normal))
        heights = (rims * np.roll(corners, 1, axis=0)).sum(axis=1)[:, None]
        to_b, to_c, distance = optics.triangle(*origins.T, *directions.T, *corners[1], *corners[2])
        margins = np.array([1 - to_b - to_c, to_b, to_c]) * (heights - (rims * corners).sum(axis=1)[:, None])
        is_flat, starts_on = abs(directions @ normal) <= _PARALLEL, abs(origins @ normal) <= tolerance
        hit = (margins >= -tolerance).all(axis=0) & (distance > 0) & ~starts_on & ~is_flat
        within = np.where(is_flat & starts_on, _clip(origins, directions, rims, heights, tolerance).distance, np.inf)
        contact = np.where(
            is_flat, Contact.COPLANAR, np.minimum(1 + (margins <= tolerance).sum(axis=0), Contact.VERTEX)
        )
        return Crossing(np.where(hit, distance, within), normal, np.zeros(len(origins), int), contact)

    def _contains(self, points: np.ndarray) -> np.ndarray:
        raise ValueError("a triangle encloses no medium")


@dataclass(frozen=True)
class Sphere(Surface):
    """The surface of a sphere.

    Args:
        radius: Its radius.
        centre: Its centre.
    """

    radius: float
    centre: Sequence[float] = (0, 0, 0)

    def __post_init__(self) -> None:
        self._set(radius=checks.positive("radius", self.radius), centre=checks.vector("centre", self.centre))

    @property
    def size(self) -> float:
        return self.radius

    def _intersect(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        return _round(origins - self.centre, directions, self.radius, self._tolerance(origins, self.centre))

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return geometry.lengths(points - self.centre) <= self.radius


@dataclass(frozen=True)
class Cylinder(Surface):
    """The surface of an endless cylinder.

    Args:
        radius: Its radius.
        axis: The direction of its axis.
        centre: A point on the axis.
    """

    radius: float
    axis: Sequence[float] = (0, 1, 0)
    centre: Sequence[float] = (0, 0, 0)

    def __post_init__(self) -> None:
        self._set(
            radius=checks.positive("radius", self.radius),
            axis=checks.direction("axis", self.axis),
            centre=checks.vector("centre", self.centre),
        )

    @property
    def size(self) -> float:
        return self.radius

    def _across(self, vectors: np.ndarray) -> np.ndarray:
        return np.stack(optics.across_axis(*vectors.T, *self.axis), axis=-1)

    def _intersect(self, origins: np.ndarray, directions: np.ndarray) -> Crossing:
        offsets, sideways = self._across(origins - self.centre), self._across(directions)
        tolerance = self._tolerance(origins, self.centre)
        is_parallel = geometry.lengths(sideways) <= _PARALLEL
        on_wall = abs(geometry.lengths(offsets) - self.radius) <= tolerance
        count = len(origins)
        along = Crossing(
            np.where(on_wall, 0, np.inf), offsets / self.radius, np.zeros(count, int), np.full(count, Contact.COPLANAR)
        )
        return _either(is_parallel, along, _round(offsets, sideways, self.radius, tolerance))

    def _contains(self, points: np.ndarray) -> np.ndarray:
        return geometry.lengths(self._across(points - self.centre)) <= self.radius


def _round(origins: np.ndarray, directions: np.ndarray, radius: float, tolerance: np.ndarray) -> Crossing:
    middle, half_squared = optics.chord(*[*origins.T, *directions.T, radius])
    depth = half_squared * geometry.lengths(directions) ** 2 / (2 * radius)  # of the chord, below the surface
    is_tangent = abs(depth) <= tolerance
    outside = geometry.lengths(origins) - radius
    step = np.where(is_tangent, 0, np.sqrt(half_squared)) * np.where(outside > tolerance, -1, 1)
    hit = (depth >= -tolerance) & ((outside < -tolerance) | ((middle > 0) & (~is_tangent | (outside > tolerance))))
    normal = geometry.normalised(origins + middle[:, None] * directions + step[:, None] * directions)
    contact = np.where(is_tangent, Contact.TANGENT, Contact.FACE)
    return Crossing(np.where(hit, middle + step, np.inf), normal, np.zeros(len(origins), int), contact)
