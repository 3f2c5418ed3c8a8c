"""The variables of the nested integral over spreads: a parameter's magnitude, or the ratio of two."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ...numerics import refinement
from ...numerics.distributions import Distribution

TAILS = (6, 9, 13)  # standard deviations; the first suffices unless the intensity grows steeply with a parameter


@dataclass(frozen=True)
class Spread:
    """One parameter's distribution. The integrals run over the parameter's magnitude."""

    name: str
    mean: float
    distribution: Distribution
    tail: float = TAILS[0]

    @property
    def deviation(self) -> float:
        return abs(self.mean) * self.distribution.width

    @cached_property
    def limits(self) -> tuple[float, float]:
        low, high = self.distribution.limits(self.tail)
        return abs(self.mean) * low, abs(self.mean) * high

    @property
    def anchor(self) -> float:
        """A power of two near the mean's magnitude, which stays as it is while a fit moves the mean a little."""
        return refinement.power_of_two_below(abs(self.mean))

    def is_far(self, magnitudes: Any) -> Any:
        """Return whether each magnitude lies in the last standard deviation that is covered, or beyond."""
        low, high = self.distribution.limits(self.tail - 1)
        return (magnitudes < low * abs(self.mean)) | (magnitudes > high * abs(self.mean))

    def density(self, magnitudes: Any) -> Any:
        return self.distribution.density(magnitudes / abs(self.mean)) / abs(self.mean)

    def value(self, magnitude: float) -> float:
        return math.copysign(magnitude, self.mean)


class IntegrationVariable(NamedTuple):
    """One variable of the nested integral. It lies above 0 and below `end`."""

    low: float
    high: float
    deviation: float
    typical: float  # its value at the means, where the model exists
    end: float = math.inf

    @classmethod
    def of(cls, spread: Spread) -> "IntegrationVariable":
        return cls(*spread.limits, spread.deviation, abs(spread.mean))

    @classmethod
    def of_ratio(cls, spread: Spread, reference: Spread) -> "IntegrationVariable":
        """Build the variable a/(a + b), for the two magnitudes over their anchors. Unlike a/b, it is bounded."""

        def fraction(ratio: float, reference_magnitude: float) -> float:
            return ratio / (ratio + reference_magnitude * spread.anchor / reference.anchor)

        middle = fraction(abs(spread.mean), abs(reference.mean))
        deviation = middle * (1 - middle) * math.hypot(spread.distribution.width, reference.distribution.width)
        low, high = fraction(spread.limits[0], reference.limits[1]), fraction(spread.limits[1], reference.limits[0])
        return cls(low, high, deviation, middle, 1.0)
