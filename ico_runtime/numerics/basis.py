"""The icosahedral harmonics J (paper 4.2): real, orthonormal and invariant under the 60 rotations.

    J = b0·Y(l, 0) + √2·Σ b(m)·Re Y(l, m) over m = 5, 10, …, with Im in place of Re for odd l.

The Y are SciPy's, with the Condon-Shortley phase. Where an order has several harmonics, each starts
one m later than the one before. The first coefficient of each is positive.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sph_legendre_p, sph_legendre_p_all

from ico_generated import constants
from ico_generated.harmonics import coefficients as _EXACT

from ..core import checks, geometry
from .quadrature import on_sphere

Key = tuple[int, int]  # (l, index)

MAX_ORDER = 250
# One rotation from each coset of the rotations about z, which leave every m = 5, 10, … alone.
COSETS = constants.R60[np.unique(constants.R60[:, 2].round(9) + 0.0, axis=0, return_index=True)[1]]


def count(l: int) -> int:
    """Count the harmonics of order `l`. There is one for each way to write l as 6a + 10b or 6a + 10b + 15."""
    periods, rest = divmod(checks.whole("l", l), 60)
    return 2 * periods + sum((even - ten) % 6 == 0 for even in (rest, rest - 15) for ten in range(0, even + 1, 10))


def orders(l_max: int) -> list[Key]:
    """List the (l, index) of every harmonic up to the order `l_max`."""
    return [(l, index) for l in range(checks.whole("l_max", l_max, 0, MAX_ORDER) + 1) for index in range(count(l))]


def checked_key(l: int, index: int) -> Key:
    if not count(checks.whole("l", l, 0, MAX_ORDER)):
        raise ValueError(f"no icosahedral harmonic has l = {l}; the orders start 0, 6, 10, 12, 15, 16")
    return int(l), checks.whole(f"index, for l = {l},", index, 0, count(l) - 1)


def angles(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def _real_harmonics(l: int, directions: np.ndarray) -> np.ndarray:
    """Evaluate real spherical harmonics for m = 0, 5, 10, …, along a new last axis. Odd l has sin mφ, even l cos mφ."""
    m = np.arange(0, l + 1, 5)
    theta, phi = (angle[..., None] for angle in angles(directions))
    return sph_legendre_p(l, m, theta)[0] * np.sqrt(1.0 + (m > 0)) * (np.sin if l % 2 else np.cos)(m * phi)


def numerical_coefficients(l: int) -> np.ndarray:
    """Find the coefficients b numerically. Summing the Y over the orbit of any direction gives an invariant b."""
    steps = np.arange(2 * count(l) + 6) + 0.5
    probes = on_sphere(1 - 0.2 * steps / len(steps), 2.399963 * steps / 10)
    sums = _real_harmonics(l, probes @ COSETS.swapaxes(1, 2)).sum(axis=0)[:, l % 2 :]
    echelon = np.linalg.qr(np.linalg.svd(sums, full_matrices=False)[2][: count(l)], mode="r")
    return np.pad(echelon * np.copysign(1, np.diag(echelon))[:, None], [(0, 0), (l % 2, 0)])


@cache
def _coefficients(l: int) -> np.ndarray:
    return np.array([_EXACT[l, i] for i in range(count(l))]) if (l, 0) in _EXACT else numerical_coefficients(l)


def coefficients(l: int, index: int = 0) -> dict[int, complex]:
    """Write an icosahedral harmonic in spherical harmonics, J = Σ b·Y(l, m).

    Args:
        l: The order.
        index: Which of that order's harmonics, counted from 0.

    Returns:
        {m: b}, for negative and positive m. Up to l = 30 the b are correctly rounded radicals.
    """
    l, index = checked_key(l, index)
    first, *others = _coefficients(l)[index].tolist()
    positive = {5 * i: b / 2**0.5 * (-1j if l % 2 else 1) for i, b in enumerate(others, 1)}
    return {**{-m: (-1) ** m * b.conjugate() for m, b in reversed(positive.items())}, 0: first, **positive}


def harmonic(l: int, directions: ArrayLike, index: int = 0) -> Any:
    """Evaluate an icosahedral harmonic J.

    Args:
        l: The order, up to 250.
        directions: Vectors of shape (..., 3), which need not be unit vectors.
        index: Which of that order's harmonics, counted from 0.

    Returns:
        Real values, of shape (...).
    """
    l, index = checked_key(l, index)
    vectors = checks.points("directions", directions)
    rows = vectors.reshape(-1, 3).astype(float)
    chunks = np.array_split(rows, len(rows) // 20_000 + 1)
    values = np.concatenate([_real_harmonics(l, chunk) @ _coefficients(l)[index] for chunk in chunks])
    return np.where(np.isnan(rows).any(axis=1), np.nan, values).reshape(vectors.shape[:-1])[()]


class Basis:
    """Many harmonics at once, as double Fourier series in θ and φ, so that evaluation is a matrix product."""

    def __init__(self, l_max: int) -> None:
        self.keys = orders(l_max)
        self.l = np.array([l for l, _ in self.keys])
        theta = np.pi * (np.arange(l_max + 1) + 0.5) / (l_max + 1)
        legendre = np.stack([sph_legendre_p_all(l_max, l_max, angle)[0, :, : l_max + 1 : 5] for angle in theta], -1)
        waves = np.exp(1j * np.outer(theta, np.arange(l_max + 1))) * 2 / len(theta)
        waves[:, 0] /= 2
        # table[harmonic, m / 5, frequency]; an even m has cosines of θ, an odd m sines.
        self.table = np.zeros((len(self.keys), l_max // 5 + 1, waves.shape[1]))
        for row, (l, index) in zip(self.table, self.keys):
            b = _coefficients(l)[index] * np.sqrt(1.0 + (np.arange(l // 5 + 1) > 0))
            series = (b[:, None] * legendre[l, : len(b)]) @ waves[:, : l + 1]
            row[: len(b) : 2, : l + 1] = series[::2].real
            row[1 : len(b) : 2, : l + 1] = series[1::2].imag

    def _waves(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return exp(imφ) and exp(ikθ) at unit vectors, for every m and every frequency k."""
        x, y, z = directions.T
        ring = np.sqrt(x * x + y * y)
        around = np.divide(x + 1j * y, ring, out=np.ones(len(x), complex), where=ring > 1e-100)
        return _powers(around**5, self.table.shape[1]), _powers(z + 1j * ring, self.table.shape[2])

    def values(self, directions: np.ndarray) -> np.ndarray:
        """Evaluate every harmonic at unit vectors. The shape is (harmonics, directions)."""
        result = np.zeros((len(self.keys), len(directions)))
        odd = self.l % 2 == 1
        for start in range(0, len(directions), 2048):
            around, down = self._waves(directions[start : start + 2048])
            parts = down.real.copy(), down.imag.copy()
            for i, azimuth_wave in enumerate(around):
                azimuthal = (
                    np.where(odd[:, None], azimuth_wave.imag, azimuth_wave.real) if odd.any() else azimuth_wave.real
                )
                result[:, start : start + 2048] += (self.table[:, i] @ parts[i % 2]) * azimuthal
        return result


def _powers(base: np.ndarray, size: int) -> np.ndarray:
    powers = np.ones((size, len(base)), complex)
    for n in range(1, size):
        np.multiply(powers[n - 1], base, out=powers[n])
    return powers


@lru_cache(maxsize=8)
def basis(l_max: int) -> Basis:
    return Basis(l_max)


def synthesise(keys: list[Key], weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Sum the harmonics at each vector's direction, with weights of shape (points, keys)."""
    every = basis(max(l for l, _ in keys))
    values = every.values(geometry.normalised(vectors))[[every.keys.index(key) for key in keys]]
    return np.einsum("ph,hp->p", weights, values)
