"""Solution curves. A shape's mean intensity is tabulated once, and every size and density then reads that table."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics import averaging, intensity_tables, panels
from ...numerics.intensity_tables import IntensityTable
from ...numerics.quadrature import Symmetry
from ..assemblies.structures import Structure
from ..base import Model, at_magnitudes, models_within, require_q_in_range
from ..primitives.bodies import GAUSSIAN_REACH
from ..rough import attenuation, split_roughness
from .directions import centred, mean_intensity, needs_directions, require_averageable
from .proportions import Proportions, proportions

_MOST_VALUES = 2_000_000  # of q times size at once, to bound the memory
_TABLE_ACCURACY = 5e-10  # relative; half of what is promised
_CACHED_TABLES = 256  # about as many as a spread in one ratio needs
_FIRST_MARGIN = 1.001  # on a table's range, so that a derivative by the size reads the same table
_LATER_MARGIN = 1.15  # once a shape has outgrown its table, since a fit is then changing its size
_LEAST_Q_EXTENT = 0.1  # in q·extent; a shorter table has no fewer nodes
_ROUNDING = 1e-13  # relative
_DENSE = 24  # values of q; fewer than the shortest table has nodes are computed directly


@dataclass
class _Shape:
    """A shape with its intensity table, for an extent and a weight of 1. The table is None if it is too inaccurate."""

    model: Model  # kept alive, since the proportions may name a part by its identity
    proportions: Proportions
    largest_q_extent: float = 0.0
    table: IntensityTable | None = None


class Tables:
    """A cache of the shapes that one fit or one plug-in has used most recently."""

    def __init__(self) -> None:
        self._shapes: OrderedDict[Hashable, _Shape] = OrderedDict()

    def shape_of(self, model: Model, proportions: Proportions) -> _Shape:
        key = proportions.approximate_key
        shape = self._shapes.pop(key, None)
        if shape is None or not shape.proportions.is_like(proportions):
            shape = _Shape(model, proportions)
        self._shapes[key] = shape
        if len(self._shapes) > _CACHED_TABLES:
            self._shapes.popitem(last=False)
        return shape


class MeanIntensity:
    """One particle's intensity, averaged over directions, as a function of |q|.

    A roughness of the whole particle is only a factor on the curve, so `model` is the sharp particle.
    """

    def __init__(self, model: Model, tables: Tables | None = None) -> None:
        self.model, self.roughness = split_roughness(centred(model))
        self._tables = tables or Tables()

    @property
    def period(self) -> float:
        """The shortest period of its fringes, in q."""
        return intensity_tables.PERIOD / (self.model.extent + GAUSSIAN_REACH * self.roughness or 1)

    @property
    def largest_q(self) -> float:
        """The largest |q| up to which a whole curve can be computed.

        Beyond its `spectrum_q_limit`, a structure would take hours.
        """
        model = self.model
        limits = [part.spectrum_q_limit for part in models_within(model) if isinstance(part, Structure)]
        if model.symmetry != Symmetry.SPHERICAL and model.extent:
            limits.append(averaging.MAX_Q_EXTENT / model.extent)
        return min([model._demands.largest_q, *limits])

    @cached_property
    def _proportions(self) -> Proportions:
        return proportions(self.model)

    @cached_property
    def _shape(self) -> _Shape:
        return self._tables.shape_of(self.model, self._proportions)

    @cached_property
    def _unit(self) -> float:
        """The factor from its table's values to its intensities."""
        return abs(self._proportions.weight * self.model.extent**3) ** 2

    def is_resized(self, other: "MeanIntensity", factor: float) -> bool:
        """Return whether this particle is the other one, resized by the factor at the same density."""
        extent, expected = self.model.extent, factor * other.model.extent
        if not extent or abs(extent - expected) > _ROUNDING * extent:
            return False
        if abs(self.roughness - factor * other.roughness) > _ROUNDING * extent:
            return False
        ours, others = self._proportions, other._proportions
        return ours.is_like(others) and abs(ours.weight - others.weight) <= _ROUNDING * abs(ours.weight)

    def _over_directions(self, q: np.ndarray) -> np.ndarray:
        return mean_intensity(self.model, q)

    def _reduced(self, q: np.ndarray) -> np.ndarray:
        """Return the curve for an extent of 1 and a weight of 1."""
        return self._over_directions(q / self.model.extent) / self._unit

    def _table(self, q: np.ndarray) -> IntensityTable | None:
        """Return a table that covers all these q, or None if it would be too inaccurate or save no time."""
        model, largest = self.model, q.max(initial=0)
        if len(q) < _DENSE or not model.extent or not needs_directions(model, largest) or not self._unit:
            return None
        shape, needed = self._shape, largest * model.extent
        if needed > shape.largest_q_extent or not shape.largest_q_extent:
            wanted = max(needed * (_LATER_MARGIN if shape.largest_q_extent else _FIRST_MARGIN), _LEAST_Q_EXTENT)
            largest_q_extent = max(min(wanted, averaging.MAX_Q_EXTENT, model._demands.largest_q * model.extent), needed)
            if not _is_table_quicker(q * model.extent, largest_q_extent):
                return None
            shape.table = IntensityTable.of(self._reduced, largest_q_extent, _TABLE_ACCURACY)
            shape.largest_q_extent = largest_q_extent
        return shape.table

    def _require_within_limits(self, q: np.ndarray, factor: float = 1) -> None:
        """Refuse a q beyond the limits. `factor` is the largest by which the particle is resized."""
        require_q_in_range(self.model, q.max(initial=0), factor)
        require_averageable(self.model, q * factor)

    def at(self, q: np.ndarray) -> np.ndarray:
        """Compute the mean intensity at finite |q| of shape (n,)."""
        self._require_within_limits(q)
        table = self._table(q)
        sharp = self._over_directions(q) if table is None else self._unit * table(q * self.model.extent)
        return self._roughened(sharp, q)

    def _roughened(self, sharp: np.ndarray, q: np.ndarray) -> np.ndarray:
        return sharp * attenuation(q, self.roughness) ** 2 if self.roughness else sharp

    def _at_many(self, q: np.ndarray) -> np.ndarray:
        """Compute the mean intensity at many q, by piecewise interpolation if there is no table."""
        table = self._table(q)
        if table is None:
            return self._roughened(panels.interpolated(self._over_directions, q, self.period), q)
        return self._roughened(self._unit * table(q * self.model.extent), q)

    def over_sizes(self, q: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the weighted curves of this particle, resized by each factor at a fixed density.

        The weights may have several rows, and the result then has as many.
        """
        self._require_within_limits(q, factors.max())
        batches = np.array_split(np.argsort(q), len(q) * len(factors) // _MOST_VALUES + 1)
        total = np.empty((*weights.shape[:-1], len(q)))
        for batch in reversed(batches):  # the largest q first, so that one table serves all
            curves = self._at_many(np.outer(factors, q[batch]).ravel()).reshape(len(factors), -1)
            total[..., batch] = (weights * factors**6) @ curves
        return total

    def polydisperse(self, q: np.ndarray, width: float, distribution: str) -> np.ndarray:
        """Compute the mean intensity over a distribution of sizes of this relative width."""
        factors, fractions = averaging.size_rule(
            width, distribution, 2 * (self.model.extent + self.roughness) * q.max(initial=0)
        )
        if len(factors) == 1:
            return self.at(q)
        require_q_in_range(self.model, q.max(initial=0), factors[-1])
        try:
            return self.over_sizes(q, factors, fractions)
        except ValueError as error:
            raise ValueError(
                f"the size distribution needs sizes up to {factors[-1]:.3g} times the mean: {error}"
            ) from None

    def mean_of(self, quantity: Callable[[dict[str, float]], float], power: int) -> float:
        """Evaluate a quantity for the one particle. This mirrors `Population.mean_of`."""
        return quantity({})

    def cautions(self) -> list[str]:
        """Return no warnings. This mirrors `Population.cautions`."""
        return []


def _is_table_quicker(q: np.ndarray, largest_q_extent: float) -> bool:
    """Compare the costs for an extent of 1. The directions that one value needs grow as (1 + q)²."""
    return bool(((1 + intensity_tables.nodes(largest_q_extent)) ** 2).sum() < ((1 + q) ** 2).sum())


def saxs(model: Model, q: ArrayLike, polydispersity: float, distribution: str) -> Any:
    """Compute `Model.saxs`."""
    curve = partial(MeanIntensity(model).polydisperse, width=polydispersity, distribution=distribution)
    return at_magnitudes("q", curve, q)
