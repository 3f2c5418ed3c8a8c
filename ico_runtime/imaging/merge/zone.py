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
from ..classify.sectors import SECTORS
from ..orient.directions import Orientations, beam_directions
from .rings import ring_radii, rings_within

_BIN_WIDTH = 0.022  # radians; a tenth of a period of the highest order
_LOOKUP_STEP = _BIN_WIDTH / 4  # of the table that finds a direction's bin; so fine that few land in a neighbour
_ORIENTATION_STEP = 0.17  # in qR, on the outermost ring
WEDGE = 2 * np.pi / 5  # the azimuth after which the five-fold axis repeats everything


@cache
def bin_directions() -> np.ndarray:
    """Return the bins' directions, evenly spread over the zone, of shape (bins, 3)."""
    directions = beam_directions(_BIN_WIDTH, Symmetry.ICOSAHEDRAL)
    return directions[geometry.depths_in_zone(directions, constants.zone_Ih) > 0]


@cache
def _table() -> np.ndarray:
    """Tabulate the bin by polar angle and azimuth, over the upper half of a tenth of the sphere."""
    polar, azimuth = (_LOOKUP_STEP * np.arange(end / _LOOKUP_STEP + 1) for end in (np.pi / 2, WEDGE / 2))
    images = bin_directions() @ geometry.FULL_GROUP
    nearest = KDTree(images.reshape(-1, 3)).query(on_sphere(np.cos(polar)[:, None], azimuth))[1]
    return (nearest % images.shape[1]).astype(np.int32)


def bins_of(directions: np.ndarray) -> np.ndarray:
    """Return the bin of each unit vector, for an array of shape (..., 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth = np.arctan2(y, np.where(z < 0, -x, x))
    folded = abs(azimuth - WEDGE * np.rint(azimuth / WEDGE))
    polar = np.arccos(np.minimum(abs(z), 1))
    row, column = (np.rint(angle / _LOOKUP_STEP).astype(np.intp) for angle in (polar, folded))
    return _table()[row, column]


class Views(NamedTuple):
    orientations: Orientations
    bin_indices: np.ndarray  # by direction, ring and spoke: where that lies in a flattened array of rings and bins


@lru_cache(maxsize=2)
def views(max_qr: float, curvature: float) -> Views:
    """Sample orientations finely enough for the rings up to this qR. The curvature is the Ewald sphere's, over R."""
    radii = ring_radii(rings_within(max_qr))
    step = _ORIENTATION_STEP / radii[-1]
    spokes = SECTORS * fft.next_fast_len(int(np.ceil(2 * np.pi / step / SECTORS)), real=True)
    orientations = Orientations.of(step, Symmetry.ICOSAHEDRAL, spokes, 2 * np.pi)
    along_beam = np.clip(-curvature * radii, -1, 1)
    seen = on_sphere(along_beam[:, None], 2 * np.pi * np.arange(spokes) / spokes).astype(np.float32)
    bins = bins_of(seen.reshape(-1, 3) @ orientations.beam_matrices.astype(np.float32)).reshape(-1, len(radii), spokes)
    return Views(orientations, bins + len(bin_directions()) * np.arange(len(radii), dtype=np.int32)[:, None])
