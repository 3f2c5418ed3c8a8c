"""Icosahedral harmonics of one parity to high order, by a recurrence in l for each m = 0, 5, 10, ….

They are orthonormal, and differ from those of `basis` at most by a rotation within one order.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..core import geometry
from .basis import COSETS, count

_FOLD = 5
_PROBES = 48  # directions; three times the most harmonics that an order in use has


def coupling(l: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Return a(l) in the recurrence z·Y(l - 1, m) = a(l)·Y(l, m) + a(l - 1)·Y(l - 2, m)."""
    return np.sqrt(np.where(l > m, (l * l - m * m) / (4.0 * l * l - 1), 0))


class Recurrence:
    """The tables that the generated `expansion` kernel needs. A chain is the recurrence for one value of m."""

    def __init__(self, l_max: int, is_odd: bool) -> None:
        self.degrees = np.arange(is_odd, l_max + 1, 2)
        self.m = np.arange(0, l_max + 1, _FOLD)
        counts = np.array([count(l) for l in self.degrees.tolist()])
        ends = np.cumsum(counts)
        sides = np.arange(len(counts)) % 2
        self.orders = np.column_stack([self.degrees // _FOLD + 1, ends - counts, ends, sides])
        self.l = np.repeat(self.degrees, counts)  # of each harmonic
        self.seeds = self._seeds(is_odd)
        self.steps = self._steps()
        self.coefficients = self._coefficients()

    def _seeds(self, is_odd: bool) -> np.ndarray:
        """Return the first value of each chain, at l = m or, for the other parity, at m + 1. Odd orders use sin mφ."""
        every_m = np.arange(1, self.m[-1] + 1)
        sectoral = np.cumprod([1, *-np.sqrt(1 + 0.5 / every_m)])[self.m] / np.sqrt(4 * np.pi)
        is_late = self.m % 2 != is_odd
        factors = sectoral * np.where(self.m > 0, np.sqrt(2), 1) * np.where(is_late, np.sqrt(2 * self.m + 3), 1)
        seeds = np.zeros((len(self.m), 4))
        seeds[np.arange(len(self.m)), 2 * is_odd + is_late] = factors
        return seeds

    def _steps(self) -> np.ndarray:
        l, m = self.degrees[:, None], self.m
        a0, a1, a2, a3 = (coupling(l - back, m) for back in range(4))
        is_running = l - 2 >= m
        linear_term = is_running / np.where(is_running, a0 * a1, 1)
        constant_term = -linear_term * (a1**2 + a2**2)
        back = np.where(is_running, -linear_term * a2 * a3, 1)  # a chain's first step only copies its seed
        return np.stack([linear_term, constant_term, back], axis=-1)

    def _spherical(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the real spherical harmonics of each order, by chain and direction."""
        x, y, z = directions.T
        azimuth_waves = np.vander((x + 1j * y) ** _FOLD, len(self.m), increasing=True).T
        factors = self.seeds.T[:, :, None]
        seeds = (factors[0] + factors[1] * z) * azimuth_waves.real + (factors[2] + factors[3] * z) * azimuth_waves.imag
        rows, height = [seeds, seeds.copy()], z * z
        for (active, _, _, side), step in zip(self.orders.tolist(), self.steps):
            linear_term, constant_term, back = step[:active].T[:, :, None]
            new = rows[side][:active]
            new *= back
            new += (linear_term * height + constant_term) * rows[1 - side][:active]
            yield new

    def _coefficients(self) -> np.ndarray:
        """Find each harmonic's coefficients.

        Summing spherical harmonics over the orbit of a direction gives invariants.
        """
        probes = geometry.normalised(np.random.default_rng(0).normal(size=(_PROBES, 3)))
        images = (probes @ COSETS.swapaxes(1, 2)).reshape(-1, 3)
        coefficients = np.zeros((len(self.l), len(self.m)))
        for (active, first, end, _), values in zip(self.orders.tolist(), self._spherical(images)):
            sums = values.reshape(active, len(COSETS), _PROBES).sum(axis=1)
            found = np.linalg.svd(sums.T, full_matrices=False)[2][: end - first]
            coefficients[first:end, :active] = found * np.sign(found @ sums[:, :1])
        return coefficients

    def values(self, directions: np.ndarray) -> np.ndarray:
        """Evaluate every harmonic at unit vectors. The shape is (harmonics, directions)."""
        result = np.empty((len(self.l), len(directions)))
        for (active, first, end, _), spherical in zip(self.orders.tolist(), self._spherical(directions)):
            result[first:end] = self.coefficients[first:end, :active] @ spherical
        return result


@lru_cache(maxsize=16)
def recurrence(l_max: int, is_odd: bool) -> Recurrence:
    return Recurrence(l_max, is_odd)
