"""Particles whose parameters vary independently, and their mean intensity.

The mean is a nested integral with one variable for each parameter. Where some parameters together only scale the
particle, the variables are their ratios instead. Each set of ratios then fixes one shape, and all its sizes are
interpolated from one table.

A spread is the distribution of one parameter. Of the parameters that only scale, the one with the narrowest spread is
the reference, to which the ratios are taken.
"""

import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics import averaging, intensity_tables, panels, refinement
from ...numerics.distributions import Distribution
from ...numerics.domains import Domain
from ...numerics.intensity_tables import IntensityTable
from ...numerics.refinement import Span
from ..base import Model, checked_model
from ..combined import hash_key
from .derivatives import NearbyMeanIntensity, ShapeDerivatives
from .solution import MeanIntensity, Tables
from .spread_variables import TAILS, IntegrationVariable, Spread

ACCURACY = 1e-5  # relative; the nodes are refined until the mean changes by less
MAX_MODELS = 30_000  # for one mean; this many tables take minutes
# The last standard deviation's contribution to the mean; what lies beyond is then below the accuracy.
_NEGLIGIBLE_TAIL = 2e-4
_TABLE_ACCURACY = ACCURACY / 10
_NARROWEST = 1e-7  # a spread below it changes nothing, even at the largest q
_FIRST_STEP = 1.25  # standard deviations; equal steps of that length integrate a Gaussian to 6e-6
_TRIAL_FACTORS = (1.01, 0.99)  # by which parameters are changed, to see what they do; one may pass a bound
_CHECK_POINTS = 24  # further values of q; a fringe that the nodes miss at one q shows at a lower one
_CACHED_SETTINGS = 8  # of the parameters without a spread, so that finite differences can reuse models
_NOTABLE_CUT = 0.01  # of the particles; cutting this many shifts the mean by about 3% of the spread

Build = Callable[..., Model]
Values = dict[str, float]


class SizeSeries(NamedTuple):
    """Particles of one shape: the particle with these changed parameters, resized by each factor."""

    changes: Values
    particle: MeanIntensity
    factors: np.ndarray
    weights: np.ndarray  # two rows: the quadrature weights, and the same with 0 outside the far tails


class _NotOnlyScalingError(Exception):
    """Parameters that only scale the particle near their means do more elsewhere."""


class ModelFamily:
    """A function that builds models, with the models and tables that it has needed so far."""

    def __init__(self, build: Build) -> None:
        self.build, self.tables = build, Tables()
        self._by_setting: OrderedDict[Any, dict[Any, MeanIntensity | None]] = OrderedDict()
        self.derivatives: ShapeDerivatives | None = None  # set while a fit takes finite-difference steps

    def particles(self, values: Values, widths: Mapping[str, float], distribution: str) -> "MeanIntensity | Population":
        """Return the particles with these means and relative widths, by name."""
        typical = MeanIntensity(checked_model("what build returns", self.build(**values)), self.tables)
        spreads = [
            Spread(name, values[name], Distribution.checked(f"the spread of {name}", distribution, width))
            for name, width in widths.items()
        ]
        spreads = [spread for spread in spreads if spread.distribution.width >= _NARROWEST and spread.mean]
        if not spreads:
            if self.derivatives and (changes := self.derivatives.changes_in(typical.model)) is not None:
                return NearbyMeanIntensity(self.derivatives, changes, typical.roughness)
            return typical
        setting = tuple((name, None if name in widths else value) for name, value in values.items())
        built = self._by_setting[setting] = self._by_setting.pop(setting, {})
        if len(self._by_setting) > _CACHED_SETTINGS:
            self._by_setting.popitem(last=False)
        if len(built) > MAX_MODELS:
            built.clear()
        return Population(self, built, typical, values, spreads)


class Population:
    """Particles with a spread in some parameters. Values at which no model can be built are cut off."""

    def __init__(
        self,
        family: ModelFamily,
        built: dict[Any, MeanIntensity | None],
        typical: MeanIntensity,
        values: Values,
        spreads: Sequence[Spread],
    ) -> None:
        self._family, self._built, self._typical, self._values = family, built, typical, values
        self._spreads = sorted(filter(self._has_effect, spreads), key=lambda spread: spread.distribution.width)
        self._scaling = self._only_scaling()
        self._domain = self._new_domain()
        self._error = 0.0  # the largest that was left when the nodes ran out
        self._shape_count = 0

    # ---- The models ----

    def _particle(self, changes: Values) -> MeanIntensity | None:
        values = self._values | changes
        key = tuple(values.values())
        if key not in self._built:
            try:
                self._built[key] = MeanIntensity(self._family.build(**values), self._family.tables)
            except ValueError:
                self._built[key] = None
        return self._built[key]

    def _has_effect(self, spread: Spread) -> bool:
        """Return whether the parameter changes this particle. In a mixture, it may belong to another one."""
        ends = refinement.probes(*spread.limits)
        particles = (self._particle({spread.name: spread.value(end)}) for end in reversed(ends) if end > 0)
        typical = hash_key(self._typical.model), self._typical.roughness
        return any(other is None or (hash_key(other.model), other.roughness) != typical for other in particles)

    def _only_scaling(self) -> list[Spread]:
        """Find the largest set of parameters that together only resize the particle. The narrowest is the reference."""
        for count in range(len(self._spreads), 0, -1):
            for some, factor in itertools.product(itertools.combinations(self._spreads, count), _TRIAL_FACTORS):
                trial = self._particle({spread.name: factor * spread.mean for spread in some})
                if trial is not None and trial.is_resized(self._typical, factor):
                    return list(some)
        return []

    @property
    def _non_scaling(self) -> list[Spread]:
        return [spread for spread in self._spreads if spread not in self._scaling]

    def _ratios(self, point: Sequence[float]) -> list[float]:
        """Return the ratio of each scaling parameter's magnitude to that of the reference."""
        reference, *others = self._scaling
        fractions = point[len(self._non_scaling) :]
        return [
            1.0,
            *(
                spread.anchor / reference.anchor * fraction / (1 - fraction)
                for spread, fraction in zip(others, fractions)
            ),
        ]

    def _changes(self, point: Sequence[float], size: float = 0) -> Values:
        """Return the parameters at a point of the integral, with the reference parameter at this magnitude."""
        changes = {spread.name: spread.value(magnitude) for spread, magnitude in zip(self._non_scaling, point)}
        if self._scaling:
            changes |= {
                spread.name: spread.value(size * ratio) for spread, ratio in zip(self._scaling, self._ratios(point))
            }
        return changes

    # ---- The nested integral ----

    def _variables(self) -> list[IntegrationVariable]:
        variables = [IntegrationVariable.of(spread) for spread in self._non_scaling]
        return variables + [IntegrationVariable.of_ratio(spread, self._scaling[0]) for spread in self._scaling[1:]]

    def _new_domain(self) -> Domain:
        """Build the domain. Its coordinates are the integration variables, and then any reference parameter."""
        variables = self._variables()
        references = [IntegrationVariable.of(spread) for spread in self._scaling[:1]]

        def exists(point: tuple[float, ...]) -> bool:
            return self._particle(self._changes(point[: len(variables)], *point[len(variables) :])) is not None

        return Domain(exists, variables + references)

    def _size_series(self, point: Sequence[float], largest_q: float) -> SizeSeries | None:
        self._shape_count += 1
        if self._shape_count > MAX_MODELS:
            raise ValueError(f"these spreads need over {MAX_MODELS:,} shapes; use fewer, narrower ones, or a lower Q")
        weight = math.prod(spread.density(magnitude) for spread, magnitude in zip(self._non_scaling, point))
        is_far = any(spread.is_far(magnitude) for spread, magnitude in zip(self._non_scaling, point))
        if self._scaling:
            return self._scaled_size_series(point, weight, is_far, largest_q)
        particle = self._particle(changes := self._changes(point))
        return (
            None
            if particle is None
            else SizeSeries(changes, particle, np.ones(1), np.array([[weight], [weight * is_far]]))
        )

    def _scaled_size_series(
        self, point: Sequence[float], weight: float, is_far: Any, largest_q: float
    ) -> SizeSeries | None:
        reference, pairs = self._scaling[0], list(zip(self._scaling, self._ratios(point)))
        low = max(spread.limits[0] / ratio for spread, ratio in pairs)
        high = min(spread.limits[1] / ratio for spread, ratio in pairs)
        if low >= high:
            return None
        span = self._domain.span(tuple(point), refinement.probes(low, high))
        if span is None or max(low, span.low) >= min(high, span.high):
            return None
        smallest, largest = (self._particle(self._changes(point, size)) for size in (span.low, span.high))
        assert smallest is not None and largest is not None
        if not largest.is_resized(smallest, span.high / span.low):
            raise _NotOnlyScalingError

        deviation = 1 / math.hypot(*(ratio / spread.deviation for spread, ratio in pairs))
        periods = largest_q / largest.period / span.high
        sizes, weights = averaging.size_nodes(max(low, span.low), min(high, span.high), periods, deviation)
        weights = weight * weights * reference.density(sizes)
        for (spread, ratio), fraction in zip(pairs[1:], point[len(self._non_scaling) :]):
            jacobian = sizes * ratio / (fraction * (1 - fraction))
            weights *= jacobian * spread.density(sizes * ratio)
        for spread, ratio in pairs:
            is_far = is_far | spread.is_far(sizes * ratio)
        return SizeSeries(
            self._changes(point, span.high), largest, sizes / span.high, np.array([weights, weights * is_far])
        )

    def _integral(
        self, of_series: Callable[[SizeSeries], Any], largest_q: float, length: int, point: tuple[float, ...] = ()
    ) -> np.ndarray:
        """Integrate over the variables after this point: the `length` numbers of `of_series`, then the weights.

        The result has a row for each row of a size series' weights.
        """
        variables = self._variables()
        if len(point) == len(variables):
            series = self._size_series(point, largest_q)
            return (
                np.zeros((2, length + 1))
                if series is None
                else np.column_stack([of_series(series), series.weights.sum(axis=1)])
            )
        variable = variables[len(point)]
        span = self._span(variable, point)
        if span is None:
            return np.zeros((2, length + 1))

        def integrand(coordinate: float) -> np.ndarray:
            return self._integral(of_series, largest_q, length, (*point, coordinate))

        outer_volume = math.prod(outer.high - outer.low for outer in variables[: len(point)])
        found, error = np.zeros((2, length + 1)), 1.0
        for finer in refinement.finer_integrals(integrand, span, _FIRST_STEP * variable.deviation):
            # In the tail of an outer variable, an error counts for little.
            importance = min(finer[0, -1] * outer_volume, 1.0) if point else 1.0
            error = importance * float((abs(finer - found) / np.maximum(abs(finer), 1e-300))[0].max())
            found = finer
            if error <= ACCURACY:
                return found
        self._error = max(self._error, error)
        return found

    def _span(self, variable: IntegrationVariable, point: tuple[float, ...]) -> Span | None:
        span = self._domain.span(point)
        if span is None or span.low > variable.low or span.high < variable.high:
            return span
        return Span(variable.low, variable.high)  # any cut lies beyond what matters

    def _within_tails(self, of_series: Callable[[SizeSeries], Any], largest_q: float, length: int) -> np.ndarray:
        self._shape_count = 0
        try:
            return self._integral(of_series, largest_q, length)
        except _NotOnlyScalingError:
            self._scaling = []
            self._domain = self._new_domain()
            return self._integral(of_series, largest_q, length)

    def _totals(self, of_series: Callable[[SizeSeries], Any], largest_q: float, length: int) -> np.ndarray:
        """Integrate `of_series` and the weights, extending the tails until their contribution is negligible."""
        while True:
            totals, in_far_tails = self._within_tails(of_series, largest_q, length)
            if not totals[-1] > 0:
                raise ValueError("the model exists only in a sliver of these spreads")
            tail_fraction = float((in_far_tails / np.maximum(totals, 1e-300)).max())
            if tail_fraction < _NEGLIGIBLE_TAIL:
                return totals
            longer = [tail for tail in TAILS if tail > self._spreads[0].tail]
            if not longer:
                self._error = max(self._error, tail_fraction)
                return totals
            self._spreads = [replace(spread, tail=longer[0]) for spread in self._spreads]
            self._scaling = [replace(spread, tail=longer[0]) for spread in self._scaling]
            self._domain = self._new_domain()

    # ---- Results ----

    @cached_property
    def _largest_extent(self) -> float:
        """The largest extent of any particle. It is measured, since a size may grow faster than its parameter."""
        extents = [0.0]

        def forward_intensity(series: SizeSeries) -> np.ndarray:
            extents.append(intensity_tables.PERIOD / series.particle.period * series.factors.max())
            return series.particle.over_sizes(np.zeros(1), series.factors, series.weights)

        self._totals(forward_intensity, 0.0, 1)
        return max(extents)

    @property
    def period(self) -> float:
        """The shortest period of the mean intensity's fringes, in q."""
        return intensity_tables.PERIOD / (self._largest_extent or 1)

    @property
    def model(self) -> Model:
        """The particle whose parameters have their mean values."""
        return self._typical.model

    @property
    def largest_q(self) -> float:
        """The largest |q| up to which a whole curve can be computed."""
        return self._typical.largest_q * min(self.period / self._typical.period, 1)

    def _summed(self, q: np.ndarray) -> np.ndarray:
        largest = q.max(initial=0)
        every_q = np.append(q, np.linspace(0, largest, _CHECK_POINTS))

        def intensities(series: SizeSeries) -> np.ndarray:
            try:
                return series.particle.over_sizes(every_q, series.factors, series.weights)
            except ValueError as error:
                raise ValueError(f"the spreads need extents up to {self._largest_extent:.3g}: {error}") from None

        totals = self._totals(intensities, largest, len(every_q))
        return totals[: len(q)] / totals[-1]

    def at(self, q: np.ndarray) -> np.ndarray:
        """Compute the mean intensity at finite |q| of shape (n,). It is band-limited, so many q can share a table."""
        extent = intensity_tables.PERIOD / self.period
        largest_q_extent = extent * q.max(initial=0)
        if largest_q_extent and len(q) > len(intensity_tables.nodes(largest_q_extent)):
            table = IntensityTable.of(lambda x: self._summed(x / extent), largest_q_extent, _TABLE_ACCURACY)
            if table is not None:
                return table(q * extent)
        return panels.interpolated(self._summed, q, self.period)

    def polydisperse(self, q: np.ndarray, width: float, distribution: str) -> np.ndarray:
        """Compute the mean intensity with a further distribution of the overall size, of this relative width."""
        factors, fractions = averaging.size_rule(width, distribution, q.max(initial=0) / self.period)
        if len(factors) == 1:
            return self.at(q)
        curves = self.at(np.outer(factors, q).ravel())
        return (fractions * factors**6) @ curves.reshape(len(factors), len(q))

    def mean_of(self, quantity: Callable[[Values], float], power: int) -> float:
        """Average a quantity that grows as this power of the size. Its function takes the changed parameters."""
        total, weight = self._totals(
            lambda series: quantity(series.changes) * series.weights @ series.factors**power, 0.0, 1
        )
        return float(total / weight)

    def cautions(self) -> list[str]:
        """Return warnings about truncated distributions, and about means that did not converge."""
        names = " and ".join(sorted(spread.name for spread in self._spreads))
        messages = []
        if (cut := 1 - self._totals(lambda series: np.empty((2, 0)), 0.0, 0)[-1]) > _NOTABLE_CUT:
            messages.append(
                f"{cut:.0%} of the spread in {names} lies beyond the shape's bounds or past 0, and is cut off; "
                "the stated mean and spread are those before the cut"
            )
        if self._error > ACCURACY:
            messages.append(f"the mean over the spread in {names} is right only to about {self._error:.0e}")
        return messages
