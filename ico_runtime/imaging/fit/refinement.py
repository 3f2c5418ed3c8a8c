"""Finds the nearest maximum of a likelihood by damped Fisher scoring, and the errors there."""

from typing import NamedTuple

import numpy as np

from ...fitting.constraints import constrained_step
from ...fitting.parameters import standard_errors
from .likelihood import Likelihood, Point

_DAMPINGS = (0, 0.03, 0.5, 5, 100)  # of the information, tried in turn until a step lowers the deviance
# Stop early when the last step was small and matched its prediction. The next one would then be below the tolerance.
_SMALL_GAIN = 25  # times the tolerance
_AS_PREDICTED = 0.15  # of the gain
_FURTHER_GAINS = 3  # times the last gain; a generous guess at all that are to come
_SLOW = 1e-2  # of the deviance in excess of the bins; a smaller gain is not worth a step when the model misfits


class LocalFit(NamedTuple):
    """The result of Fisher scoring."""

    likelihood: Likelihood
    point: Point
    jacobian: np.ndarray  # at the point, or one small step before it
    converged: bool

    @property
    def deviance(self) -> float:
        return self.point.deviance

    def is_held(self) -> np.ndarray:
        """Return True for a background shape that is not in use, for a blur on its bound, and for what is fixed."""
        low, high = self.likelihood.step_bounds(self.point)
        is_held = (low == 0) | (high == 0)
        values = self.likelihood.parts["values"]
        is_held[values] = (low == high)[values]
        is_held[self.likelihood.parts["background"]] &= len(self.point.state.background) > 1
        return is_held

    def errors(self) -> np.ndarray:
        """Return one standard deviation of each unknown, from the Fisher information."""
        is_free = ~self.is_held()
        # Noise often takes the blur to its bound. It is no better known there, and the size depends on it.
        is_free[self.likelihood.parts["blur"]] = True
        errors = np.zeros(len(is_free))
        errors[is_free] = standard_errors((self.jacobian[is_free] / np.sqrt(self.point.expected)).T)
        return errors


def _tried(likelihood: Likelihood, point: Point, step: np.ndarray) -> Point | None:
    """Take a step. Return None if it is no better, or if the model cannot be built there."""
    try:
        found = likelihood.at(likelihood.moved(point.state, step))
    except (ValueError, OverflowError):
        return None
    return found if found.deviance < point.deviance else None


def fisher_scoring(
    likelihood: Likelihood, point: Point, tolerance: float, most_steps: int, to_beat: float = np.inf
) -> LocalFit:
    """Maximise the likelihood. Stop when the deviance falls by less than the tolerance, or cannot reach `to_beat`."""
    for _ in range(most_steps):
        jacobian = likelihood.jacobian(point)
        weighted = jacobian / point.expected
        information, score = weighted @ jacobian.T, weighted @ (likelihood.counts - point.expected)
        step_bounds = likelihood.step_bounds(point)
        linearised = likelihood.parameters.linearised_constraints(point.state.values)
        enough = tolerance * (1 + _SLOW * max(point.deviance - len(likelihood.bins), 0))
        for damping in _DAMPINGS:
            step = constrained_step(information, score, step_bounds, damping, linearised)
            predicted = step @ (2 * score - information @ step)
            if point.deviance - _FURTHER_GAINS * predicted > to_beat:
                return LocalFit(likelihood, point, jacobian, False)
            better = _tried(likelihood, point, step)
            if better is not None or predicted < enough:
                break
        if better is None:
            return LocalFit(likelihood, point, jacobian, True)
        gain, point = point.deviance - better.deviance, better
        is_at_top = not damping and gain < _SMALL_GAIN * enough and abs(gain - predicted) < _AS_PREDICTED * gain
        if gain < enough or is_at_top:
            return LocalFit(likelihood, point, jacobian, True)
        if point.deviance - _FURTHER_GAINS * gain > to_beat:
            break
    return LocalFit(likelihood, point, jacobian, False)
