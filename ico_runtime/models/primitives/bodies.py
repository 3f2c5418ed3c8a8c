"""The bodies of unit size and density from which the public models are built. Each may carry a polynomial.

A body's `terms` are that polynomial, as pairs of powers (m, n, p) and a coefficient. Its envelope is its density
without the polynomial. A sphericity s moves each point of the icosahedron's surface from radius r to s + (1 - s)·r.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import factorial2, hyp0f1

from ico_generated import constants, icosahedron, profiles

from ...core import geometry
from ...core.backends import kernel
from ...numerics import expansions, levels, polynomials
from ...numerics.polynomials import ONE, Terms
from ...numerics.quadrature import Symmetry
from ..base import Demands, Model, WithGradient

FaceWaves = tuple[tuple[float, Any], ...]  # wavenumber and amplitude

_HARMONICS_LARGEST_Q = 10.5  # further out, the kernel is quicker than a sum of harmonics
_FAR = 1e12  # a round body's transform is below 1e-23 of its volume beyond this q, where its formulas overflow
BALL_WORK = 6  # a ball costs NumPy as much as this many faces
GAUSSIAN_RADIUS = np.cbrt(np.sqrt(2 * np.pi) ** 3 / (4 * np.pi / 3))  # of the ball that has a Gaussian's integral
GAUSSIAN_REACH = 7.5  # standard deviations; the density has fallen to 1e-12 there


@dataclass(frozen=True, kw_only=True)
class Body(Model):
    terms: Terms = ONE

    _plain_symmetry = Symmetry.ICOSAHEDRAL

    @property
    def extent(self) -> float:
        return 1.0

    @property
    def symmetry(self) -> Symmetry:
        return self._plain_symmetry if self.terms == ONE else Symmetry.NONE

    @property
    def degree(self) -> int:
        return polynomials.degree(self.terms)

    @property
    def _demands(self) -> Demands:
        return Demands(angular_order=self.degree)

    @abstractmethod
    def _envelope(self, r: np.ndarray) -> np.ndarray:
        """Evaluate the density without the polynomial."""

    def _density(self, r: np.ndarray) -> np.ndarray:
        envelope = self._envelope(r)
        return envelope * polynomials.evaluate(self.terms, np.where(envelope[:, None] != 0, r, 0))

    @cached_property
    def _first_moments(self) -> list[Model]:
        return [replace(self, terms=polynomials.multiply(self.terms, ((axis, 1.0),))) for axis in polynomials.AXES]

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        """Compute F and its gradient. Differentiating F multiplies the density by -2πi·r."""
        if self.degree == icosahedron.max_degree:
            return super()._with_gradient(q)
        amplitude = self._amplitude(q)
        gradient = -2j * np.pi * np.column_stack([moment._amplitude(q) for moment in self._first_moments])
        return amplitude, gradient if np.iscomplexobj(amplitude) else gradient.real


def polyhedron_amplitude(solid: Callable[..., Any], terms: Terms, q: np.ndarray) -> np.ndarray:
    return solid("form_factor", q) if terms == ONE else solid("polynomial", q, dict(terms))


@dataclass(frozen=True)
class Faceted(Body):
    """The icosahedron with flat faces."""

    description = "an icosahedron"

    @cached_property
    def expansion(self) -> expansions.Expansion | None:
        """The expansion in harmonics, if the polynomial has the solid's whole symmetry."""
        is_even_and_real = all(sum(powers) % 2 == 0 and not complex(a).imag for powers, a in self.terms)
        if self.degree and is_even_and_real and polynomials.is_invariant(self.terms):
            return levels.modulated(tuple((powers, a.real) for powers, a in self.terms))
        return None

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if self.expansion is None:
            return polyhedron_amplitude(kernel("icosahedron"), self.terms, q)
        is_near = geometry.lengths(q) < _HARMONICS_LARGEST_Q
        if is_near.all():
            return self.expansion.amplitude(q).astype(complex)
        result = np.empty(len(q), complex)
        result[is_near] = self.expansion.amplitude(q[is_near])
        result[~is_near] = polyhedron_amplitude(kernel("icosahedron"), self.terms, q[~is_near])
        return result

    @property
    def _has_quick_gradient(self) -> bool:
        return self.terms == ONE

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return kernel("icosahedron")("value_and_gradient", q) if self.terms == ONE else super()._with_gradient(q)

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return geometry.lengths(r) <= geometry.surface_radius(geometry.normalised(r))


@dataclass(frozen=True)
class Rounded(Model):
    """The icosahedron with a sphericity between 0 and 1."""

    sphericity: float

    @property
    def description(self) -> str:
        return f"a shape with sphericity {self.sphericity:g}"

    @property
    def extent(self) -> float:
        return 1.0

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.ICOSAHEDRAL

    @property
    def _demands(self) -> Demands:
        return Demands(largest_q=expansions.MAX_Q)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return levels.rounded(self.sphericity).amplitude(q)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return 1.0 * (geometry.lengths(r) <= geometry.surface_radius(geometry.normalised(r), self.sphericity))


@dataclass(frozen=True)
class FaceModulated(Body):
    """The icosahedron, each of its 20 tetrahedra times Σ a·exp(2πi k·normal·r) (paper 3.4.1)."""

    waves: FaceWaves

    description = "a face modulation"

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        result = np.zeros(len(q), complex)
        if self.terms != ONE:
            for rotation, terms in zip(constants.R20, self._terms_by_face):
                for k, a in self.waves:
                    face_q = q @ rotation - k * geometry.NORMALS[0]
                    result += a * polyhedron_amplitude(kernel("tetrahedron"), terms, face_q)
            return result
        # The density is centrosymmetric, so the opposite wavenumber gives the conjugate.
        transforms = {k: self._of_one_wave(q, k) for k in {abs(k) for k, _ in self.waves}}
        for k, a in self.waves:
            result += a * (transforms[k] if k >= 0 else transforms[-k].conj())
        return result

    @cached_property
    def _terms_by_face(self) -> list[Terms]:
        if polynomials.is_invariant(self.terms):
            return [self.terms] * len(constants.R20)
        return [polynomials.substituted(self.terms, rotation, (0, 0, 0)) for rotation in constants.R20]

    @staticmethod
    def _of_one_wave(q: np.ndarray, k: float) -> np.ndarray:
        """Transform the solid times one wave.

        Where the quick sum over corners would lose digits, the tetrahedra are summed one by one.
        """
        if k == 0:
            return Faceted()._amplitude(q)
        result = kernel("face_waves").function("_by_corners", len(q) * len(constants.R20))(q, k)
        unsafe = np.flatnonzero(np.isnan(result))
        if len(unsafe):
            by_face = q[unsafe] @ constants.R20 - k * geometry.NORMALS[0]
            result[unsafe] = kernel("tetrahedron")("form_factor", by_face).sum(axis=0)
        return result

    def profile(self, r: np.ndarray) -> np.ndarray:
        depth = (r @ geometry.NORMALS.T).max(axis=1)
        return sum((a * np.exp(2j * np.pi * k * depth) for k, a in self.waves), np.zeros(len(r)))

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return Faceted()._envelope(r) * self.profile(r)


@dataclass(frozen=True)
class _Round(Body):
    _plain_symmetry = Symmetry.SPHERICAL

    @abstractmethod
    def _plain(self, q: np.ndarray) -> np.ndarray:
        """Compute the transform without the polynomial."""

    @abstractmethod
    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        """Compute (-(1/k) d/dk)^order of the plain transform at |q|, with k = 2πq."""

    @cached_property
    def _by_order(self) -> dict[int, Terms]:
        """The polynomial that multiplies each radial derivative, by Hobson's theorem."""
        found: dict[int, list[Any]] = {}
        for degree, part in polynomials.homogeneous_parts(self.terms).items():
            for j in range(degree // 2 + 1):
                factor = (-1j) ** degree * (-0.5) ** j / math.factorial(j)
                found.setdefault(degree - j, []).extend((powers, factor * a) for powers, a in part)
                part = polynomials.laplacian(part)
        return {order: polynomials.collected(terms) for order, terms in found.items()}

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if self.terms == ONE:
            return self._plain(q)
        size = np.minimum(geometry.lengths(q), _FAR)
        k = 2 * np.pi * np.where(size[:, None] < _FAR, q, 0)
        result = np.zeros(len(q), complex)
        for order, terms in self._by_order.items():
            result += polynomials.evaluate(terms, k) * self._derivative(order, size)
        return result


@dataclass(frozen=True)
class Ball(_Round):
    description = "a sphere"

    def _plain(self, q: np.ndarray) -> np.ndarray:
        return kernel("ball").function("form_factor", BALL_WORK * len(q))(q)

    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        if order == 0:
            return profiles.sphere(q)
        return 4 * np.pi * hyp0f1(order + 2.5, -((np.pi * q) ** 2)) / factorial2(2 * order + 3)

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return geometry.lengths(r) <= 1


@dataclass(frozen=True)
class UnitGaussian(_Round):
    """The Gaussian exp(-r²/2)."""

    description = "a Gaussian"

    @property
    def extent(self) -> float:
        return GAUSSIAN_REACH + math.sqrt(self.degree)

    def _plain(self, q: np.ndarray) -> np.ndarray:
        return self._derivative(0, geometry.lengths(q))

    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        return profiles.gaussian(q) * profiles.gaussian(0) ** 2

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return np.exp(-(geometry.lengths(r) ** 2) / 2)


def solid(radius: float, sphericity: float) -> Model:
    body = Faceted() if sphericity == 0 else Ball() if sphericity == 1 else Rounded(sphericity)
    return body.resized(radius)
