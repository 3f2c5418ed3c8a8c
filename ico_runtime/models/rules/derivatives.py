"""The derivatives of a model's intensity by the parameters of the generated particle in it.

A fit's parameter may reach the shape through any function. So a fit builds the model one short step away, and asks
which of the shape's parameters that step has changed. The chain rule then needs no transform of the second model.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.shape_interface import interface_of
from ...numerics import averaging
from ..base import Model, squared
from ..combined import Placed, hash_key
from ..solids.compiled_particles import CompiledParticle
from .directions import harmonic_order, needs_directions
from .solution import MeanIntensity
from .symmetries import wedge

# The value with all its derivatives costs nearly as much as this many differences, each of which is one value.
_LEAST_WITH_NUMPY, _LEAST_WITH_NUMBA = 5, 7


class _Leaf(NamedTuple):
    weight: Any
    placements: tuple[Placed, ...]  # from the outermost inwards
    body: Model

    @property
    def has_quick_derivatives(self) -> bool:
        body = self.body
        is_plain_particle = isinstance(body, CompiledParticle) and not body.is_modulated
        return is_plain_particle and interface_of(body.module).has_quick_derivatives  # type: ignore[attr-defined]

    def without_parameters(self) -> tuple[Any, ...]:
        """Return all that describes this leaf, apart from the values of a generated particle's parameters."""
        body: Any = self.body
        poses = [(placed.size, placed.quaternion, placed.shift) for placed in self.placements]
        return self.weight, poses, hash_key(replace(body, parameters=()) if self.has_quick_derivatives else body)


def _leaves(model: Model) -> Iterator[_Leaf]:
    for weight, part in model._addends:
        if type(part) is Placed:
            for leaf in _leaves(part.base):
                yield _Leaf(weight * leaf.weight, (part, *leaf.placements), leaf.body)
        else:
            yield _Leaf(weight, (), part)


class ShapeDerivatives:
    """The analytic derivatives of a model that holds exactly one generated particle. `of` builds them."""

    def __init__(self, model: Model, leaves: list[_Leaf], index: int) -> None:
        self.model, self._leaves, self._index = model, leaves, index
        self._means: dict[bytes, np.ndarray] = {}

    @classmethod
    def of(cls, model: Model, parameter_count: int) -> "ShapeDerivatives | None":
        """Build the derivatives, or return None if the model is unsuitable or the fit has too few parameters."""
        leaves = list(_leaves(model)) if parameter_count >= _LEAST_WITH_NUMPY else []
        indices = [index for index, leaf in enumerate(leaves) if leaf.has_quick_derivatives]
        return cls(model, leaves, indices[0]) if len(indices) == 1 else None

    def cost_less_than(self, difference_count: int) -> bool:
        """Return whether the analytic derivatives cost less than this many finite differences.

        Derivatives that run in NumPy never beat differences that run in Numba.
        """
        kernel = self._leaves[self._index].body.kernel  # type: ignore[attr-defined]
        if not kernel.uses_numba("form_factor"):
            return difference_count >= _LEAST_WITH_NUMPY
        return difference_count >= _LEAST_WITH_NUMBA and kernel.uses_numba("parameter_derivatives")

    def changes_in(self, moved: Model) -> np.ndarray | None:
        """Return the change of each of the shape's parameters. None if none has changed, or if anything else has."""
        others = list(_leaves(moved))
        if [leaf.without_parameters() for leaf in others] != [leaf.without_parameters() for leaf in self._leaves]:
            return None
        bodies: list[Any] = [others[self._index].body, self._leaves[self._index].body]
        changes = np.subtract(*(body.values for body in bodies))
        return changes if changes.any() else None

    def intensities(self, q: np.ndarray) -> np.ndarray:
        """Return a column for the intensity, and one for its derivative by each parameter, at q of shape (n, 3)."""
        leaf: Any = self._leaves[self._index]
        amplitude, factor = self.model._amplitude(q), leaf.weight
        for placed in leaf.placements:
            factor = factor * placed.size**3 * (placed._phase(q) if any(placed.shift) else 1)
            q = placed._in_base_frame(q)
        weight = 2 * np.conj(amplitude) * factor
        by_parameter = [(weight * change).real for change in leaf.body.parameter_derivatives(q).values()]
        return np.column_stack([squared(amplitude), *by_parameter])

    @property
    def can_be_averaged(self) -> bool:
        """Whether the derivatives can be averaged over directions.

        The particle must stand alone, since only its own symmetry holds at all values of its parameters.
        """
        return len(self._leaves) == 1 and needs_directions(self.model, 0)

    def mean_intensities(self, q: np.ndarray) -> np.ndarray:
        """Average `intensities` over directions, at |q| of shape (n,). The steps of one fit ask for the same q."""
        if (key := q.tobytes()) not in self._means:
            model = self.model
            self._means[key] = averaging.mean_over_wedge(
                self.intensities, q, model.extent, harmonic_order(model), wedge(model)
            )
        return self._means[key]


class NearbyMeanIntensity(MeanIntensity):
    """The mean intensity after a small change of the parameters, to first order."""

    def __init__(self, derivatives: ShapeDerivatives, changes: np.ndarray, roughness: float) -> None:
        super().__init__(derivatives.model.roughened(roughness))
        self._derivatives, self._weights = derivatives, np.r_[1, changes]

    def _over_directions(self, q: np.ndarray) -> np.ndarray:
        return self._derivatives.mean_intensities(q) @ self._weights if len(q) else np.zeros(0)
