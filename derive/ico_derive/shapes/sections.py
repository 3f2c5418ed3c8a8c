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
from .parts import GAUSSIAN, GAUSSIAN_REACH, Part, Round
from .polyhedron import fan

_VISIBLE_WIDTHS = 3  # standard deviations of a Gaussian or a roughness; about 1% is left there
_BLUR_PLANES = 50  # of equal weight, so the blur normal to a section is right to 1% of a step in density


@dataclass(frozen=True)
class Body:
    """One image of a part. The point w of its primitive lies at matrix·w + centre."""

    part: Part
    matrix: np.ndarray
    centre: np.ndarray
    own_vertices: np.ndarray  # of the primitive; a round one has none
    waves: Sequence[RoundedWave]  # the density, in w
    roughness: float

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.part.primitive, Round) and self.part.primitive.name == GAUSSIAN

    def placed(self, own_points: np.ndarray) -> np.ndarray:
        return own_points @ self.matrix.T + self.centre

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest corner of the box that holds the body, without its roughness."""
        if not self.part.is_round:
            vertices = self.placed(self.own_vertices)
            return np.array([vertices.min(axis=0), vertices.max(axis=0)])
        reach = np.linalg.norm(self.matrix, axis=1) * (_VISIBLE_WIDTHS if self.is_gaussian else 1)
        return np.array([self.centre - reach, self.centre + reach])


def bodies_of(part: Part, known: Mapping[sp.Symbol, sp.Expr]) -> list[Body]:
    """List a part's images at these values of the parameters. A part that is scaled to nothing has none."""
    if part.placement.determinant.xreplace(known) == 0:
        return []
    rows = np.array(all_to_mp(substituted([*part.placement.matrix, part.placement.shift], known)), float)
    vertices = np.array(all_to_mp(substituted([] if part.is_round else part.family.vertices, known)), float)
    waves = [wave.substituted(known).rounded() for wave in part.own_waves]
    roughness = abs(float(part.roughness.xreplace(known)))
    return [
        Body(part, operation @ rows[:3], operation @ rows[3], vertices, waves, roughness)
        for operation in in_floats(part.images)
    ]


def bounding_box(bodies: Sequence[Body]) -> np.ndarray:
    """Give the lowest and the highest corner of the box that holds all that can be seen of these bodies."""
    corners = np.vstack([body.box + np.array([[-1], [1]]) * _VISIBLE_WIDTHS * body.roughness for body in bodies])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _windings(triangles: np.ndarray, columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Count how often a surface winds about each pixel of a plane, by the crossings along each row of pixels.

    The triangles' coordinates are those of the columns, of the rows, and of the plane's normal.
    """
    steps = np.zeros((len(rows), len(columns) + 1), int)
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
        steps[crossed, np.searchsorted(columns, crossings)] += 1 if end[1] > start[1] else -1
    return abs(steps.cumsum(axis=1)[:, :-1])


def _density_at(waves: Sequence[RoundedWave], own_points: np.ndarray) -> np.ndarray:
    total = np.zeros(len(own_points), complex)
    for wave in waves:
        rates = np.array(wave.growth, float) + 2j * np.pi * np.array(wave.wavevector, float)
        polynomial = sum(complex(a) * np.prod(own_points**powers, axis=1) for powers, a in wave.terms.items())
        total += polynomial * np.exp(own_points @ rates)
    return total


def _sharp_density(body: Body, axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    points = np.empty((len(rows), len(columns), 3))
    points[..., axes] = np.stack(np.broadcast_arrays(columns, rows[:, None], level), axis=-1)
    own_points = (points - body.centre) @ np.linalg.inv(body.matrix).T
    if body.part.is_round:
        squares = (own_points**2).sum(axis=-1)
        weights = np.exp(-squares / 2) if body.is_gaussian else (squares <= 1) * 1.0
    else:
        triangles = body.placed(body.own_vertices)[np.array(fan(body.part.family.faces))]
        weights = _windings(triangles[..., axes], columns, rows, level)
    found, within = np.zeros(weights.shape, complex), weights > 0
    found[within] = weights[within] * _density_at(body.waves, own_points[within])
    return found


def _add_sharp_body(
    total: np.ndarray, body: Body, axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float
) -> None:
    """Add a body's density, before its roughness, to the pixels that it can reach."""
    box = body.box
    if body.is_gaussian:
        box = body.centre + (box - body.centre) * float(GAUSSIAN_REACH) / _VISIBLE_WIDTHS
    across, upwards, (low, high) = box.T[axes]
    if low <= level <= high:
        bottom, top = np.searchsorted(rows, upwards[0]), np.searchsorted(rows, upwards[1])
        left, right = np.searchsorted(columns, across[0]), np.searchsorted(columns, across[1])
        total[bottom:top, left:right] += _sharp_density(body, axes, columns[left:right], rows[bottom:top], level)


def section(bodies: Sequence[Body], axes: list[int], columns: np.ndarray, rows: np.ndarray, level: float) -> np.ndarray:
    """Sample the density on a plane.

    Args:
        bodies: Those whose densities add.
        axes: Which of x, y and z run along a row, along a column, and normal to the plane.
        columns: The evenly spaced coordinate of each column. They must span the bodies.
        rows: That of each row, likewise.
        level: The plane's coordinate.

    Returns:
        The complex density, of shape (rows, columns).
    """
    from scipy.ndimage import gaussian_filter  # here, since the imports would slow every other command
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(_BLUR_PLANES) + 0.5) / _BLUR_PLANES)
    pixel = np.array([rows[1] - rows[0], columns[1] - columns[0]])
    total = np.zeros((len(rows), len(columns)), complex)
    for roughness in {body.roughness for body in bodies}:
        levels = level + roughness * quantiles if roughness else [level]
        sharp = np.zeros_like(total)
        for body in (body for body in bodies if body.roughness == roughness):
            for height in levels:
                _add_sharp_body(sharp, body, axes, columns, rows, height)
        total += gaussian_filter(sharp, roughness / pixel, mode="constant") / len(levels)
    return total
