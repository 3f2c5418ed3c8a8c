"""What every model can do, and the sums, multiples and placements that combine them."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ico_generated import points as point_kernel

from .. import checks, geometry
from ..numerics import averaging, panels, polynomials
from ..numerics.polynomials import Terms
from ..numerics.quadrature import Symmetry, band_limit
from ..numerics.sections import Rule, Section
from ..values import Value

_CHUNK = 1 << 17
# Each is evaluated at every q, so a million take hours for one frame. The largest single capsid has 600,000.
MAX_PARTS = 1_000_000
_IDENTITY = (0.0, 0.0, 0.0, 1.0)

# For each part of a model: the inner radius, outer radius and sphericity if it is a centred shell, else None.
Walls = list[tuple[float, float, float] | None]


class Model(Value, ABC):
    """A particle's density f(r) and its transform F(q). An immutable value that pickles.

    Models add, subtract and multiply by numbers. Lengths are in any one unit, and q in cycles per that unit.
    """

    __array_ufunc__ = None  # so that a NumPy number times a model is a model

    def amplitude(self, q: ArrayLike) -> Any:
        """F at q of shape (..., 3). Real where the model's symmetry makes that plain, else complex."""
        return _pointwise(self._amplitude, checks.points("q", q))

    def intensity(self, q: ArrayLike) -> Any:
        """|F|² at q of shape (..., 3)."""
        return _pointwise(self._intensity, checks.points("q", q))

    def density_at(self, r: ArrayLike) -> Any:
        """f at r of shape (..., 3)."""
        return _pointwise(self._density, checks.points("r", r))

    def saxs(self, q: ArrayLike, polydispersity: float = 0, distribution: str = "gaussian") -> Any:
        """The mean of |F|² over directions, at each |q|.

        `polydispersity` is the relative standard deviation of the whole particle's size, at fixed density;
        `distribution` is "gaussian", "lognormal" or "schulz", by number.
        """

        def profile(sizes: np.ndarray) -> np.ndarray:
            periods = 2 * self._centred.extent * sizes.max(initial=0)
            factors, fractions = averaging.size_rule(polydispersity, distribution, min(periods, 1e3))
            if len(factors) == 1:
                return self._mean_intensity(sizes)
            try:
                spread = self._tabulated_mean_intensity(np.outer(sizes, factors).ravel())
            except ValueError as error:
                raise ValueError(
                    f"the size distribution needs sizes up to {factors[-1]:.3g} times the mean: {error}"
                ) from None
            return spread.reshape(len(sizes), len(factors)) @ (fractions * factors**6)

        return at_magnitudes("q", profile, q)

    def rotated(self, rotation: Rotation) -> "Model":
        """The particle turned about the origin."""
        return Placed(self, quaternion=checks.quaternions("rotation", rotation, single=True)[0])

    def translated(self, shift: ArrayLike) -> "Model":
        return Placed(self, shift=checks.vector("shift", shift))

    def resized(self, factor: float) -> "Model":
        """Every length times the factor, at the same density."""
        return Placed(self, size=checks.positive("factor", factor))

    def __add__(self, other: Any) -> "Model":
        if isinstance(other, Model):
            return Sum(self._terms + other._terms)
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: Any) -> "Model":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return Sum(tuple((checks.scalar("factor", factor) * weight, part) for weight, part in self._terms))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Model":
        return -1 * self

    def __sub__(self, other: "Model") -> "Model":
        return self + -other if isinstance(other, Model) else NotImplemented

    def __truediv__(self, divisor: complex) -> "Model":
        return self * (1 / divisor)

    @property
    @abstractmethod
    def extent(self) -> float:
        """The radius of a sphere about the origin that holds the density."""

    @abstractmethod
    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        """For finite q of shape (n, 3)."""

    @abstractmethod
    def _density(self, r: np.ndarray) -> np.ndarray: ...

    def _intensity(self, q: np.ndarray) -> np.ndarray:
        amplitude = self._amplitude(q)
        return amplitude.real**2 + amplitude.imag**2

    @property
    def _symmetry(self) -> Symmetry:
        return Symmetry.NONE

    @property
    def _angular_order(self) -> int:
        """The harmonic order that can dominate F at the smallest q."""
        return 0

    @property
    def _parts(self) -> int:
        """How many elementary transforms make up one amplitude."""
        return 1

    @property
    def _terms(self) -> tuple[tuple[Any, "Model"], ...]:
        return ((1.0, self),)

    @property
    def _centred(self) -> "Model":
        """The same particle, perhaps in a pose that shows more symmetry."""
        return self

    def _mean_intensity(self, q: np.ndarray) -> np.ndarray:
        model = self._centred
        if model is not self:
            return model._mean_intensity(q)
        if self._symmetry == Symmetry.SPHERICAL:
            return self._intensity(np.outer(q, [0, 0, 1]))
        self._require_averageable(q)

        def degree(size: float) -> int:
            return band_limit(4 * np.pi * size * self.extent) + 2 * self._angular_order + 4

        return averaging.over_directions(self.intensity, q, degree, self._symmetry)[:, 0].real / (4 * np.pi)

    def _tabulated_mean_intensity(self, q: np.ndarray) -> np.ndarray:
        """For many close values of q, as smearing needs."""
        return panels.interpolated(self._mean_intensity, q, 1 / (2 * self._centred.extent or 1))

    def _require_averageable(self, q: np.ndarray) -> None:
        if (reach := q.max(initial=0) * self.extent) > averaging.MAX_Q_EXTENT:
            raise ValueError(
                f"averages over directions are limited to q·extent ≤ {averaging.MAX_Q_EXTENT}, and this q reaches "
                f"{reach:.4g}; q is in cycles per the model's length unit"
            )

    def _times_polynomial(self, terms: Terms) -> "Model":
        raise ValueError(f"a polynomial modulation cannot be applied to {self._description}")

    def _times_face_waves(self, waves: tuple[tuple[float, Any], ...]) -> "Model":
        raise ValueError(f"a face modulation needs flat icosahedral faces, unlike {self._description}")

    def _occupancy(self) -> "Model":
        """The region from which this model, as a genome, displaces solvent."""
        raise ValueError(f"a genome is a sphere, an icosahedron or a Hermite-Gaussian, not {self._description}")

    def _walls(self) -> Walls:
        return [None]

    @abstractmethod
    def _section(self, sphere: Section) -> Rule:
        """A rule for ∮ f·g dΩ over a sphere, laid on the part where the density is."""

    def _breaks(self) -> set[float]:
        """The radii at which a section changes form."""
        return {self.extent}

    @property
    def _description(self) -> str:
        return f"a {type(self).__name__}"


def checked_model(name: str, value: Any) -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a model, not a {type(value).__name__}")
    return value


def require_computable(parts: int, allowance: int = 0) -> None:
    """`allowance` is for parts that the user listed one by one, since only nesting makes the count explode."""
    if parts > MAX_PARTS + allowance:
        raise ValueError(f"the model has {parts:,} parts to add up at each q, above the limit of {MAX_PARTS:,}")


def _pointwise(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> Any:
    """In chunks, with NaN wherever a point is not finite."""
    rows, result = points.reshape(-1, 3), None
    for start in range(0, max(len(rows), 1), _CHUNK):
        chunk = np.asarray(rows[start : start + _CHUNK], dtype=float)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            if np.isfinite(chunk).all():
                values = function(chunk)
            else:
                good = np.isfinite(chunk).all(axis=1)
                values = np.where(good, function(np.where(good[:, None], chunk, 0)), np.nan)
        result = np.empty(len(rows), np.result_type(values, float)) if result is None else result
        result[start : start + _CHUNK] = values
    return np.reshape(result, points.shape[:-1])[()]  # type: ignore[arg-type]


def at_magnitudes(name: str, function: Callable[[np.ndarray], np.ndarray], sizes: ArrayLike) -> Any:
    """Applies a function of finite lengths, shape (n,), to an array of any shape. NaN stays where it is."""
    values = checks.array(name, sizes).astype(float)
    if (values < 0).any():
        raise ValueError(f"{name} is a magnitude and must not be negative")
    good = np.isfinite(values)
    found = function(values[good])
    result = np.full(values.shape + found.shape[1:], np.nan, found.dtype)
    result[good] = found
    return result[()]


@dataclass(frozen=True)
class Sum(Model):
    terms: tuple[tuple[Any, Model], ...]  # weight and model

    def __post_init__(self) -> None:
        require_computable(self._parts, max((part._parts for _, part in self.terms), default=0))

    @cached_property
    def _parts(self) -> int:
        return sum(part._parts for _, part in self.terms)

    @property
    def _terms(self) -> tuple[tuple[Any, Model], ...]:
        return self.terms

    @property
    def extent(self) -> float:
        return max(part.extent for _, part in self.terms)

    @property
    def _symmetry(self) -> Symmetry:
        return min(part._symmetry for _, part in self.terms)

    @property
    def _angular_order(self) -> int:
        return max(part._angular_order for _, part in self.terms)

    @property
    def _centred(self) -> Model:
        if len(self.terms) > 1:
            return self
        ((weight, part),) = self.terms
        return self if part._centred is part else weight * part._centred

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return sum((weight * part._amplitude(q) for weight, part in self.terms), np.zeros(len(q)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        return sum((weight * part._density(r) for weight, part in self.terms if weight), np.zeros(len(r)))

    def _times_polynomial(self, terms: Terms) -> Model:
        return Sum(tuple((weight, part._times_polynomial(terms)) for weight, part in self.terms))

    def _times_face_waves(self, waves: tuple[tuple[float, Any], ...]) -> Model:
        return Sum(tuple((weight, part._times_face_waves(waves)) for weight, part in self.terms))

    def _occupancy(self) -> Model:
        regions = {part._occupancy() for _, part in self.terms}
        if len(regions) > 1:
            raise ValueError("the parts of a genome must share one outline; add any others to the virus with +")
        return regions.pop()

    def _walls(self) -> Walls:
        return [wall for _, part in self.terms for wall in part._walls()]

    def _section(self, sphere: Section) -> Rule:
        rules = [part._section(sphere) for _, part in self.terms]
        weights = [weight * rule[1] for (weight, _), rule in zip(self.terms, rules)]
        return np.concatenate([rule[0] for rule in rules]), np.concatenate(weights)

    def _breaks(self) -> set[float]:
        return {radius for _, part in self.terms for radius in part._breaks()}


@dataclass(frozen=True)
class Placed(Model):
    """A model resized, then turned, then moved."""

    base: Model
    size: float = 1.0
    quaternion: tuple[float, ...] = _IDENTITY
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return Rotation.from_quat(self.quaternion).as_matrix()

    @property
    def _parts(self) -> int:
        return self.base._parts

    @property
    def _distance(self) -> float:
        return float(geometry.lengths(np.array(self.shift)))

    @property
    def extent(self) -> float:
        return self.size * self.base.extent + self._distance

    @property
    def _symmetry(self) -> Symmetry:
        own = self.base._symmetry
        if own < Symmetry.SPHERICAL and self.quaternion != _IDENTITY:
            own = Symmetry.NONE if any(self.quaternion[:2]) else min(own, Symmetry.FIVE_FOLD)
        return Symmetry.NONE if any(self.shift[:2]) else min(own, Symmetry.FIVE_FOLD) if self.shift[2] else own

    @property
    def _angular_order(self) -> int:
        return self.base._angular_order

    @property
    def _centred(self) -> Model:
        base = self.base._centred
        if self.size == 1:
            return base
        return self if base is self.base and self == Placed(base, self.size) else Placed(base, self.size)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        amplitude = self.size**3 * self.base._amplitude(q @ (self.size * self._matrix))
        return amplitude * point_kernel.phase_sum(q, self.shift) if any(self.shift) else amplitude

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.base._density((r - self.shift) @ (self._matrix / self.size))

    def _times_polynomial(self, terms: Terms) -> Model:
        own = polynomials.substituted(terms, self.size * self._matrix, self.shift)
        return replace(self, base=self.base._times_polynomial(own))

    def _times_face_waves(self, waves: tuple[tuple[float, Any], ...]) -> Model:
        """The waves follow the faces, and are measured from the particle's own centre."""
        return replace(self, base=self.base._times_face_waves(tuple((k * self.size, a) for k, a in waves)))

    def _occupancy(self) -> Model:
        return replace(self, base=self.base._occupancy())

    def _walls(self) -> Walls:
        if self != Placed(self.base, self.size):
            return [None]
        return [wall and (wall[0] * self.size, wall[1] * self.size, wall[2]) for wall in self.base._walls()]

    def _section(self, sphere: Section) -> Rule:
        centre = (sphere.centre - self.shift) @ self._matrix / self.size
        # A rule that is cut down by symmetry holds only in the standard frame.
        symmetry = sphere.symmetry if self.quaternion == _IDENTITY else Symmetry.NONE
        directions, weights = self.base._section(Section(sphere.radius / self.size, sphere.degree, symmetry, centre))
        return directions @ self._matrix.T, weights

    def _breaks(self) -> set[float]:
        return {abs(self._distance + sign * self.size * radius) for radius in self.base._breaks() for sign in (1, -1)}
