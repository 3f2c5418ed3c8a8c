"""A beam as a bundle of rays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ..core import checks, geometry
from .hits import Surface, first_hit

MAX_RAYS = 20_000_000
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


@dataclass(frozen=True, eq=False)
class Bundle:
    """A set of n rays.

    Attributes:
        origins: Their starting points, of shape (n, 3).
        directions: Unit vectors, of shape (n, 3).
        fields: Complex electric vectors, of shape (n, 3), whose squares are the rays' powers.
        paths: The optical path from the incident wavefront, of shape (n,). Its phase is not in the fields.
    """

    origins: np.ndarray
    directions: np.ndarray
    fields: np.ndarray
    paths: np.ndarray

    @property
    def power(self) -> np.ndarray:
        """The power of each ray. For an incident intensity of 1 it is an area."""
        return (abs(self.fields) ** 2).sum(axis=1)

    def __len__(self) -> int:
        return len(self.origins)


def polarised(directions: np.ndarray, polarisation: ArrayLike | None, axis: np.ndarray) -> list[np.ndarray]:
    """Return fields of total power 1: one for a polarisation vector, which may be complex, or two for None."""
    if polarisation is None:
        vectors = np.array(geometry.perpendiculars(axis))
    else:
        vectors = np.array([checks.sequence("polarisation", polarisation, allow_complex=True, size=3)])
    if np.linalg.norm(np.cross(vectors[0], axis)) <= 1e-9 * np.linalg.norm(vectors[0]):
        raise ValueError("polarisation must have a part across the beam")
    fields = [vector - (directions @ vector)[:, None] * directions for vector in vectors.astype(complex)]
    return [field / np.linalg.norm(field, axis=1, keepdims=True) / np.sqrt(len(fields)) for field in fields]


def beam(
    width: float,
    count: int = 100,
    *,
    distance: float,
    direction: ArrayLike = (0, 0, 1),
    centre: ArrayLike = (0, 0, 0),
    waist: float | None = None,
    curvature: float = 0,
    polarisation: ArrayLike | None = None,
    refine: Surface | None = None,
    levels: int = 4,
) -> Bundle:
    """Make a square bundle of rays, with an intensity of 1 on its axis.

    Args:
        width: The side of the square.
        count: The number of rays along each side.
        distance: How far upstream of the centre the rays start. To come from outside, it must clear every surface.
        direction: The direction of the axis.
        centre: The middle of the square.
        waist: The intensity falls as exp(-2ρ²/waist²). By default it is flat.
        curvature: One over the radius of the wavefront at the centre. It is positive for a diverging beam.
        polarisation: The electric vector. By default the beam is unpolarised, which doubles the rays.
        refine: A surface. Cells that straddle one of its edges or its outline are quartered. Any bending on the way to
            it is ignored.
        levels: How many times over they are quartered.

    Returns:
        A `Bundle`.
    """
    width, count = checks.positive("width", width), checks.whole("count", count, 1, MAX_RAYS**0.5 / 2)
    axis, middle = np.array(checks.direction("direction", direction)), checks.vector("centre", centre)
    bend, back = checks.real("curvature", curvature), checks.real("distance", distance)

    def launch(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets = positions @ geometry.perpendiculars(axis)
        stretch = geometry.lengths(axis + bend * offsets)
        directions = (axis + bend * offsets) / stretch[..., None]
        return (
            middle + offsets - back * directions,
            directions,
            bend * (positions**2).sum(axis=-1) / (1 + stretch) - back,
        )

    ticks = width * ((np.arange(count) + 0.5) / count - 0.5)
    cells, side = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), width / count
    finished = []
    for _ in range(checks.whole("levels", levels, 0, 20) if refine else 0):
        faces = first_hit(refine, *launch(cells[:, None] + side / 2 * np.vstack([_QUARTERS, [0, 0]]))[:2]).face  # type: ignore[arg-type]
        straddles = np.ptp(faces, axis=1) > 0
        if 20 * straddles.sum() > MAX_RAYS:
            raise ValueError(f"levels: the bundle would pass the limit of {MAX_RAYS:,} rays")
        finished.append((cells[~straddles], side))
        cells, side = (cells[straddles, None] + side / 4 * _QUARTERS).reshape(-1, 2), side / 2
    finished.append((cells, side))
    positions = np.concatenate([group for group, _ in finished])
    sides = np.concatenate([np.full((len(group), 2), size) for group, size in finished])
    if waist is not None:
        scale = checks.positive("waist", waist) / np.sqrt(2)
        sides = (
            scale * np.sqrt(np.pi) / 2 * (erf((positions + sides / 2) / scale) - erf((positions - sides / 2) / scale))
        )
    origins, directions, paths = launch(positions)
    fields = [np.sqrt(sides.prod(axis=1))[:, None] * field for field in polarised(directions, polarisation, axis)]
    return Bundle(*(np.concatenate(parts) for parts in zip(*((origins, directions, field, paths) for field in fields))))
