"""A model's spectra in real and reciprocal space, and what links them (paper 4.1, 4.3, 4.4)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..models.base import Model, at_magnitudes, checked_model, demands, require_q_in_range
from ..models.primitives.harmonic import MAX_ZERNIKE_ORDER, bessel_sum
from ..models.rules import sectioning
from ..numerics import averaging, zernike
from ..numerics.basis import MAX_ORDER, Key, basis
from ..numerics.quadrature import Symmetry, band_limit, gauss_between
from ..numerics.sections import Section


def _by_key(keys: Sequence[Key], table: np.ndarray) -> dict[Key, Any]:
    """Map each key to its column of the table, as real numbers unless there is an imaginary part."""
    table = table if np.nan_to_num(table.imag).any() else table.real
    return {key: table[..., column][()] for column, key in enumerate(keys)}


def _symmetry(model: Model) -> Symmetry:
    """Return the symmetry of the model times an icosahedral harmonic."""
    return min(checked_model("model", model).symmetry, Symmetry.ICOSAHEDRAL)


def spectrum(model: Model, q: ArrayLike, l_max: int = 30) -> dict[Key, Any]:
    """Expand a model's transform in icosahedral harmonics, A(q) = ∮ F·J dΩ.

    Args:
        model: Any particle. For one without the symmetry, A describes its mean over the 60 rotations.
        q: Magnitudes in cycles per length, of any shape.
        l_max: The highest order of harmonic.

    Returns:
        {(l, index): A}, each with q's shape.
    """
    l_max = checks.whole("l_max", l_max, 0, MAX_ORDER)
    symmetry, harmonics = _symmetry(model), basis(l_max)

    def degree(size: float) -> int:
        return band_limit(2 * np.pi * size * model.extent) + demands(model).angular_order + l_max + 8

    def project(magnitudes: np.ndarray) -> np.ndarray:
        averaging.require_within_limit(magnitudes, model.extent)
        require_q_in_range(model, magnitudes.max(initial=0))
        return averaging.over_directions(model.amplitude, magnitudes, degree, symmetry, harmonics.values)

    return _by_key(harmonics.keys, at_magnitudes("q", project, q))


def radial_spectrum(model: Model, r: ArrayLike, l_max: int = 30) -> dict[Key, Any]:
    """Expand a model's density in icosahedral harmonics, a(r) = ∮ f·J dΩ.

    Each step in the density is integrated up to its true edge, to 1e-9.

    Args:
        model: The particle. It cannot hold points, atoms, a map, or a mesh of over 2,000 triangles. Rounded,
            face-modulated and harmonic models must be centred.
        r: Radii, of any shape.
        l_max: The highest order of harmonic.

    Returns:
        {(l, index): a}, each with r's shape.
    """
    l_max = checks.whole("l_max", l_max, 0, MAX_ORDER)
    symmetry, harmonics = _symmetry(model), basis(l_max)

    def project(radii: np.ndarray) -> np.ndarray:
        table = np.zeros((len(radii), len(harmonics.keys)), complex)
        for row, radius in zip(table, radii.tolist()):
            directions, weights = sectioning.section(model, Section(radius, l_max, symmetry))
            for start in range(0, len(weights), 50_000):
                row += harmonics.values(directions[start : start + 50_000]) @ weights[start : start + 50_000]
        return table

    return _by_key(harmonics.keys, at_magnitudes("r", project, r))


def saxs(spectrum: Mapping[Key, ArrayLike]) -> Any:
    """Compute the solution scattering from a `spectrum` in q, as the sum of its squared magnitudes over 4π.

    For an icosahedral model it tends to `model.saxs` as l_max passes 2πq·extent.
    """
    return sum(np.abs(values) ** 2 for values in spectrum.values()) / (4 * np.pi)


def bessel_transform(
    l: int, profile: Callable[[np.ndarray], ArrayLike], q: ArrayLike, breaks: Sequence[float], *, inverse: bool = False
) -> Any:
    """Transform a radial profile of one order to its spectrum, A(q) = 4π(-i)^l ∫ a(r)·j_l(2πq r)·r² dr.

    Args:
        l: The order.
        profile: The function a, which takes an array of radii.
        q: Magnitudes in cycles per length, of any shape.
        breaks: The first and the last radius of the integral. List between them each radius where a is not smooth.
        inverse: Goes from A(q) to a(r) instead, with the roles of r and q swapped.

    Returns:
        An array of q's shape.
    """
    l, edges = checks.whole("l", l, 0, MAX_ORDER), checks.increasing("breaks", breaks)
    if len(edges) < 2:
        raise ValueError("breaks must hold at least the two ends of the integral")

    def transform(magnitudes: np.ndarray) -> np.ndarray:
        periods = checks.real("q times the widest interval", magnitudes.max(initial=0) * np.diff(edges).max(), 0, 1000)
        r, weights = gauss_between(edges, int(3 * periods) + l + 40)
        return bessel_sum(l, r, weights * np.asarray(profile(r)), magnitudes) * (-1) ** (l * inverse)

    return at_magnitudes("q", transform, q)


def zernike_coefficients(model: Model, radius: float | None = None, n_max: int = 30) -> dict[tuple[int, ...], Any]:
    """Expand a model's icosahedral part in Zernike functions.

    The result is only approximate for a polyhedron or an ellipsoid that is off centre.

    Args:
        model: The particle.
        radius: That of the ball in which it is expanded. By default it is the model's extent.
        n_max: The highest degree, up to 100.

    Returns:
        {(n, l, index): c}, as `Zernike` takes them.
    """
    radius = checks.positive("radius", checked_model("model", model).extent if radius is None else radius)
    n_max = checks.whole("n_max", n_max, 0, MAX_ZERNIKE_ORDER)
    inside = [edge / radius for edge in sectioning.breaks(model) if edge < radius]
    r, weights = gauss_between(np.unique(np.round([0, *inside, 1], 13)), n_max + 30)
    return {
        (n, l, index): (weights * r * r * zernike.radial(n, l, r) @ profile).item()
        for (l, index), profile in radial_spectrum(model, radius * r, n_max).items()
        for n in range(l, n_max + 1, 2)
    }
