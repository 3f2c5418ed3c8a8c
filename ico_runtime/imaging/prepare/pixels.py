"""A frame's pixels, in the axes of the beam.

A pixel's *response* is the factor from intensity to its photons, such as its solid angle times its polarisation factor.
A pixel is *lit* if a frame uses it, even if it got no photon.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...core import checks, geometry
from ...numerics.quadrature import on_sphere

_PIXELS_FOR_THE_BEAM = 20_000  # pixels
_FURTHEST_NEIGHBOUR = 3.5  # pixel widths; it allows for oblong pixels, and for the double ones at a chip's edge


class Beam(NamedTuple):
    axes: np.ndarray  # rows: two axes across the beam, then the beam
    curvature: float  # q along the beam is -curvature·|q|²

    @classmethod
    def of(cls, q: np.ndarray) -> "Beam":
        """Fit the Ewald sphere, or the plane through 0, on which these points lie."""
        q = q[:: len(q) // _PIXELS_FOR_THE_BEAM + 1]
        scale = geometry.lengths(q).max()
        terms = np.column_stack([q / scale, geometry.lengths(q / scale) ** 2])
        misfit, solutions = np.linalg.eigh(terms.T @ terms / len(terms))
        normal = np.linalg.norm(solutions[:3, 0])
        if misfit[0] > 1e-4 or normal < 0.1:
            raise ValueError("q must lie on one Ewald sphere, or in one plane through 0")
        axis = solutions[:3, 0] / normal
        return cls(np.array([*geometry.perpendiculars(axis), axis]), float(solutions[3, 0] / normal / scale))

    def points(self, size: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """Return the points of the Ewald sphere with these magnitudes and azimuths, in the beam's axes."""
        return size[..., None] * on_sphere(np.clip(-self.curvature * size, -1, 1), azimuth)

    def tilts(self, q: np.ndarray) -> np.ndarray:
        """Return the derivative of q along the beam by q across it, at points (3, n).

        It is 0 where that is too steep.
        """
        cosine = 1 + 2 * self.curvature * q[2]
        return -2 * self.curvature * q[:2] / np.where(abs(cosine) > 0.1, cosine, np.inf)


@dataclass(frozen=True, eq=False)
class Layout:
    """The pixels' q and responses, which do not change from frame to frame."""

    q: np.ndarray  # shape (3, pixels), in the beam's axes
    weights: np.ndarray  # each pixel's response; 0 if it is never used
    beam: Beam
    shape: tuple[int, ...]
    pixel_width: float = 0.0  # in q; 0 for points
    images: np.ndarray | None = None  # of the backgrounds, shape (kinds, pixels)

    def shifted(self, shift: np.ndarray) -> "Layout":
        """Return the layout for a beam that is displaced by this q from the stated one."""
        along = (self.beam.tilts(self.q) * shift[:, None]).sum(axis=0)
        return replace(self, q=self.q - np.vstack([np.broadcast_to(shift[:, None], self.q[:2].shape), along]))

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.sqrt((self.q**2).sum(axis=0))

    @cached_property
    def azimuths(self) -> np.ndarray:
        return np.arctan2(self.q[1], self.q[0])

    @cached_property
    def usual_weight(self) -> float:
        """The response of the median pixel."""
        return float(np.median(self.weights[self.weights > 0]))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the largest |q| in use."""
        used = self.magnitudes[self.weights > 0]
        return float(used.min()), float(used.max())

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.q.T)

    @cached_property
    def _has_seams(self) -> bool:
        """Whether modules that lie apart are stored side by side."""
        across = self.q[:2].reshape(2, *self.shape)
        longest_step = max(abs(np.diff(across, axis=axis)).max() for axis in (-2, -1))
        return bool(longest_step > _FURTHEST_NEIGHBOUR * self.pixel_width > 0)

    def neighbours(self, pixels: np.ndarray) -> np.ndarray:
        """Return the numbers of the eight neighbours of each of these pixels, with -1 where there is none."""
        if len(self.shape) < 2 or min(self.shape[-2:]) < 3:
            found = self._tree.query(self.q[:, pixels].T, 9)[1][:, 1:]
            return np.where(found < len(self.weights), found, -1)
        rows, columns = self.shape[-2:]
        down, across = np.delete(np.mgrid[-1:2, -1:2].reshape(2, 9), 4, axis=1)
        row, column = pixels[:, None] // columns % rows + down, pixels[:, None] % columns + across
        is_inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        around = np.where(is_inside, pixels[:, None] + down * columns + across, -1)
        if self._has_seams:
            gaps = abs(self.q[:2, around] - self.q[:2, pixels, None]).max(axis=0)
            around[gaps > _FURTHEST_NEIGHBOUR * self.pixel_width] = -1
        return around


@dataclass(frozen=True, eq=False)
class Frame:
    layout: Layout
    counts: np.ndarray  # photons, and 0 where not lit
    lit: np.ndarray  # True at the pixels in use
    noise: float = 0.0  # the variance that reading adds to each pixel

    @cached_property
    def photons(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def innermost(self) -> float:
        """The least |q| that is lit."""
        return float(self.layout.magnitudes.min(where=self.lit, initial=np.inf))

    def without(self, pixels: np.ndarray) -> "Frame":
        if not len(pixels):
            return self
        counts, lit = self.counts.copy(), self.lit.copy()
        counts[pixels], lit[pixels] = 0, False
        return replace(self, counts=counts, lit=lit)

    def strays(self) -> np.ndarray:
        """Find the pixels that stand further above their neighbours than a speckle of a few pixels can.

        The second brightest neighbour is the measure, so that two strays side by side are found too.
        """
        sigmas, steepest = 5, 3
        suspects = np.flatnonzero(self.counts > sigmas * np.sqrt(1 + self.noise))
        around = self.layout.neighbours(suspects)
        is_known = (around >= 0) & self.lit[around]
        level = np.maximum(np.sort(np.where(is_known, self.counts[around], 0), axis=1)[:, -2], 0)
        is_stray = self.counts[suspects] > steepest * level + sigmas * np.sqrt(level + 1 + self.noise)
        # Beside a beamstop the pattern itself is that steep.
        has_sides = is_known.sum(axis=1) >= np.where(level > sigmas, 7, 3)
        return suspects[is_stray & has_sides]


def layout_of(
    q: np.ndarray, weights: np.ndarray, pixel_width: float, image: np.ndarray | None, beam: Beam | None = None
) -> Layout:
    """Build a layout from q of shape (..., 3). Pixels without a finite q, response or background are not used."""
    rows, response = q.reshape(-1, 3), weights.ravel().astype(float)
    magnitudes = geometry.lengths(rows)
    is_usable = (response > 0) & (magnitudes > 0) & np.isfinite(response + magnitudes)
    if image is not None:
        image = image.reshape(-1, len(rows))
        is_usable &= np.isfinite(image).all(axis=0)
        image = np.where(is_usable, np.maximum(image, 0), 0.0)
    if beam is None:
        beam = Beam.of(rows[is_usable]) if is_usable.sum() > 3 else Beam(np.eye(3), 0.0)
    in_beam_axes = beam.axes @ np.where(np.isfinite(magnitudes)[:, None], rows, 0).T
    return Layout(in_beam_axes, np.where(is_usable, response, 0), beam, q.shape[:-1], pixel_width, image)


def frame_of(layout: Layout, counts: np.ndarray, ignored: np.ndarray, read_noise: float) -> Frame:
    values = counts.ravel().astype(float)
    lit = ~ignored.ravel() & (layout.weights > 0) & np.isfinite(values)
    return Frame(layout, np.where(lit, values if read_noise else np.maximum(values, 0), 0), lit, read_noise**2)


def background_kind(background: bool | str | ArrayLike) -> tuple[str, np.ndarray | None]:
    if isinstance(background, str):
        if background != "smooth":
            raise ValueError(f'background must be True, False, "smooth" or an image, not {background!r}')
        return background, None
    if np.ndim(background) == 0:
        return "flat" if checks.flag("background", background) else "none", None
    return "image", checks.array("background", background)
