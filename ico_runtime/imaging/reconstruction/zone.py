"""The directions at which an icosahedral intensity is known, and those that each orientation of a frame sees.

By Friedel's law the intensity also has mirrors, so 1/120 of the sphere holds all of it. That zone is cut into bins.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from ico_generated import constants

from ...core import geometry
from ...numerics.quadrature import Symmetry, on_sphere
from ..frame.search import beam_directions
from .rings import ring_radii, rings_within

_BIN_WIDTH = 0.022  # radians; a tenth of a period of the highest order
_TABLE_STEP = _BIN_WIDTH / 4
_ORIENTATION_STEP = 0.17  # in qR, on the outermost ring
SECTORS = 24  # the number of spokes is a multiple of it
_WEDGE = 2 * np.pi / 5


@cache
def bin_directions() -> np.ndarray:
    """Evenly spread; shape (bins, 3)."""
    directions = beam_directions(_BIN_WIDTH, Symmetry.ICOSAHEDRAL)
    a, b, c = constants.zone_Ih
    return directions[(directions @ np.cross([a, b, c], [b, c, a]).T > 0).all(axis=1)]


@cache
def _table() -> np.ndarray:
    """The bin by polar angle and azimuth, over the upper half of a tenth of the sphere."""
    polar, azimuth = (_TABLE_STEP * np.arange(end / _TABLE_STEP + 1) for end in (np.pi / 2, _WEDGE / 2))
    images = bin_directions() @ np.concatenate([constants.R60, -constants.R60])
    nearest = KDTree(images.reshape(-1, 3)).query(on_sphere(np.cos(polar)[:, None], azimuth))[1]
    return (nearest % images.shape[1]).astype(np.int32)


def bins_of(directions: np.ndarray) -> np.ndarray:
    """For unit vectors of shape (..., 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth = np.arctan2(y, np.where(z < 0, -x, x))
    folded = abs(azimuth - _WEDGE * np.rint(azimuth / _WEDGE))
    row, column = (np.rint(angle / _TABLE_STEP).astype(np.intp) for angle in (np.arccos(np.minimum(abs(z), 1)), folded))
    return _table()[row, column]


class Orientations(NamedTuple):
    """Each beam direction stands for as many orientations as there are spokes."""

    bodies: np.ndarray  # by direction: the matrix that takes q from the beam's axes to the model's
    places: np.ndarray  # by direction, ring and spoke: where that lies in a flattened array of rings and bins

    @property
    def spokes(self) -> int:
        return self.places.shape[-1]

    def matrices(self, directions: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """For patterns that are turned by these numbers of spokes."""
        cosine, sine = np.cos(2 * np.pi * turns / self.spokes), np.sin(2 * np.pi * turns / self.spokes)
        about_beam = np.tile(np.eye(3), (len(turns), 1, 1))
        about_beam[:, :2, :2] = np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), -1, 0)
        return about_beam @ self.bodies[directions]


@lru_cache(maxsize=2)
def orientations(reach: float, rings: int, curvature: float) -> Orientations:
    """Fine enough for the rings within `reach`. The curvature is the Ewald sphere's sag over R."""
    step = _ORIENTATION_STEP / ring_radii(rings_within(reach))[-1]
    spokes = SECTORS * fft.next_fast_len(int(np.ceil(2 * np.pi / step / SECTORS)), real=True)
    directions = beam_directions(step, Symmetry.ICOSAHEDRAL)
    bodies = np.array([[*geometry.perpendiculars(direction), direction] for direction in directions])
    along = np.clip(-curvature * ring_radii(rings), -1, 1)
    seen = on_sphere(along[:, None], 2 * np.pi * np.arange(spokes) / spokes).astype(np.float32)
    bins = bins_of(seen.reshape(-1, 3) @ bodies.astype(np.float32)).reshape(len(bodies), rings, spokes)
    return Orientations(bodies, bins + len(bin_directions()) * np.arange(rings, dtype=np.int32)[:, None])
