"""Convolves a body's density with a normal distribution, at given points and to about 1e-7.

Lengths are in units of that distribution's standard deviation. A density is a function of points of shape (n, 3), or
None if it is 1 everywhere. `extra` is the number of further nodes that its waves and powers need.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.special import gammainc, ndtr

from ..core import geometry
from .quadrature import gauss

Density = Callable[[np.ndarray], np.ndarray] | None

REACH = 6.5  # beyond it lies less than 1e-8 of the distribution
GRID_REACH = 4.5  # a blur on a grid is cut off here, where 3e-6 of a step is left
_ON_FACE, _PER_E_FOLD = 8, 5  # nodes along a line on a face: at least, and for each factor of e in the distance
_ALONG_LINE = 26  # nodes, across the whole distribution
_ACROSS_SECTION = 44  # the same, crowded at the ends of an ellipse's chord

samples_across: ContextVar[float | None] = ContextVar("samples_across", default=None)


@contextmanager
def sampled_on_grids(count: float) -> Iterator[None]:
    """Return a context in which a rough body is blurred on a grid with this many steps across its particle.

    That is far quicker than an integral at each point, and as accurate as samples of a sharp surface on that grid.
    """
    token = samples_across.set(count)
    try:
        yield
    finally:
        samples_across.reset(token)


def _normal(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _at(density: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    return density(points.reshape(-1, 3)).reshape(points.shape[:-1])


def _sinh_rule(extra: int, low: np.ndarray, high: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Build a Gauss rule with a sinh substitution, whose nodes spread out beyond `scale` from 0."""
    first, last = np.arcsinh(low / scale), np.arcsinh(high / scale)
    nodes, weights = gauss(_ON_FACE + int(_PER_E_FOLD * (last - first).max()) + extra, first, last)
    return scale[..., None] * np.sinh(nodes), scale[..., None] * np.cosh(nodes) * weights


def _along_rays(point: np.ndarray, rays: np.ndarray, density: Density, extra: int) -> np.ndarray:
    """Integrate over a thin cone from the point along each ray, per unit of height times base area."""
    lengths = np.sqrt((rays**2).sum(axis=-1)) + 1e-50
    if density is None:
        return gammainc(1.5, lengths**2 / 2) / (4 * np.pi * lengths**3)
    fractions, weights = gauss(_ALONG_LINE + extra, 0.0, np.minimum(REACH / lengths, 1))
    values = _at(density, point + fractions[..., None] * rays[..., None, :])
    return (weights * fractions**2 * _normal(fractions * lengths[..., None]) * values).sum(axis=-1) / (2 * np.pi)


def over_polyhedron(point: np.ndarray, corners: np.ndarray, density: Density, extra: int) -> complex:
    """Add up the signed cones from the point to the triangles, each cut about the foot of its perpendicular."""
    starts = corners - point
    sides = np.roll(starts, -1, axis=1) - starts
    normals = geometry.normalised(np.cross(sides[:, 0], sides[:, 1]))[:, None]
    tangents = geometry.normalised(sides)
    outward = np.cross(tangents, normals)
    heights, offsets, firsts = ((starts * axis).sum(axis=-1) for axis in (normals, outward, tangents))
    nearest = np.sqrt(1 + heights**2 + offsets**2)
    along, along_weights = _sinh_rule(extra, firsts, firsts + geometry.lengths(sides), nearest)
    to_edge = (offsets[..., None] * outward)[:, :, None] + along[..., None] * tangents[:, :, None]
    scales = np.sqrt(1 + heights**2)[..., None] / (geometry.lengths(to_edge) + 1e-50)
    fractions, fraction_weights = _sinh_rule(extra, 0 * scales, 1 + 0 * scales, scales)
    rays = (heights[..., None] * normals)[:, :, None, None] + fractions[..., None] * to_edge[..., None, :]
    weights = ((heights * offsets)[..., None] * along_weights)[..., None] * fractions * fraction_weights
    return complex(sum(np.vdot(some, _along_rays(point, ends, density, extra)) for some, ends in zip(weights, rays)))


def _window(centre: float, half_width: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the part of a chord that the distribution reaches."""
    return np.clip(centre - REACH, -half_width, half_width), np.clip(centre + REACH, -half_width, half_width)


def _across_chord(centre: float, half_width: np.ndarray | float, extra: int) -> tuple[np.ndarray, np.ndarray]:
    """Build a rule along a chord, with the distribution in its weights. A sine substitution smooths the ends."""
    width = np.asarray(half_width) + 1e-300
    angles, weights = gauss(_ACROSS_SECTION + extra, *(np.arcsin(end / width) for end in _window(centre, half_width)))
    nodes = width[..., None] * np.sin(angles)
    return nodes, weights * width[..., None] * np.cos(angles) * _normal(nodes - centre)


def over_ellipsoid(point: np.ndarray, semi_axes: np.ndarray, density: Density, extra: int) -> complex:
    """Integrate along each principal axis in turn. The innermost is the one most nearly normal to the surface."""
    order = np.argsort(abs(point) / semi_axes**2)
    (a, b, c), (x0, y0, z0) = semi_axes[order], point[order]
    x, x_weights = _across_chord(x0, a, extra)
    y, y_weights = _across_chord(y0, b * np.sqrt(np.maximum(1 - (x / a) ** 2, 0)), extra)
    low, high = _window(z0, c * np.sqrt(np.maximum(1 - (x[:, None] / a) ** 2 - (y / b) ** 2, 0)))
    if density is None:
        along_z = ndtr(high - z0) - ndtr(low - z0)
    else:
        z, z_weights = gauss(_ALONG_LINE + extra, low, high)
        points = np.stack(np.broadcast_arrays(x[:, None, None], y[..., None], z), axis=-1)[..., np.argsort(order)]
        along_z = (z_weights * _normal(z - z0) * _at(density, points)).sum(axis=-1)
    return complex(x_weights @ (y_weights * along_z).sum(axis=1))


def over_gaussian(
    points: np.ndarray, widths: np.ndarray, wavevector: np.ndarray, polynomial: Density, degree: int
) -> np.ndarray:
    """Blur a Gaussian of these widths along x, y and z, times the polynomial and exp(2πi wavevector·r).

    The product with the distribution is again a Gaussian, about a complex centre, so Gauss-Hermite quadrature is exact.
    """
    variances = 1 / (1 + widths**-2.0)
    centres = variances * (points + 2j * np.pi * wavevector)
    envelope = np.sqrt(variances.prod()) * np.exp((centres**2 / variances - points**2).sum(axis=1) / 2)
    if polynomial is None:
        return envelope
    nodes, weights = np.polynomial.hermite_e.hermegauss(degree // 2 + 1)
    steps = (list(step) for step in itertools.product(range(len(nodes)), repeat=3))
    total = sum(weights[step].prod() * polynomial(centres + np.sqrt(variances) * nodes[step]) for step in steps)
    return envelope * total / weights.sum() ** 3
