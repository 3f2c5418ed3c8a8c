"""The single reflection off each lit face of an icosahedron (paper 5.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, geometry
from ..physics.detector import Detector
from . import interfaces
from .bundles import polarised
from .surfaces import IcosahedronSurface


@dataclass(frozen=True)
class Streak:
    """The reflection of a wide parallel beam off one face.

    Attributes:
        face: Its index in `icosahedron.faces`.
        direction: The reflected unit vector.
        grazing_angle: In radians. The scattering angle is twice this.
        reflectivity: The fraction of the power that is reflected.
        power: The face's projected area times the reflectivity, which is the power for an incident intensity of 1.
        is_total: Whether the angle is below the critical one.
        pixel: The (row, column) at which it lands, or None if it misses the detector.
    """

    face: int
    direction: tuple[float, ...]
    grazing_angle: float
    reflectivity: float
    power: float
    is_total: bool
    pixel: tuple[float, ...] | None


def streaks(
    surface: IcosahedronSurface,
    index: complex,
    *,
    outside: complex = 1,
    direction: ArrayLike = (0, 0, 1),
    polarisation: ArrayLike | None = None,
    detector: Detector | None = None,
) -> list[Streak]:
    """Reflect a wide parallel beam off an icosahedron.

    Args:
        surface: The icosahedron.
        index: The body's refractive index, 1 - δ + iβ.
        outside: The refractive index of the medium outside.
        direction: That of the beam.
        polarisation: The electric vector. By default the beam is unpolarised.
        detector: Gives each streak the pixel on which it lands.

    Returns:
        A `Streak` for each lit face, with the strongest first.
    """
    if not isinstance(surface, IcosahedronSurface):
        raise TypeError(f"surface must be an IcosahedronSurface, not a {type(surface).__name__}")
    axis = np.array(checks.direction("direction", direction))
    before, after = interfaces.checked_index("outside", outside), interfaces.checked_index("index", index)
    sines = -surface.normals @ axis
    lit = np.flatnonzero(sines > 1e-14)
    normals, incoming = surface.normals[lit], np.tile(axis, (len(lit), 1))
    reflectivities = sum(
        (abs(interfaces.divide_field(field, incoming, normals, before, after)[0]) ** 2).sum(axis=1)
        for field in polarised(incoming, polarisation, axis)
    )
    a, b, c = surface.radius * geometry.VERTICES[:3]
    area, critical = geometry.lengths(np.cross(b - a, c - a)) / 2, interfaces.critical_angle(after, before)
    found = []
    for face, outgoing, reflectivity in zip(
        lit.tolist(), interfaces.reflected(incoming, normals), np.ravel(reflectivities)
    ):
        angle, landing = (
            float(np.arcsin(min(sines[face], 1))),
            detector.locate(outgoing) if detector else np.full(2, np.nan),
        )
        power, pixel = (
            float(area * sines[face] * reflectivity),
            None if np.isnan(landing[0]) else tuple(landing.tolist()),
        )
        found.append(
            Streak(face, tuple(outgoing.tolist()), angle, float(reflectivity), power, bool(angle < critical), pixel)
        )
    return sorted(found, key=lambda streak: -streak.power)
