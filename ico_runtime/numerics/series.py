"""The paper's power series for a rounded icosahedron (Suppl. X, XI). A cross-check at small q."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from ico_generated import constants, profiles

from ..core import checks, geometry
from .basis import angles
from .quadrature import triangle_rule

MAX_Q = 2  # the terms grow as exp(2πq) before they fall; here the sum still holds 1e-11


@lru_cache(maxsize=4)
def coefficients(sphericity: float) -> np.ndarray:
    """Tabulate the paper's I·exp(iΦ') by [n/2, l, m]. One face has F = Σ q^n·sin^l θ·cos^(n-l) θ·Re(I·exp(-imφ))."""
    b, c, a = geometry.VERTICES[:3]
    points, solid_angles = triangle_rule(b, c, a, 40)
    flat = geometry.lengths(points)
    theta, phi = angles(points)
    size = len(profiles.radial_series)
    waves = np.exp(1j * np.outer(phi, np.arange(size)))
    table = np.zeros((size // 2 + 1, size, size), complex)
    for n in range(0, size, 2):
        radial = profiles.radial_series[n].real * (sphericity + (1 - sphericity) * flat) ** (n + 3) * solid_angles
        for l in range(n + 1):
            integrals = (radial * np.sin(theta) ** l * np.cos(theta) ** (n - l)) @ waves[:, : l + 1]
            table[n // 2, l, : l + 1] = comb(n, l) * integrals * profiles.cosine_powers[l]
    return table


def sphericity_series(q: ArrayLike, sphericity: float) -> Any:
    """Transform the rounded unit icosahedron by the paper's power series, as a cross-check of `Icosahedron`.

    Args:
        q: Points in cycles per length, of shape (..., 3). The series loses its digits beyond a magnitude of 2, so that
            is its limit.
        sphericity: Moves the surface from the icosahedron at 0 to the sphere at 1.

    Returns:
        Shape (...).
    """
    table = coefficients(checks.real("sphericity", sphericity, 0, 1))
    points = checks.points("q", q)
    rows = points.reshape(-1, 3).astype(float)
    if (geometry.lengths(rows) > MAX_Q).any():
        raise ValueError(f"the power series loses its digits past |q| = {MAX_Q}; use Icosahedron(1, sphericity=...)")
    result, powers = np.zeros(len(rows)), np.arange(table.shape[1])
    for start in range(0, len(rows), 100):
        x, y, z = (rows[start : start + 100] @ constants.R20).reshape(-1, 3).T[:, :, None]
        waves, across, along = np.exp(-1j * powers * np.arctan2(y, x)), np.hypot(x, y) ** powers, z**powers
        for half, block in enumerate(table):
            terms = (waves @ block[: 2 * half + 1].T).real * across[:, : 2 * half + 1] * along[:, 2 * half :: -1]
            result[start : start + 100] += terms.sum(axis=1).reshape(20, -1).sum(axis=0)
    return result.reshape(points.shape[:-1])[()]
