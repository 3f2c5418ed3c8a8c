"""Reflection and refraction at a flat interface. Indices are n = 1 - δ + iβ, and a wave is exp(2πi·n·path/λ)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ico_generated import optics

from ..core import checks, geometry


class Fresnel(NamedTuple):
    """Ratios of electric fields to the incident one. s is normal to the plane of incidence, and p is s × direction.

    Attributes:
        r_s: The reflected field, for s polarisation.
        r_p: The reflected field, for p polarisation.
        t_s: The transmitted field, for s polarisation.
        t_p: The transmitted field, for p polarisation.
    """

    r_s: Any
    r_p: Any
    t_s: Any
    t_p: Any


def checked_index(name: str, value: ArrayLike) -> Any:
    index = checks.finite(name, checks.array(name, value, allow_complex=True)).astype(complex)
    if (index.real <= 0).any() or (index.imag < 0).any():
        raise ValueError(f"{name} must be 1 - δ + iβ, with δ < 1 and β ≥ 0")
    return index[()]


def critical_angle(index: ArrayLike, outside: ArrayLike = 1) -> Any:
    """Return the grazing angle below which reflection is total.

    Args:
        index: The body's refractive index, 1 - δ + iβ.
        outside: The refractive index of the medium outside.

    Returns:
        Radians. It is 0 if reflection is never total.
    """
    inner, outer = checked_index("index", index).real, checked_index("outside", outside).real
    return np.arctan2(np.sqrt(np.maximum(-optics.normal_index_squared(inner, outer, 0), 0)), inner)


def _coefficients(sine: Any, before: Any, after: Any) -> Fresnel:
    # The tangential wavevector is real, so both roots describe waves that decay as they go.
    squares = (optics.normal_index_squared(index, before.real, sine) for index in (before, after))
    k1, k2 = (np.sqrt(square.real + 1j * abs(square.imag)) for square in squares)
    no_interface = before == after
    return Fresnel(*optics.fresnel(before, after, np.where(no_interface, 1, k1), np.where(no_interface, 1, k2)))


def fresnel(grazing_angle: ArrayLike, index: ArrayLike, outside: ArrayLike = 1) -> Fresnel:
    """Return the fields that a flat surface reflects and transmits.

    Args:
        grazing_angle: Between the wave and the surface, in radians.
        index: The body's refractive index, 1 - δ + iβ.
        outside: The refractive index of the medium from which the wave comes.

    Returns:
        The `Fresnel` coefficients, with the shape to which the arguments broadcast.
    """
    angles = checks.array("grazing_angle", grazing_angle)
    if (angles < 0).any() or (angles > np.pi / 2 + 1e-12).any():
        raise ValueError("grazing_angle must be between 0 and π/2 radians")
    with np.errstate(invalid="ignore"):
        return _coefficients(np.sin(angles), checked_index("outside", outside), checked_index("index", index))


def propagation(index: Any, length: Any, wavelength: float) -> Any:
    """Return the factor on the field over a path."""
    return np.exp(2j * np.pi * index * length / wavelength)


def transmission(index: ArrayLike, length: ArrayLike, wavelength: float) -> Any:
    """Return the fraction of the power that is left after a path through a medium.

    Args:
        index: The medium's refractive index, 1 - δ + iβ.
        length: That of the path.
        wavelength: The wavelength, in the same unit as the other lengths.
    """
    path = checks.array("length", length)
    return abs(propagation(checked_index("index", index), path, checks.positive("wavelength", wavelength))) ** 2


def reflected(directions: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.stack(optics.reflect(*np.moveaxis(directions, -1, 0), *np.moveaxis(normals, -1, 0)), axis=-1)


def refracted(directions: np.ndarray, normals: np.ndarray, before: Any, after: Any) -> np.ndarray:
    """Apply Snell's law with the real parts of the indices. Total reflection gives NaN."""
    along = np.einsum("...i,...i->...", directions, normals)[..., None]
    before, after = (np.real(index)[..., None] for index in (np.asarray(before), np.asarray(after)))
    square = optics.normal_index_squared(after, before, along)
    onward = np.copysign(np.sqrt(np.where(square >= 0, square, np.nan)), along)
    return (before * directions + (onward - before * along) * normals) / after


def divide_field(
    fields: np.ndarray, directions: np.ndarray, normals: np.ndarray, before: Any, after: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reflected and the transmitted field, of shape (n, 3), scaled so that their squares are powers.

    Under total reflection the transmitted field is 0; what the reflection then lacks was absorbed at the surface.
    """
    across = np.cross(directions, normals)
    head_on = geometry.lengths(across) < 1e-9
    across[head_on] = np.cross(directions, np.eye(3)[abs(directions).argmin(axis=1)])[head_on]
    s = geometry.normalised(across)
    parts = (fields * s).sum(axis=1), (fields * np.cross(s, directions)).sum(axis=1)
    r_s, r_p, t_s, t_p = _coefficients(abs((directions * normals).sum(axis=1)), np.asarray(before), np.asarray(after))
    onward = [np.exp(1j * np.angle(t)) * np.sqrt(np.maximum(1 - abs(r) ** 2, 0)) for r, t in ((r_s, t_s), (r_p, t_p))]

    def assemble(factors: Any, travelling: np.ndarray) -> np.ndarray:
        field = (factors[0] * parts[0])[:, None] * s + (factors[1] * parts[1])[:, None] * np.cross(s, travelling)
        return np.where(np.isnan(travelling), 0, field)

    return (
        assemble((r_s, r_p), reflected(directions, normals)),
        assemble(onward, refracted(directions, normals, before, after)),
    )
