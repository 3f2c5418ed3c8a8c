"""Which of a model's parameters make it larger, and how large it may be."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core import geometry
from ...fitting.parameters import Parameters, probe_points
from ...models.base import Model

_WIDEST = np.log(8.0)  # to either side of the start, however far the bounds are
_MATTERS = 0.3  # an exponent below it belongs to no size


class Sizing(NamedTuple):
    exponents: np.ndarray  # multiplying each parameter by s^exponent comes closest to resizing the model by s
    low: float  # the logarithm of the least s
    high: float

    @classmethod
    def of(cls, build: Callable[..., Model], own: Parameters, model: Model, unbounded: float) -> "Sizing":
        """`unbounded` is the range of the logarithm where a size has no bound."""
        exponents = _exponents(build, own, model)
        lows, highs = [0.0], [0.0]
        least_that_matters = min(_MATTERS, abs(exponents).max(initial=0))
        for exponent, start, *bounds in zip(exponents, own.start, own.low, own.high):
            if not abs(exponent) >= least_that_matters > 0:
                continue
            ends = []
            for ratio, default in zip(np.sort(np.array(bounds) / start), (-unbounded, unbounded)):
                is_bounded = 0 < ratio < np.inf
                ends.append(np.log(ratio) / exponent if is_bounded else np.sign(exponent) * default)
            lows.append(min(ends))
            highs.append(max(ends))
        return cls(exponents, max(min(lows), -_WIDEST), min(max(highs), _WIDEST))

    def resized(self, build: Callable[..., Model], own: Parameters, size: float) -> np.ndarray:
        try:
            values = own.within_bounds(own.start * size**self.exponents)
            build(**own.named(values))
        except ValueError:
            return own.start
        return values


def _exponents(build: Callable[..., Model], own: Parameters, model: Model) -> np.ndarray:
    probes = probe_points(model)
    here = model.intensity(probes)
    relative = geometry.lengths(probes) ** 2 / (np.sqrt(here) + 1e-3 * np.sqrt(np.median(here)) + 1e-300)
    growth = (model.resized(1 + 1e-6).intensity(probes) - here) / 1e-6
    jacobian = own.jacobian(lambda values: build(**own.named(values)).intensity(probes), own.start) * own.start
    # Overall brightness is the scale's business, so it is projected out.
    brightness = here * relative / (np.linalg.norm(here * relative) + 1e-300)
    both = np.column_stack([jacobian, growth]) * relative[:, None]
    both -= np.outer(brightness, brightness @ both)
    jacobian, growth = both[:, :-1], both[:, -1]
    ridge = 1e-4 * np.linalg.norm(growth) * np.eye(len(own.names))
    exponents = np.linalg.lstsq(np.vstack([jacobian, ridge]), np.pad(growth, (0, len(ridge))))[0]
    mimics = np.linalg.norm(jacobian @ exponents - growth) < 0.8 * np.linalg.norm(growth)
    return np.clip(exponents, -1.5, 1.5) * mimics
