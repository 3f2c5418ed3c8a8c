"""A model convolved with a Gaussian, which gives its interfaces a roughness."""

from dataclasses import dataclass

import numpy as np

from ico_generated import profiles

from ..core import geometry
from ..numerics.quadrature import Symmetry
from .base import Demands, Model, WithGradient
from .combined import product
from .primitives.bodies import GAUSSIAN_REACH

_NEGLIGIBLE_Q_ROUGHNESS = 0.9  # q·roughness at which the attenuation is 1e-7
_MOST_STEPS = 200  # from q = 0 to there; the Fourier series then has 30 million terms
_POINTS_AT_ONCE = 2000


def attenuation(q: np.ndarray, roughness: float) -> np.ndarray:
    """Return the transform of a normal distribution in three dimensions, at |q|."""
    return profiles.gaussian(roughness * q) / profiles.gaussian(0)


@dataclass(frozen=True)
class Rough(Model):
    """The result of `Model.roughened`. The roughness is the Gaussian's standard deviation."""

    base: Model
    roughness: float

    description = "a model with a roughness"

    @property
    def extent(self) -> float:
        return self.base.extent + GAUSSIAN_REACH * self.roughness

    @property
    def _circumradius(self) -> float:
        return self.base._circumradius or self.roughness

    @property
    def symmetry(self) -> Symmetry:
        return self.base.symmetry

    @property
    def _demands(self) -> Demands:
        return self.base._demands

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return self.base._amplitude(q) * attenuation(geometry.lengths(q), self.roughness)

    @property
    def _has_quick_gradient(self) -> bool:
        return self.base._has_quick_gradient

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        factor = attenuation(geometry.lengths(q), self.roughness)
        derivatives = -((2 * np.pi * self.roughness) ** 2) * factor[:, None] * q
        return product(self.base._with_gradient(q), (factor, derivatives))

    def _density(self, r: np.ndarray) -> np.ndarray:
        """Sum the Fourier series in a cube that holds the particle. The attenuation truncates the series."""
        step, largest_q = 1 / (2 * self.extent), _NEGLIGIBLE_Q_ROUGHNESS / self.roughness
        if largest_q > min(_MOST_STEPS * step, self._demands.largest_q):
            raise ValueError(
                f"a roughness of {self.roughness:g} is too small a part of this model for its density at a point; "
                "use a map, or the transform"
            )
        axis = step * np.arange(-int(largest_q / step), int(largest_q / step) + 1)
        inside = np.flatnonzero(geometry.lengths(r) <= self.extent)
        result = np.zeros(len(r), complex)
        for batch in np.array_split(inside, len(inside) // _POINTS_AT_ONCE + 1):
            result[batch] = step**3 * self._fourier_series(axis, r[batch])
        return result if np.iscomplexobj(self.base._density(np.zeros((1, 3)))) else result.real

    def _fourier_series(self, axis: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Add the terms plane by plane, over the ball within the cube that has these q along each side."""
        along_x, along_y, along_z = np.exp(2j * np.pi * r.T[:, :, None] * axis)
        total = np.zeros(len(r), complex)
        for qx, wave in zip(axis, along_x.T) if len(r) else ():
            q = np.stack(np.meshgrid(qx, axis, axis, indexing="ij"), axis=-1)[0]
            is_needed = geometry.lengths(q) <= axis[-1]
            plane = np.zeros(is_needed.shape, complex)
            plane[is_needed] = self._amplitude(q[is_needed])
            total += wave * ((along_y @ plane) * along_z).sum(axis=1)
        return total


def split_roughness(model: Model) -> tuple[Model, float]:
    """Return the model without a roughness that was applied last, and that roughness."""
    return (model.base, model.roughness) if isinstance(model, Rough) else (model, 0.0)
