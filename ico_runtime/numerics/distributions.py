"""The distributions of a size or a parameter, as a factor whose mean is 1."""

from dataclasses import dataclass

import numpy as np

from ..core import checks

MAX_WIDTH = 0.5
DISTRIBUTIONS = ("gaussian", "lognormal", "schulz")
# Intensity grows as the sixth power of a size, which moves the upper tail out by this many variances.
_TAIL_SHIFTS = {"gaussian": 3, "lognormal": 5, "schulz": 25}


def allowed_widths(low: float | None, high: float | None) -> tuple[float, float]:
    """Narrow these bounds on a width to what a distribution allows. None stands for no bound."""
    return 0.0 if low is None else max(low, 0.0), MAX_WIDTH if high is None else min(high, MAX_WIDTH)


@dataclass(frozen=True)
class Distribution:
    """A Gaussian, lognormal or Schulz distribution. The width is its standard deviation before any truncation."""

    kind: str
    width: float

    @classmethod
    def checked(cls, name: str, kind: str, width: float) -> "Distribution":
        """Validate and build a distribution. `name` is what an error message calls the width."""
        width = checks.real(name, width, 0, MAX_WIDTH)
        if kind not in DISTRIBUTIONS:
            raise ValueError(f"distribution must be one of {', '.join(DISTRIBUTIONS)}, not {kind!r}")
        return cls(kind, width)

    @property
    def _log_variance(self) -> float:
        return float(np.log1p(self.width**2))

    def limits(self, tail: float) -> tuple[float, float]:
        """Return the range of factors out to about `tail` standard deviations. No factor is negative."""
        width, variance, shift = self.width, self._log_variance, _TAIL_SHIFTS[self.kind]
        if self.kind == "lognormal":
            return np.exp(-tail * variance**0.5 - variance / 2), np.exp((tail - 1) * variance**0.5 + shift * variance)
        return max(1 - tail * width, 0.0), 1 + tail * width + shift * width**2

    def density(self, factors: np.ndarray) -> np.ndarray:
        """Evaluate the probability density at positive factors."""
        width, variance = self.width, self._log_variance
        if self.kind == "gaussian":
            return np.exp(-(((factors - 1) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        logarithms = np.log(factors)
        if self.kind == "lognormal":
            return (
                np.exp(-((logarithms + variance / 2) ** 2) / (2 * variance)) / factors / np.sqrt(2 * np.pi * variance)
            )
        # Stirling's series for the gamma function, since its exact logarithm would cancel for a narrow distribution.
        stirling = width**2 / 12 - width**6 / 360
        return np.exp((logarithms - (factors - 1)) / width**2 - stirling) / factors / (width * np.sqrt(2 * np.pi))
