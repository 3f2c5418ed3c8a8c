"""Gauss rules on an interval and on the sphere, the latter cut down by symmetry."""

import math
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import roots_legendre


class Symmetry(IntEnum):
    """The rotations about the origin that leave a model as it is. Each kind contains those before it.

    Attributes:
        NONE: No rotation does.
        FIVE_FOLD: Fifths of a turn about z.
        ICOSAHEDRAL: The 60 rotations of the icosahedron in the standard axes.
        SPHERICAL: Every rotation.
    """

    NONE = 0
    FIVE_FOLD = 1  # about z
    ICOSAHEDRAL = 2
    SPHERICAL = 3


@lru_cache(maxsize=512)
def _legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    return roots_legendre(order)


def gauss(order: int, low: Any = 0.0, high: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre nodes and weights, along a new last axis."""
    nodes, weights = _legendre(order)
    low, half = np.expand_dims(low, -1), np.expand_dims(high - low, -1) / 2
    return low + half * (nodes + 1), half * weights


def gauss_between(breaks: Any, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Build a Gauss rule on each interval, with a substitution that removes square-root singularities at its ends."""
    angles, weights = gauss(order, 0.0, np.pi)
    low, width = np.asarray(breaks)[:-1, None], np.diff(breaks)[:, None]
    return (low + width * np.sin(angles / 2) ** 2).ravel(), (width * weights * np.sin(angles) / 2).ravel()


def band_limit(phase: float) -> int:
    """Return the order beyond which exp(i·phase·cos θ) has only harmonics below about 1e-12."""
    return math.ceil(phase + 8 * phase ** (1 / 3) + 6)


def spread_directions(count: int, widest_angle: float = np.pi) -> np.ndarray:
    """Return unit vectors spread evenly over a cap about z, on a golden spiral."""
    steps = np.arange(count) + 0.5
    return on_sphere(1 - (1 - np.cos(widest_angle)) * steps / count, np.pi * (3 - np.sqrt(5)) * steps)


def on_sphere(z: np.ndarray, phi: np.ndarray) -> np.ndarray:
    ring = np.sqrt((1 - z) * (1 + z))
    return np.stack(np.broadcast_arrays(ring * np.cos(phi), ring * np.sin(phi), z), axis=-1)


def triangle_rule(a: np.ndarray, b: np.ndarray, c: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return quadrature points on a flat triangle, and their weights as solid angles seen from the origin."""
    s, ds = gauss(order)
    points = (a + s[:, None, None] * (b - a + s[:, None] * (c - b))).reshape(-1, 3)
    return points, abs(np.linalg.det([a, b, c])) * np.outer(s * ds, ds).ravel() / np.linalg.norm(points, axis=1) ** 3


def sphere_rule(degree: int, symmetry: Symmetry = Symmetry.NONE) -> tuple[np.ndarray, np.ndarray]:
    """Return directions and weights that integrate any function of this symmetry and degree over the sphere."""
    z, weights = gauss(2 * (degree // 4 + 1), -1.0, 1.0)
    if symmetry >= Symmetry.ICOSAHEDRAL:  # the half turn about y swaps the hemispheres
        z, weights = z[len(z) // 2 :], 2 * weights[len(z) // 2 :]
    fold = 5 if symmetry >= Symmetry.FIVE_FOLD else 1
    count = degree // fold + 1
    phi = 2 * np.pi / fold / count * np.arange(count)
    return on_sphere(z[:, None], phi).reshape(-1, 3), np.repeat(weights * 2 * np.pi / count, count)


def even_fractions(count: int, dimensions: int, skipped: int = 0) -> np.ndarray:
    """Spread points evenly over the unit cube, by Kronecker's sequence with the generalised golden ratio."""
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    return (0.5 + np.outer(skipped + np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1
