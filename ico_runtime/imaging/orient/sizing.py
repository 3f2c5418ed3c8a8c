"""Which of a model's parameters make it larger, and how large it may be."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...core import checks, geometry
from ...fitting.parameters import Parameters, probe_points
from ...models.base import Model
from ...models.combined import Placed

_WIDEST_RANGE = np.log(8.0)  # to either side of the starting size, however far the bounds are
# In the test of whether a parameter is a pure size:
_NUDGE = 0.03  # of their scales, by which the other parameters are moved too
_TRIED_SIZES = 5
_ROUNDING = 1e-12  # of the largest amplitude
_MATTERS = 0.3  # an exponent below it belongs to no size


class Sizing(NamedTuple):
    exponents: np.ndarray  # multiplying each parameter by s^exponent comes closest to resizing the model by s
    low: float  # the logarithm of the least s
    high: float
    exact: str | None = None  # the name of a parameter that resizes the model, and does nothing else

    @classmethod
    def of(cls, build: Callable[..., Model], parameters: Parameters, model: Model, unbounded: float) -> "Sizing":
        """Find how the parameters set the size. `unbounded` is the range of the logarithm where a size has no bound."""
        exponents = _exponents(build, parameters, model)
        lows, highs = [0.0], [0.0]
        columns = np.array([exponents, parameters.start, parameters.low, parameters.high])
        for exponent, start, *bounds in columns.T[_is_size(exponents)]:
            ends = []
            for ratio, default in zip(np.sort(np.array(bounds) / start), (-unbounded, unbounded)):
                is_bounded = 0 < ratio < np.inf
                ends.append(np.log(ratio) / exponent if is_bounded else np.sign(exponent) * default)
            lows.append(min(ends))
            highs.append(max(ends))
        low, high = max(min(lows), -_WIDEST_RANGE), min(max(highs), _WIDEST_RANGE)
        likely = [index for index, exponent in enumerate(exponents) if exponent > _MATTERS]
        exact = [
            parameters.names[index] for index in likely if _only_resizes(build, parameters, index, np.exp([low, high]))
        ]
        return cls(exponents, low, high, exact[0] if exact else None)

    def names(self, parameters: Parameters) -> list[str]:
        """Name the parameters that set the size."""
        return list(itertools.compress(parameters.names, _is_size(self.exponents)))

    def resized(self, build: Callable[..., Model], parameters: Parameters, size: float) -> np.ndarray:
        try:
            values = parameters.within_bounds(parameters.start * size**self.exponents)
            build(**parameters.named(values))
        except ValueError:
            return parameters.start
        return values


def _is_size(exponents: np.ndarray) -> np.ndarray:
    """Tell which parameters set the size. If all their exponents are small, the largest one counts."""
    least_that_matters = min(_MATTERS, abs(exponents).max(initial=0))
    return (abs(exponents) >= least_that_matters) & (least_that_matters > 0)


def _only_resizes(build: Callable[..., Model], parameters: Parameters, index: int, ends: np.ndarray) -> bool:
    """Test whether a parameter only resizes the model, across its range and with the other parameters moved too."""
    if parameters.constraints:
        return False
    moved = parameters.within_bounds(parameters.start + _NUDGE * parameters.scales)
    for values, factor in itertools.product((parameters.start, moved), np.geomspace(ends[0], ends[1], _TRIED_SIZES)):
        resized = values.copy()
        resized[index] = np.clip(values[index] * factor, parameters.low[index], parameters.high[index])
        try:
            one = build(**parameters.named(values)).resized(resized[index] / values[index])
            other = build(**parameters.named(resized))
            expected, found = one.amplitude(probe_points(one)), other.amplitude(probe_points(one))
        except (ValueError, OverflowError):
            return False
        if not abs(found - expected).max() <= _ROUNDING * abs(expected).max():
            return False
    return True


class Resizing:
    """A replacement for `build` that changes the size alone without building the model again."""

    def __init__(self, build: Callable[..., Model], name: str, size: float) -> None:
        self.name, self.size = name, size
        self._at_that_size = lru_cache(maxsize=4)(partial(build, **{name: size}))

    def __call__(self, /, **values: float) -> Model:
        factor = checks.positive(self.name, values.pop(self.name)) / self.size
        return _Resized(self._at_that_size(**values), factor)


@dataclass(frozen=True)
class _Resized(Placed):
    """A resized model that exposes its parts, so that each can give its gradient in its quickest way."""

    @property
    def _addends(self) -> Iterable[tuple[Any, Model]]:
        return [(weight, self._part(part)) for weight, part in self.base._addends]

    def _part(self, part: Model) -> Model:
        if isinstance(part, Placed) and part.is_only_resized:
            return Placed(part.base, part.size * self.size)
        return Placed(part, self.size)


def _exponents(build: Callable[..., Model], parameters: Parameters, model: Model) -> np.ndarray:
    probes = probe_points(model)
    here = model.intensity(probes)
    relative = geometry.lengths(probes) ** 2 / (np.sqrt(here) + 1e-3 * np.sqrt(np.median(here)) + 1e-300)
    growth = (model.resized(1 + 1e-6).intensity(probes) - here) / 1e-6
    jacobian = (
        parameters.jacobian(lambda values: build(**parameters.named(values)).intensity(probes), parameters.start)
        * parameters.start
    )
    # The scale fits the overall brightness, so it is projected out.
    brightness = here * relative / (np.linalg.norm(here * relative) + 1e-300)
    both = np.column_stack([jacobian, growth]) * relative[:, None]
    both -= np.outer(brightness, brightness @ both)
    jacobian, growth = both[:, :-1], both[:, -1]
    ridge = 1e-4 * np.linalg.norm(growth) * np.eye(len(parameters.names))
    exponents = np.linalg.lstsq(np.vstack([jacobian, ridge]), np.pad(growth, (0, len(ridge))))[0]
    mimics = np.linalg.norm(jacobian @ exponents - growth) < 0.8 * np.linalg.norm(growth)
    return np.clip(exponents, -1.5, 1.5) * mimics
