"""Piecewise Chebyshev interpolation of a band-limited function of |q|.

A panel is one of the pieces. Panel n runs from n·width to (n + 1)·width.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.interpolate import PPoly

NODES = 16  # about 1e-14 of the function's size on a panel half a period wide
_POINTS = chebyshev.chebpts1(NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_TO_POWERS = np.transpose([np.pad(chebyshev.cheb2poly(row), (0, NODES - 1 - n)) for n, row in enumerate(np.eye(NODES))])
_FROM_START = [Chebyshev.basis(n, domain=[0, 1]).convert(kind=Polynomial).coef for n in range(NODES)]
_TO_POWERS_FROM_START = np.transpose([np.pad(row, (0, NODES - len(row))) for row in _FROM_START])


def nodes(panels: np.ndarray, width: float) -> np.ndarray:
    """Return the Chebyshev nodes of these panels, of shape (NODES, panels)."""
    return width * (panels + (_POINTS[:, None] + 1) / 2)


def coefficients(function: Callable[[np.ndarray], np.ndarray], panel: int, width: float) -> np.ndarray:
    """Fit one panel's Chebyshev series. The function's first axis runs over q, and becomes the order."""
    return np.tensordot(_TO_COEFFICIENTS, function(nodes(np.array([panel]), width).ravel()), 1)


def as_piecewise(values: np.ndarray, width: float) -> PPoly:
    """Build a piecewise polynomial from the values at the `nodes` of the first panels."""
    powers = _TO_POWERS_FROM_START @ (_TO_COEFFICIENTS @ values) / width ** np.arange(NODES)[:, None]
    return PPoly(powers[::-1], width * np.arange(values.shape[1] + 1))


def as_powers(series: np.ndarray) -> np.ndarray:
    """Convert Chebyshev series to powers, lowest first. On so narrow a panel, no digit is lost."""
    return np.tensordot(_TO_POWERS, series, 1)


def by_panel(q: np.ndarray, width: float, most: int = 2048) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield batches: a panel's number, the indices of the q in it, and the Chebyshev polynomials at them."""
    panels = (q / width).astype(int)
    order = np.argsort(panels, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(panels[order])) + 1):
        for start in range(0, len(group), most):
            members, panel = group[start : start + most], int(panels[group[0]])
            yield panel, members, chebyshev.chebvander(2 * (q[members] / width - panel) - 1, NODES - 1)


def interpolated(function: Callable[[np.ndarray], np.ndarray], q: np.ndarray, period: float) -> np.ndarray:
    """Evaluate a function at q ≥ 0, by interpolation wherever that takes fewer evaluations."""
    width = period / 2
    if not len(q) or NODES * len(np.unique(q // width)) >= len(q):
        return function(q)
    batches = list(by_panel(q, width, len(q)))
    every_node = nodes(np.array([panel for panel, _, _ in batches]), width)
    at_nodes = function(every_node.ravel())  # in one call, since the function may have much to set up
    series = np.tensordot(_TO_COEFFICIENTS, at_nodes.reshape(every_node.shape + at_nodes.shape[1:]), 1)
    values = np.concatenate([basis @ series[:, number] for number, (_, _, basis) in enumerate(batches)])
    return values[np.argsort(np.concatenate([members for _, members, _ in batches]))]
