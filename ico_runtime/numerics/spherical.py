"""All real spherical harmonics of one parity, for what has no symmetry."""

from functools import lru_cache

import numpy as np

from .recurrence import coupling


class Spherical:
    """Orthonormal real spherical harmonics. Each order lists its cosines of mφ from m = 0, and then its sines."""

    def __init__(self, l_max: int, is_odd: bool) -> None:
        self.degrees = np.arange(is_odd, l_max + 1, 2)
        self.l = np.repeat(self.degrees, 2 * self.degrees + 1)  # of each harmonic

    def values(self, directions: np.ndarray) -> np.ndarray:
        """Evaluate every harmonic at unit vectors. The shape is (harmonics, directions)."""
        x, y, z = directions.T
        top = int(self.degrees[-1])
        m = np.arange(top + 1)
        azimuth_waves = np.vander(x + 1j * y, top + 1, increasing=True).T * np.where(m > 0, np.sqrt(2), 1)[:, None]
        cosines, sines = azimuth_waves.real.copy(), azimuth_waves.imag.copy()
        sectoral = np.cumprod([1, *np.sqrt(1 + 0.5 / m[1:])]) / np.sqrt(4 * np.pi)
        before, last = np.zeros((2, top + 1, len(z)))
        result, start = np.empty((len(self.l), len(z))), 0
        for l in range(top + 1):
            upper, lower = (coupling(np.array(l - back), m[:l])[:, None] for back in (0, 1))
            before[:l] = (z * last[:l] - lower * before[:l]) / upper
            before[l] = sectoral[l]
            before, last = last, before
            if l % 2 == top % 2:
                np.multiply(last[: l + 1], cosines[: l + 1], out=result[start : start + l + 1])
                np.multiply(last[1 : l + 1], sines[1 : l + 1], out=result[start + l + 1 : start + 2 * l + 1])
                start += 2 * l + 1
        return result


spherical = lru_cache(maxsize=16)(Spherical)
