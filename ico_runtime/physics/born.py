"""Checks the first Born approximation, which every model assumes."""

from typing import Any, Protocol

import numpy as np

from ico_common.warning import ResultWarning, warn

from ..core import units
from ..numerics.blurring import sampled_on_grids

_MOST_PHASE = 1.0  # radians
_SAMPLES = 200  # along a line
_ROUGH_SAMPLES = 64  # across a particle with rough parts; enough for an estimate
_OFFSETS = np.linspace(-0.8, 0.8, 5)  # of the extent; a shell is thickest off its centre


class Density(Protocol):
    """The part of a model's interface that this check needs."""

    @property
    def extent(self) -> float: ...

    def density_at(self, r: Any) -> Any: ...


def phase_shift(model: Density, wavelength: float, metres: float) -> float:
    """Estimate the beam's largest phase shift in radians, on grids of lines. A unit of length is `metres` m."""
    along = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * 2 - 1
    lines = model.extent * np.stack(np.meshgrid(_OFFSETS, _OFFSETS, along, indexing="ij"), axis=-1)
    with sampled_on_grids(_ROUGH_SAMPLES):
        densities = model.density_at([np.roll(lines, axis, axis=-1) for axis in range(3)])
    projected = np.where(np.isfinite(densities), densities, 0).mean(axis=-1) * 2 * model.extent
    return float(units.ELECTRON_RADIUS / metres * wavelength * np.abs(projected).max())


def warn_if_strong(model: Density, wavelength: float, metres: float) -> None:
    if (phase := phase_shift(model, wavelength, metres)) > _MOST_PHASE:
        warn(
            ResultWarning(
                f"the particle shifts the beam's phase by {phase:.2g} rad, so the first Born approximation is poor; "
                "expect wrong fringe heights"
            )
        )
