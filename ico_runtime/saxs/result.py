"""The result of a fit to a curve, and its warnings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, ndtr

from ..core import units
from ..files import plots
from ..files.access import PathName, require_text
from ..models.base import Model
from . import tables
from .correlated_residuals import CAUSES, neighbour_score, white_variance
from .propagation import estimates, propagated
from .tables import Numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HIGH_CHI_SQUARED = 2  # reduced; files' errors are often a third off, which gives less
_SIGNIFICANT_SIGMAS = 4  # standard deviations
_MARGINAL_SIGMAS = 2.5  # standard deviations; one fit in a hundred to pure noise has this much of a pattern
_MEDIAN_DEVIATION = 0.6745  # of a normal distribution, in standard deviations
_NOTABLE_FACTOR = 2  # on the errors
_VISIBLE_FRACTION = 1e-3  # of the intensity; without errors, a pattern below it counts as none
_STRONG = 0.9  # a correlation


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit:
    """The result of `fit_saxs`. Each array has one entry for each point that was used.

    Attributes:
        values: The parameters, the scale, the background and the weights of any other parts, by name.
        errors: One standard deviation of each, with the factors `chi_factor` and `error_factor`. It is infinite if the
            data cannot fix the value, and NaN on a bound.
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
        possible_shifts: How far a pattern in the residuals could move each value, in units of its plain error.
            It is None in a fit that an earlier release stored.
        likeliest_cause: The likeliest cause of such a pattern, in words.
        plain_errors: The errors without `chi_factor` and `error_factor`.
        sizes: The value, error and plain error of gyration_radius, forward_intensity, largest_dimension and volume.
            The first two are those of the whole distribution, and the others those of the mean parameters.
        unit: The model's length unit, if it came from a particle file. Otherwise it is empty.
        shift_covariance: The covariance that the residuals' pattern gives each pair, in units of the plain errors.
    """

    values: dict[str, float]
    errors: dict[str, float]
    reduced_chi_squared: float
    converged: bool
    at_bounds: tuple[str, ...]
    has_sigma: bool
    model: Model
    q: np.ndarray
    intensity: np.ndarray
    sigma: np.ndarray
    fitted: np.ndarray
    every_correlation: dict[tuple[str, str], float] = field(default_factory=dict)
    parts: dict[str, np.ndarray] = field(default_factory=dict)
    tied_to_scale: dict[str, tuple[str, ...]] = field(default_factory=dict)
    unphysical: tuple[str, ...] = ()
    spread_cautions: tuple[str, ...] = ()
    possible_shifts: dict[str, float] | None = None
    likeliest_cause: str = CAUSES[0]
    plain_errors: dict[str, float] = field(default_factory=dict)
    sizes: Numbers = field(default_factory=dict)
    unit: str = ""
    shift_covariance: dict[tuple[str, str], float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. A field that its release lacked gets the default, and its errors were the plain ones."""
        vars(self).update(vars(CurveFit(**{"plain_errors": state["errors"]} | state)))

    def __repr__(self) -> str:
        shown = (f"{name}={value:.6g} +- {self.errors[name]:.2g}" for name, value in self.values.items())
        return f"CurveFit({', '.join(shown)}; reduced chi^2 {self.reduced_chi_squared:.3g})"

    def _display(self, unit: str | None, intensity_unit: str) -> tables.Display:
        length = units.length_unit(unit) if unit else self.unit
        if self.unit not in ("", length):
            raise ValueError(f"unit: the particle file's lengths are in {self.unit}, not {length}")
        return tables.Display(f"1/{length or 'length'}", 2 * np.pi, intensity_unit)

    def plot(self, path: PathName | None = None, unit: str | None = None, intensity_unit: str = "") -> "Figure":
        """Draw the data, the fitted curve and the residuals against Q = 2πq.

        Args:
            path: A .png, .pdf or .svg file to write, if any.
            unit: The model's length unit, for the axis. By default it is that of the particle file.
            intensity_unit: That of the data, such as a curve's `intensity_unit`, for the other axis.

        Returns:
            The Matplotlib figure.
        """
        figure = plots.curve_fit(self, *self._display(unit, intensity_unit))
        if path is not None:
            plots.save(figure, path)
        return figure

    def save(self, path: PathName, unit: str | None = None, intensity_unit: str = "") -> None:
        """Write a text table of Q = 2πq, the data and the fit. The values, errors and warnings follow as comments.

        Args:
            path: The file to write. `read_saxs` reads the data from it again.
            unit: The model's length unit, for the heading. By default it is that of the particle file.
            intensity_unit: That of the data, for the heading.
        """
        require_text(path)
        warnings = filter(None, [self.misfit, *self.unphysical, *self.spread_cautions, *self.doubts()])
        remarks = [*tables.result_lines(self, tables.joined(estimates(self), self.sizes)), *warnings]
        tables.write_fit(path, self, self._display(unit, intensity_unit), tables.TITLE + " from Python", remarks)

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

    @property
    def degrees_of_freedom(self) -> int:
        """The number of points less that of the parameters."""
        return len(self.q) - len(self.values)

    @property
    def chi_squared(self) -> float:
        """The sum of the squared residuals."""
        return self.reduced_chi_squared * self.degrees_of_freedom

    def derived(self, function: Callable[[Mapping[str, float]], float]) -> tuple[float, float]:
        """Propagate the errors to a quantity that follows from the parameters.

        Args:
            function: Takes a dict like `values`, and returns a number.

        Returns:
            That number at the fitted values, and its standard error.
        """
        (found,) = propagated(self, lambda values: np.array([function(values)]))
        return found.value, found.error

    @property
    def waviness(self) -> float:
        """The runs test of Wald and Wolfowitz: by how many standard deviations the residuals change sign too seldom."""
        is_above = self._in_order > 0
        count, above = len(is_above), int(is_above.sum())
        expected = 2 * above * (count - above) / count
        variance = expected * (expected - 1) / max(count - 1, 1)
        return float((expected - np.count_nonzero(np.diff(is_above))) / variance**0.5) if variance > 0 else 0.0

    @property
    def _pattern_score(self) -> float:
        """The significance of the correlation between neighbouring residuals, in standard deviations."""
        is_visible = self.has_sigma or self.reduced_chi_squared**0.5 > _VISIBLE_FRACTION
        return max(self.waviness, neighbour_score(self._in_order)) if is_visible else 0.0

    @property
    def has_correlated_residuals(self) -> bool:
        """Whether neighbouring residuals are more alike than noise would make them."""
        return self._pattern_score >= _MARGINAL_SIGMAS

    @property
    def _largest_shift(self) -> float:
        return np.inf if self.possible_shifts is None else max(self.possible_shifts.values(), default=0.0)

    @property
    def chi_factor(self) -> float:
        """The factor on the errors for a high χ². It is the root of the reduced χ², and at least 1."""
        return max(self.reduced_chi_squared, 1.0) ** 0.5 if self.has_sigma else 1.0

    @property
    def error_factor(self) -> float:
        """The further factor on the errors for correlated residuals. It is 1 if they show no such pattern.

        It is infinite if a fit that an earlier release stored has a pattern, and no measure of it.
        """
        if self._pattern_score < (_SIGNIFICANT_SIGMAS if self.possible_shifts is None else _MARGINAL_SIGMAS):
            return 1.0
        white = white_variance(self._in_order) / (1 if self.has_sigma else self.reduced_chi_squared)
        return max((self._largest_shift**2 + white) ** 0.5 / self.chi_factor, 1.0)

    @property
    def _is_white(self) -> bool:
        """Whether the residuals are plain noise, of whatever size, and not dominated by a few outliers."""
        typical = np.median(abs(self.residuals)) / _MEDIAN_DEVIATION
        is_even = typical**2 > np.mean(self.residuals**2) / 2
        return bool(is_even and not self.has_correlated_residuals and not self._is_mostly_pattern)

    @property
    def _is_mostly_pattern(self) -> bool:
        """Whether the pattern exceeds the noise. Almost any model leaves faint waves in a precise curve."""
        return bool(np.mean(self.residuals**2) > 2 * white_variance(self._in_order))

    @property
    def misfit(self) -> str | None:
        """A message that says why the model does not describe the data, or None if it does."""
        reduced, signs = self.reduced_chi_squared, []
        is_unlikely = chdtrc(self.degrees_of_freedom, self.chi_squared) < ndtr(-_SIGNIFICANT_SIGMAS)
        if self.has_sigma and reduced > _HIGH_CHI_SQUARED and is_unlikely:
            signs.append(f"the reduced chi^2 of {reduced:.3g} is far above 1")
        if signs and self._is_white:
            return (
                f"{signs[0]}, but the residuals are white noise; the data's error bars are probably too small "
                f"by a factor of {self.chi_factor:.2g}, and the errors of the values allow for that"
            )
        if self._pattern_score > _SIGNIFICANT_SIGMAS and self._largest_shift > 1 and self._is_mostly_pattern:
            signs.append("the residuals run in waves")
        if not signs:
            return None
        others = [cause for cause in CAUSES if cause != self.likeliest_cause]
        return (
            f"{' and '.join(signs)}, so the values may be wrong by more than their errors; "
            f"the likeliest cause is {self.likeliest_cause}; otherwise check {'; '.join(others)}"
        )

    def doubts(self) -> list[str]:
        """List the warnings about the result, other than `misfit`."""
        loose = [name for name, error in self.errors.items() if np.isinf(error)]
        messages = [
            (not self.converged, "the fit did not converge"),
            (self.at_bounds, f"on a bound: {', '.join(self.at_bounds)}; held there for the other errors"),
            (loose, f"the data cannot fix {', '.join(loose)}; hold one of them fixed"),
            (self.values["scale"] <= 0, "the scale is 0: the model, from this start, does not describe the data"),
            (
                self.error_factor > _NOTABLE_FACTOR and not self.misfit,
                f"the residuals are correlated, so the model lacks something; the errors are {self.error_factor:.1f} "
                "times wider for that",
            ),
            (
                not self.has_sigma,
                "the curve has no error bars: weights are relative, and chi^2 has no absolute meaning",
            ),
        ]
        return [message for applies, message in messages if applies]
