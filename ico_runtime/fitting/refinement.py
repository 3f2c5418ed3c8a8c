"""The climb to the nearest maximum of a likelihood, by damped Fisher scoring, and the errors there."""

from typing import NamedTuple

import numpy as np

from . import poisson
from .likelihood import Likelihood, Point
from .parameters import standard_errors

_DAMPINGS = (0, 0.03, 0.5, 5, 100)  # of the information, tried in turn until a step gains
_SLOW = 1e-3  # of the deviance in excess of the cells; a smaller gain is not worth a step when the model misfits


class Summit(NamedTuple):
    likelihood: Likelihood
    point: Point
    slopes: np.ndarray  # at the point, or one small step before it
    converged: bool

    @property
    def deviance(self) -> float:
        return self.point.deviance

    def is_held(self) -> np.ndarray:
        """True for a background shape that is not in use, for a blur on its bound, and for what is fixed."""
        low, high = self.likelihood.room(self.point)
        is_held = (low == 0) | (high == 0)
        values = self.likelihood.parts["values"]
        is_held[values] = (low == high)[values]
        is_held[self.likelihood.parts["background"]] &= len(self.point.state.background) > 1
        return is_held

    def errors(self) -> np.ndarray:
        """One standard deviation of each unknown, from the Fisher information."""
        is_free = ~self.is_held()
        errors = np.zeros(len(is_free))
        errors[is_free] = standard_errors((self.slopes[is_free] / np.sqrt(self.point.expected)).T)
        return errors


def _tried(likelihood: Likelihood, point: Point, step: np.ndarray) -> Point | None:
    """None where it is no better, or the model cannot be built, as when a step takes inner past outer."""
    try:
        found = likelihood.at(likelihood.moved(point.state, step))
    except (ValueError, OverflowError):
        return None
    return found if found.deviance < point.deviance else None


def climb(likelihood: Likelihood, point: Point, tolerance: float, most_steps: int) -> Summit:
    """It stops after a step that gains less deviance than the tolerance."""
    for _ in range(most_steps):
        slopes = likelihood.slopes(point)
        weighted = slopes / point.expected
        information, score = weighted @ slopes.T, weighted @ (likelihood.counts - point.expected)
        room = likelihood.room(point)
        enough = tolerance * (1 + _SLOW * max(point.deviance - len(likelihood.cells), 0))
        better = None
        for damping in _DAMPINGS:
            step = poisson.bounded_step(information, score, *room, damping)
            better = _tried(likelihood, point, step)
            if better is not None or step @ (2 * score - information @ step) < enough:
                break
        if better is None or point.deviance - better.deviance < enough:
            return Summit(likelihood, better or point, slopes, True)
        point = better
    return Summit(likelihood, point, slopes, False)
