"""The oracle for one part with its images, at given values of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from ..shapes.images import in_floats
from ..shapes.modulations import RoundedWave, Wave
from ..shapes.parameters import by_symbol
from ..shapes.parts import GAUSSIAN_REACH, Part, Round
from ..shapes.placements import IDENTITY
from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, Vector, all_to_mp, dot, minus, scaled, to_mp, transformed, transposed
from . import oracle
from .polynomials import Terms, composed, normal_mean, product
from .round_oracle import Ellipsoid

_GUARD_DIGITS = 10
_DIGIT_STEP = 50  # precisions go up in steps, so that values of q can share the rounded numbers
_SIZE_DIGITS = 20


@lru_cache(maxsize=256)
def _shared(solid: Polyhedron) -> Polyhedron:
    """Return one object for equal solids, so that their vertices and volume are evaluated only once."""
    return solid


@lru_cache(maxsize=1024)
def _over_solid(solid: Polyhedron, q: Vector, digits: int, monomials: tuple[Powers, ...]) -> dict[Powers, Any]:
    """Transform each monomial. A parameter that changes only a density or a roughness finds these in the cache."""
    each = [{powers: 1} for powers in monomials]
    return dict(zip(monomials, oracle.transforms(solid, q, digits, each)))


class _Rounded(NamedTuple):
    """A part's numbers at one precision."""

    ellipsoid: Ellipsoid | None
    images: list[list[Vector] | None]  # None for the identity
    waves: list[RoundedWave]
    roughness: Any


@dataclass(frozen=True)
class ExactPart:
    source: Part
    values: tuple[Any, ...]  # exact numbers, or floats, which mean their binary values
    _by_digits: dict[int, _Rounded] = field(default_factory=dict, compare=False)

    @cached_property
    def known(self) -> dict[sp.Symbol, sp.Expr]:
        return by_symbol(self.source.parameters, self.values)

    @cached_property
    def solid(self) -> Polyhedron:
        """The polyhedron of a part that is not round, in its place."""
        return _shared(self.source.placed.at(self.values))

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.array(self.source.rounded_placement(self.known)[0], float)

    @cached_property
    def shift(self) -> np.ndarray:
        return np.array(self.source.rounded_placement(self.known)[1], float)

    @cached_property
    def roughness(self) -> float:
        return abs(float(self.source.roughness.xreplace(self.known)))

    @cached_property
    def operations(self) -> np.ndarray:
        """The matrix of each image, in floats."""
        return in_floats(self.source.images)

    @cached_property
    def volume(self) -> float:
        """The volume of one image. For a Gaussian it is the integral."""
        determinant = self.source.placement.determinant.xreplace(self.known)
        if not self.source.is_round:
            return self.solid.volume if determinant != 0 else 0.0
        with mp.workdps(_SIZE_DIGITS):
            of_primitive = mp.sqrt(2 * mp.pi) ** 3 if self.source.is_gaussian else 4 * mp.pi / 3
            return float(to_mp(determinant) * of_primitive)

    @property
    def equivalent_axes(self) -> np.ndarray:
        """The matrix that takes the unit ball to a round part. A Gaussian counts as the ellipsoid of its volume."""
        return self.matrix * np.cbrt(np.sqrt(2 * np.pi) ** 3 / (4 * np.pi / 3) if self.source.is_gaussian else 1)

    def in_floats(self, wave: Wave) -> RoundedWave:
        """Evaluate a wave at the part's values, with NumPy's and Python's numbers."""
        with mp.workdps(_SIZE_DIGITS):
            terms, growth, wavevector = wave.substituted(self.known).rounded()
        as_floats = {powers: complex(a) for powers, a in terms.items()}
        return RoundedWave(as_floats, np.array(growth, float).tolist(), np.array(wavevector, float).tolist())

    @cached_property
    def own_waves(self) -> list[RoundedWave]:
        """The density in the primitive's own coordinates."""
        return [self.in_floats(wave) for wave in self.source.own_waves]

    @cached_property
    def radius(self) -> float:
        """The radius of a sphere about the origin, beyond which nothing of the part is left."""
        blur = float(GAUSSIAN_REACH) * self.roughness
        if not isinstance(self.source.primitive, Round):
            return self.solid.radius + blur
        reach = float(self.source.primitive.reach) + self._drift
        return float(np.linalg.norm(self.shift) + reach * np.linalg.norm(self.matrix, 2) + blur)

    @cached_property
    def _drift(self) -> float:
        """The distance by which a real exponential in its density moves a Gaussian's peak, in standard deviations."""
        rates = [np.linalg.norm(wave.growth) for wave in self.own_waves if self.source.is_gaussian]
        return float(max(rates, default=0))

    @cached_property
    def _own_vertices(self) -> np.ndarray:
        return np.array(self.source.family.at(self.values).points(), float)

    def bound(self, powers: Powers, rates: Vector) -> float:
        """Bound the mean of |monomial|·exp(rates·w) over the primitive."""
        growth = np.array(rates)
        if not any(powers) and not growth.any():
            return 1.0
        if self.source.is_gaussian:
            norms = [(2 ** (n / 2) * mp.gamma((n + 1) / 2) / mp.sqrt(mp.pi)) ** (1 / (n or 1)) for n in powers]
            return float(mp.exp(growth @ growth / 2) * mp.fprod((abs(growth) + norms) ** powers))
        if self.source.is_round:
            return float(np.exp(np.linalg.norm(growth)))
        vertices = self._own_vertices
        return float(np.exp((vertices @ growth).max()) * np.prod(abs(vertices).max(axis=0) ** powers))

    @cached_property
    def largest_density(self) -> float:
        """A bound on the density's mean magnitude, term by term. For a constant density it is that magnitude."""
        return sum(
            abs(a) * self.bound(powers, wave.growth) for wave in self.own_waves for powers, a in wave.terms.items()
        )

    @property
    def magnitude(self) -> float:
        return len(self.source.images) * self.largest_density * abs(self.volume)

    @property
    def work(self) -> int:
        """The number of tetrahedra or round bodies that one transform takes."""
        body_count = 1 if self.source.is_round else len(self.solid.tetrahedra())
        return body_count * len(self.source.images) * max(len(self.source.density.waves), 1)

    def exponent(self, rates: Vector) -> Any:
        """Bound the logarithm of the factor by which exp(rates·r) multiplies the part's magnitude."""
        directions = np.array(rates, float) @ self.operations
        of_blur = self.roughness**2 * dot(rates, rates) / 2
        if not self.source.is_round:
            return (directions @ np.array(self.solid.points(), float).T).max() + of_blur
        widths = np.linalg.norm(directions @ self.matrix, axis=1)
        about_centre = widths * (widths / 2 + self._drift) if self.source.is_gaussian else widths
        return (directions @ self.shift + about_centre).max() + of_blur

    @cached_property
    def _waves_in_floats(self) -> list[RoundedWave]:
        return [self.in_floats(wave) for wave in self.source.density.waves]

    @cached_property
    def _waves(self) -> list[Wave]:
        return [wave.substituted(self.known) for wave in self.source.density.waves]

    @cached_property
    def wavevectors(self) -> np.ndarray:
        """The wavevectors of the density's waves, before the part is repeated."""
        return np.array([wave.wavevector for wave in self._waves_in_floats], float).reshape(-1, 3)

    @cached_property
    def _wavenumber_bound(self) -> float:
        return float(abs(self.wavevectors).sum())

    @cached_property
    def _cancelled_digits(self) -> int:
        """The digits that cancel among the density's terms, in the particle's coordinates."""
        terms = (term for wave in self._waves_in_floats for term in wave.terms.items())
        size = mp.fsum(abs(a) * mp.mpf(self.radius) ** sum(powers) for powers, a in terms)
        return int(mp.log10(1 + size / self.largest_density)) if self.largest_density else 0

    def _rounded(self) -> _Rounded:
        digits = (mp.mp.dps // _DIGIT_STEP + 1) * _DIGIT_STEP
        if digits not in self._by_digits:
            part, ellipsoid = self.source, None
            with mp.workdps(digits):
                if isinstance(part.primitive, Round):
                    ellipsoid = Ellipsoid(part.primitive.name, *part.rounded_placement(self.known))
                self._by_digits[digits] = _Rounded(
                    ellipsoid,
                    [None if operation == IDENTITY else all_to_mp(operation) for operation in part.images],
                    [wave.rounded() for wave in self._waves],
                    to_mp(part.roughness.xreplace(self.known)),
                )
        return self._by_digits[digits]

    def transforms(self, q: Vector, digits: int, polynomials: Sequence[Terms]) -> list[Any]:
        """Transform each polynomial times the part's density. q may be complex."""
        digits += self._cancelled_digits
        exact_q: Vector = [mp.mpmathify(entry) for entry in q]
        cycles = 1 + self.radius * (max(map(abs, exact_q)) + self._wavenumber_bound)
        with mp.workprec(mp.libmp.dps_to_prec(digits + _GUARD_DIGITS) + mp.mag(cycles)):
            numbers, totals = self._rounded(), [mp.mpc(0)] * len(polynomials)
            # The roughness adds a normal variable to each point. Completing the square moves its mean.
            k, variance = scaled(exact_q, 2 * mp.pi), numbers.roughness**2
            if variance:
                polynomials = [
                    normal_mean(terms, scaled(k, -1j * variance), numbers.roughness) for terms in polynomials
                ]
            for operation in numbers.images:
                own_q, rotated = exact_q, polynomials
                if operation is not None:
                    own_q = transformed(transposed(operation), exact_q)
                    rotated = [composed(terms, operation) for terms in polynomials]
                for wave in numbers.waves:
                    weighted = [product(terms, wave.terms) for terms in rotated]
                    found = self._of_sharp_body(numbers, minus(own_q, wave.shift), digits, weighted)
                    totals = [total + value for total, value in zip(totals, found)]
            blur = mp.exp(-variance * dot(k, k) / 2) if variance else 1
            return [total * blur for total in totals]

    def _of_sharp_body(self, numbers: _Rounded, q: Vector, digits: int, polynomials: Sequence[Terms]) -> list[Any]:
        if numbers.ellipsoid is not None:
            return numbers.ellipsoid.transforms(q, polynomials)
        monomials = tuple(sorted({powers for terms in polynomials for powers in terms}))
        found = _over_solid(self.solid, tuple(q), digits, monomials)
        return [mp.fdot((a, found[powers]) for powers, a in terms.items()) for terms in polynomials]
