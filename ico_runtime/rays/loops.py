"""Closed ray paths inside the icosahedron, and their resonances (paper 5.1).

Mirroring the solid in each face in turn straightens a path. It closes if the mirrors together slide that
straight line along itself, so every sequence of faces can be tested without any search over rays.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import linprog

from ..core import checks, geometry
from . import interfaces

MAX_BOUNCES = 6
_MARGIN = 1e-7  # a path must clear every edge by this fraction of a face
_MAX_RESONANCES = 1_000_000

_MIRRORS = interfaces.reflected(np.eye(3), geometry.NORMALS[:, None])
_CORNER_WEIGHTS = np.linalg.inv(geometry.VERTICES[geometry.FACES])
# What each of the 120 symmetries does to the faces.
_PERMUTATIONS = (geometry.NORMALS @ geometry.FULL_GROUP @ geometry.NORMALS.T).argmax(axis=-1)


@dataclass(frozen=True, eq=False)
class Loop:
    """A path inside an icosahedron that closes on itself.

    Attributes:
        faces: The faces that it meets, in order.
        points: Where it meets them, of shape (bounces, 3). It may be one of a family of parallel paths.
        copies: The number of its images under the solid's symmetries.
        length: The length of one round trip.
        index: The body's refractive index, 1 - δ + iβ.
        outside: The refractive index of the medium outside.
    """

    faces: tuple[int, ...]
    points: np.ndarray
    copies: int
    length: float
    index: complex
    outside: complex

    @property
    def optical_length(self) -> float:
        """The length times the real part of the refractive index."""
        return self.index.real * self.length

    @property
    def _directions(self) -> np.ndarray:
        """The direction in which the path arrives at each point."""
        return geometry.normalised(self.points - np.roll(self.points, 1, axis=0))

    @property
    def grazing_angles(self) -> np.ndarray:
        """The angle between the path and each face that it meets, in radians."""
        return np.arcsin(np.minimum((self._directions * geometry.NORMALS[list(self.faces)]).sum(axis=1), 1))

    @property
    def round_trip_factors(self) -> np.ndarray:
        """The factor by which a round trip's reflections multiply the field, for each of the two eigenpolarisations."""
        start = np.array(geometry.perpendiculars(self._directions[0]))
        fields = start.astype(complex)
        for direction, normal in zip(self._directions, geometry.NORMALS[list(self.faces)]):
            rays = np.tile(direction, (2, 1)), np.tile(normal, (2, 1))
            fields = interfaces.divide_field(fields, *rays, self.index, self.outside)[0]
        factors = np.linalg.eigvals(fields @ start.T)
        return factors[np.argsort(-abs(factors))]

    def survival(self, wavelength: float) -> float:
        """Return the fraction of the power left after a round trip at this `wavelength`, in the better polarisation."""
        return float(
            abs(self.round_trip_factors[0]) ** 2 * interfaces.transmission(self.index, self.length, wavelength)
        )

    def loss(self, wavelength: float) -> float:
        """Return 1 less the `survival` at this `wavelength`. For X-rays it rounds to 1, so use the survival there."""
        return 1 - self.survival(wavelength)

    def resonances(self, shortest: float, longest: float, polarisation: int = 0) -> np.ndarray:
        """List the wavelengths that return in phase. The reflections' phases count, and the index is taken as constant.

        Args:
            shortest: The shortest wavelength to list.
            longest: The longest one.
            polarisation: Which of the two `round_trip_factors`, 0 or 1.
        """
        shortest = checks.positive("shortest", shortest)
        turns = np.angle(self.round_trip_factors[checks.whole("polarisation", polarisation, 0, 1)]) / (2 * np.pi)
        low, high = (self.optical_length / end + turns for end in (checks.real("longest", longest, shortest), shortest))
        if high - low > _MAX_RESONANCES:
            raise ValueError(f"that range holds more than {_MAX_RESONANCES:,} resonances; raise shortest")
        return self.optical_length / (np.arange(np.floor(high), np.ceil(low) - 1, -1) - turns)


def closed_loops(radius: float, index: complex, max_bounces: int = 4, *, outside: complex = 1) -> list[Loop]:
    """Find the paths inside an icosahedron that close on themselves.

    Args:
        radius: The distance from its centre to a vertex.
        index: The body's refractive index, 1 - δ + iβ.
        max_bounces: The most reflections in a loop, up to 6.
        outside: The refractive index of the medium outside.

    Returns:
        One `Loop` for each class under symmetry, in order of bounces and length. A loop that only repeats a shorter
        one is left out.
    """
    radius = checks.positive("radius", radius)
    media = complex(interfaces.checked_index("index", index)), complex(interfaces.checked_index("outside", outside))
    return [
        Loop(faces, radius * points, copies, radius * length, *media)
        for bounces in range(2, checks.whole("max_bounces", max_bounces, 2, MAX_BOUNCES) + 1)
        for length, faces, points, copies in _unit_loops(bounces)
    ]


def _sequences(bounces: int) -> Iterator[np.ndarray]:
    """Yield sequences of faces. By symmetry the first is face 0, and the second represents all equally far from it."""
    seconds = np.unique((geometry.NORMALS @ geometry.NORMALS[0]).round(9), return_index=True)[1][:-1]
    rest = np.indices((20,) * (bounces - 2)).reshape(bounces - 2, 20 ** (bounces - 2)).T
    for second in seconds:
        rows = np.column_stack([np.tile([0, second], (len(rest), 1)), rest])
        yield rows[(rows != np.roll(rows, 1, axis=1)).all(axis=1)]


@cache
def _unit_loops(bounces: int) -> list[tuple[float, tuple[int, ...], np.ndarray, int]]:
    found, seen = [], set()
    for sequences in _sequences(bounces):
        # The solid's image after j mirrors is matrices[j]·r + shifts[j].
        matrices, shifts = [np.tile(np.eye(3), (len(sequences), 1, 1))], [np.zeros((len(sequences), 3))]
        for faces in sequences.T:
            shifts.append(shifts[-1] + 2 * np.einsum("nab,nb->na", matrices[-1], geometry.FACE_CENTRES[faces]))
            matrices.append(matrices[-1] @ _MIRRORS[faces])
        values, axes = np.linalg.eigh(matrices[-1] + matrices[-1].swapaxes(1, 2))
        fixed = axes * (values > 2 - 1e-9)[:, None]
        translations = np.einsum("nab,ncb,nc->na", fixed, fixed, shifts[-1])
        crosses_outwards = (np.einsum("jna,na->jn", np.diff(shifts, axis=0), translations) > 1e-9).all(axis=0)
        for row in np.flatnonzero(crosses_outwards):
            faces = tuple(sequences[row].tolist())
            if faces in seen:
                continue
            images = _images(faces)
            seen |= {image for image in images if image[0] == 0}
            if any(faces == faces[step:] + faces[:step] for step in range(1, bounces)):
                continue  # a shorter loop, run several times
            points = _path(
                faces,
                np.array([t[row] for t in matrices]),
                np.array([s[row] for s in shifts]),
                translations[row],
                fixed[row],
            )
            if points is not None:
                found.append(
                    (
                        float(geometry.lengths(translations[row])),
                        faces,
                        points,
                        len(images) // len(_cyclic_orders(faces)),
                    )
                )
    return sorted(found, key=lambda loop: (round(loop[0], 9), loop[1]))


def _cyclic_orders(faces: tuple[int, ...]) -> set[tuple[int, ...]]:
    """Return the sequence of faces read from every starting point, in both directions."""
    return {order[step:] + order[:step] for order in (faces, faces[::-1]) for step in range(len(faces))}


def _images(faces: tuple[int, ...]) -> set[tuple[int, ...]]:
    return set(map(tuple, _PERMUTATIONS[:, list(_cyclic_orders(faces))].reshape(-1, len(faces)).tolist()))


def _path(
    faces: tuple[int, ...], matrices: np.ndarray, shifts: np.ndarray, translation: np.ndarray, fixed: np.ndarray
) -> np.ndarray | None:
    """Find the closed path through these faces that stays furthest from their edges, or return None."""
    start = np.linalg.lstsq(np.eye(3) - matrices[-1], shifts[-1] - translation, rcond=1e-9)[0]
    normals, headings = geometry.NORMALS[list(faces)], translation @ matrices[:-1]

    def points(offset: np.ndarray) -> np.ndarray:
        origins = np.einsum("ja,jab->jb", start + fixed @ offset - shifts[:-1], matrices[:-1])
        distances = (geometry.INRADIUS - (origins * normals).sum(axis=1)) / (headings * normals).sum(axis=1)
        return origins + distances[:, None] * headings

    def weights(offset: np.ndarray) -> np.ndarray:
        return np.einsum("ja,jac->jc", points(offset), _CORNER_WEIGHTS[list(faces)]).ravel()

    offset = np.zeros(3)
    if fixed.any(axis=0).sum() > 1:
        gradients = np.array([weights(step) - weights(offset) for step in np.eye(3)]).T
        limits = np.column_stack([-gradients, np.ones(len(gradients))])
        offset = linprog([0, 0, 0, -1], limits, weights(offset), bounds=[(-20, 20)] * 3 + [(None, None)]).x[:3]
    return points(offset) if weights(offset).min() > _MARGIN else None
