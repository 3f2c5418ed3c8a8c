"""Quadrature over the part of a sphere that lies inside a solid. Each rule ends exactly on the solid's surface."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ..core import geometry
from .quadrature import Symmetry, band_limit, gauss, gauss_between, on_sphere

Rule = tuple[np.ndarray, np.ndarray]  # directions, and weights that include the density


class Section(NamedTuple):
    """A sphere over which a density times some function g is to be integrated."""

    radius: float
    degree: int  # of g
    symmetry: Symmetry  # of the product, about the sphere's centre
    centre: np.ndarray = np.zeros(3)

    def points(self, directions: np.ndarray) -> np.ndarray:
        return self.centre + self.radius * directions


NOTHING: Rule = (np.empty((0, 3)), np.empty(0))
# Keeps the poles of the rings away from any axis that a shape is likely to have.
_GENERIC_ROTATION = Rotation.from_rotvec([0.31, 0.77, -0.43]).as_matrix()


def inside_icosahedron(level: float, degree: int, symmetry: Symmetry) -> Rule:
    """Build a rule where the unit icosahedron's radius exceeds `level`, in polar angles about a face's centre.

    An icosahedral integrand needs one third of a face only.
    """
    if level >= 1:
        return NOTHING
    order = degree // 3 + 16
    least = np.arccos(geometry.INRADIUS / max(level, geometry.INRADIUS))
    to_edge = geometry.EDGE_CENTRES[0] - geometry.FACE_CENTRES[0]
    edge_tangent = geometry.lengths(to_edge) / geometry.INRADIUS
    azimuth, azimuth_weights = gauss(order, np.arccos(edge_tangent / max(np.tan(least), edge_tangent)), np.pi / 3)
    polar, polar_weights = gauss(order, least, np.arctan(edge_tangent / np.cos(azimuth)))
    x, normal = geometry.normalised(to_edge), geometry.NORMALS[0]
    both_sides = np.multiply.outer([1, -1], azimuth)[..., None]
    directions = on_sphere(np.cos(polar), both_sides).reshape(-1, 3) @ [x, np.cross(normal, x), normal]
    weights = np.tile((azimuth_weights[:, None] * polar_weights * np.sin(polar)).ravel(), 2)
    if symmetry >= Symmetry.ICOSAHEDRAL:
        return directions, 60 * weights
    return (directions @ constants.R60).reshape(-1, 3), np.tile(weights, 60)


def inside_ball(sphere: Section, radius: float, extra_rings: int = 0) -> Rule:
    """Build a rule on the cap of the sphere that lies inside a ball about the origin."""
    r, degree, centre = sphere.radius, sphere.degree, -sphere.centre
    distance = float(geometry.lengths(centre))
    if abs(r - distance) >= radius:
        return NOTHING
    lowest = -1.0 if r + distance <= radius else (r * r + distance**2 - radius**2) / (2 * r * distance)
    z, weights = gauss(degree // 2 + 1 + extra_rings, lowest, 1.0)
    phi = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)
    axis = geometry.normalised(centre)
    directions = on_sphere(z[:, None], phi).reshape(-1, 3) @ [*geometry.perpendiculars(axis), axis]
    return directions, np.repeat(weights * 2 * np.pi / len(phi), len(phi))


def inside_planes(sphere: Section, normals: np.ndarray, heights: np.ndarray) -> Rule:
    """Build a rule inside the convex polyhedron in which normal·r ≤ height for every plane.

    Each ring of latitude is cut into arcs by the planes. The arcs change smoothly between the latitudes at
    which a plane's circle turns back or crosses another.
    """
    limits = (heights - normals @ sphere.centre) / max(sphere.radius, 1e-300)
    if (limits <= -1).any():
        return NOTHING
    normals, limits = normals[limits < 1] @ _GENERIC_ROTATION, limits[limits < 1]
    z, z_weights = gauss_between(_critical_latitudes(normals, limits), sphere.degree // 2 + 28)
    bearing, sideways = np.arctan2(normals[:, 1], normals[:, 0]), np.hypot(normals[:, 0], normals[:, 1])
    opening = np.arccos(np.clip((limits - np.outer(z, normals[:, 2])) / np.outer(np.sqrt(1 - z * z), sideways), -1, 1))
    arcs = _arcs(z, np.hstack([bearing - opening, bearing + opening]), lambda d: (d @ normals.T <= limits).all(axis=-1))
    return _rule_on_arcs(z, z_weights, arcs, sphere.degree, _GENERIC_ROTATION.T)


def inside_surface(sphere: Section, corners: np.ndarray, holds: Callable[[np.ndarray], np.ndarray]) -> Rule:
    """Build a rule inside a closed surface of triangles, of shape (n, 3, 3). `holds` tests points for being inside.

    As `inside_planes`, but a plane cuts a ring, and its circle turns back, only within its triangle.
    """
    corners = (corners - sphere.centre) @ _GENERIC_ROTATION / max(sphere.radius, 1e-100)
    sides = np.roll(corners, -1, axis=1) - corners
    normals = geometry.normalised(np.cross(sides[:, 0], sides[:, 1]))
    limits = (normals * corners[:, 0]).sum(axis=1)
    is_cut = (abs(limits) < 1) & (geometry.lengths(corners).max(axis=1) > 1)
    is_cut &= geometry.lengths(corners).min(axis=1) - geometry.lengths(sides).max(axis=1) < 1
    corners, sides, normals, limits = (array[is_cut] for array in (corners, sides, normals, limits))
    inward = geometry.normalised(np.cross(normals[:, None], sides))

    def is_in_triangle(points: np.ndarray) -> np.ndarray:
        """Test points of shape (..., n, 3), each of which lies in the plane of its triangle."""
        return (np.einsum("...ti,tki->...tk", points, inward) > (inward * corners).sum(axis=2) - 1e-9).all(axis=-1)

    bearing, sideways = np.arctan2(normals[:, 1], normals[:, 0]), np.hypot(normals[:, 0], normals[:, 1])
    polar = np.arccos(normals[:, 2]) + np.outer([1, -1], np.arccos(limits))
    turning = on_sphere(np.cos(polar), bearing + np.pi * (np.sin(polar) < 0))
    latitudes = np.concatenate([[-1, 1], turning[is_in_triangle(turning), 2], _crossing_latitudes(corners, sides)])
    latitudes = np.unique(np.clip(latitudes, -1, 1).round(11))
    rules = []
    for low, high in zip(latitudes, latitudes[1:]):
        order = int((sphere.degree / 2 + 14) * (np.arccos(low) - np.arccos(high)) ** 0.5) + 12
        z, z_weights = gauss_between([low, high], order)
        cosines = (limits - np.outer(z, normals[:, 2])) / np.outer(np.sqrt(1 - z * z), sideways)
        cuts = bearing + np.multiply.outer([1, -1], np.arccos(np.clip(cosines, -1, 1)))
        is_real = ((abs(cosines) < 1) & is_in_triangle(on_sphere(z[:, None], cuts))).any(axis=1)
        arcs = _arcs(z, cuts.swapaxes(0, 1)[:, is_real], partial(_holds_on, sphere, holds))
        rules.append(_rule_on_arcs(z, z_weights, arcs, sphere.degree, _GENERIC_ROTATION.T))
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _holds_on(sphere: Section, holds: Callable[[np.ndarray], np.ndarray], directions: np.ndarray) -> np.ndarray:
    return holds(sphere.points(directions.reshape(-1, 3) @ _GENERIC_ROTATION.T)).reshape(directions.shape[:-1]) > 0


def _crossing_latitudes(starts: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the z at which these edges pierce the unit sphere."""
    with np.errstate(all="ignore"):
        squares = geometry.lengths(sides) ** 2
        nearest = -(starts * sides).sum(axis=-1) / squares
        half_chord = np.sqrt(nearest**2 + (1 - geometry.lengths(starts) ** 2) / squares)
        along = nearest + np.multiply.outer([1, -1], half_chord)
        return (starts[..., 2] + along * sides[..., 2])[(along >= 0) & (along <= 1)]


def inside_ellipsoid(sphere: Section, semi_axes: np.ndarray) -> Rule:
    """Build a rule inside an ellipsoid about the origin. It cuts each ring at the roots of a quartic in exp(iφ)."""
    distance, longest_axis = float(geometry.lengths(sphere.centre)), semi_axes.max()
    if abs(sphere.radius - distance) >= longest_axis:
        return NOTHING
    cap = np.arcsin(longest_axis / distance) if longest_axis < distance else np.pi
    pole = geometry.normalised(geometry.normalised(-sphere.centre) + min(cap, 1) / 4 * _GENERIC_ROTATION[0])
    axes = np.array([*geometry.perpendiculars(pole), pole])

    def excess(directions: np.ndarray) -> np.ndarray:
        return geometry.lengths(sphere.points(directions @ axes) / semi_axes) ** 2 - 1

    def quartics(z: np.ndarray) -> np.ndarray:
        return np.fft.fft(excess(on_sphere(z[:, None], 2 * np.pi * np.arange(5) / 5)))[:, [2, 1, 0, -1, -2]]

    def discriminant(z: np.ndarray) -> np.ndarray:
        """Return the quartic's discriminant over (1 - z²)². It has degree 8, and vanishes where a ring is tangent."""
        a, b, c, d, e = quartics(z).T
        second = 12 * a * e - 3 * b * d + c * c
        third = 72 * a * c * e + 9 * b * c * d - 27 * (a * d * d + e * b * b) - 2 * c**3
        return (4 * second**3 - third**2).real / (1 - z * z) ** 2

    lowest = np.cos(min(1.4 * cap, np.pi))
    touching = np.polynomial.Chebyshev.interpolate(discriminant, 8, [lowest, 1]).roots().real
    z, z_weights = gauss_between(np.unique(np.clip([lowest, *touching, 1], lowest, 1)), sphere.degree // 2 + 40)
    terms, companions = quartics(z), np.tile(np.eye(4, k=-1, dtype=complex), (len(z), 1, 1))
    terms[:, [0, 4]] += 1e-15 * abs(terms).max(axis=1, keepdims=True) + 1e-300  # a sphere's quartic is a quadratic
    companions[:, 0] = -terms[:, 1:] / terms[:, :1]
    arcs = _arcs(z, np.angle(np.linalg.eigvals(companions)), lambda directions: excess(directions) <= 0)
    return _rule_on_arcs(z, z_weights, arcs, sphere.degree, axes)


class _Arcs(NamedTuple):
    starts: np.ndarray  # by ring and arc
    ends: np.ndarray
    inside: np.ndarray


def _arcs(z: np.ndarray, cuts: np.ndarray, holds: Callable[[np.ndarray], np.ndarray]) -> _Arcs:
    """Cut each ring into arcs at these azimuths. A needless cut does no harm."""
    starts = np.sort(np.hstack([cuts % (2 * np.pi), np.zeros((len(z), 1))]), axis=1)
    ends = np.hstack([starts[:, 1:], np.full((len(z), 1), 2 * np.pi)])
    # An off-centre probe, since an arc's middle may be just where the boundary touches the ring.
    return _Arcs(starts, ends, holds(on_sphere(z[:, None], 0.4 * starts + 0.6 * ends)))


def _rule_on_arcs(z: np.ndarray, z_weights: np.ndarray, arcs: _Arcs, degree: int, axes: np.ndarray) -> Rule:
    kept = arcs.inside & (arcs.ends > arcs.starts)
    ring, starts, ends = np.nonzero(kept)[0], arcs.starts[kept], arcs.ends[kept]
    phi, weights = gauss(band_limit(degree * (ends - starts).max(initial=0) / 2) // 2 + 2, starts, ends)
    return on_sphere(z[ring, None], phi).reshape(-1, 3) @ axes, (weights * z_weights[ring, None]).ravel()


def _critical_latitudes(normals: np.ndarray, limits: np.ndarray) -> np.ndarray:
    polar, aperture = np.arccos(normals[:, 2]), np.arccos(limits)
    turning = np.cos(np.concatenate([polar - aperture, polar + aperture]))
    first, second = np.triu_indices(len(normals), 1)
    along = np.cross(normals[first], normals[second])
    with np.errstate(all="ignore"):
        norm = geometry.lengths(along)[:, None] ** 2
        foot = np.cross(limits[first, None] * normals[second] - limits[second, None] * normals[first], along) / norm
        offset = along * np.sqrt((1 - geometry.lengths(foot)[:, None] ** 2) / norm)
        corners = np.concatenate([foot + offset, foot - offset])
        corners = corners[(corners @ normals.T <= limits + 1e-9).all(axis=1)]
    return np.unique(np.clip(np.concatenate([[-1, 1], turning, corners[:, 2]]), -1, 1).round(11))
