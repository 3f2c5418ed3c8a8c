"""Expansions of many points of a few kinds, each kind with its own form factor.

A point's j_l is interpolated between some fixed radii. So the points are summed once, onto those radii, for all q.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..core import geometry
from .expansions import Expansion, Sources
from .quadrature import band_limit
from .recurrence import recurrence

_BATCH_VALUES = 1_000_000  # of harmonics at points; the recurrence's rows then stay in the cache
_THINNEST = 1e-6  # of the radius, for points that all lie on one sphere


def projected(
    harmonics: Any, largest_q_radius: float, points: np.ndarray, kinds: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Project points within the unit ball onto fixed radii. Return the radii and W[harmonic, kind, radius]."""
    radii = geometry.lengths(points)
    middle, half = (radii.max() + radii.min()) / 2, max(np.ptp(radii) / 2, _THINNEST)
    nodes = chebyshev.chebpts1(band_limit(2 * np.pi * largest_q_radius * half))
    to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    table = np.zeros((len(harmonics.l), kinds.max() + 1, len(nodes)))
    order = np.argsort(kinds, kind="stable")
    for batch in np.array_split(order, min(len(order) * len(harmonics.l) // _BATCH_VALUES + 1, len(order))):
        values = harmonics.values(geometry.normalised(points[batch]))
        node_weights = (
            weights[batch, None] * chebyshev.chebvander((radii[batch] - middle) / half, len(nodes) - 1) @ to_nodes
        )
        present, starts = np.unique(kinds[batch], return_index=True)
        for kind, start, end in zip(present, starts, [*starts[1:], len(batch)]):
            table[:, kind] += values[:, start:end] @ node_weights[start:end]
    return middle + half * nodes, table


class PointExpansion(Expansion):
    """An expansion of points from `projected`. `factors` returns the real form factors, of shape (q, kinds)."""

    def __init__(
        self,
        sources: Sources,
        factors: Callable[[np.ndarray], np.ndarray],
        is_odd: bool,
        harmonics: Callable[[int, bool], Any] = recurrence,
    ) -> None:
        super().__init__(sources, is_odd)
        self._factors, self._harmonics = factors, harmonics

    def _summed(self, q: np.ndarray, bessel: np.ndarray, l: np.ndarray, weights: np.ndarray) -> np.ndarray:
        result, factors = np.empty((len(q), len(l))), self._factors(q)[:, :, None]
        orders, starts = np.unique(l, return_index=True)
        for order, start, end in zip(orders, starts, [*starts[1:], len(l)]):
            products = (factors * bessel[:, None, :, order // 2]).reshape(len(q), weights[0].size)
            result[:, start:end] = products @ weights[start:end].reshape(end - start, -1).T
        return result
