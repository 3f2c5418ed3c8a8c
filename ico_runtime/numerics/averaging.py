"""Averages for solution scattering: over directions, and over a distribution of sizes.

A wedge is a part of the sphere of directions whose images under the intensity's symmetry cover the whole. The phase
at q is 4π·q·extent, which is the largest phase difference across the particle, and sets how many directions are needed.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ico_common.text import in_full
from ico_common.wedges import Wedge

from .distributions import Distribution
from .quadrature import Symmetry, band_limit, gauss, on_sphere, sphere_rule

MAX_Q_EXTENT = 200
_CHUNK = 200_000
_PHASE_STEP = 12  # radians; neighbouring q share a rule, and the steps add about 5% of directions
_LARGEST_CACHED_RULE = 50_000  # in squared phase over the wedge's copies, which is about 16,000 directions or 0.5 MB
_MOST_PERIODS = 1e5  # of the intensity over the sizes; the rule then has about a million points
_LONGEST_RULE = 400  # points; a longer one is slow to find, so it is made of pieces
_TAIL = 7.5  # standard deviations


def require_within_limit(q: np.ndarray, extent: float) -> None:
    if (largest_q_extent := q.max(initial=0) * extent) > MAX_Q_EXTENT:
        raise ValueError(
            f"averages over directions are limited to q·extent ≤ {MAX_Q_EXTENT}, and this q reaches "
            f"{largest_q_extent:.4g}; q is in cycles per the model's length unit"
        )


def over_directions(
    function: Callable[[np.ndarray], np.ndarray],
    q: np.ndarray,
    degree: Callable[[float], int],
    symmetry: Symmetry,
    test_functions: Callable[[np.ndarray], np.ndarray] = lambda directions: np.ones((1, len(directions))),
) -> np.ndarray:
    """Integrate function(q·direction) times each test function over the sphere. The shape is (q, test functions)."""
    # Degrees go up in steps, so that neighbouring q share a rule.
    degrees = np.array([-(-degree(size) // 16) * 16 - 1 for size in q.tolist()], dtype=int)
    result = np.zeros((len(q), len(test_functions(np.empty((0, 3))))), complex)
    for step in np.unique(degrees):
        every_direction, every_weight = sphere_rule(int(step), symmetry)
        members = np.flatnonzero(degrees == step)
        for start in range(0, len(every_weight), _CHUNK // 10):
            directions, weights = (part[start : start + _CHUNK // 10] for part in (every_direction, every_weight))
            weighted = (test_functions(directions) * weights).T
            for batch in np.array_split(members, len(members) * len(weights) // _CHUNK + 1):
                result[batch] += function(q[batch, None, None] * directions) @ weighted
    return result


def _ring_rule(phase: int, order: int, repeats: int, is_halved: bool) -> tuple[np.ndarray, np.ndarray]:
    """Build a quadrature rule on a wedge about z: Gauss-Legendre in z, and the midpoint rule in azimuth.

    Its weights sum to 1. It averages waves up to this phase, times harmonics up to this order. A ring near a pole sees
    less of the phase.
    """
    z, ring_weights = gauss(2 * ((band_limit(phase) + order) // 4 + 1), -1.0, 1.0)
    if is_halved:
        z, ring_weights = z[len(z) // 2 :], ring_weights[len(z) // 2 :]
    counts = np.array([(band_limit(phase * across) + order) // repeats + 1 for across in np.sqrt(1 - z**2).tolist()])
    # Midpoints serve a wedge between two mirrors too, and keep off them, where the kernels are slow.
    steps = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    weights = np.repeat(ring_weights / ring_weights.sum() / counts, counts)
    return on_sphere(np.repeat(z, counts), 2 * np.pi / repeats * steps), weights


_cached_ring_rule = lru_cache(maxsize=256)(_ring_rule)


def mean_over_wedge(
    intensity: Callable[[np.ndarray], np.ndarray], q: np.ndarray, extent: float, order: int, wedge: Wedge
) -> np.ndarray:
    """Average a particle's intensity over directions, at |q| of shape (n,).

    Args:
        intensity: Takes points of shape (m, 3). If it gives several columns, the result has those too.
        q: In cycles per length.
        extent: The radius that holds the particle.
        order: The harmonic order that can dominate the intensity at the smallest q.
        wedge: The part of the sphere that the intensity's symmetry makes sufficient.
    """
    phases = _PHASE_STEP * np.ceil(4 * np.pi * q * extent / _PHASE_STEP).astype(int)
    indices, means = [], []
    for phase in np.unique(phases).tolist():
        is_small = phase**2 < _LARGEST_CACHED_RULE * wedge.copies
        directions, weights = (_cached_ring_rule if is_small else _ring_rule)(phase, order, *wedge[1:])
        directions = directions @ wedge.axes
        members = np.flatnonzero(phases == phase)
        for batch in np.array_split(members, min(len(members), len(members) * len(weights) // _CHUNK + 1)):
            points = q[batch, None, None] * directions
            values = intensity(points.reshape(-1, 3))
            indices.append(batch)
            means.append(values.T.reshape(*values.shape[1:], len(batch), -1) @ weights)
    return np.concatenate(means, axis=-1).T[np.argsort(np.concatenate(indices))] if means else np.zeros(0)


def size_nodes(low: float, high: float, periods: float, deviation: float) -> tuple[np.ndarray, np.ndarray]:
    """Build a quadrature rule for a size distribution times a function with `periods` oscillations per unit size."""
    if (typical := periods * (low + high) / 2) > _MOST_PERIODS:
        limit, reached = in_full(_MOST_PERIODS / 2), in_full(typical / 2)
        raise ValueError(f"a size distribution is limited to q·extent ≤ {limit}, and this q reaches {reached}")
    needed = int((high - low) * (2 * periods + 3 / deviation))
    edges = np.linspace(low, high, needed // _LONGEST_RULE + 2)
    sizes, weights = gauss(needed // (len(edges) - 1) + 16, edges[:-1], edges[1:])
    return sizes.ravel(), weights.ravel()


def size_rule(width: float, distribution: str, periods: float) -> tuple[np.ndarray, np.ndarray]:
    """Return size factors of mean 1 and this standard deviation, with number fractions that sum to 1.

    The integrand goes through `periods` oscillations per unit of the factor. A Gaussian is cut at size 0.
    """
    sizes = Distribution.checked("polydispersity", distribution, width)
    if sizes.width < 1e-9:
        return np.ones(1), np.ones(1)
    factors, weights = size_nodes(*sizes.limits(_TAIL), periods, sizes.width)
    fractions = weights * sizes.density(factors)
    return factors, fractions / fractions.sum()
