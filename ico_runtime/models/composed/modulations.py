"""A model times waves or a polynomial (paper 3.4). Include a constant term to keep the model itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ico_generated import constants

from ...core import checks, geometry
from ...numerics import polynomials
from ...numerics.polynomials import Terms
from ...numerics.quadrature import Symmetry, band_limit
from ...numerics.sections import Rule, Section
from ..base import Demands, Model, WithGradient, checked_model, models_within, require_computable
from ..combined import weighted_sum
from ..composite import Composite, Modulation
from ..primitives.bodies import FaceWaves
from ..rough import Rough
from ..rules.multiplying import times_face_waves, times_polynomial
from ..rules.sectioning import refined, section


@dataclass(frozen=True)
class PolynomialModulation(Modulation, Composite):
    """A model multiplied by the polynomial Σ a·x^m y^n z^p. Include a constant term to keep the model itself.

    Args:
        base: The model. It cannot be a rounded icosahedron, an ellipsoid, or one given by harmonics.
        coefficients: {(m, n, p): a}, for x, y and z in the model's length unit. The degree may reach 20.
        symmetrize: Takes the mean of the modulation over the 60 rotations.
    """

    base: Model
    coefficients: Any
    symmetrize: bool = False

    def __post_init__(self) -> None:
        self._finish(
            base=checked_model("base", self.base),
            coefficients=polynomials.checked("coefficients", self.coefficients),
            symmetrize=checks.flag("symmetrize", self.symmetrize),
        )

    def _build(self) -> Model:
        terms = polynomials.symmetrized(self.coefficients) if self.symmetrize else self.coefficients
        return times_polynomial(self.base, terms)

    @property
    def symmetry(self) -> Symmetry:
        return min(self.base.symmetry, Symmetry.ICOSAHEDRAL if self._is_invariant else Symmetry.NONE)

    @cached_property
    def _is_invariant(self) -> bool:
        return self.symmetrize or polynomials.is_invariant(self.coefficients)


@dataclass(frozen=True)
class WaveModulation(Modulation):
    """A model multiplied by the waves Σ a·exp(2πi k·r). Include k = 0 to keep the model itself.

    Args:
        base: The model.
        wavevectors: The k, in cycles per length, of shape (n, 3).
        amplitudes: The n numbers a, which may be complex.
        symmetrize: Takes the mean of the modulation over the 60 rotations.
    """

    base: Model
    wavevectors: Any
    amplitudes: Sequence[complex]
    symmetrize: bool = False

    def __post_init__(self) -> None:
        if any(isinstance(part, Rough) for part in models_within(self.base)):
            raise ValueError(f"a wave modulation cannot be applied to {Rough.description}")
        wavevectors = checks.vectors("wavevectors", self.wavevectors)
        self._set(
            base=checked_model("base", self.base),
            wavevectors=wavevectors,
            amplitudes=checks.sequence("amplitudes", self.amplitudes, allow_complex=True, size=len(wavevectors)),
            symmetrize=checks.flag("symmetrize", self.symmetrize),
        )
        require_computable(self._demands.parts, self.base._demands.parts)

    @property
    def largest_wavenumber(self) -> float:
        """The length of the longest wavevector, in cycles per length."""
        return float(geometry.lengths(np.array(self.wavevectors)).max())

    @cached_property
    def _demands(self) -> Demands:
        demands = self.base._demands
        return demands._replace(
            parts=len(self._waves) * demands.parts, largest_q=demands.largest_q - self.largest_wavenumber
        )

    @cached_property
    def _waves(self) -> list[tuple[np.ndarray, Any]]:
        """The wavevectors with their amplitudes. Images that coincide, as on an axis, are merged."""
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
    def symmetry(self) -> Symmetry:
        return min(self.base.symmetry, Symmetry.ICOSAHEDRAL if self.symmetrize else Symmetry.NONE)

    def profile(self, r: np.ndarray) -> np.ndarray:
        """Evaluate the sum of the waves, of shape (n,), at positions `r` of shape (n, 3)."""
        return sum((a * np.exp(2j * np.pi * (r @ k)) for k, a in self._waves), np.zeros(len(r)))

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return sum((a * self.base._amplitude(q - k) for k, a in self._waves), np.zeros(len(q)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self.base._density(r) * self.profile(r)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return weighted_sum(((a, self.base._with_gradient(q - k)) for k, a in self._waves), len(q))


@times_polynomial.register
def _(model: WaveModulation, terms: Terms) -> Model:
    return replace(model, base=times_polynomial(model.base, terms))


@times_face_waves.register
def _(model: WaveModulation, waves: FaceWaves) -> Model:
    return replace(model, base=times_face_waves(model.base, waves))


@section.register
def _(model: WaveModulation, sphere: Section) -> Rule:
    extra_degree = band_limit(2 * np.pi * sphere.radius * model.largest_wavenumber)
    directions, weights = section(model.base, refined(sphere, extra_degree))
    return directions, weights * model.profile(sphere.points(directions))


@dataclass(frozen=True)
class FaceModulation(Modulation, Composite):
    """A shell multiplied by Σ a·exp(2πi k·d), where d is the depth along the nearest face's normal, as in phage T4.

    Args:
        shell: An `Icosahedron`, `Shell` or `Multilayer` with flat faces.
        wavenumbers: The k, in cycles per length. d is measured from the centre.
        amplitudes: One number a for each, which may be complex.
    """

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
        """Build the shell multiplied by Σ (b·cos 2πkd + c·sin 2πkd).

        Args:
            shell: As for the class.
            wavenumbers: The k, in cycles per length.
            cosines: One number b for each.
            sines: One number c for each. By default they are 0.
        """
        k = np.array(checks.sequence("wavenumbers", wavenumbers))
        b = np.array(checks.sequence("cosines", cosines, size=len(k)))
        c = np.array(checks.sequence("sines", 0 * k if sines is None else sines, size=len(k)))
        return cls(shell, [*k, *-k], [*(b - 1j * c) / 2, *(b + 1j * c) / 2])

    @property
    def base(self) -> Model:  # type: ignore[override]
        """The shell, without its modulation."""
        return self.shell

    @property
    def symmetry(self) -> Symmetry:
        return self.shell.symmetry

    def _build(self) -> Model:
        merged = dict.fromkeys(self.wavenumbers, 0j)
        for k, a in zip(self.wavenumbers, self.amplitudes):
            merged[k] += a
        return times_face_waves(self.shell, tuple(merged.items()))
