"""Points, spheres, ellipsoids and Gaussians: the units of a capsid, and the genomes of a virus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import eval_hermite

from ico_generated import profiles

from ...core import checks
from ...numerics import polynomials
from ...numerics.quadrature import Symmetry
from ..base import Model, WithGradient
from ..composite import Composite
from .bodies import Ball, UnitGaussian


@dataclass(frozen=True)
class Point(Model):
    """A point scatterer at the origin. Its density is infinite there, and 0 elsewhere.

    Args:
        weight: Its F at every q. Like any model's, it grows as the cube of the size under `resized`.
    """

    weight: complex = 1

    def __post_init__(self) -> None:
        self._set(weight=checks.scalar("weight", self.weight))

    @property
    def extent(self) -> float:
        return 0.0

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.SPHERICAL

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return np.full(len(q), self.weight)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return self._amplitude(q), np.zeros(q.shape)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return np.where(r.any(axis=1), 0, np.inf if self.weight else 0.0)


@dataclass(frozen=True)
class _Blob(Composite):
    radius: float
    density: complex = 1

    def __post_init__(self) -> None:
        self._finish(radius=checks.positive("radius", self.radius), density=checks.scalar("density", self.density))


@dataclass(frozen=True)
class Sphere(_Blob):
    """A uniform ball.

    Args:
        radius: Its radius.
        density: The density, which may be complex.
    """

    def _build(self) -> Model:
        return self.density * Ball().resized(self.radius)


@dataclass(frozen=True)
class Ellipsoid(Model):
    """A uniform ellipsoid.

    Args:
        semi_axes: Three lengths, along x, y and z. In a capsid, z is the surface normal.
        density: The density, which may be complex.
    """

    semi_axes: Sequence[float]
    density: complex = 1

    def __post_init__(self) -> None:
        axes = tuple(checks.positive("semi_axes", axis) for axis in checks.vector("semi_axes", self.semi_axes))
        self._set(semi_axes=axes, density=checks.scalar("density", self.density))

    @property
    def extent(self) -> float:
        return max(self.semi_axes)

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.FIVE_FOLD if self.semi_axes[0] == self.semi_axes[1] else Symmetry.NONE

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return self.density * np.prod(self.semi_axes) * Ball()._amplitude(q * self.semi_axes)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        value, derivatives = Ball()._with_gradient(q * self.semi_axes)
        weight = self.density * np.prod(self.semi_axes)
        return weight * value, weight * derivatives * self.semi_axes

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.density * Ball()._density(r / self.semi_axes)


@dataclass(frozen=True)
class Gaussian(_Blob):
    """A Gaussian blob, density·exp(-r²/2R²).

    Args:
        radius: R, the standard deviation along each axis.
        density: The density at the centre.
    """

    def _build(self) -> Model:
        return self.density * UnitGaussian().resized(self.radius)


@dataclass(frozen=True)
class HermiteGaussian(Composite):
    """The density exp(-r²/2R²)·Σ a·H_m(x/R)·H_n(y/R)·H_p(z/R), with physicists' Hermite polynomials.

    Args:
        radius: R, the Gaussian's standard deviation.
        coefficients: The densities a, as {(m, n, p): a}.
    """

    radius: float
    coefficients: Any

    is_only_built = False

    def __post_init__(self) -> None:
        self._finish(
            radius=checks.positive("radius", self.radius),
            coefficients=polynomials.checked("coefficients", self.coefficients),
        )

    def _build(self) -> Model:
        def monomials(order: int) -> Any:
            return enumerate(np.polynomial.hermite.herm2poly([0] * order + [1]).tolist())

        terms = polynomials.collected(
            ((i, j, k), a * x * y * z)
            for (m, n, p), a in self.coefficients
            for i, x in monomials(m)
            for j, y in monomials(n)
            for k, z in monomials(p)
        )
        return UnitGaussian(terms=terms).resized(self.radius)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        scaled = np.clip(self.radius * q.T, -100, 100)  # the Gaussian is 0 long before
        orders = np.arange(self._demands.angular_order + 1)[:, None]
        x, y, z = (
            profiles.hermite_factors[orders] * eval_hermite(orders, 2 * np.pi * axis) * profiles.gaussian(axis)
            for axis in scaled
        )
        return self.radius**3 * sum((a * x[m] * y[n] * z[p] for (m, n, p), a in self.coefficients), np.zeros(len(q)))
