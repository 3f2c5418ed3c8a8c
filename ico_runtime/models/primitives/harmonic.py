"""Models given by their spectrum: Zernike sums (paper 4.3), and perturbations with (4.5) or without (4.6) symmetry."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import sph_harm_y, spherical_jn

from ...core import checks, geometry
from ...numerics import averaging, basis, panels, zernike
from ...numerics.basis import Key
from ...numerics.quadrature import Symmetry, band_limit, gauss
from ..base import Demands, Model
from ..composite import Composite

MAX_ZERNIKE_ORDER = 100
_FAR = 1e15  # q·extent; F has fallen below rounding long before


class Spectral(Model):
    """A model that is a sum of harmonics: f = Σ a(r)·J and F = Σ A(q)·J."""

    @property
    @abstractmethod
    def _keys(self) -> list[Key]: ...

    @abstractmethod
    def _profiles(self, r: np.ndarray) -> np.ndarray:
        """Evaluate the radial profiles a, of shape (r, keys)."""

    @abstractmethod
    def _spectrum(self, q: np.ndarray) -> np.ndarray:
        """Evaluate the spectrum A, of shape (q, keys)."""

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.ICOSAHEDRAL

    @property
    @abstractmethod
    def _radii(self) -> Sequence[float]:
        """The radii at which the profiles are not smooth."""

    @property
    def _demands(self) -> Demands:
        return Demands(angular_order=max(l for l, _ in self._keys))

    def _synthesised(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Sum the harmonics at each vector's direction, with weights of shape (points, keys)."""
        return basis.synthesise(self._keys, weights, vectors)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        magnitudes = np.minimum(geometry.lengths(q), _FAR / self.extent)
        return self._synthesised(panels.interpolated(self._spectrum, magnitudes, 1 / self.extent), q)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self._synthesised(self._profiles(geometry.lengths(r)), r)


def keyed_items(name: str, mapping: Any, form: str) -> list[tuple[tuple[int, ...], Any]]:
    """Validate a mapping of harmonics. Return its items, with each key as a tuple that ends in (l, index)."""
    try:
        items = [(key if isinstance(key, tuple) else (key,), value) for key, value in dict(mapping).items()]
    except (TypeError, ValueError):
        items = []
    size = form.count(",")
    if not items or any(len(key) not in (size, size + 1) for key, _ in items):
        raise ValueError(f"{name} must be a mapping, not empty, with keys {form}; the index may be left out")
    keyed = {(*key[: size - 1], *basis.checked_key(*(*key, 0)[size - 1 : size + 1])): value for key, value in items}
    if len(keyed) < len(items):
        raise ValueError(f"{name} gives one harmonic twice, with and without its index")
    return list(keyed.items())


def _zernike_terms(name: str, coefficients: Any) -> tuple[tuple[tuple[int, ...], Any], ...]:
    terms: dict[tuple[int, ...], Any] = {}
    for (n, l, index), c in keyed_items(name, coefficients, "(n, l, index)"):
        n = checks.whole(f"{name}: n, for l = {l},", n, l, MAX_ZERNIKE_ORDER)
        if (n - l) % 2:
            raise ValueError(f"{name}: n - l must be even, unlike ({n}, {l})")
        terms[n, l, index] = checks.scalar(f"{name}[{n}, {l}]", c)
    return tuple(sorted(terms.items()))


@dataclass(frozen=True)
class _ZernikeSum(Spectral):
    balls: tuple[tuple[float, Any], ...]  # radius and terms

    @property
    def extent(self) -> float:
        return max(radius for radius, _ in self.balls)

    @property
    def _keys(self) -> list[Key]:
        return sorted({key[1:] for _, terms in self.balls for key, _ in terms})

    def _profiles(self, r: np.ndarray) -> np.ndarray:
        columns = dict.fromkeys(self._keys, np.zeros(len(r)))
        for radius, terms in self.balls:
            for (n, l, index), c in terms:
                inside = zernike.radial(n, l, np.minimum(r / radius, 1)) * (r <= radius)
                columns[l, index] = columns[l, index] + c * inside
        return np.column_stack(list(columns.values()))

    def _spectrum(self, q: np.ndarray) -> np.ndarray:
        columns = dict.fromkeys(self._keys, np.zeros(len(q), complex))
        for radius, terms in self.balls:
            transforms = {n: radius**3 * zernike.transform(n, radius * q) for n in {key[0] for key, _ in terms}}
            for (n, l, index), c in terms:
                columns[l, index] = columns[l, index] + c * transforms[n]
        return np.column_stack(list(columns.values()))

    @property
    def _radii(self) -> Sequence[float]:
        return [radius for radius, _ in self.balls]


@dataclass(frozen=True)
class Zernike(Composite):
    """The density Σ c·R_nl(r/radius)·J_l inside a ball. The functions R_nl·J_l are orthonormal on the unit ball.

    Args:
        radius: The ball's radius.
        coefficients: The densities c, as {(n, l, index): c}. The index may be left out, and n may reach 100.
    """

    radius: float
    coefficients: Any

    def __post_init__(self) -> None:
        radius = checks.positive("radius", self.radius)
        self._finish(radius=radius, coefficients=_zernike_terms("coefficients", self.coefficients))

    def _build(self) -> Model:
        return _ZernikeSum(((self.radius, self.coefficients),))


@dataclass(frozen=True)
class ZernikeCoreShell(Composite):
    """The paper's virus of two Zernike sums, each in its own ball.

    Args:
        core_radius: The radius of the inner ball.
        core: Its coefficients, as for `Zernike`.
        shell_radius: The radius of the outer ball.
        shell: Its coefficients.
    """

    core_radius: float
    core: Any
    shell_radius: float
    shell: Any

    def __post_init__(self) -> None:
        shell_radius = checks.positive("shell_radius", self.shell_radius)
        self._finish(
            core_radius=checks.real("core_radius", checks.positive("core_radius", self.core_radius), 0, shell_radius),
            core=_zernike_terms("core", self.core),
            shell_radius=shell_radius,
            shell=_zernike_terms("shell", self.shell),
        )

    def _build(self) -> Model:
        return _ZernikeSum(((self.core_radius, self.core), (self.shell_radius, self.shell)))


@dataclass(frozen=True)
class Perturbation(Spectral):
    """A sum of harmonics whose profiles are linear between the radii, and 0 outside them."""

    radii: Sequence[float]
    profiles: Any

    def _check(self, items: list[tuple[Any, Any]]) -> None:
        radii = checks.increasing("radii", self.radii)
        if len(radii) < 2:
            raise ValueError("radii must hold at least two values")
        rows = (
            (key, checks.sequence(f"profiles[{key}]", row, allow_complex=True, size=len(radii))) for key, row in items
        )
        self._set(radii=radii, profiles=tuple(rows))

    @property
    def extent(self) -> float:
        return self.radii[-1]

    @property
    def _keys(self) -> list[Key]:
        return [key for key, _ in self.profiles]

    def _profiles(self, r: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(r, self.radii, row, left=0, right=0) for _, row in self.profiles])

    def _spectrum(self, q: np.ndarray) -> np.ndarray:
        averaging.require_within_limit(q, self.extent)
        edges = np.array(self.radii)
        span = np.diff(edges) / edges[1:]  # near r = 0, j_l grows as r^l
        order = band_limit(np.pi * q.max(initial=0) * np.diff(edges).max()) + int(
            self._demands.angular_order * span.max()
        )
        r, weights = (part.ravel() for part in gauss(order // 2 + 4, edges[:-1], edges[1:]))
        columns = [bessel_sum(l, r, weights * column, q) for (l, _), column in zip(self._keys, self._profiles(r).T)]
        return np.column_stack(columns)

    @property
    def _radii(self) -> Sequence[float]:
        return self.radii


@dataclass(frozen=True)
class HarmonicPerturbation(Perturbation):
    """The density Σ δ_l(r)·J_l, to add to another model. Each δ is linear between the radii, and 0 outside them.

    Args:
        radii: Increasing distances from the centre.
        profiles: The values of δ at those radii, by the order l or by (l, index).
    """

    def __post_init__(self) -> None:
        self._check(keyed_items("profiles", self.profiles, "(l, index)"))


@dataclass(frozen=True)
class NonIcosahedralPerturbation(Perturbation):
    """The density Σ δ_lm(r)·Y(l, m) less its icosahedral part, to add to another model.

    Each δ is linear between the radii, and 0 outside them. The density is real if δ(l, -m) = (-1)^m·conj δ(l, m).

    Args:
        radii: Increasing distances from the centre.
        profiles: The values of δ at those radii, by (l, m). Afterwards it holds the items that remain.
        five_fold: Keeps only what has five-fold symmetry about z.
    """

    five_fold: bool = False

    def __post_init__(self) -> None:
        self._set(five_fold=checks.flag("five_fold", self.five_fold))
        self._check(_spherical_items(self.profiles))
        given = {key: np.array(row, complex) for key, row in self.profiles}
        rest = {(l, m): row for (l, m), row in given.items() if not (self.five_fold and m % 5)}
        for l in {l for l, _ in rest}:
            _subtract_icosahedral_part(rest, l)
        largest = max(abs(row).max() for row in given.values())
        if largest and all(abs(row).max() < 1e-14 * largest for row in rest.values()):
            raise ValueError(f"profiles holds nothing that is non-icosahedral{' and five-fold' * self.five_fold}")
        self._check(sorted(rest.items()) or [((0, 0), np.zeros(len(self.radii)))])

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.NONE if any(m % 5 for _, m in self._keys) else Symmetry.FIVE_FOLD

    def _synthesised(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        polar, azimuth = basis.angles(vectors)
        terms = (column * sph_harm_y(l, m, polar, azimuth) for (l, m), column in zip(self._keys, weights.T))
        return sum(terms, np.zeros(len(vectors), complex))


def _spherical_items(profiles: Any) -> list[tuple[Key, Any]]:
    try:
        items = [((l, m), row) for (l, m), row in dict(profiles).items()]
    except (TypeError, ValueError):
        items = []
    if not items:
        raise ValueError("profiles must be a mapping, not empty, with keys (l, m)")
    for (l, m), _ in items:
        checks.whole("profiles: l", l, 0, basis.MAX_ORDER)
        checks.whole(f"profiles: m, for l = {l},", m, -l, l)
    return [((int(l), int(m)), row) for (l, m), row in items]


def _subtract_icosahedral_part(rows: dict[Key, Any], l: int) -> None:
    for index in range(basis.count(l)):
        harmonic = basis.coefficients(l, index)
        weight = sum(b.conjugate() * rows.get((l, m), 0) for m, b in harmonic.items())
        if np.any(weight):
            rows |= {(l, m): rows.get((l, m), 0) - weight * b for m, b in harmonic.items()}


def bessel_sum(l: int, r: np.ndarray, weighted: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Compute 4π(-i)^l·Σ weighted·r²·j_l(2πq r)."""
    batches = np.array_split(q, len(q) * len(r) // 1_000_000 + 1)
    sums = [spherical_jn(l, 2 * np.pi * np.outer(batch, r)) @ (weighted * r * r) for batch in batches]
    return 4 * np.pi * (1, -1j, -1, 1j)[l % 4] * np.concatenate(sums).astype(complex)
