"""A particle in floats, at one setting of its parameters: where its parts lie, and its density on a plane."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ..vectors import all_to_mp
from .images import in_floats
from .modulations import RoundedWave
from .parameters import substituted
from .parts import GAUSSIAN_REACH, Part
from .polyhedron import fan

_VISIBLE_WIDTHS = 3  # standard deviations of a Gaussian or a roughness; about 1% is left there
_BLUR_PLANES = 50  # of equal weight, so the blur normal to a section is right to 1% of a step in density
_LEAST_CELLS = 60  # across a rough body, which gives the area of its section to about 1%
_LEAST_WEIGHT = 1e-12  # of a body in that blur; less adds nothing that shows


@dataclass(frozen=True)
class Body:
    """One image of a part. The point w of its primitive lies at matrix·w + centre."""

    part: Part
    matrix: np.ndarray
    centre: np.ndarray
    own_vertices: np.ndarray  # of the primitive; a round one has none
    waves: Sequence[RoundedWave]  # the density, in w
    roughness: float

    def placed(self, own_points: np.ndarray) -> np.ndarray:
        return own_points @ self.matrix.T + self.centre

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest corner of the box that holds the body, without its roughness."""
        if not self.part.is_round:
            vertices = self.placed(self.own_vertices)
            return np.array([vertices.min(axis=0), vertices.max(axis=0)])
        reach = np.linalg.norm(self.matrix, axis=1) * (_VISIBLE_WIDTHS if self.part.is_gaussian else 1)
        return np.array([self.centre - reach, self.centre + reach])


def bodies_of(part: Part, known: Mapping[sp.Symbol, sp.Expr]) -> list[Body]:
    """List a part's images at these values of the parameters. A part that is scaled to nothing has none."""
    if part.placement.determinant.xreplace(known) == 0:
        return []
    matrix, shift = (np.array(numbers, float) for numbers in part.rounded_placement(known))
    vertices = np.array(all_to_mp(substituted([] if part.is_round else part.family.vertices, known)), float)
    waves = [wave.substituted(known).rounded() for wave in part.own_waves]
    roughness = abs(float(part.roughness.xreplace(known)))
    return [
        Body(part, operation @ matrix, operation @ shift, vertices, waves, roughness)
        for operation in in_floats(part.images)
    ]


def bounding_box(bodies: Sequence[Body]) -> np.ndarray:
    """Return the lowest and the highest corner of the box that holds all that can be seen of these bodies."""
    corners = np.vstack([body.box + np.array([[-1], [1]]) * _VISIBLE_WIDTHS * body.roughness for body in bodies])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _windings(triangles: np.ndarray, columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Count how often a surface winds about each pixel of a plane, by the crossings along each row of pixels.

    The triangles' coordinates are those of the columns, of the rows, and of the plane's normal.
    """
    jumps = np.zeros((len(rows), len(columns) + 1), int)
    is_above = triangles[..., 2] > level
    is_cut = is_above.any(axis=1) & ~is_above.all(axis=1)
    for corners, above in zip(triangles[is_cut], is_above[is_cut]):
        ends = {}  # of the cut, by whether that side of the triangle runs down through the plane
        for first, second in (0, 1), (1, 2), (2, 0):
            if above[first] != above[second]:
                low, high = corners[[second, first] if above[first] else [first, second]]
                ends[bool(above[first])] = low + (high - low) * (level - low[2]) / (high[2] - low[2])
        start, end = ends[True], ends[False]
        crossed = np.flatnonzero((start[1] > rows) != (end[1] > rows))
        crossings = start[0] + (end[0] - start[0]) * (rows[crossed] - start[1]) / (end[1] - start[1])
        jumps[crossed, np.searchsorted(columns, crossings)] += 1 if end[1] > start[1] else -1
    return abs(jumps.cumsum(axis=1)[:, :-1])


def _density_at(waves: Sequence[RoundedWave], own_points: np.ndarray) -> np.ndarray:
    highest_power = max((max(powers) for wave in waves for powers in wave.terms), default=0)
    x_powers, y_powers, z_powers = (np.vander(axis, highest_power + 1, increasing=True).T for axis in own_points.T)
    total = np.zeros(len(own_points), complex)
    for wave in waves:
        rates = np.array(wave.growth, float) + 2j * np.pi * np.array(wave.wavevector, float)
        polynomial = sum(complex(a) * x_powers[i] * y_powers[j] * z_powers[k] for (i, j, k), a in wave.terms.items())
        total += polynomial * np.exp(own_points @ rates)
    return total


def _sharp_density(body: Body, axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    points = np.empty((len(rows), len(columns), 3))
    points[..., axes] = np.stack(np.broadcast_arrays(columns, rows[:, None], level), axis=-1)
    own_points = (points - body.centre) @ np.linalg.inv(body.matrix).T
    if body.part.is_round:
        squares = (own_points**2).sum(axis=-1)
        weights = np.exp(-squares / 2) if body.part.is_gaussian else (squares <= 1) * 1.0
    else:
        triangles = body.placed(body.own_vertices)[np.array(fan(body.part.family.faces))]
        weights = _windings(triangles[..., axes], columns, rows, level)
    found, within = np.zeros(weights.shape, complex), weights > 0
    found[within] = weights[within] * _density_at(body.waves, own_points[within])
    return found


def _reach(body: Body) -> np.ndarray:
    """Return the box beyond which nothing is left of the body, before its roughness."""
    if not body.part.is_gaussian:
        return body.box
    return body.centre + (body.box - body.centre) * float(GAUSSIAN_REACH) / _VISIBLE_WIDTHS


def _sharp_section(body: Body, axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Sample a sharp body on a plane. Only the pixels that it reaches are evaluated."""
    found = np.zeros((len(rows), len(columns)), complex)
    across, upwards, (low, high) = _reach(body).T[axes]
    if low <= level <= high:
        bottom, top = np.searchsorted(rows, upwards[0]), np.searchsorted(rows, upwards[1])
        left, right = np.searchsorted(columns, across[0]), np.searchsorted(columns, across[1])
        found[bottom:top, left:right] = _sharp_density(body, axes, columns[left:right], rows[bottom:top], level)
    return found


def _rough_section(body: Body, axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Sample the body on its own grid, since it may be thinner than a pixel, and blur each cell into the pixels."""
    from scipy.special import ndtr, ndtri  # here, since the import would slow every other command

    def cells(pixels: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Return their middles, and the weight of each at each pixel."""
        count = max(round((high - low) / (pixels[1] - pixels[0])), _LEAST_CELLS)
        edges = np.linspace(low, high, count + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(ndtr((edges - pixels[:, None]) / body.roughness))

    across, upwards, heights = _reach(body).T[axes]
    below, above = ndtr((heights - level) / body.roughness)
    if above - below < _LEAST_WEIGHT:
        return np.zeros((len(rows), len(columns)), complex)
    (own_columns, to_columns), (own_rows, to_rows) = cells(columns, *across), cells(rows, *upwards)
    weight = (above - below) / _BLUR_PLANES
    planes = level + body.roughness * ndtri(below + weight * (np.arange(_BLUR_PLANES) + 0.5))
    sharp = sum(_sharp_density(body, axes, own_columns, own_rows, height) for height in planes)
    return weight * to_rows @ sharp @ to_columns.T


def section(bodies: Sequence[Body], axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Sample the density on a plane.

    Args:
        bodies: The bodies whose densities add.
        axes: Which of x, y and z run along a row, along a column, and normal to the plane.
        columns: The evenly spaced coordinate of each column.
        rows: The evenly spaced coordinate of each row.
        level: The plane's coordinate.

    Returns:
        The complex density, of shape (rows, columns).
    """
    total = np.zeros((len(rows), len(columns)), complex)
    for body in bodies:
        total += (_rough_section if body.roughness else _sharp_section)(body, axes, columns, rows, level)
    return total
