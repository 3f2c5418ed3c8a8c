"""Propagates the errors of a `CurveFit` to quantities that follow from its values."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .tables import Estimate, Numbers

Quantities = Callable[[Mapping[str, float]], np.ndarray]

_STEP = 1  # errors; a mean over spreads and a sampled volume are not smooth enough for a shorter one
_LONGEST_STEP = 0.005  # of a value
_ROUNDING = 1e-11  # of a derived quantity; a smaller change counts as none


def _changes(fit: Any, function: Quantities, here: np.ndarray, name: str) -> np.ndarray:
    """Return the change of each quantity with one plain error of a parameter, by a central difference if it can."""
    value, derivatives = fit.values[name], []
    step = min(_STEP * fit.errors[name], _LONGEST_STEP * (abs(value) or fit.errors[name]))
    step = step if np.isfinite(step) else _LONGEST_STEP
    for signed_step in (step, -step) if step and name not in fit.at_bounds else ():
        with contextlib.suppress(ValueError):  # the model may end there
            change = function(fit.values | {name: value + signed_step}) - here
            derivatives.append(np.where(abs(change) <= _ROUNDING * abs(here), 0, change) / signed_step)
    derivative = np.mean(derivatives, axis=0) if derivatives else np.zeros(len(here))
    return derivative * np.where(derivative != 0, fit.plain_errors[name], 0)


def propagated(fit: Any, function: Quantities) -> list[Estimate]:
    """Return quantities that follow from the fitted values, with their errors."""
    here = function(fit.values)
    changes = {name: _changes(fit, function, here, name) for name in fit.values}
    is_bounded = np.isfinite(list(changes.values())).all(axis=0)
    changes = {name: np.where(is_bounded, change, 0) for name, change in changes.items()}

    def over_pairs(factors: Mapping[tuple[str, str], float]) -> Any:
        return sum(factor * changes[one] * changes[other] for (one, other), factor in factors.items())

    plain = np.maximum(sum(change**2 for change in changes.values()) + 2 * over_pairs(fit.every_correlation), 0)
    is_widened = bool(fit.shift_covariance)  # a fit that an earlier release stored has none, and plain errors
    widened = plain * (fit.chi_factor * fit.error_factor) ** 2 if is_widened else plain
    if fit.has_correlated_residuals:  # correlated residuals may move a combination more than any one value
        widened = np.maximum(widened, over_pairs(fit.shift_covariance))
    errors = np.where(is_bounded, np.sqrt([widened, plain]), np.inf)
    return [Estimate(*row) for row in zip(here.tolist(), *errors.tolist())]


def estimates(fit: Any) -> Numbers:
    """Return the fitted values with their errors, by name."""
    return {name: Estimate(value, fit.errors[name], fit.plain_errors[name]) for name, value in fit.values.items()}
