"""Free parameters, the least-squares solver, and uncertainties.

A parameter's scale is the size of a change that matters. Steps and tolerances are measured in it.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ico_common.text import suggestion

from ..core import checks
from ..models.base import Model, checked_model
from .constraints import Constraints, constrained_step
from .line_search import minimise_by_backtracking

Bounds = Mapping[str, tuple[float | None, float | None]]
Function = Callable[[np.ndarray], np.ndarray]

_STEP = 1e-6  # of a parameter's scale
_DAMPINGS = (0, 1e-3, 0.03, 1, 30, 1e3)  # of the information, tried in turn until a step lowers the cost
_LONGEST_STEP = 0.25  # of a parameter's scale or value
_SCALE_CHANGE = 0.5  # a parameter's scale is the step that changes F by this fraction
_LEAST_DECADE, _LARGEST_DECADE = -150.0, 30  # of a scale
_BISECTIONS = 11  # of that range, which leaves a tenth of a decade
_DEGENERATE = 1e-6  # a singular value of the normalised Jacobian


@dataclass(frozen=True)
class Parameters:
    names: tuple[str, ...]
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    scales: np.ndarray  # a change that matters
    constraints: Constraints | None = None  # if the model has bounds that depend on its parameters
    # Given the values from which `jacobian` steps, a context in which a function may use derivatives that it has.
    while_stepping: Callable[[np.ndarray], AbstractContextManager[Any]] = nullcontext

    @classmethod
    def of(cls, start: Mapping[str, float], bounds: Bounds | None, reserved: tuple[str, ...] = ()) -> "Parameters":
        bounds = bounds or {}
        for name in bounds.keys() - start.keys():
            raise ValueError(f"bounds: {name!r} is not in start; {suggestion(name, start)}")
        for name in start.keys() & set(reserved):
            raise ValueError(f"start: the name {name!r} is taken by the fit's own parameter; rename yours")
        rows = []
        for name, value in start.items():
            low, high = bounds.get(name, (None, None))
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            if not low < high:
                raise ValueError(f"bounds of {name}: {low} must be less than {high}")
            value = checks.real(name, value, low, high)
            span = high - low if np.isfinite(high - low) else 0
            rows.append((value, low, high, max(abs(value), span / 100) if value else span or 1.0))
        values, lows, highs, scales = np.reshape(rows, (-1, 4)).T
        return cls(tuple(start), values, lows, highs, scales)

    def calibrated(self, build: Callable[..., Model]) -> "Parameters":
        """Find a scale for each parameter that starts at 0, from the step that changes the model noticeably.

        Where the model has no derivative at 0, as with the radius of a cavity, the start moves off it.
        """
        probes = probe_points(checked_model("what build returns", build(**self.named(self.start))))
        start, scales = self.start.copy(), self.scales.copy()

        def amplitude(values: np.ndarray) -> np.ndarray:
            return build(**self.named(values)).amplitude(probes)

        def change(index: int, value: float) -> float:
            """Return the typical relative change in F, when one parameter takes this value."""
            moved = self.start.copy()
            moved[index] = value
            here, there = amplitude(self.start), _attempt(amplitude, moved)
            return np.inf if there is None else float(np.median(abs(there - here) / (abs(here) + 1e-300)))

        for index in np.flatnonzero(self.start == 0).tolist():
            far_bound = self.high[index] if self.high[index] > 0 else self.low[index]
            small, large = _LEAST_DECADE, min(np.log10(abs(far_bound)), _LARGEST_DECADE)
            for _ in range(_BISECTIONS):
                middle = (small + large) / 2
                if change(index, np.copysign(10**middle, far_bound)) < _SCALE_CHANGE:
                    small = middle
                else:
                    large = middle
            scales[index] = 10**small
            step = np.copysign(scales[index], far_bound)
            is_flat_at_zero = change(index, step / 1000) < change(index, step) / 1e5  # so not in proportion
            if is_flat_at_zero:
                start[index] = step / 2
        constraints = Constraints(build, self.names)
        has_constraints = len(constraints.margins(start)) > 0
        return replace(self, start=start, scales=scales, constraints=constraints if has_constraints else None)

    def __add__(self, other: "Parameters") -> "Parameters":
        arrays = zip((self.start, self.low, self.high, self.scales), (other.start, other.low, other.high, other.scales))
        start, low, high, scales = map(np.concatenate, arrays)
        return Parameters(self.names + other.names, start, low, high, scales, self.constraints)

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, values.tolist()))

    def at_bounds(self, values: np.ndarray) -> tuple[str, ...]:
        margins = np.minimum(values - self.low, self.high - values) / self.scales
        is_on_bound = margins < 1e-5
        if self.constraints:
            is_on_bound |= self.constraints.reached(values, self.scales)
        return tuple(name for name, is_on in zip(self.names, is_on_bound) if is_on)

    def within_bounds(self, values: np.ndarray) -> np.ndarray:
        values = np.clip(values, self.low, self.high)
        return self.constraints.projected(values, self.scales, self.low, self.high) if self.constraints else values

    def linearised_constraints(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return self.constraints.linearised(values, self.scales) if self.constraints else None

    def jacobian(self, function: Function, values: np.ndarray, *, central: bool = False) -> np.ndarray:
        """Compute the Jacobian by finite differences, stepping only to where the model exists."""
        here, columns = function(values), []
        with self.while_stepping(values):
            for index in range(len(values)):
                found = ((_attempt(function, moved), step) for moved, step in self.steps(values, index))
                differences = ((there - here) / step for there, step in found if there is not None)
                used = list(itertools.islice(differences, 2 if central else 1))
                columns.append(np.mean(used, axis=0) if used else 0 * here)
        return np.reshape(columns, (len(values), len(here))).T

    def steps(self, values: np.ndarray, index: int) -> Iterator[tuple[np.ndarray, float]]:
        """Yield the values one short step up and then down in one parameter, with that step, within the bounds."""
        for step in (_STEP * self.scales[index], -_STEP * self.scales[index]):
            moved = values.copy()
            moved[index] += step
            if self.low[index] <= moved[index] <= self.high[index]:
                yield moved, step

    def nearby_model(self, build: Callable[..., Model], values: np.ndarray, index: int) -> tuple[Model, float] | None:
        """Return the model at the first of `steps` at which it can be built, with that step, or else None."""
        for moved, step in self.steps(values, index):
            try:
                return build(**self.named(moved)), step
            except (ValueError, OverflowError):
                continue
        return None

    def minimise(
        self, residuals: Function, start: np.ndarray, tolerance: float, steps: int
    ) -> tuple[float, np.ndarray, bool]:
        """Minimise the sum of squares from `start`.

        Return the minimum, its position and whether the search converged.
        """
        if self.constraints and len(start):
            return self._minimise_constrained(residuals, self.within_bounds(start), tolerance, steps)
        first = residuals(start)
        if not len(start):
            return float(first @ first), start, True
        last = {start.tobytes(): first}

        def cached_residuals(values: np.ndarray) -> np.ndarray:
            if values.tobytes() not in last:
                found = residuals(values)
                last.clear()
                last[values.tobytes()] = found
            return last[values.tobytes()]

        # In these coordinates the start is all ones, so the solver's first steps are a tenth of each scale.
        def values_at(x: np.ndarray) -> np.ndarray:
            return np.clip(start + (x - 1) * units, self.low, self.high)

        def guarded(x: np.ndarray) -> np.ndarray:
            found = _attempt(cached_residuals, values_at(x))
            return np.full_like(first, np.inf) if found is None else found

        units = self.scales / 10
        result = least_squares(
            guarded,
            np.ones(len(start)),
            lambda x: self.jacobian(cached_residuals, values_at(x)) * units,
            (1 + (self.low - start) / units, 1 + (self.high - start) / units),
            ftol=tolerance,
            xtol=1e-10,
            max_nfev=steps,
        )
        return 2 * result.cost, values_at(result.x), result.status > 0

    def _minimise_constrained(
        self, residuals: Function, values: np.ndarray, tolerance: float, steps: int
    ) -> tuple[float, np.ndarray, bool]:
        """Minimise by the Levenberg-Marquardt method. SciPy's solver would stall at a bound that moves."""

        def trials(point: tuple[np.ndarray, np.ndarray]) -> Iterator[tuple[float, tuple[np.ndarray, np.ndarray]]]:
            values, here = point
            jacobian, linearised = self.jacobian(residuals, values), self.linearised_constraints(values)
            longest = _LONGEST_STEP * np.maximum(self.scales, abs(values))
            step_bounds = np.maximum(self.low - values, -longest), np.minimum(self.high - values, longest)
            for damping in _DAMPINGS:
                step = constrained_step(jacobian.T @ jacobian, -jacobian.T @ here, step_bounds, damping, linearised)
                moved = _attempt(self.within_bounds, values + step)
                there = None if moved is None else _attempt(residuals, moved)
                if moved is not None and there is not None:
                    yield there @ there, (moved, there)

        first = residuals(values)
        cost = float(first @ first)
        least, (values, _), converged = minimise_by_backtracking(
            cost, (values, first), trials, steps, relative_tolerance=tolerance
        )
        return least, values, converged

    def minimise_holding(
        self, is_fixed: np.ndarray, residuals: Function, start: np.ndarray, tolerance: float, steps: int
    ) -> tuple[float, np.ndarray, bool]:
        """Minimise as `minimise` does, with some parameters fixed at their starting values."""
        if self.constraints:
            pinned = replace(self, low=np.where(is_fixed, start, self.low), high=np.where(is_fixed, start, self.high))
            return pinned.minimise(residuals, start, tolerance, steps)

        def whole(values: np.ndarray) -> np.ndarray:
            every = start.copy()
            every[~is_fixed] = values
            return every

        names = tuple(name for name, fixed in zip(self.names, is_fixed) if not fixed)
        is_free = ~is_fixed
        rest = Parameters(names, start[is_free], self.low[is_free], self.high[is_free], self.scales[is_free])
        least, values, converged = rest.minimise(lambda values: residuals(whole(values)), rest.start, tolerance, steps)
        return least, whole(values), converged


def probe_points(model: Model) -> np.ndarray:
    """Return a fixed random sample of q over the first few fringes."""
    return np.random.default_rng(0).normal(size=(300, 3)) / (model.extent or 1)


def _attempt(function: Function, values: np.ndarray) -> np.ndarray | None:
    """Evaluate the function, or return None where the model cannot be built, as when `inner` passes `outer`."""
    try:
        result = function(values)
    except (ValueError, OverflowError):
        return None
    return result if np.isfinite(result).all() else None


def standard_errors(jacobian: np.ndarray) -> np.ndarray:
    """Compute standard errors from the Jacobian of unit-variance residuals. Degenerate parameters get infinity."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    _, singular, axes = np.linalg.svd(jacobian / norms, full_matrices=False)
    known = singular > _DEGENERATE
    errors = np.linalg.norm(axes[known] / singular[known, None], axis=0) / norms
    return np.where(np.linalg.norm(axes[~known], axis=0) > 1e-3, np.inf, errors)


def correlations(jacobian: np.ndarray) -> np.ndarray:
    """Compute the parameters' correlation matrix. Degenerate pairs have ±1."""
    _, singular, axes = np.linalg.svd(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), full_matrices=False)
    deviations = axes / np.maximum(singular, _DEGENERATE)[:, None]
    deviations /= np.linalg.norm(deviations, axis=0)
    return deviations.T @ deviations
