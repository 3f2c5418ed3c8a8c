"""What a fit to a curve found, and the reasons to doubt it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc, ndtr

from ..models.base import Model
from .patterns import CAUSES, neighbour_score, white_variance

_HIGH_CHI_SQUARED = 2  # reduced; files' errors are often a third off, which gives less
_UNLIKELY = 4  # standard deviations
_VISIBLE_SHARE = 1e-3  # of the intensity; without errors, a pattern below it counts as none
_STRONG = 0.9  # a correlation
_STEP = 1e-3  # of an error, for a derivative


@dataclass(frozen=True, eq=False)
class CurveFit:
    """The result of `fit_saxs`. Each array has one entry for each point that was used.

    Attributes:
        values: The parameters, the scale, the background and the weights of any other parts, by name.
        errors: One standard deviation of each. It is infinite if the data cannot fix the value, and NaN on a bound.
        reduced_chi_squared: χ² over the number of points less that of the parameters.
        converged: Whether the solver reached a minimum.
        at_bounds: The parameters that ended on a bound. They were held there when the errors were found.
        has_sigma: Whether errors were given. If not, χ² has no absolute meaning.
        model: The particle with the fitted values.
        q: The magnitudes, in cycles per the model's length unit.
        intensity: The measured values.
        sigma: The standard deviations that weighted them.
        fitted: The fitted curve.
        every_correlation: The correlation of each pair of parameters.
        parts: What each of the `others` adds to the fitted curve.
        tied_to_scale: For each scale, the model's parameters that are almost fully correlated with it.
        unphysical: A message for each number of an atomic structure that lies outside its physical range.
        spread_cautions: A message if a spread is cut at the shape's bounds, or if its mean missed the accuracy.
        possible_shifts: How far a pattern in the residuals could move each value, in units of its error.
            It is None in a fit that an earlier release stored.
        likeliest_cause: Of such a pattern, in words.
    """

    values: dict[str, float]
    errors: dict[str, float]
    reduced_chi_squared: float
    converged: bool
    at_bounds: tuple[str, ...]
    has_sigma: bool
    model: Model = field(repr=False)
    q: np.ndarray = field(repr=False)
    intensity: np.ndarray = field(repr=False)
    sigma: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    every_correlation: dict[tuple[str, str], float] = field(default_factory=dict, repr=False)
    parts: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    tied_to_scale: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    unphysical: tuple[str, ...] = ()
    spread_cautions: tuple[str, ...] = ()
    possible_shifts: dict[str, float] | None = field(default=None, repr=False)
    likeliest_cause: str = field(default=CAUSES[0], repr=False)

    @property
    def residuals(self) -> np.ndarray:
        """The measured less the fitted curve, in standard deviations."""
        return (self.intensity - self.fitted) / self.sigma

    @property
    def _in_order(self) -> np.ndarray:
        """The residuals, by rising q."""
        return self.residuals[np.argsort(self.q, kind="stable")]

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """The correlations beyond ±0.9, by pair of parameters."""
        return {pair: value for pair, value in self.every_correlation.items() if abs(value) > _STRONG}

    def derived(self, function: Callable[[Mapping[str, float]], float]) -> tuple[float, float]:
        """Propagates the errors to a quantity that follows from the parameters.

        Args:
            function: Takes a dict like `values`, and returns a number.

        Returns:
            That number at the fitted values, and its standard error.
        """
        value, changes = function(self.values), {}
        for name, error in self.errors.items():
            step = _STEP * min(error, abs(self.values[name]) or 1)
            if name not in self.at_bounds and step:
                derivative = (function(self.values | {name: self.values[name] + step}) - value) / step
                changes[name] = derivative * error if derivative else 0.0
        if not np.isfinite(list(changes.values())).all():
            return value, np.inf
        mixed = sum(r * changes.get(a, 0) * changes.get(b, 0) for (a, b), r in self.every_correlation.items())
        return value, max(sum(change**2 for change in changes.values()) + 2 * mixed, 0) ** 0.5

    @property
    def waviness(self) -> float:
        """By how many standard deviations the residuals change sign too seldom: Wald and Wolfowitz's test."""
        is_above = self._in_order > 0
        count, above = len(is_above), int(is_above.sum())
        expected = 2 * above * (count - above) / count
        variance = expected * (expected - 1) / max(count - 1, 1)
        return float((expected - np.count_nonzero(np.diff(is_above))) / variance**0.5) if variance > 0 else 0.0

    @property
    def error_factor(self) -> float:
        """By how many of their errors a pattern in the residuals could move the values. It is 1 if by no more.

        It is infinite if a stored fit has such a pattern, and no measure of it.
        """
        is_visible = self.has_sigma or self.reduced_chi_squared**0.5 > _VISIBLE_SHARE
        has_pattern = is_visible and max(self.waviness, neighbour_score(self._in_order)) > _UNLIKELY
        if not has_pattern:
            return 1.0
        return np.inf if self.possible_shifts is None else max([1.0, *self.possible_shifts.values()])

    @property
    def _is_mostly_pattern(self) -> bool:
        """Almost any model leaves faint waves within the noise of a precise curve."""
        return bool(np.mean(self.residuals**2) > 2 * white_variance(self._in_order))

    @property
    def misfit(self) -> str | None:
        """Why the model does not describe the data, if it does not."""
        chi_squared, signs = self.reduced_chi_squared, []
        spare = len(self.q) - len(self.values)
        if self.has_sigma and chi_squared > _HIGH_CHI_SQUARED and chdtrc(spare, spare * chi_squared) < ndtr(-_UNLIKELY):
            signs.append(f"the reduced chi^2 of {chi_squared:.3g} is far above 1")
        if self.error_factor > 1 and self._is_mostly_pattern:
            signs.append("the residuals run in waves")
        if not signs:
            return None
        others = [cause for cause in CAUSES if cause != self.likeliest_cause]
        return (
            f"{' and '.join(signs)}, so the values may be wrong by more than their errors; "
            f"the likeliest cause is {self.likeliest_cause}; otherwise check {'; '.join(others)}"
        )

    def doubts(self) -> list[str]:
        """The other reasons not to take the result as it stands."""
        loose = [name for name, error in self.errors.items() if np.isinf(error)]
        messages = [
            (not self.converged, "the fit did not converge"),
            (self.at_bounds, f"on a bound: {', '.join(self.at_bounds)}; held there for the other errors"),
            (loose, f"the data cannot fix {', '.join(loose)}; hold one of them fixed"),
            (self.values["scale"] <= 0, "the scale is 0: the model, from this start, does not describe the data"),
            (not self.has_sigma, "the file has no errors: weights are relative, and chi^2 has no absolute meaning"),
        ]
        return [message for applies, message in messages if applies]
