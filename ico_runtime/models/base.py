"""The base class of all models: what each can do, and the little that a new one must supply.

The other operations are in the folder `rules`: `solution` (curves, with `directions`, `symmetries`, `proportions` and
`spreads`), `distances` (Rg and p(r)), `dimensions` (diameter and volume), `multiplying` (modulations), `outlines`
(displaced solvent), `sectioning` (real-space spectra) and `voxelisation` (maps).
"""

import importlib
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, is_dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..core import checks, geometry
from ..core.values import Value
from ..numerics import differences
from ..numerics.quadrature import Symmetry

_CHUNK = 1 << 14  # points; the arrays of one chunk then stay in the cache
_DIFFERENCE_STEP = 1e-7  # of a fringe; near the root of the rounding error, where a forward difference does best
# Each part is evaluated at every q, so a million take hours for one frame. The largest single capsid has 600,000.
MAX_PARTS = 1_000_000

WithGradient = tuple[np.ndarray, np.ndarray]  # F, shape (n,), and ∂F/∂q, shape (n, 3)


class Demands(NamedTuple):
    """The cost and the limits of evaluating a model."""

    angular_order: int = 0  # the harmonic order that can dominate F at the smallest q
    parts: int = 1  # how many elementary transforms make up one amplitude
    largest_q: float = np.inf  # the largest |q| at which F is known

    @classmethod
    def of_all(cls, each: Iterable["Demands"]) -> "Demands":
        orders, parts, largest_qs = zip(*each, cls(parts=0))
        return cls(max(orders), sum(parts), min(largest_qs))


class Model(Value, ABC):
    """A particle's density f(r) and its Fourier transform F(q).

    Models can be added, subtracted and multiplied by numbers. They cannot be changed, and they can be pickled. Lengths
    are in any one unit, and q is in cycles per that unit.

    A subclass is a frozen dataclass with `extent`, `_amplitude` and `_density`. Its other private methods only add
    speed.
    """

    __array_ufunc__ = None  # so that a NumPy number times a model is a model

    # ---- What a subclass supplies ----

    @property
    @abstractmethod
    def extent(self) -> float:
        """The radius of a sphere about the origin that holds the density."""

    @abstractmethod
    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        """Compute F, for finite q of shape (n, 3)."""

    @abstractmethod
    def _density(self, r: np.ndarray) -> np.ndarray:
        """Compute the density, for finite r of shape (n, 3)."""

    @property
    def symmetry(self) -> Symmetry:
        """The rotations about the origin that leave the density as it is."""
        return Symmetry.NONE

    @property
    def _circumradius(self) -> float:
        """The radius of the particle's surface. It is less than `extent` where the density fades out gradually."""
        return self.extent

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return self._amplitude(q), differences.gradient(self._amplitude, q, self.extent)

    @property
    def _has_quick_gradient(self) -> bool:
        """Whether `_with_gradient` costs less than three more values do."""
        return False

    @property
    def _demands(self) -> Demands:
        return Demands()

    @property
    def _addends(self) -> Iterable[tuple[Any, "Model"]]:
        """The weights and simpler models that add up to this one. A sum uses them to evaluate equal parts once."""
        return [(1.0, self)]

    # ---- What every model then offers ----

    def amplitude(self, q: ArrayLike) -> Any:
        """Compute the transform F.

        Args:
            q: Points in cycles per length, of shape (..., 3).

        Returns:
            Shape (...), in the density's unit times a volume. It is real where the model's symmetry guarantees that,
            and complex otherwise.
        """
        return _pointwise(self._amplitude, self._checked(q))

    def intensity(self, q: ArrayLike) -> Any:
        """Compute the intensity, which is the squared magnitude of F.

        Args:
            q: Points in cycles per length, of shape (..., 3).

        Returns:
            Shape (...).
        """
        return _pointwise(lambda rows: squared(self._amplitude(rows)), self._checked(q))

    def gradient(self, q: ArrayLike) -> Any:
        """Compute the derivative ∂F/∂q.

        Args:
            q: Points in cycles per length, of shape (..., 3).

        Returns:
            Shape (..., 3).
        """
        return _pointwise(lambda rows: self._with_gradient(rows)[1], self._checked(q))

    def density_at(self, r: ArrayLike) -> Any:
        """Evaluate the density f.

        Args:
            r: Positions, of shape (..., 3).

        Returns:
            Shape (...).
        """
        return _pointwise(self._density, checks.points("r", r))

    def saxs(self, q: ArrayLike, polydispersity: float = 0, distribution: str = "gaussian") -> Any:
        """Compute the solution scattering of one particle, which is its intensity averaged over all directions.

        The average is right to 1e-9. It is limited to q·extent ≤ 200.

        Args:
            q: Magnitudes in cycles per length, of any shape. The usual Q of small-angle scattering is 2πq.
            polydispersity: The relative standard deviation of the whole particle's size at a fixed density, up to 0.5.
            distribution: That of the sizes, by number: "gaussian", "lognormal" or "schulz".

        Returns:
            An array of q's shape.
        """
        return _sibling("rules.solution").saxs(self, q, polydispersity, distribution)

    @property
    def gyration_radius(self) -> float:
        """The radius of gyration Rg of Guinier's law, which weights each point by its density.

        It is NaN if positive and negative densities cancel so far that the curve does not fall from q = 0.
        """
        return _sibling("rules.distances").guinier(_sibling("rules.solution").MeanIntensity(self))[1]

    def pair_distribution(self, r: ArrayLike) -> Any:
        """Compute the pair distance distribution p(r), whose integral over r is the intensity at q = 0.

        It is right to 1e-4 of its peak. If that would need a larger q than the model is known to, as for atoms and
        points, a warning gives the accuracy or the resolution.

        Args:
            r: Distances, of any shape.

        Returns:
            An array of r's shape.
        """
        particles = _sibling("rules.solution").MeanIntensity(self)
        return at_magnitudes("r", _sibling("rules.distances").pair_distribution(particles), r)

    def rotated(self, rotation: Rotation) -> "Model":
        """Return the particle rotated about the origin by `rotation`, which is a SciPy `Rotation`."""
        return _sibling("combined").Placed(self, quaternion=checks.quaternions("rotation", rotation, single=True)[0])

    def translated(self, shift: ArrayLike) -> "Model":
        """Return the particle moved by `shift`, which is three lengths."""
        return _sibling("combined").Placed(self, shift=checks.vector("shift", shift))

    def resized(self, factor: float) -> "Model":
        """Return the particle with every length multiplied by `factor`, at the same density."""
        return _sibling("combined").Placed(self, size=checks.positive("factor", factor))

    def roughened(self, roughness: float) -> "Model":
        """Return the particle convolved with a Gaussian, whose standard deviation is the length `roughness`.

        It may be 0.
        """
        width = checks.real("roughness", roughness, 0)
        return _sibling("rough").Rough(self, width) if width else self

    def __add__(self, other: Any) -> "Model":
        if isinstance(other, Model):
            return _sibling("combined").added(self, other)
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: Any) -> "Model":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return _sibling("combined").multiplied(self, checks.scalar("factor", factor))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Model":
        return -1 * self

    def __sub__(self, other: "Model") -> "Model":
        return self + -other if isinstance(other, Model) else NotImplemented

    def __truediv__(self, divisor: complex) -> "Model":
        return self * (1 / divisor)

    def _checked(self, q: ArrayLike) -> np.ndarray:
        points = checks.points("q", q)
        if self._demands.largest_q < np.inf:
            largest_component = max(float(points.max(initial=0)), -float(points.min(initial=0)))
            if largest_component < self._demands.largest_q / np.sqrt(3):  # the quick and usual case
                return points
            magnitudes = geometry.lengths(points.astype(float, copy=False))
            require_q_in_range(self, np.max(magnitudes, where=np.isfinite(points).all(axis=-1), initial=0))
        return points


def _sibling(name: str) -> ModuleType:
    """Import a module of this package on first use. Those modules build on `Model`, so they cannot come first."""
    return importlib.import_module(f"{__package__}.{name}")


def demands(model: Model) -> Demands:
    return model._demands


def circumradius(model: Model) -> float:
    return model._circumradius


def unchecked_intensity(model: Model, q: np.ndarray) -> np.ndarray:
    """Compute the intensity in a fit's inner loop, where q of shape (n, 3) is known to be finite and in range."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return np.concatenate(
            [squared(model._amplitude(q[start : start + _CHUNK])) for start in range(0, len(q), _CHUNK)]
        )


def approximate_gradient(model: Model, q: np.ndarray) -> WithGradient:
    """Compute F and its gradient to about 1e-6, without checking q."""
    step, total = _DIFFERENCE_STEP / (model.extent or 1), None
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for weight, part in model._addends:
            if part._has_quick_gradient:
                value, gradient = part._with_gradient(q)
            else:
                value = part._amplitude(q)
                gradient = np.transpose([part._amplitude(q + move) - value for move in step * np.eye(3)]) / step
            if weight != 1:
                value, gradient = weight * value, weight * gradient
            total = (value, gradient) if total is None else (total[0] + value, total[1] + gradient)
    return total or (np.zeros(len(q)), np.zeros(q.shape))


def squared(amplitude: np.ndarray) -> np.ndarray:
    return amplitude.real**2 + amplitude.imag**2 if np.iscomplexobj(amplitude) else amplitude**2


def models_within(value: Any) -> Iterator[Model]:
    """Yield a model, and all the models of which it is made."""
    if isinstance(value, Model):
        yield value
        value = tuple(getattr(value, member.name) for member in fields(value)) if is_dataclass(value) else ()
    for item in value if isinstance(value, tuple) else ():
        yield from models_within(item)


def is_built_in(model: Model) -> bool:
    """Return whether the model's class is ours. A user's subclass may override anything, so our rules skip it."""
    return type(model).__module__.partition(".")[0] == __name__.partition(".")[0]


def described(model: Model) -> str:
    """Name a model for an error message."""
    return getattr(model, "description", f"a {type(model).__name__}")


def checked_model(name: str, value: Any) -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a model, not a {type(value).__name__}")
    return value


def require_computable(parts: int, allowance: int = 0) -> None:
    """Refuse a model with too many parts. The `allowance` is for parts that the user listed one by one."""
    if parts > MAX_PARTS + allowance:
        raise ValueError(f"the model has {parts:,} parts to add up at each q, above the limit of {MAX_PARTS:,}")


def require_q_in_range(model: Model, largest: float, spread: float = 1) -> None:
    """Refuse a q beyond the model's limit. `spread` is the largest factor by which the model will be resized."""
    known_to = max(model._demands.largest_q, 0) / spread
    if largest > known_to * (1 + 1e-9):
        usable = known_to * (1 - 5e-4)  # so that it still holds when rounded
        raise ValueError(
            f"q reaches {largest:.4g} cycles (Q = {2 * np.pi * largest:.4g}), but a map is limited to half its Nyquist "
            "frequency, and a rounded shape or a structure to a |q|·radius of 60, or less for some; "
            f"keep to q ≤ {usable:.4g} cycles, or Q ≤ {2 * np.pi * usable:.4g}, per length unit of the model"
        )


def _pointwise(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> Any:
    """Apply a function to points in chunks. The result is NaN wherever a point is not finite."""
    rows = points.reshape(-1, 3)
    result = None
    for start in range(0, max(len(rows), 1), _CHUNK):
        chunk = np.asarray(rows[start : start + _CHUNK], dtype=float)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            values = function(chunk) if np.isfinite(chunk).all() else _around_gaps(function, chunk)
        if result is None:
            result = np.empty((len(rows), *values.shape[1:]), np.result_type(values, float))
        elif np.iscomplexobj(values) and not np.iscomplexobj(result):
            result = result.astype(complex)
        result[start : start + _CHUNK] = values
    assert result is not None
    return result.reshape(points.shape[:-1] + result.shape[1:])[()]


def _around_gaps(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    good = np.isfinite(rows).all(axis=1)
    values = function(np.where(good[:, None], rows, 0))
    return np.where(good, values.T, np.nan).T


def at_magnitudes(name: str, function: Callable[[np.ndarray], np.ndarray], magnitudes: ArrayLike) -> Any:
    """Apply a function of finite lengths, shape (n,), to an array of any shape. NaN stays where it is."""
    values = checks.array(name, magnitudes).astype(float)
    if (values < 0).any():
        raise ValueError(f"{name} is a magnitude and must not be negative")
    good = np.isfinite(values)
    found = function(values[good])
    result = np.full(values.shape + found.shape[1:], np.nan, found.dtype)
    result[good] = found
    return result[()]
