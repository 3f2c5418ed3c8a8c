"""Keeps a fit within bounds that depend on other parameters, as smooth inequality constraints: margin ≥ 0.

A margin is how far a value lies inside such a bound, as a fraction of its largest range.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import moving_bounds
from ..models.base import Model
from .steps import bounded_step

_STEP = 1e-7  # of a parameter's scale
_CLEARANCE = 1e-12  # the margin that a projection aims at, so that its rounding falls within the bound
_ACTIVE_MARGIN = 1e-5  # a constraint with a smaller margin is active
_MOST_PROJECTIONS = 8  # Newton's method needs three or four
_PENALTY = 1e6  # the weight of a violated constraint, relative to the information along its normal


@dataclass(frozen=True)
class Constraints:
    build: Callable[..., Model]
    names: tuple[str, ...]

    def margins(self, values: np.ndarray) -> np.ndarray:
        """Return the margin of each constraint. Values beyond those of the named parameters are ignored."""
        return moving_bounds.margins(partial(self.build, **dict(zip(self.names, values.tolist()))))

    def linearised(self, values: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the margins and their Jacobian, with one column for each value."""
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
        """Project the values onto the feasible region by Newton's method, within the fixed bounds."""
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
        """Return True for each value that takes part in an active constraint."""
        margins, jacobian = self.linearised(values, scales)
        return (jacobian[margins < _ACTIVE_MARGIN] != 0).any(axis=0)


def constrained_step(
    information: np.ndarray,
    score: np.ndarray,
    step_bounds: tuple[np.ndarray, np.ndarray],
    damping: float,
    linearised: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """Take a `bounded_step`, with a quadratic penalty on each linearised constraint that it would violate.

    The first unknowns are the model's parameters.
    """
    step = bounded_step(information, score, *step_bounds, damping)
    if linearised is None:
        return step
    margins, jacobian = linearised
    normals = np.pad(jacobian, ((0, 0), (0, len(score) - jacobian.shape[1])))
    diagonal = np.diag(information)
    variances = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    information = information + damping * np.diag(diagonal)
    is_active = np.zeros(len(margins), bool)
    while (crossed := np.flatnonzero((margins + normals @ step < 0) & ~is_active)).size:
        worst = crossed[(margins + normals @ step)[crossed].argmin()]
        is_active[worst], normal = True, normals[worst]
        weight = _PENALTY * (1 + damping) / (normal**2 @ variances or 1)
        information = information + weight * np.outer(normal, normal)
        score = score - weight * margins[worst] * normal
        step = bounded_step(information, score, *step_bounds)
    return step
