"""The global search of a frame's orientation and size.

The frame is binned in log |q| and azimuth. A turn about the beam is then a shift in azimuth, and a change of
size a shift in log |q|. So one template for each beam direction in the irreducible zone gives, by FFT, the
Poisson likelihood of every turn and size.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from ico_generated import constants

from .. import geometry
from ..models.base import Model
from ..numerics.quadrature import Symmetry, on_sphere

_REACH = 4.0  # of q·extent; the fringes further out are left to the refinement
_SIZE_RANGE = 0.3  # in the logarithm
_MOST_DECADES = 1.3
_FLOOR = 0.05  # of a ring's mean, so that a slightly misplaced dark fringe is not fatal


class Beam(NamedTuple):
    frame: np.ndarray  # rows: two axes across the beam, then the beam
    sag: float  # q along the beam is -sag·|q|²

    @classmethod
    def of(cls, q: np.ndarray) -> "Beam":
        """The Ewald sphere, or the plane through 0, on which these points lie."""
        scale = geometry.lengths(q).max()
        terms = np.column_stack([q / scale, geometry.lengths(q / scale) ** 2])
        misfit, solutions = np.linalg.eigh(terms.T @ terms / len(terms))
        normal = np.linalg.norm(solutions[:3, 0])
        if misfit[0] > 1e-4 or normal < 0.1:
            raise ValueError("q must lie on one Ewald sphere, or in one plane through 0")
        axis = solutions[:3, 0] / normal
        return cls(np.array([*geometry.perpendiculars(axis), axis]), float(solutions[3, 0] / normal / scale))

    def points(self, size: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """In the beam's own frame."""
        return size[..., None] * on_sphere(np.clip(-self.sag * size, -1, 1), azimuth)


class Candidate(NamedTuple):
    score: float
    rotation: Rotation
    size: float


def beam_directions(spacing: float, symmetry: Symmetry) -> np.ndarray:
    """Even steps over the part of the sphere that the symmetry does not repeat."""
    if symmetry == Symmetry.SPHERICAL:
        return np.array([[0.0, 0.0, 1.0]])
    steps = np.arange(int(4 * np.pi / spacing**2) + 60) + 0.5
    directions = on_sphere(1 - 2 * steps / len(steps), np.pi * (3 - np.sqrt(5)) * steps)
    if symmetry == Symmetry.ICOSAHEDRAL:
        a, b, c = constants.zone_I
        walls = geometry.normalised(np.cross([a, b, c], [b, c, a]))
        return directions[(directions @ walls.T > -spacing / 3).all(axis=1)]
    return directions[np.arctan2(*directions.T[1::-1]) % (2 * np.pi) < 2 * np.pi / (5 if symmetry else 1) + spacing]


def candidates(
    model: Model, beam: Beam, q: np.ndarray, counts: np.ndarray, weights: np.ndarray, *, vary_size: bool
) -> list[Candidate]:
    """The best turn and size for each beam direction, best first. q has no zeros."""
    sizes, extent = geometry.lengths(q), model.extent or 1
    top = min(sizes.max(), max(_REACH / extent, 2 * sizes.min()))
    fringes = max(top * extent, 2)
    step, spokes = 0.07 / fringes, 2 * fft.next_fast_len(int(14 * fringes))
    rings = np.rint(np.log(top / sizes) / step).astype(int)
    used = (rings >= 0) & (rings < np.log(10) * _MOST_DECADES / step)
    across = q[used] @ beam.frame.T
    cells = (
        rings[used] * spokes
        + np.rint(np.arctan2(across[:, 1], across[:, 0]) / (2 * np.pi) * spokes).astype(int) % spokes
    )
    ring_count = rings[used].max() + 1
    photons, exposure = (
        np.bincount(cells, values[used], ring_count * spokes).reshape(ring_count, spokes)
        for values in (counts, weights)
    )
    margin = int(_SIZE_RANGE / step) * vary_size
    radii = top * np.exp(-step * np.arange(-margin, ring_count + margin))
    grid = beam.points(radii[:, None], 2 * np.pi * np.arange(spokes) / spokes)
    found = []
    for direction in beam_directions(0.22 / fringes, model.symmetry):
        body = np.array([*geometry.perpendiculars(direction), direction])
        template = model.intensity(grid @ body)
        template += _FLOOR * template.mean(axis=1, keepdims=True) + 1e-300
        likelihood = _correlate(photons, np.log(template)) - photons.sum() * np.log(
            np.maximum(_correlate(exposure, template), 1e-300)
        )
        shift, turn = np.unravel_index(likelihood.argmax(), likelihood.shape)
        about_beam = Rotation.from_rotvec([0, 0, 2 * np.pi * turn / spokes]).as_matrix()
        rotation = Rotation.from_matrix(beam.frame.T @ about_beam @ body)
        found.append(Candidate(likelihood[shift, turn], rotation, float(np.exp(step * (margin - shift)))))
    return sorted(found, key=lambda candidate: -candidate.score)


def _correlate(data: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Σ data[ring, spoke]·template[ring + shift, spoke - turn], by [shift, turn]."""
    windows = np.lib.stride_tricks.sliding_window_view(fft.rfft(template).conj(), len(data), axis=0)
    return fft.irfft(np.einsum("smr,rm->sm", windows, fft.rfft(data)), data.shape[1])


def misorientation(one: Rotation, other: Rotation, symmetry: Symmetry = Symmetry.ICOSAHEDRAL) -> float:
    """The smallest angle, in radians, between two orientations of a particle with this symmetry."""
    group = constants.R60[constants.R60[:, 2, 2] > 0.9] if symmetry == Symmetry.FIVE_FOLD else constants.R60
    equivalents = Rotation.from_matrix(group) if symmetry else Rotation.identity()
    return float(np.min((one.inv() * other * equivalents).magnitude()))
