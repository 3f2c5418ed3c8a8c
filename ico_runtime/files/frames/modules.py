"""Pixels from the corners and steps of flat modules, and how they compare with a file's plain fields.

The *plain fields* are the distance, the pixel size and the beam's centre, which a file may state beside its modules.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core import geometry

_SAME_LENGTH = 2e-3  # relative; a distance or a pixel size that is off by less shifts no size noticeably
_SAME_CENTRE = 1.0  # pixels; programs differ by half of one in where they count from


class Placed(NamedTuple):
    """The positions and areas of a detector's pixels, in metres."""

    positions: np.ndarray  # of the pixels' centres, shape (..., 3)
    areas: np.ndarray | None = None  # each pixel's normal times its area; None if all face the beam


def centres(corner: np.ndarray, steps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the pixel centres of a grid with this outer corner, and these steps between rows and between columns."""
    indices = np.moveaxis(np.indices(shape), 0, -1) + 0.5
    return corner[..., None, None, :] + indices @ steps[..., None, :, :]


def area_of(steps: np.ndarray) -> np.ndarray:
    return np.cross(steps[..., 0, :], steps[..., 1, :])


def assembled(shape: tuple[int, ...], modules: Iterable[tuple[tuple[slice, ...], np.ndarray]]) -> Placed:
    """Assemble modules, each given by its region in a frame, its corner and two steps. Other pixels copy the first."""
    positions, areas = np.empty((2, *shape, 3))
    for number, (region, vectors) in enumerate(modules):
        first_centres = centres(vectors[0], vectors[1:], positions[region].shape[-3:-1])
        if number == 0:
            positions[:], areas[:] = first_centres[0, 0], area_of(vectors[1:])
        positions[region], areas[region] = first_centres, area_of(vectors[1:])
    return Placed(positions, areas)


def disagreements(
    placed: Placed, first: np.ndarray, distance: float | None, width: float | None, centre: np.ndarray | None
) -> Iterator[str]:
    """Describe each plain field that the modules contradict. `first` is the first module's corner and steps."""
    corner, steps = first[0], first[1:]
    normal, z = geometry.normalised(area_of(steps)), placed.positions[..., 2]
    acceptable = [z.min(), z.max(), abs(corner @ normal)]  # a distance may be along the beam, or along the normal
    if (
        distance
        and z.any()
        and not min(acceptable) * (1 - _SAME_LENGTH) < distance < max(acceptable) * (1 + _SAME_LENGTH)
    ):
        yield f"distance is {distance:g} m, but they give {np.median(z):g} m"
    if width and abs(np.linalg.norm(steps[1]) / width - 1) > _SAME_LENGTH:
        yield f"x_pixel_size is {width:g} m, but they give {np.linalg.norm(steps[1]):g} m"
    if centre is not None and abs(normal[2]) > 1e-6:
        row, column = np.linalg.solve(steps[:, :2].T, -corner[:2]) - 0.5
        if np.hypot(row - centre[0], column - centre[1]) > _SAME_CENTRE:
            yield f"beam_center is at row {centre[0]:g} and column {centre[1]:g}, but they give {row:g} and {column:g}"
