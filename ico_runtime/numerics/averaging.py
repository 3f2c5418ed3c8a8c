"""Averages for solution scattering: over directions, and over a distribution of sizes."""

from collections.abc import Callable

import numpy as np

from ico_generated.text import in_full

from ..core import checks
from .quadrature import Symmetry, gauss, sphere_rule

MAX_Q_EXTENT = 200
MAX_POLYDISPERSITY = 0.5
DISTRIBUTIONS = ("gaussian", "lognormal", "schulz")
_CHUNK = 200_000
_MOST_PERIODS = 1e5  # of the intensity over the sizes; the rule then has about a million points
_LONGEST_RULE = 400  # points; a longer one is slow to find, so it is made of pieces
_TAIL = 7.5  # standard deviations


def require_within_limit(q: np.ndarray, extent: float) -> None:
    if (reach := q.max(initial=0) * extent) > MAX_Q_EXTENT:
        raise ValueError(
            f"averages over directions are limited to q·extent ≤ {MAX_Q_EXTENT}, and this q reaches "
            f"{reach:.4g}; q is in cycles per the model's length unit"
        )


def over_directions(
    function: Callable[[np.ndarray], np.ndarray],
    q: np.ndarray,
    degree: Callable[[float], int],
    symmetry: Symmetry,
    tests: Callable[[np.ndarray], np.ndarray] = lambda directions: np.ones((1, len(directions))),
) -> np.ndarray:
    """∮ function(q·direction)·test(direction) dΩ, shape (q, tests), with a rule of the degree each q needs."""
    # Degrees go up in steps, so that neighbouring q share a rule.
    degrees = np.array([-(-degree(size) // 16) * 16 - 1 for size in q.tolist()], dtype=int)
    result = np.zeros((len(q), len(tests(np.empty((0, 3))))), complex)
    for step in np.unique(degrees):
        every_direction, every_weight = sphere_rule(int(step), symmetry)
        members = np.flatnonzero(degrees == step)
        for start in range(0, len(every_weight), _CHUNK // 10):
            directions, weights = (part[start : start + _CHUNK // 10] for part in (every_direction, every_weight))
            weighted = (tests(directions) * weights).T
            for batch in np.array_split(members, len(members) * len(weights) // _CHUNK + 1):
                result[batch] += function(q[batch, None, None] * directions) @ weighted
    return result


def size_rule(width: float, distribution: str, periods: float) -> tuple[np.ndarray, np.ndarray]:
    """Size factors of mean 1 and this standard deviation, with number fractions that sum to 1.

    The integrand goes through `periods` oscillations per unit of the factor. A Gaussian is cut at size 0.
    """
    width = checks.real("polydispersity", width, 0, MAX_POLYDISPERSITY)
    if distribution not in DISTRIBUTIONS:
        raise ValueError(f"distribution must be one of {', '.join(DISTRIBUTIONS)}, not {distribution!r}")
    if width < 1e-9:
        return np.ones(1), np.ones(1)
    if periods > _MOST_PERIODS:
        limit, reached = in_full(_MOST_PERIODS / 2), in_full(periods / 2)
        raise ValueError(f"a size distribution is limited to q·extent ≤ {limit}, and this q reaches {reached}")
    # Intensity grows as size^6, which pushes the part that matters upwards.
    variance = np.log1p(width**2)
    low = max(1 - _TAIL * width, 0.0)
    high = {
        "gaussian": 1 + _TAIL * width + 3 * width**2,
        "lognormal": np.exp((_TAIL - 1) * np.sqrt(variance) + 5 * variance),
        "schulz": 1 + _TAIL * width + 25 * width**2,
    }[distribution]
    needed = int((high - low) * (2 * periods + 3 / width))
    edges = np.linspace(low, high, needed // _LONGEST_RULE + 2)
    sizes, weights = (part.ravel() for part in gauss(needed // (len(edges) - 1) + 16, edges[:-1], edges[1:]))
    if distribution == "gaussian":
        logarithm = -(((sizes - 1) / width) ** 2) / 2
    elif distribution == "lognormal":
        logarithm = -((np.log(sizes) + variance / 2) ** 2) / (2 * variance) - np.log(sizes)
    else:
        logarithm = (np.log(sizes) - (sizes - 1)) / width**2 - np.log(sizes)
    fractions = weights * np.exp(logarithm - logarithm.max())
    return sizes, fractions / fractions.sum()
