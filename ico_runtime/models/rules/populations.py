"""Particles whose parameters each vary by themselves, and their mean intensity.

The mean is a nested integral, with one level for each parameter. Where some parameters together only scale the
particle, the levels run over their ratios instead. Each set of ratios is a ray of particles of one shape, and all its
sizes read one table.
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
from .spread_levels import TAILS, Level, Spread

ACCURACY = 1e-5  # relative; the nodes are refined until the mean changes by less
MAX_MODELS = 30_000  # for one mean; so many tables take minutes
_FADED = 2e-4  # the last standard deviation's share of the mean; what lies beyond is then below the accuracy
_TABLE_ACCURACY = ACCURACY / 10
_NARROWEST = 1e-7  # a spread below it changes nothing, even at the largest q
_FIRST_STEP = 1.25  # standard deviations; equal steps of that length integrate a Gaussian to 6e-6
_TRIAL_FACTORS = (1.01, 0.99)  # by which parameters are changed, to see what they do; one may pass a bound
_SENTINELS = 24  # further values of q; a fringe that the nodes miss at one q shows at a lower one
_KEPT_SETTINGS = 8  # of the parameters without a spread; a derivative by each comes back to the same models
_NOTABLE_CUT = 0.01  # of the particles; cutting so many shifts the mean by about 3% of the spread

Build = Callable[..., Model]
Values = dict[str, float]


class Ray(NamedTuple):
    """Particles of one shape: that with these changes, resized by each factor."""

    changes: Values
    particle: MeanIntensity
    factors: np.ndarray
    weights: np.ndarray  # two rows: each one's share, and that again if it lies in a far tail, or else 0


class _NotOnlyScalingError(Exception):
    """Parameters that only scale the particle near their means do more elsewhere."""


class Family:
    """A function that builds models, with the models and tables that it has needed so far."""

    def __init__(self, build: Build) -> None:
        self.build, self.tables = build, Tables()
        self._by_setting: OrderedDict[Any, dict[Any, MeanIntensity | None]] = OrderedDict()
        self.derivatives: ShapeDerivatives | None = None  # while a fit takes short steps from their model

    def particles(self, values: Values, widths: Mapping[str, float], distribution: str) -> "MeanIntensity | Population":
        """With these means and relative widths, by name."""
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
        if len(self._by_setting) > _KEPT_SETTINGS:
            self._by_setting.popitem(last=False)
        if len(built) > MAX_MODELS:
            built.clear()
        return Population(self, built, typical, values, spreads)


class Population:
    """Particles with a spread in some parameters. Values at which no model can be built are cut off."""

    def __init__(
        self,
        family: Family,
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
        self._ray_count = 0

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
        """In a mixture, a parameter may belong to another particle."""
        ends = refinement.probes(*spread.limits)
        particles = (self._particle({spread.name: spread.value(end)}) for end in reversed(ends) if end > 0)
        typical = hash_key(self._typical.model), self._typical.roughness
        return any(other is None or (hash_key(other.model), other.roughness) != typical for other in particles)

    def _only_scaling(self) -> list[Spread]:
        """The most parameters that together only resize the particle. The narrowest comes first, and leads."""
        for count in range(len(self._spreads), 0, -1):
            for some, factor in itertools.product(itertools.combinations(self._spreads, count), _TRIAL_FACTORS):
                trial = self._particle({spread.name: factor * spread.mean for spread in some})
                if trial is not None and trial.is_resized(self._typical, factor):
                    return list(some)
        return []

    @property
    def _plain(self) -> list[Spread]:
        return [spread for spread in self._spreads if spread not in self._scaling]

    def _ratios(self, point: Sequence[float]) -> list[float]:
        """Of each scaling parameter's magnitude to the leader's."""
        leader, *others = self._scaling
        shares = point[len(self._plain) :]
        return [1.0, *(spread.anchor / leader.anchor * share / (1 - share) for spread, share in zip(others, shares))]

    def _changes(self, point: Sequence[float], size: float = 0) -> Values:
        """The parameters at a point of the levels, and at this magnitude of the leader."""
        changes = {spread.name: spread.value(magnitude) for spread, magnitude in zip(self._plain, point)}
        if self._scaling:
            changes |= {
                spread.name: spread.value(size * ratio) for spread, ratio in zip(self._scaling, self._ratios(point))
            }
        return changes

    # ---- The nested integral ----

    def _levels(self) -> list[Level]:
        levels = [Level.of(spread) for spread in self._plain]
        return levels + [Level.of_ratio(spread, self._scaling[0]) for spread in self._scaling[1:]]

    def _new_domain(self) -> Domain:
        """Its coordinates are those of the levels, and then the leader's magnitude if some parameters only scale."""
        levels = self._levels()
        leaders = [Level.of(spread) for spread in self._scaling[:1]]

        def exists(point: tuple[float, ...]) -> bool:
            return self._particle(self._changes(point[: len(levels)], *point[len(levels) :])) is not None

        return Domain(exists, levels + leaders)

    def _ray(self, point: Sequence[float], largest_q: float) -> Ray | None:
        self._ray_count += 1
        if self._ray_count > MAX_MODELS:
            raise ValueError(f"these spreads need over {MAX_MODELS:,} shapes; use fewer, narrower ones, or a lower Q")
        weight = math.prod(spread.density(magnitude) for spread, magnitude in zip(self._plain, point))
        is_far = any(spread.is_far(magnitude) for spread, magnitude in zip(self._plain, point))
        if self._scaling:
            return self._scaling_ray(point, weight, is_far, largest_q)
        particle = self._particle(changes := self._changes(point))
        return None if particle is None else Ray(changes, particle, np.ones(1), np.array([[weight], [weight * is_far]]))

    def _scaling_ray(self, point: Sequence[float], weight: float, is_far: Any, largest_q: float) -> Ray | None:
        leader, pairs = self._scaling[0], list(zip(self._scaling, self._ratios(point)))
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
        weights = weight * weights * leader.density(sizes)
        for (spread, ratio), share in zip(pairs[1:], point[len(self._plain) :]):
            jacobian = sizes * ratio / (share * (1 - share))
            weights *= jacobian * spread.density(sizes * ratio)
        for spread, ratio in pairs:
            is_far = is_far | spread.is_far(sizes * ratio)
        return Ray(self._changes(point, span.high), largest, sizes / span.high, np.array([weights, weights * is_far]))

    def _integral(
        self, measure: Callable[[Ray], Any], largest_q: float, length: int, point: tuple[float, ...] = ()
    ) -> np.ndarray:
        """Over the levels after this point: of the measure's `length` numbers, and then of the weights.

        It has a row for each of a ray's rows of weights.
        """
        levels = self._levels()
        if len(point) == len(levels):
            ray = self._ray(point, largest_q)
            return (
                np.zeros((2, length + 1)) if ray is None else np.column_stack([measure(ray), ray.weights.sum(axis=1)])
            )
        level = levels[len(point)]
        span = self._span(level, point)
        if span is None:
            return np.zeros((2, length + 1))

        def integrand(coordinate: float) -> np.ndarray:
            return self._integral(measure, largest_q, length, (*point, coordinate))

        outer_volume = math.prod(outer.high - outer.low for outer in levels[: len(point)])
        found, error = np.zeros((2, length + 1)), 1.0
        for finer in refinement.finer_integrals(integrand, span, _FIRST_STEP * level.deviation):
            # In the tail of an outer level, an error counts for little.
            importance = min(finer[0, -1] * outer_volume, 1.0) if point else 1.0
            error = importance * float((abs(finer - found) / np.maximum(abs(finer), 1e-300))[0].max())
            found = finer
            if error <= ACCURACY:
                return found
        self._error = max(self._error, error)
        return found

    def _span(self, level: Level, point: tuple[float, ...]) -> Span | None:
        span = self._domain.span(point)
        if span is None or span.low > level.low or span.high < level.high:
            return span
        return Span(level.low, level.high)  # any cut lies beyond what matters

    def _within_tails(self, measure: Callable[[Ray], Any], largest_q: float, length: int) -> np.ndarray:
        self._ray_count = 0
        try:
            return self._integral(measure, largest_q, length)
        except _NotOnlyScalingError:
            self._scaling = []
            self._domain = self._new_domain()
            return self._integral(measure, largest_q, length)

    def _totals(self, measure: Callable[[Ray], Any], largest_q: float, length: int) -> np.ndarray:
        """The integrals of the measure and then of the weights, out to where they have faded."""
        while True:
            totals, in_far_tails = self._within_tails(measure, largest_q, length)
            if not totals[-1] > 0:
                raise ValueError("the model exists only in a sliver of these spreads")
            far_share = float((in_far_tails / np.maximum(totals, 1e-300)).max())
            if far_share < _FADED:
                return totals
            longer = [tail for tail in TAILS if tail > self._spreads[0].tail]
            if not longer:
                self._error = max(self._error, far_share)
                return totals
            self._spreads = [replace(spread, tail=longer[0]) for spread in self._spreads]
            self._scaling = [replace(spread, tail=longer[0]) for spread in self._scaling]
            self._domain = self._new_domain()

    # ---- What follows ----

    @cached_property
    def _largest_extent(self) -> float:
        """It is measured, since a size may grow far faster than the parameter behind it."""
        extents = [0.0]

        def forward_intensity(ray: Ray) -> np.ndarray:
            extents.append(intensity_tables.PERIOD / ray.particle.period * ray.factors.max())
            return ray.particle.over_sizes(np.zeros(1), ray.factors, ray.weights)

        self._totals(forward_intensity, 0.0, 1)
        return max(extents)

    @property
    def period(self) -> float:
        """The shortest that its fringes have, in q."""
        return intensity_tables.PERIOD / (self._largest_extent or 1)

    @property
    def model(self) -> Model:
        """The particle whose parameters have their mean values."""
        return self._typical.model

    @property
    def largest_q(self) -> float:
        """The largest |q| up to which a whole curve can be had."""
        return self._typical.largest_q * min(self.period / self._typical.period, 1)

    def _summed(self, q: np.ndarray) -> np.ndarray:
        largest = q.max(initial=0)
        every_q = np.append(q, np.linspace(0, largest, _SENTINELS))

        def intensities(ray: Ray) -> np.ndarray:
            try:
                return ray.particle.over_sizes(every_q, ray.factors, ray.weights)
            except ValueError as error:
                raise ValueError(f"the spreads need extents up to {self._largest_extent:.3g}: {error}") from None

        totals = self._totals(intensities, largest, len(every_q))
        return totals[: len(q)] / totals[-1]

    def at(self, q: np.ndarray) -> np.ndarray:
        """The mean intensity, for finite |q| of shape (n,). It is band-limited too, so a table serves many q."""
        extent = intensity_tables.PERIOD / self.period
        largest_q_extent = extent * q.max(initial=0)
        if largest_q_extent and len(q) > len(intensity_tables.nodes(largest_q_extent)):
            table = IntensityTable.of(lambda x: self._summed(x / extent), largest_q_extent, _TABLE_ACCURACY)
            if table is not None:
                return table(q * extent)
        return panels.interpolated(self._summed, q, self.period)

    def polydisperse(self, q: np.ndarray, width: float, distribution: str) -> np.ndarray:
        """With a distribution of the whole particle's size on top, of this relative width."""
        factors, fractions = averaging.size_rule(width, distribution, q.max(initial=0) / self.period)
        if len(factors) == 1:
            return self.at(q)
        curves = self.at(np.outer(factors, q).ravel())
        return (fractions * factors**6) @ curves.reshape(len(factors), len(q))

    def mean_of(self, quantity: Callable[[Values], float], power: int) -> float:
        """Average a quantity that grows as this power of the size. Its function takes the changed parameters."""
        total, weight = self._totals(lambda ray: quantity(ray.changes) * ray.weights @ ray.factors**power, 0.0, 1)
        return float(total / weight)

    def cautions(self) -> list[str]:
        """About the means that it has given so far."""
        names = " and ".join(sorted(spread.name for spread in self._spreads))
        messages = []
        if (cut := 1 - self._totals(lambda ray: np.empty((2, 0)), 0.0, 0)[-1]) > _NOTABLE_CUT:
            messages.append(
                f"{cut:.0%} of the spread in {names} lies beyond the shape's bounds or past 0, and is cut off; "
                "the stated mean and spread are those before the cut"
            )
        if self._error > ACCURACY:
            messages.append(f"the mean over the spread in {names} is right only to about {self._error:.0e}")
        return messages
