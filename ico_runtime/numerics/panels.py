"""Piecewise Chebyshev interpolation of a band-limited function of |q|."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

NODES = 16  # about 1e-14 of the function's size on a panel half a period wide
_POINTS = chebyshev.chebpts1(NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_TO_POWERS = np.transpose([np.pad(chebyshev.cheb2poly(row), (0, NODES - 1 - n)) for n, row in enumerate(np.eye(NODES))])


def coefficients(function: Callable[[np.ndarray], np.ndarray], panel: int, width: float) -> np.ndarray:
    """The function's first axis runs over q, and becomes the Chebyshev order."""
    return np.tensordot(_TO_COEFFICIENTS, function(width * (panel + (_POINTS + 1) / 2)), 1)


def as_powers(series: np.ndarray) -> np.ndarray:
    """The same polynomials in powers, lowest first. On so narrow a panel that loses no digit."""
    return np.tensordot(_TO_POWERS, series, 1)


def by_panel(q: np.ndarray, width: float, most: int = 2048) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Batches of a panel, the indices of q in it, and the Chebyshev polynomials there."""
    panels = (q / width).astype(int)
    order = np.argsort(panels, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(panels[order])) + 1):
        for start in range(0, len(group), most):
            members, panel = group[start : start + most], int(panels[group[0]])
            yield panel, members, chebyshev.chebvander(2 * (q[members] / width - panel) - 1, NODES - 1)


def interpolated(function: Callable[[np.ndarray], np.ndarray], q: np.ndarray, period: float) -> np.ndarray:
    """function(q) for q ≥ 0, from a table where that takes fewer evaluations."""
    width = period / 2
    if not len(q) or NODES * len(np.unique(q // width)) >= len(q):
        return function(q)
    batches = list(by_panel(q, width, len(q)))
    values = np.concatenate([basis @ coefficients(function, panel, width) for panel, _, basis in batches])
    return values[np.argsort(np.concatenate([members for _, members, _ in batches]))]
