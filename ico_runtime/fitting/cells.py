"""Squares of pixels whose photons are counted together, and the points that average a model over each."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..numerics.quadrature import gauss
from .pixels import Frame

_BRIGHT = 300  # photons; a brighter cell is split in four, as a mask's edge in it would show
_WIDTH_RATIO = 2.0  # between the Gaussians of a smooth background; their sums then follow any power law to 1%
_MOST_GAUSSIANS = 7


@dataclass(frozen=True, eq=False)
class Cells:
    """Each array has the cells along its last axis."""

    counts: np.ndarray
    weights: np.ndarray  # the summed response
    pixels: np.ndarray  # how many
    centres: np.ndarray  # shape (3, cells)
    spreads: np.ndarray  # the variances xx and yy of the pixels' centres, and their covariance
    tilts: np.ndarray  # of the Ewald sphere
    backgrounds: np.ndarray  # shape (kinds, cells)
    noise: np.ndarray  # variance from reading

    def __len__(self) -> int:
        return len(self.counts)

    def only(self, kept: np.ndarray) -> "Cells":
        return replace(self, **{field.name: getattr(self, field.name)[..., kept] for field in fields(self)})

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.sqrt((self.centres**2).sum(axis=0))

    def nodes(self, order: int, pixel_variance: float) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss rule with each cell's own mean and covariance: points (nodes·cells, 3), and weights (nodes,)."""
        if order == 1:
            return np.ascontiguousarray(self.centres.T), np.ones(1)
        places, shares = gauss(order, -np.sqrt(3), np.sqrt(3))
        first, second = np.repeat(places, order)[:, None], np.tile(places, order)[:, None]
        xx, yy, xy = self.spreads
        sigma_x = np.sqrt(xx + pixel_variance)
        shear = xy / np.where(sigma_x > 0, sigma_x, 1)
        x = first * sigma_x
        y = first * shear + second * np.sqrt(np.maximum(yy + pixel_variance - shear**2, 0))
        points = np.empty((order**2, len(self), 3))
        for axis, offsets in enumerate([x, y, x * self.tilts[0] + y * self.tilts[1]]):
            np.add(self.centres[axis], offsets, out=points[..., axis])
        return points.reshape(-1, 3), np.outer(shares, shares).ravel() / shares.sum() ** 2


def background_shapes(kind: str, sizes: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """For one pixel at each |q|, by kind and pixel. A smooth background is any sum of these that falls with q."""
    flat = np.ones((1, len(sizes)))
    if kind == "none":
        return flat[:0]
    if kind != "smooth":
        return flat
    widths = span[1] / _WIDTH_RATIO ** np.arange(0.5, _MOST_GAUSSIANS)
    widths = widths[widths > span[0] / _WIDTH_RATIO]
    return np.vstack([flat, np.exp(-np.minimum((sizes / widths[:, None]) ** 2 / 2, 200))])


def _numbered(keys: np.ndarray) -> np.ndarray:
    """Whole numbers from 0, with none left out."""
    if keys.max() > 20 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def _squares(x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
    # The odd offset keeps the squares' edges off the pixels' centres.
    column, row = (((values - values.min()) * (1 / width) + 0.03).astype(np.intp) for values in (x, y))
    return row * (column.max() + 1) + column


def binned(frame: Frame, width: float, background: str, reach: float = np.inf, *, split: bool = False) -> Cells:
    """Cells at most this wide in q, out to |q| = reach. `split` halves the width of the bright ones."""
    layout = frame.layout
    chosen = np.flatnonzero(frame.lit & (layout.sizes <= reach))
    q, weights, counts = layout.q.take(chosen, axis=1), layout.weights[chosen], frame.counts[chosen]
    pixels_across = int(width / layout.pixel_width) if layout.pixel_width else 0
    if pixels_across:
        width = pixels_across * layout.pixel_width
    if width == 0 or (layout.pixel_width and pixels_across < 2):
        cell = np.arange(len(chosen))
    else:
        cell = _numbered(_squares(q[0], q[1], width) * 2 + (1 + 2 * layout.beam.sag * q[2] < 0))
        if split and (bright := np.flatnonzero((np.bincount(cell, counts) > _BRIGHT)[cell])).size:
            finer = pixels_across // 2 * layout.pixel_width
            cell[bright] = cell.max() + 1 + _squares(q[0, bright], q[1, bright], finer)
            cell = _numbered(cell)
    total, pixels = np.bincount(cell, weights), np.bincount(cell)
    weighted = q * weights
    centres = np.array([np.bincount(cell, row) for row in weighted]) / total
    pairs = ((0, 0), (1, 1), (0, 1))
    spreads = np.array([np.bincount(cell, weighted[a] * q[b]) / total - centres[a] * centres[b] for a, b in pairs])
    spreads *= pixels > 1
    spreads[:2] = np.maximum(spreads[:2], 0)
    shapes = pixels * background_shapes(background, np.sqrt((centres**2).sum(axis=0)), layout.span)
    if layout.image is not None and background == "image":
        shapes = np.vstack([shapes, np.bincount(cell, layout.image[chosen])])
    tilts = layout.beam.tilts(centres)
    return Cells(np.bincount(cell, counts), total, pixels, centres, spreads, tilts, shapes, frame.noise * pixels)
