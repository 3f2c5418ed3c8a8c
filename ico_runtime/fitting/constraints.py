"""Keeps a fit within bounds that follow other parameters. Each is a smooth margin that must not be negative."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import moving_bounds
from ..models.base import Model
from .steps import bounded_step

_STEP = 1e-7  # of a parameter's scale
_CLEARANCE = 1e-12  # the margin that a projection aims at, so that its rounding falls within the bound
_REACHED = 1e-5  # a margin below it counts as none
_MOST_PROJECTIONS = 8  # Newton's method needs three or four
_STIFFNESS = 1e6  # of a bound that a step would cross, beside the information across it


@dataclass(frozen=True)
class Constraints:
    build: Callable[..., Model]
    names: tuple[str, ...]

    def margins(self, values: np.ndarray) -> np.ndarray:
        """Any values after those of the names play no part."""
        return moving_bounds.margins(partial(self.build, **dict(zip(self.names, values.tolist()))))

    def linearised(self, values: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The margins, and their derivatives by each value as columns."""
        here = self.margins(values)
        jacobian = np.zeros((len(here), len(values)))
        for index in range(len(self.names)):
            for step in (_STEP * scales[index], -_STEP * scales[index]):
                try:
                    there = self.margins(values + step * (np.arange(len(values)) == index))
                except ValueError:  # the value is on a fixed bound
                    continue
                jacobian[:, index] = (there - here) / step
                break
        return here, jacobian

    def projected(self, values: np.ndarray, scales: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Nearby values that keep these bounds and the fixed ones, if there are any."""
        is_crossed = self.margins(values) < 0
        for _ in range(_MOST_PROJECTIONS if is_crossed.any() else 0):
            margins, jacobian = self.linearised(values, scales)
            if margins.min() >= 0:
                break
            is_crossed |= margins < 0
            uphill = jacobian[margins < 0].sum(axis=0)
            units = scales * np.where(uphill > 0, values < high, values > low)
            change = np.linalg.lstsq(jacobian[is_crossed] * units, _CLEARANCE - margins[is_crossed])[0]
            values = np.clip(values + units * change, low, high)
        return values

    def reached(self, values: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """True for each value that takes part in a bound that is reached."""
        margins, jacobian = self.linearised(values, scales)
        return (jacobian[margins < _REACHED] != 0).any(axis=0)


def constrained_step(
    information: np.ndarray,
    score: np.ndarray,
    step_bounds: tuple[np.ndarray, np.ndarray],
    damping: float,
    linearised: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """As `bounded_step`, but along any moving bound that it would cross. The first unknowns are the parameters."""
    step = bounded_step(information, score, *step_bounds, damping)
    if linearised is None:
        return step
    margins, jacobian = linearised
    normals = np.pad(jacobian, ((0, 0), (0, len(score) - jacobian.shape[1])))
    diagonal = np.diag(information)
    variances = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    information = information + damping * np.diag(diagonal)
    is_held = np.zeros(len(margins), bool)
    while (crossed := np.flatnonzero((margins + normals @ step < 0) & ~is_held)).size:
        worst = crossed[(margins + normals @ step)[crossed].argmin()]
        is_held[worst], normal = True, normals[worst]
        weight = _STIFFNESS * (1 + damping) / (normal**2 @ variances or 1)
        information = information + weight * np.outer(normal, normal)
        score = score - weight * margins[worst] * normal
        step = bounded_step(information, score, *step_bounds)
    return step
