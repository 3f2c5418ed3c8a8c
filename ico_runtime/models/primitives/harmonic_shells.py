"""A smooth icosahedral density, as harmonics on blurred concentric shells. A reconstruction gives one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ive

from ico_generated import profiles

from ...core import checks, geometry
from ...numerics import basis, panels
from ...numerics.basis import Key
from ...numerics.quadrature import Symmetry, sphere_rule
from .harmonic import Spectral, keyed_items

_TAIL = 5.0  # widths beyond the last shell, where its density has fallen to 4e-6
_VANISHED = 6.2  # q·width, where a Gaussian's transform underflows
_SURFACE = 0.4  # of the highest density in the outer part
_INNER_MASS = 0.75  # the outer part begins beyond this fraction of the mass, so a dense core does not set the surface
_FILTER_STEP = 0.04  # q times the last radius; a fringe has about twelve such steps
_FILTER_END = 0.55  # q·width, where the Gaussian has fallen to 0.003
_MOST_FILTERED_RADIUS = 500  # widths; it bounds the filter's work, and a reconstruction has under 40
_NEGLIGIBLE = 1e-4  # of the strongest shell's transform; a high order on a small shell is no density at all


def shell_transforms(orders: np.ndarray, radii: np.ndarray, width: float, q: np.ndarray) -> np.ndarray:
    """Transform each blurred shell of weight 1, without the factor (-i)^l. The shape is (q, orders, radii)."""
    q = np.minimum(q, _VANISHED / width)
    waves = profiles.shell_waves(int(orders.max()), np.outer(q, radii))[orders]
    blur = profiles.gaussian(q * width) / profiles.gaussian(0)
    return 4 * np.pi * radii**2 * blur[:, None, None] * waves.swapaxes(0, 1)


def shell_densities(orders: np.ndarray, radii: np.ndarray, width: float, r: np.ndarray) -> np.ndarray:
    """Evaluate each blurred shell's radial profile. The shape is (r, orders, radii)."""
    r = np.clip(r, 1e-150 * width, radii.max() + 50 * width)[:, None, None]
    overlap = r * radii / width**2
    bessel = np.sqrt(np.pi / 2 / overlap) * ive(orders[:, None] + 0.5, overlap)
    return 4 * np.pi * radii**2 * (2 * np.pi * width**2) ** -1.5 * np.exp(-(((r - radii) / width) ** 2) / 2) * bessel


def low_pass_matrices(orders: np.ndarray, radii: np.ndarray, width: float, band: Sequence[float]) -> np.ndarray:
    """Return, for each order, the matrix that applies a low-pass filter to the shells' weights by least squares.

    The filter is a raised cosine, which falls from 1 to 0 between the two q of `band`. It keeps the total density.
    """
    step = _FILTER_STEP / radii[-1]
    q = np.arange(step / 2, _FILTER_END / width, step)
    # By Parseval's theorem, the factor q makes this a least-squares fit of the density.
    transforms = (shell_transforms(orders, radii, width, q) * q[:, None, None]).swapaxes(0, 1)
    kept = np.cos(np.pi / 2 * np.interp(q, band, (0, 1))) ** 2
    inverses = np.linalg.pinv(transforms, _NEGLIGIBLE)
    matrices = inverses @ (kept[:, None] * transforms)
    # A little of the density spreads beyond the last shell. The least change of the fit puts that back.
    totals = radii**2
    for index in np.flatnonzero(orders == 0):
        least_change = inverses[index] @ (totals @ inverses[index])
        matrices[index] += np.outer(least_change / (totals @ least_change), totals - totals @ matrices[index])
    return matrices


@dataclass(frozen=True)
class HarmonicShells(Spectral):
    """Icosahedral harmonics on thin concentric shells, blurred by a Gaussian. A reconstruction gives such a model.

    Args:
        radii: The shells' radii.
        width: The Gaussian's standard deviation.
        profiles: The weight on each shell, by the order l or by (l, index). A weight is a density times a length.
        low_pass: Two values of q, in cycles per length, between which a filter falls from 1 to 0. It hides the detail
            that the data do not support from `density_at`, and so from maps and pictures. F is never filtered.
    """

    radii: Sequence[float]
    width: float
    profiles: Any
    low_pass: Sequence[float] | None = None

    def __post_init__(self) -> None:
        radii = checks.increasing("radii", self.radii)
        checks.positive("the first of radii", radii[0])
        rows = [
            (key, checks.sequence(f"profiles[{key}]", row, allow_complex=True, size=len(radii)))
            for key, row in keyed_items("profiles", self.profiles, "(l, index)")
        ]
        self._set(radii=radii, width=checks.positive("width", self.width), profiles=tuple(rows))
        if self.low_pass is not None:
            start, end = checks.sequence("low_pass", self.low_pass, size=2)
            if not 0 <= start < end:
                raise ValueError("low_pass must be two values of q that rise from 0 or more")
            if self.radii[-1] > _MOST_FILTERED_RADIUS * self.width:
                raise ValueError(f"low_pass needs a width of at least 1/{_MOST_FILTERED_RADIUS} of the last radius")
            self._set(low_pass=(start, end))

    @property
    def extent(self) -> float:
        return self.radii[-1] + _TAIL * self.width

    @property
    def _circumradius(self) -> float:
        return _surface_radius(self)

    @property
    def _keys(self) -> list[Key]:
        return [key for key, _ in self.profiles]

    @property
    def _radii(self) -> Sequence[float]:
        return [*self.radii, self.extent]

    @cached_property
    def _orders(self) -> np.ndarray:
        return np.array([l for l, _ in self._keys])

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.array([row for _, row in self.profiles])

    @cached_property
    def _filtered_weights(self) -> np.ndarray:
        if self.low_pass is None:
            return self._weights
        matrices = low_pass_matrices(self._orders, np.array(self.radii), self.width, self.low_pass)
        return np.einsum("hkj,hj->hk", matrices, self._weights)

    def _profiles(self, r: np.ndarray) -> np.ndarray:
        def exact(radii: np.ndarray) -> np.ndarray:
            by_shell = shell_densities(self._orders, np.array(self.radii), self.width, radii)
            return np.einsum("phk,hk->ph", by_shell, self._filtered_weights)

        return panels.interpolated(exact, np.minimum(r, 2 * self.extent), 2 * self.width)

    def _spectrum(self, q: np.ndarray) -> np.ndarray:
        by_shell = shell_transforms(self._orders, np.array(self.radii), self.width, q)
        spectrum = np.einsum("phk,hk->ph", by_shell, self._weights)
        phases = np.array([1, -1j, -1, 1j])[self._orders % 4]
        return spectrum * (phases if phases.imag.any() else phases.real)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        magnitudes = np.minimum(geometry.lengths(q), _VANISHED / self.width)
        spectrum = np.empty((len(q), len(self.profiles)), _panel_series(self, 0).dtype)
        for panel, members, polynomials in panels.by_panel(magnitudes, 0.5 / self.extent, len(q) + 1):
            spectrum[members] = polynomials @ _panel_series(self, panel)
        return self._synthesised(spectrum, q)


# A fit builds an equal model anew at each step, so these are cached by its value.
@lru_cache(maxsize=1024)
def _panel_series(model: HarmonicShells, panel: int) -> np.ndarray:
    return panels.coefficients(model._spectrum, panel, 0.5 / model.extent)


@lru_cache(maxsize=16)
def _surface_radius(model: HarmonicShells) -> float:
    """Return the largest radius at which the density is sizeable, in any direction."""
    r = np.linspace(0, model.extent, 400)
    every = basis.basis(int(model._orders.max()))
    directions, weights = sphere_rule(2 * int(model._orders.max()), Symmetry.ICOSAHEDRAL)
    harmonics = every.values(directions)[[every.keys.index(key) for key in model._keys]]
    densities = model._profiles(r) @ harmonics
    highest = abs(densities).max(axis=1)
    enclosed = abs(np.cumsum(r**2 * (densities @ weights)))
    outer_part = slice(int(np.argmax(enclosed >= _INNER_MASS * enclosed[-1])), None)
    return float(r[highest >= _SURFACE * highest[outer_part].max()].max())
