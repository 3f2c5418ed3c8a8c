"""The bodies of unit size and density from which the public models are built. Each may carry a polynomial."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import factorial2, hyp0f1

from ico_generated import constants, profiles

from .. import geometry
from ..backends import Kernel, kernel
from ..numerics import polynomials, rounded, sections
from ..numerics.polynomials import ONE, Terms
from ..numerics.quadrature import Symmetry
from ..numerics.sections import Rule, Section
from .base import Model

FaceWaves = tuple[tuple[float, Any], ...]  # wavenumber and amplitude


@dataclass(frozen=True, kw_only=True)
class Body(Model):
    terms: Terms = ONE

    _plain_symmetry = Symmetry.ICOSAHEDRAL

    @property
    def extent(self) -> float:
        return 1.0

    @property
    def _symmetry(self) -> Symmetry:
        return self._plain_symmetry if self.terms == ONE else Symmetry.NONE

    @property
    def _angular_order(self) -> int:
        return polynomials.degree(self.terms)

    @abstractmethod
    def _envelope(self, r: np.ndarray) -> np.ndarray:
        """The density without the polynomial."""

    def _density(self, r: np.ndarray) -> np.ndarray:
        envelope = self._envelope(r)
        return envelope * polynomials.evaluate(self.terms, np.where(envelope[:, None] != 0, r, 0))

    def _times_polynomial(self, terms: Terms) -> Model:
        return replace(self, terms=polynomials.multiply(self.terms, terms))

    def _weighted(self, sphere: Section, rule: Rule) -> Rule:
        return rule[0], rule[1] * polynomials.evaluate(self.terms, sphere.points(rule[0]))

    def _finer(self, sphere: Section) -> Section:
        return sphere._replace(degree=sphere.degree + self._angular_order)


def polyhedron_amplitude(solid: Kernel, terms: Terms, q: np.ndarray) -> np.ndarray:
    return solid("form_factor", q) if terms == ONE else solid("polynomial", q, dict(terms))


def _icosahedron_section(sphere: Section, sphericity: float) -> Rule:
    if not sphere.centre.any():
        level = (sphere.radius - sphericity) / (1 - sphericity)
        return sections.inside_icosahedron(level, sphere.degree, sphere.symmetry)
    if sphericity:
        raise ValueError("the real-space spectrum of a rounded icosahedron needs it to be centred")
    return sections.inside_planes(sphere, geometry.NORMALS, np.full(20, geometry.INRADIUS))


@dataclass(frozen=True)
class Faceted(Body):
    """The icosahedron, with a sphericity below 1."""

    sphericity: float = 0.0

    @property
    def _description(self) -> str:
        return f"a shape with sphericity {self.sphericity:g}"

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if self.sphericity:
            return rounded.amplitude(q, self.sphericity)
        return polyhedron_amplitude(kernel("icosahedron"), self.terms, q)

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return geometry.lengths(r) <= geometry.surface_radius(geometry.normalised(r), self.sphericity)

    def _times_polynomial(self, terms: Terms) -> Model:
        return Model._times_polynomial(self, terms) if self.sphericity else super()._times_polynomial(terms)

    def _times_face_waves(self, waves: FaceWaves) -> Model:
        return super()._times_face_waves(waves) if self.sphericity else Layered(waves, terms=self.terms)

    def _section(self, sphere: Section) -> Rule:
        return self._weighted(sphere, _icosahedron_section(self._finer(sphere), self.sphericity))

    def _breaks(self) -> set[float]:
        return {self.sphericity + (1 - self.sphericity) * r for r in (geometry.INRADIUS, geometry.MIDRADIUS, 1)}


@dataclass(frozen=True)
class Layered(Body):
    """The icosahedron, each of its 20 tetrahedra times Σ a·exp(2πi k·normal·r) (paper 3.4.1)."""

    waves: FaceWaves

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        result = np.zeros(len(q), complex)
        if self.terms == ONE:
            # A face and its opposite are each other's conjugates, with k reversed.
            wavenumbers = {sign * k for k, _ in self.waves for sign in (1, -1) if k}
            sums = {k: self._over_ten_faces(q, k) for k in wavenumbers}
            return sum(
                (a * (sums[k] + sums[-k].conj() if k else Faceted()._amplitude(q)) for k, a in self.waves), result
            )
        for rotation in constants.R20:
            terms = polynomials.substituted(self.terms, rotation, (0, 0, 0))
            for k, a in self.waves:
                result += a * polyhedron_amplitude(kernel("tetrahedron"), terms, q @ rotation - k * geometry.NORMALS[0])
        return result

    @staticmethod
    def _over_ten_faces(q: np.ndarray, k: float) -> np.ndarray:
        """Those whose normals point upwards."""
        rotations = constants.R20[geometry.NORMALS[:, 2] > 0]
        return kernel("tetrahedron")("form_factor", q @ rotations - k * geometry.NORMALS[0]).sum(axis=0)

    def _profile(self, r: np.ndarray) -> np.ndarray:
        depth = (r @ geometry.NORMALS.T).max(axis=1)
        return sum((a * np.exp(2j * np.pi * k * depth) for k, a in self.waves), np.zeros(len(r)))

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return Faceted()._envelope(r) * self._profile(r)

    def _times_face_waves(self, waves: FaceWaves) -> Model:
        return replace(self, waves=tuple((k + j, a * b) for k, a in self.waves for j, b in waves))

    def _section(self, sphere: Section) -> Rule:
        if sphere.centre.any():
            raise ValueError("the real-space spectrum of a face modulation needs it to be centred")
        ripples = int(2 * np.pi * max(abs(k) for k, _ in self.waves))
        directions, weights = Faceted(terms=self.terms)._section(sphere._replace(degree=sphere.degree + ripples))
        return directions, weights * self._profile(sphere.points(directions))

    def _breaks(self) -> set[float]:
        return Faceted()._breaks()


@dataclass(frozen=True)
class _Round(Body):
    _plain_symmetry = Symmetry.SPHERICAL

    @abstractmethod
    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        """(-(1/k) d/dk)^order of the plain transform, with k = 2πq."""

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        """Hobson's theorem: a polynomial in ∂/∂k acts on a radial function through its Laplacians."""
        size = geometry.lengths(q)
        if self.terms == ONE:
            return self._derivative(0, size)
        by_order: dict[int, list[Any]] = {}
        for degree in {sum(powers) for powers, _ in self.terms}:
            part = tuple(term for term in self.terms if sum(term[0]) == degree)
            for j in range(degree // 2 + 1):
                factor = (-1j) ** degree * (-0.5) ** j / math.factorial(j)
                by_order.setdefault(degree - j, []).extend((powers, factor * a) for powers, a in part)
                part = polynomials.laplacian(part)
        result, k = np.zeros(len(q), complex), 2 * np.pi * np.where(size[:, None] < 1e12, q, 0)
        for order, terms in by_order.items():
            result += polynomials.evaluate(polynomials.collected(terms), k) * self._derivative(
                order, np.minimum(size, 1e12)
            )
        return result


@dataclass(frozen=True)
class Ball(_Round):
    @property
    def _description(self) -> str:
        return "a sphere"

    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        if order == 0:
            return profiles.sphere(np.minimum(q, 1e300))
        return 4 * np.pi * hyp0f1(order + 2.5, -((np.pi * q) ** 2)) / factorial2(2 * order + 3)

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return geometry.lengths(r) <= 1

    def _section(self, sphere: Section) -> Rule:
        return self._weighted(sphere, sections.inside_ball(self._finer(sphere), 1.0))


@dataclass(frozen=True)
class Bell(_Round):
    """exp(-r²/2)."""

    @property
    def _description(self) -> str:
        return "a Gaussian"

    @property
    def extent(self) -> float:
        return 7.5 + math.sqrt(self._angular_order)

    def _derivative(self, order: int, q: np.ndarray) -> np.ndarray:
        return profiles.gaussian(q) * profiles.gaussian(0) ** 2

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return np.exp(-(geometry.lengths(r) ** 2) / 2)

    def _section(self, sphere: Section) -> Rule:
        """On the cap that the Gaussian reaches, it is a polynomial of modest degree however far away its centre."""
        directions, weights = sections.inside_ball(self._finer(sphere), self.extent + 1, extra_rings=30)
        return directions, weights * self._density(sphere.points(directions))

    def _breaks(self) -> set[float]:
        return {self.extent / 3, self.extent}


def solid(radius: float, sphericity: float) -> Model:
    return (Ball() if sphericity == 1 else Faceted(sphericity)).resized(radius)
