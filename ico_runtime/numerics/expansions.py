"""The transform of a real icosahedral density within the unit ball, as a sum of harmonics.

The density is given as weights W on spheres of some radii r, and F = Σ A(q)·J with

    A(q) = 4π(-i)^l·Σ W[harmonic, r]·j_l(2πq r)

Every term is bounded, unlike those of a power series.

A is interpolated by one polynomial on each panel, which is a short interval of |q|. The radii and W are computed once
for each tier, which is a range of panels, so that a small q needs only a small table.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from ..core.backends import kernel
from . import panels
from .quadrature import band_limit, gauss
from .recurrence import Recurrence, recurrence

MAX_Q = 60  # cycles per radius
_TIERS = (7, 11, 21, 31, 45, 61)  # the largest q of each size of table; the last leaves room for differences
_PANEL = 0.5
_NEGLIGIBLE = 1e-12  # of a panel's largest weight; a smooth surface needs fewer orders than `band_limit` allows
_MOST_WAVES = 2_000_000  # at once, to bound the memory

# Given the harmonics and how far out in q they will be used, the radii and W.
Sources = Callable[[Recurrence, float], tuple[np.ndarray, np.ndarray]]


@lru_cache(maxsize=256)
def _bessel_rule(l_max: int, is_odd: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return μ and weights such that (-i)^l·j_l(x) = Σ cos(xμ)·weights[μ, l // 2], with i·sin for odd l.

    This quadrature gives all orders in one matrix product.
    """
    half = l_max // 2 + 1
    mu, weights = (part[half:] for part in gauss(2 * half, -1.0, 1.0))
    sign = -1 if is_odd else 1
    return mu, sign * weights[:, None] * eval_legendre(np.arange(is_odd, l_max + 1, 2), mu[:, None])


def _by_panel(magnitudes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    numbers = (magnitudes * (1 / _PANEL)).astype(np.uint8)
    order = np.argsort(numbers, kind="stable")
    every_panel = np.arange(numbers.max(initial=0) + 1, dtype=np.uint8)
    ends = np.searchsorted(numbers, every_panel, side="right", sorter=order).tolist()
    for panel, (start, end) in enumerate(itertools.pairwise([0, *ends])):
        if end > start:
            yield panel, order[start:end]


def _order_for(panel: int) -> int:
    return band_limit(2 * np.pi * (panel + 1) * _PANEL)


class Expansion:
    """An expansion in the harmonics of one parity. The even ones give Re F, and the odd ones give Im F.

    `round_part` is the transform of a spherical density to add, as a function of |q|.
    """

    def __init__(
        self, sources: Sources, is_odd: bool = False, round_part: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        self.is_odd, self._round_part = is_odd, round_part
        self._tiers: dict[float, tuple[Recurrence, np.ndarray, np.ndarray]] = {}
        self._sources = sources
        self._harmonics: Callable[[int, bool], Any] = recurrence
        self._tables = cache(self._panel_tables)

    def _tier(self, panel: int) -> tuple[Recurrence, np.ndarray, np.ndarray]:
        tier = next(end for end in _TIERS if end >= (panel + 1) * _PANEL)
        if tier not in self._tiers:
            harmonics = self._harmonics(band_limit(2 * np.pi * tier), self.is_odd)
            self._tiers[tier] = harmonics, *self._sources(harmonics, tier)
        return self._tiers[tier]

    def _summed(self, q: np.ndarray, bessel: np.ndarray, l: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum over the radii. The axes of `bessel` are q, radius and half the order."""
        return np.einsum("qrh,hr->qh", bessel[..., l // 2], weights)

    def _panel_spectrum(self, panel: int, q: np.ndarray) -> np.ndarray:
        harmonics, radii, weights = self._tier(panel)
        l_max = _order_for(panel)
        kept = int(np.searchsorted(harmonics.l, l_max, side="right"))
        mu, rule = _bessel_rule(l_max, self.is_odd)
        wave, rows = np.sin if self.is_odd else np.cos, []
        for batch in np.array_split(q, len(q) * len(radii) * len(mu) // _MOST_WAVES + 1):
            bessel = wave(np.outer(2 * np.pi * np.outer(batch, radii), mu)) @ rule
            by_order = bessel.reshape(len(batch), len(radii), rule.shape[1])
            rows.append(4 * np.pi * self._summed(batch, by_order, harmonics.l[:kept], weights[:kept]))
        spectrum = np.concatenate(rows)
        if self._round_part is not None:
            spectrum[:, 0] += np.sqrt(4 * np.pi) * self._round_part(q)
        return spectrum

    def spectrum(self, q: np.ndarray) -> np.ndarray:
        """Return A without the factor i of odd orders. The shape is (q, harmonics that the largest q needs)."""
        parts = [(members, self._panel_spectrum(panel, q[members])) for panel, members in _by_panel(q)]
        result = np.zeros((len(q), max((part.shape[1] for _, part in parts), default=0)))
        for members, part in parts:
            result[members, : part.shape[1]] = part
        return result

    def _panel_tables(self, panel: int) -> tuple:
        harmonics = self._tier(panel)[0]
        series = panels.coefficients(partial(self._panel_spectrum, panel), panel, _PANEL)
        sizes = abs(series).sum(axis=0)
        needed = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0))
        l_max = harmonics.l[needed].max(initial=1)  # the kernel needs one order at least, and the first is 0 or 1
        order_count = int(np.searchsorted(harmonics.degrees, l_max, side="right"))
        chain_count = int(harmonics.orders[order_count - 1, 0])
        fixed = harmonics.seeds, harmonics.orders, harmonics.steps, harmonics.coefficients
        polynomials = np.ascontiguousarray(panels.as_powers(series).T)
        return (panel + 0.5) * _PANEL, 2 / _PANEL, order_count, chain_count, *fixed, polynomials

    def amplitude(self, q: np.ndarray) -> np.ndarray:
        """Return the real or the imaginary part of F, at q of shape (n, 3) within MAX_Q."""
        result = np.empty(len(q))
        x, y, z = q.T
        for panel, members in _by_panel(np.sqrt(x * x + y * y + z * z)):
            tables = self._tables(panel)
            steps = _order_for(panel) ** 2 // 20 + 8 * len(tables[-1])
            result[members] = kernel("expansion").function("_synthesis", len(members) * steps)(
                q.take(members, axis=0), *tables
            )
        return result
