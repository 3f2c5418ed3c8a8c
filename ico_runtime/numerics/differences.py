"""The gradient of a band-limited function, by central differences of high order."""

import math
from collections.abc import Callable

import numpy as np

# At this step the shortest wave advances by 15°, and this many steps to each side leave 1e-13 of its derivative.
_STEPS_A_PERIOD = 24
_STEPS_EACH_WAY = 7


def _weight(step: int) -> float:
    return (
        (-1) ** (step + 1)
        * math.comb(2 * _STEPS_EACH_WAY, _STEPS_EACH_WAY - step)
        / math.comb(2 * _STEPS_EACH_WAY, _STEPS_EACH_WAY)
        / step
    )


def gradient(function: Callable[[np.ndarray], np.ndarray], q: np.ndarray, extent: float) -> np.ndarray:
    """Differentiate the transform of a density within this extent, at q of shape (n, 3)."""
    spacing = 1 / (_STEPS_A_PERIOD * (extent or 1))

    def derivative(axis: np.ndarray) -> np.ndarray:
        moves = ((step, step * spacing * axis) for step in range(1, _STEPS_EACH_WAY + 1))
        return np.sum([_weight(step) * (function(q + move) - function(q - move)) for step, move in moves], axis=0)

    return np.column_stack([derivative(axis) for axis in np.eye(3)]) / spacing
