"""Finds where a model exists within the range of a nested integral. Along each variable, that is one interval.

A coarse lattice can step over a narrow interval. So intervals are followed by continuation from the typical point:
their ends are extrapolated from those of the nearest known ones.

A model exists wherever its parameters let it be built. A cut is an end of an interval that lies inside the range.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from .refinement import Span, power_of_two_below, probes

Point = tuple[float, ...]  # the first coordinates, from the outermost variable inwards

_BISECTIONS = 30  # the edge is then steady enough for a derivative by differences
_SHORT_STEPS = (2.0**-4, 2.0**-12)  # standard deviations; the gradient of an interval's ends is measured over these
_JUST_BEYOND = 2.0**-16  # standard deviations past an edge, where the model must not exist
_MOST_CONTINUATIONS = 200  # along a curved band
_HALVINGS = 6  # of the way to the nearest known interval
_WITHIN_PREDICTION = (0.5, 0.02, 0.98)  # fractions of a predicted interval; one of its ends may be off


class Variable(Protocol):
    """An integration variable. It is integrated from `low` to `high`, and is valid between 0 and `end`."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def deviation(self) -> float: ...
    @property
    def typical(self) -> float: ...


class Domain:
    """The region in which a model exists, as `exists` tells for each point. It includes the typical values."""

    def __init__(self, exists: Callable[[Point], bool], variables: Sequence[Variable]) -> None:
        self._exists, self._variables = exists, variables
        self._spans: list[dict[Point, Span]] = [{} for _ in variables]

    def _predicted_end(self, point: Point, side: str) -> float | None:
        """Fit a plane to the known cuts on this side, with most weight on the nearest."""
        variable, known = self._variables[len(point)], self._spans[len(point)]
        cuts = {position: getattr(span, side) for position, span in known.items()}
        cuts = {position: end for position, end in cuts.items() if variable.low < end < variable.high}
        if not cuts:
            return None
        offsets = (np.array(list(cuts)) - point) / [outer.deviation for outer in self._variables[: len(point)]]
        distances = np.linalg.norm(offsets, axis=1)
        nearest, ends = distances.argmin(), np.array(list(cuts.values()))
        steps = offsets - offsets[nearest]
        weights = 1 / ((np.linalg.norm(steps, axis=1) + 1e-12) * (distances + 1e-12))
        gradient = np.linalg.lstsq(weights[:, None] * steps, weights * (ends - ends[nearest]))[0]
        return float(ends[nearest] - gradient @ offsets[nearest])

    def _guesses(self, point: Point) -> Iterator[float]:
        """Yield values of the next variable at which the model may exist, though it does not on the lattice."""
        variable = self._variables[len(point)]
        yield variable.typical
        if point:
            low, high = self._predicted_end(point, "low"), self._predicted_end(point, "high")
            if low is not None or high is not None:
                low, high = variable.low if low is None else low, variable.high if high is None else high
                yield from (low + fraction * (high - low) for fraction in _WITHIN_PREDICTION if low < high)

    def _contains(self, point: Point) -> bool:
        """Return whether the model exists at any point with these first coordinates."""
        if not 0 < point[-1] < self._variables[len(point) - 1].end:
            return False
        if len(point) == len(self._variables):
            return self._exists(point)
        variable = self._variables[len(point)]
        on_lattice = any(self._contains((*point, value)) for value in reversed(probes(variable.low, variable.high)))
        return on_lattice or any(self._contains((*point, value)) for value in self._guesses(point))

    def _bisected(self, point: Point, inside: float, outside: float) -> float:
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._contains((*point, middle)) else (inside, middle)
        return inside

    def _probe_nearby(self, point: Point, value: float, direction: float) -> None:
        """Find the inner intervals a few short steps from here, so that their gradients are known."""
        deviation = power_of_two_below(self._variables[len(point)].deviation)
        for step in (*_SHORT_STEPS, _SHORT_STEPS[-1] / 2):
            if self._contains(nearby := (*point, value + direction * step * deviation)):
                self._searched(nearby)

    def _edge(self, point: Point, inside: float, beyond: list[float]) -> float:
        """Go from a value inside the interval towards these lattice points, of which the first seemed outside."""
        direction = np.sign(beyond[0] - inside)
        step = direction * _JUST_BEYOND * self._variables[len(point)].deviation
        for _ in range(_MOST_CONTINUATIONS):
            edge = self._bisected(point, inside, beyond[0])
            if len(point) + 1 == len(self._variables) or abs(edge) < abs(step):
                return edge
            self._probe_nearby(point, edge, -direction)
            if not self._contains((*point, edge + step)):
                return edge
            inside = edge + step
            while beyond and (direction * (beyond[0] - inside) <= 0 or self._contains((*point, beyond[0]))):
                inside, beyond = beyond[0], beyond[1:]
            if not beyond:
                return inside
        raise ValueError("the model exists only in a sliver of these spreads")

    def _searched(self, point: Point, lattice: list[float] | None = None) -> Span | None:
        known, variable = self._spans[len(point)], self._variables[len(point)]
        if lattice is None and point in known:
            return known[point]
        values = lattice or probes(variable.low, variable.high)
        first = next((value for value in values if self._contains((*point, value))), None)
        if first is None:
            guesses = (value for value in self._guesses(point) if values[0] < value < values[-1])
            first = last = next((value for value in guesses if self._contains((*point, value))), None)
        else:
            last = next(value for value in reversed(values) if self._contains((*point, value)))
        if first is None or last is None:
            return None
        below, above = [value for value in reversed(values) if value < first], [v for v in values if v > last]
        if (below or above) and len(point) + 1 < len(self._variables):
            self._searched((*point, first))
        low = self._edge(point, first, below) if below else first
        high = self._edge(point, last, above) if above else last
        span = Span(low, high, is_cut=(low, high) != (values[0], values[-1]))
        if lattice is None:
            known[point] = span
        return span

    def _approached(self, point: Point, halvings: int) -> Span | None:
        """Search again, once an interval halfway from the nearest known one has improved the prediction."""
        known = self._spans[len(point)]
        span = self._searched(point)
        if span is not None or not (halvings and known and point):
            return span
        deviations = [outer.deviation for outer in self._variables[: len(point)]]
        nearest = min(known, key=lambda position: np.linalg.norm(np.subtract(position, point) / deviations))
        halfway = tuple((one + other) / 2 for one, other in zip(nearest, point))
        return self._approached(halfway, halvings - 1) and self._approached(point, halvings - 1)

    def span(self, point: Point, lattice: list[float] | None = None) -> Span | None:
        """Return the interval of the next variable, within its range or within a given lattice of rising values."""
        return self._searched(point, lattice) if lattice else self._approached(point, _HALVINGS)
