"""A model times waves or a polynomial (paper 3.4). Include a constant term to keep the model itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ico_generated import constants

from .. import checks, geometry
from ..numerics import polynomials
from ..numerics.polynomials import Terms
from ..numerics.quadrature import Symmetry, band_limit
from ..numerics.sections import Rule, Section
from .base import Model, Walls, checked_model, require_computable
from .bodies import FaceWaves
from .composite import Composite


class _Modulation(Model):
    base: Model

    def _occupancy(self) -> Model:
        return self.base._occupancy()

    def _walls(self) -> Walls:
        return self.base._walls()


@dataclass(frozen=True)
class PolynomialModulation(_Modulation, Composite):
    """base·Σ a·x^m y^n z^p, with x, y, z in the model's length unit.

    `symmetrize` takes the polynomial's mean over the 60 rotations.
    """

    base: Model
    coefficients: Any  # {(m, n, p): a}
    symmetrize: bool = False

    def __post_init__(self) -> None:
        self._finish(
            base=checked_model("base", self.base),
            coefficients=polynomials.checked("coefficients", self.coefficients),
            symmetrize=checks.flag("symmetrize", self.symmetrize),
        )

    def _build(self) -> Model:
        terms = polynomials.symmetrized(self.coefficients) if self.symmetrize else self.coefficients
        return self.base._times_polynomial(terms)

    @property
    def _symmetry(self) -> Symmetry:
        is_invariant = self.symmetrize or not polynomials.degree(self.coefficients) or self._is_invariant
        return min(self.base._symmetry, Symmetry.ICOSAHEDRAL if is_invariant else Symmetry.NONE)

    @cached_property
    def _is_invariant(self) -> bool:
        own, mean = dict(self.coefficients), dict(polynomials.symmetrized(self.coefficients))
        sizes = {sum(powers): abs(a) for powers, a in sorted(own.items(), key=lambda term: abs(term[1]))}
        return all(abs(own.get(powers, 0) - mean.get(powers, 0)) <= 1e-14 * sizes[sum(powers)] for powers in own | mean)

    @property
    def _centred(self) -> Model:
        return self if self._symmetry else self._built._centred


@dataclass(frozen=True)
class WaveModulation(_Modulation):
    """base·Σ a·exp(2πi k·r), with k in cycles per length. `symmetrize` takes the mean over the 60 rotations."""

    base: Model
    wavevectors: Any  # shape (n, 3)
    amplitudes: Sequence[complex]
    symmetrize: bool = False

    def __post_init__(self) -> None:
        wavevectors = checks.vectors("wavevectors", self.wavevectors)
        self._set(
            base=checked_model("base", self.base),
            wavevectors=wavevectors,
            amplitudes=checks.sequence("amplitudes", self.amplitudes, allow_complex=True, size=len(wavevectors)),
            symmetrize=checks.flag("symmetrize", self.symmetrize),
        )
        require_computable(self._parts, self.base._parts)

    @property
    def _parts(self) -> int:
        return len(self._waves) * self.base._parts

    @cached_property
    def _waves(self) -> list[tuple[np.ndarray, Any]]:
        """Images that coincide, as on an axis, are evaluated once."""
        rotations = constants.R60 if self.symmetrize else np.eye(3)[None]
        waves = []
        for k, a in zip(np.array(self.wavevectors), self.amplitudes):
            images = rotations @ k
            same = np.abs(images[:, None] - images).max(axis=2) <= 1e-15 * np.abs(k).max()
            first, copies = np.unique(same.argmax(axis=1), return_counts=True)
            waves += list(zip(images[first], a * copies / len(images)))
        return waves

    @property
    def extent(self) -> float:
        return self.base.extent

    @property
    def _symmetry(self) -> Symmetry:
        return min(self.base._symmetry, Symmetry.ICOSAHEDRAL if self.symmetrize else Symmetry.NONE)

    @property
    def _angular_order(self) -> int:
        return self.base._angular_order

    def _profile(self, r: np.ndarray) -> np.ndarray:
        return sum((a * np.exp(2j * np.pi * (r @ k)) for k, a in self._waves), np.zeros(len(r)))

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return sum((a * self.base._amplitude(q - k) for k, a in self._waves), np.zeros(len(q)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.base._density(r) * self._profile(r)

    def _times_polynomial(self, terms: Terms) -> Model:
        return replace(self, base=self.base._times_polynomial(terms))

    def _times_face_waves(self, waves: FaceWaves) -> Model:
        return replace(self, base=self.base._times_face_waves(waves))

    def _section(self, sphere: Section) -> Rule:
        ripples = band_limit(2 * np.pi * sphere.radius * geometry.lengths(np.array(self.wavevectors)).max())
        directions, weights = self.base._section(sphere._replace(degree=sphere.degree + ripples))
        return directions, weights * self._profile(sphere.points(directions))

    def _breaks(self) -> set[float]:
        return self.base._breaks()


@dataclass(frozen=True)
class FaceModulation(_Modulation, Composite):
    """shell·Σ a·exp(2πi k·d), where d is the distance from the centre along the nearest face's normal (T4-like)."""

    shell: Model
    wavenumbers: Sequence[float]
    amplitudes: Sequence[complex]

    def __post_init__(self) -> None:
        wavenumbers = checks.sequence("wavenumbers", self.wavenumbers)
        self._finish(
            shell=checked_model("shell", self.shell),
            wavenumbers=wavenumbers,
            amplitudes=checks.sequence("amplitudes", self.amplitudes, allow_complex=True, size=len(wavenumbers)),
        )

    @classmethod
    def real(
        cls, shell: Model, wavenumbers: Sequence[float], cosines: Sequence[float], sines: Sequence[float] | None = None
    ) -> "FaceModulation":
        """shell·Σ (b·cos 2πkd + c·sin 2πkd)."""
        k = np.array(checks.sequence("wavenumbers", wavenumbers))
        b = np.array(checks.sequence("cosines", cosines, size=len(k)))
        c = np.array(checks.sequence("sines", 0 * k if sines is None else sines, size=len(k)))
        return cls(shell, [*k, *-k], [*(b - 1j * c) / 2, *(b + 1j * c) / 2])

    @property
    def base(self) -> Model:  # type: ignore[override]
        return self.shell

    @property
    def _symmetry(self) -> Symmetry:
        return self.shell._symmetry

    @property
    def _centred(self) -> Model:
        return self if self._symmetry else self._built._centred

    def _build(self) -> Model:
        merged = dict.fromkeys(self.wavenumbers, 0j)
        for k, a in zip(self.wavenumbers, self.amplitudes):
            merged[k] += a
        return self.shell._times_face_waves(tuple(merged.items()))
