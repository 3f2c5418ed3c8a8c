"""Sums and placements of models."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core import geometry
from ..core.backends import kernel
from ..numerics.quadrature import Symmetry
from .base import Demands, Model, WithGradient, require_computable

NO_ROTATION = (0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Sum(Model):
    terms: tuple[tuple[Any, Model], ...]  # weight and model

    def __post_init__(self) -> None:
        largest = max((part._demands.parts for _, part in self.terms), default=0)
        require_computable(self._demands.parts, largest)

    @cached_property
    def _demands(self) -> Demands:
        return Demands.of_all(part._demands for _, part in self.terms)

    @cached_property
    def _addends(self) -> Iterable[tuple[Any, Model]]:
        weights: dict[Any, Any] = {}
        leaves: dict[Any, Model] = {}
        for weight, part in self.terms:
            for inner_weight, leaf in part._addends:
                key = hash_key(leaf)
                leaves[key] = leaf
                weights[key] = weights.get(key, 0) + weight * inner_weight
        return [(weight, leaves[key]) for key, weight in weights.items()]

    @property
    def extent(self) -> float:
        return max(part.extent for _, part in self.terms)

    @property
    def _circumradius(self) -> float:
        return max(part._circumradius for _, part in self.terms)

    @property
    def symmetry(self) -> Symmetry:
        return min(part.symmetry for _, part in self.terms)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        amplitudes = ((weight, part._amplitude(q)) for weight, part in self._addends)
        weighted = [amplitude if weight == 1 else weight * amplitude for weight, amplitude in amplitudes]
        first, *others = weighted or [np.zeros(len(q))]
        return sum(others, first)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return weighted_sum(((weight, part._with_gradient(q)) for weight, part in self._addends), len(q))

    def _density(self, r: np.ndarray) -> np.ndarray:
        return sum((weight * part._density(r) for weight, part in self.terms if weight), np.zeros(len(r)))


def hash_key(model: Model) -> Any:
    """Return a dictionary key for a model. A user's model may hold an array, which has no hash."""
    try:
        hash(model)
    except TypeError:
        return id(model)
    return model


def weighted_sum(terms: Iterable[tuple[Any, WithGradient]], count: int) -> WithGradient:
    amplitude, gradient = np.zeros(count), np.zeros((count, 3))
    for weight, (value, derivatives) in terms:
        amplitude = amplitude + weight * value
        gradient = gradient + weight * derivatives
    return amplitude, gradient


def product(one: WithGradient, other: WithGradient) -> WithGradient:
    return one[0] * other[0], one[1] * other[0][:, None] + one[0][:, None] * other[1]


def terms_of(model: Model) -> tuple[tuple[Any, Model], ...]:
    return model.terms if isinstance(model, Sum) else ((1.0, model),)


def added(one: Model, other: Model) -> Model:
    return Sum(terms_of(one) + terms_of(other))


def multiplied(model: Model, factor: complex) -> Model:
    return Sum(tuple((factor * weight, part) for weight, part in terms_of(model)))


@dataclass(frozen=True)
class Placed(Model):
    """A model that is resized, then rotated, then translated."""

    base: Model
    size: float = 1.0
    quaternion: tuple[float, ...] = NO_ROTATION
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)

    @cached_property
    def matrix(self) -> np.ndarray:
        return Rotation.from_quat(self.quaternion).as_matrix() if self.is_rotated else np.eye(3)

    @property
    def is_rotated(self) -> bool:
        return self.quaternion != NO_ROTATION

    @property
    def is_only_resized(self) -> bool:
        return not self.is_rotated and not any(self.shift)

    @property
    def distance(self) -> float:
        return float(geometry.lengths(np.array(self.shift))) if any(self.shift) else 0.0

    @property
    def _demands(self) -> Demands:
        demands = self.base._demands
        return demands._replace(largest_q=demands.largest_q / self.size)

    @property
    def extent(self) -> float:
        return self.size * self.base.extent + self.distance

    @property
    def _circumradius(self) -> float:
        return self.size * self.base._circumradius + self.distance

    @property
    def symmetry(self) -> Symmetry:
        base_symmetry = self.base.symmetry
        is_tilted = any(self.quaternion[:2]) and base_symmetry < Symmetry.SPHERICAL
        if is_tilted or any(self.shift[:2]):
            return Symmetry.NONE
        if self.shift[2] or (self.is_rotated and base_symmetry < Symmetry.SPHERICAL):
            return min(base_symmetry, Symmetry.FIVE_FOLD)
        return base_symmetry

    def _in_base_frame(self, q: np.ndarray) -> np.ndarray:
        return q @ (self.size * self.matrix) if self.is_rotated else self.size * q

    def _phase(self, q: np.ndarray) -> np.ndarray:
        return kernel("points").function("phase_sum", len(q))(q, self.shift)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        amplitude = self.size**3 * self.base._amplitude(self._in_base_frame(q))
        return amplitude * self._phase(q) if any(self.shift) else amplitude

    @property
    def _has_quick_gradient(self) -> bool:
        return self.base._has_quick_gradient

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        value, derivatives = self.base._with_gradient(self._in_base_frame(q))
        rotated = derivatives @ self.matrix.T if self.is_rotated else derivatives
        centred = self.size**3 * value, self.size**4 * rotated
        if not any(self.shift):
            return centred
        phase = self._phase(q)
        return product(centred, (phase, -2j * np.pi * np.outer(phase, self.shift)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.base._density((r - self.shift) @ (self.matrix / self.size))
