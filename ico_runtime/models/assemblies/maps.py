"""A particle that is known as a density map, as from cryo-electron microscopy."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ico_generated import constants

from ...core import units
from ...numerics import map_axes
from ...numerics.quadrature import Symmetry, spread_directions
from ...numerics.voxels import Voxels
from ..base import Demands, Model, squared

_COST = 30  # of one interpolation, in elementary transforms
_BANDS = np.linspace(0, 1, 5)[1:, None] - np.linspace(0, 0.25, 8, endpoint=False)  # fractions of the tested range of q
_TESTED_Q_RADIUS = 6.0  # q·radius
_MOST_ASYMMETRY = 2e-3  # of the intensity in each band
# Noise, and a sharp edge on a cubic grid, are never symmetric. They are excused up to twice their estimate.
_NOISE_MARGIN = 2
_MOST_NOISE = 2e-3  # of F(0), since real detail on the scale of a voxel passes for noise too


@dataclass(frozen=True)
class Map(Model):
    """The result of `read_map`. Its density is `factor` times the voxels' values, whose positions are in nm."""

    voxels: Voxels
    factor: complex = 1
    unit: str = "nm"
    neutrons: bool = False  # whether its density is for neutrons

    description = "a density map"

    @property
    def _nanometre(self) -> float:
        return units.METRES["nm"] / units.METRES[self.unit]

    @property
    def q_limit(self) -> float:
        """The largest |q| at which F is given, which is half the Nyquist frequency."""
        return self.voxels.largest_q / self._nanometre

    @property
    def extent(self) -> float:
        # Between its voxels the density is interpolated, so it goes on for one more diagonal.
        return (self.voxels.radius + np.sqrt(3) * self.voxels.longest_step) * self._nanometre

    @property
    def _circumradius(self) -> float:
        return _surface_radius(self.voxels) * self._nanometre

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.ICOSAHEDRAL if is_icosahedral(self.voxels) else Symmetry.NONE

    @property
    def _demands(self) -> Demands:
        return Demands(parts=_COST, largest_q=self.q_limit)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return self.factor * self._nanometre**3 * self.voxels.transform(q * self._nanometre)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.factor * self.voxels.at(r / self._nanometre)


@lru_cache(maxsize=2)
def _surface_radius(voxels: Voxels) -> float:
    return map_axes.outline(voxels, np.zeros(3)).radius


@lru_cache(maxsize=2)
def is_icosahedral(voxels: Voxels) -> bool:
    """Return whether F agrees at the 60 images of q so well that averages and searches need only one of them."""
    furthest = min(_TESTED_Q_RADIUS / _surface_radius(voxels), voxels.largest_q)
    q = furthest * _BANDS[:, :, None, None] * spread_directions(5)
    images = np.einsum("tij,bmdj->bmdti", constants.R60, q)
    amplitudes = voxels.transform(images.reshape(-1, 3)).reshape(len(_BANDS), -1, len(constants.R60))
    asymmetry = amplitudes.var(axis=2).mean(axis=1)
    total = abs(voxels.transform(np.zeros((1, 3)))[0])
    noise = min(_NOISE_MARGIN * voxels.white_noise(), (_MOST_NOISE * total) ** 2)
    return bool((asymmetry <= _MOST_ASYMMETRY * squared(amplitudes).mean(axis=(1, 2)) + noise).all())
