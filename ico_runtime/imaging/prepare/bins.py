"""Squares of pixels whose photons are counted together, and the points that average a model over each."""

from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np

from ...numerics.quadrature import gauss
from .pixels import Frame, Layout

WHOLE_PIXELS = 1.001  # a factor on a width, so that rounding never splits a bin of whole pixels
_BRIGHT_BIN = 300  # photons; a brighter bin is split in four, as a mask's edge in it would show
_DIM = 1.0  # photons in a bin; beyond the last ring that has as many, wider bins lose little
_WIDEST_BIN = 2.0  # times the usual width
_WIDTH_RATIO = 2.0  # between the Gaussians of a smooth background; their sums then fit any power law to 1%
MOST_GAUSSIANS = 7  # their widths then span a factor of 64, as q does on a usual detector


@dataclass(frozen=True, eq=False)
class Bins:
    """A binned frame. Each array has the bins along its last axis."""

    counts: np.ndarray
    weights: np.ndarray  # the summed response
    pixels: np.ndarray  # how many
    centres: np.ndarray  # shape (3, bins)
    spreads: np.ndarray  # the variances xx and yy of the pixels' centres, and their covariance
    tilts: np.ndarray  # of the Ewald sphere
    backgrounds: np.ndarray  # shape (kinds, bins)
    noise: np.ndarray  # variance from reading

    def __len__(self) -> int:
        return len(self.counts)

    def only(self, kept: np.ndarray) -> "Bins":
        return replace(self, **{field.name: getattr(self, field.name)[..., kept] for field in fields(self)})

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.sqrt((self.centres**2).sum(axis=0))

    def nodes(self, order: int, pixel_variance: float) -> np.ndarray:
        """Return Gauss nodes with each bin's mean and covariance, of shape (4, nodes·bins).

        The last row is all ones.
        """
        points = np.empty((4, order**2, len(self)))
        points[:3], points[3] = self.centres[:, None], 1
        if order > 1:
            xx, yy, xy = self.spreads
            sigma_x = np.sqrt(xx + pixel_variance)
            shear = xy / np.where(sigma_x > 0, sigma_x, 1)
            sigma_y = np.sqrt(np.maximum(yy + pixel_variance - shear**2, 0))
            tilt_x, tilt_y = self.tilts
            first, second, _ = rule(order)
            points[0] += first[:, None] * sigma_x
            nodes = np.transpose([first, second])
            points[1] += nodes @ [shear, sigma_y]
            points[2] += nodes @ [sigma_x * tilt_x + shear * tilt_y, sigma_y * tilt_y]
        return points.reshape(4, -1)


@cache
def rule(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two coordinates and the weight of each node, for a square with a variance of 1."""
    nodes, weights = gauss(order, -np.sqrt(3), np.sqrt(3))
    return np.repeat(nodes, order), np.tile(nodes, order), np.outer(weights, weights).ravel() / weights.sum() ** 2


def background_shapes(kind: str, magnitudes: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Return the shapes of a background for one pixel at each |q|. A smooth one has a constant and Gaussians."""
    flat = np.ones((1, len(magnitudes)))
    if kind == "none":
        return flat[:0]
    if kind != "smooth":
        return flat
    widths = span[1] / _WIDTH_RATIO ** np.arange(0.5, MOST_GAUSSIANS)
    widths = widths[widths > span[0] / _WIDTH_RATIO]
    return np.vstack([flat, np.exp(-np.minimum((magnitudes / widths[:, None]) ** 2 / 2, 200))])


def binned_backgrounds(
    kind: str, layout: Layout, magnitudes: np.ndarray, pixels: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Sum a background's shapes over bins. The flat one counts pixels; the others are light, scaled by the response."""
    shapes = background_shapes(kind, magnitudes, layout.span)
    return np.vstack([shapes[:1] * pixels, shapes[1:] * (weights / layout.usual_weight)])


def _numbered(keys: np.ndarray) -> np.ndarray:
    """Renumber keys consecutively from 0."""
    if keys.max() > 20 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def _bin_numbers(frame: Frame, chosen: np.ndarray, q: np.ndarray, width: float, adapt: bool) -> np.ndarray:
    pixel = frame.layout.pixel_width
    across = max(int(width / pixel), 1) if pixel else 0
    if width == 0 or (across == 1 and not adapt):
        return np.arange(len(chosen))
    # The odd offset keeps their edges off the pixels' centres.
    unit = pixel or width
    column, row = (((values - values.min()) * (1 / unit) + 0.03).astype(np.intp) for values in q[:2])
    is_backwards = 1 + 2 * frame.layout.beam.curvature * q[2] < 0

    def squares(side: int, some: np.ndarray | slice) -> np.ndarray:
        if side == 1 and pixel:
            return np.arange(len(column[some]))
        return (row[some] // side * (column.max() // side + 1) + column[some] // side) * 2 + is_backwards[some]

    bin_of = squares(max(across, 1), slice(None))
    if adapt and pixel:
        counts, rings = frame.counts[chosen], (frame.layout.magnitudes[chosen] / (2 * across * pixel)).astype(np.intp)
        is_dim = np.bincount(rings, counts) * across**2 < _DIM * np.bincount(rings)
        dim = np.flatnonzero(rings > np.flatnonzero(~is_dim).max(initial=-1))
        bright = np.flatnonzero((np.bincount(bin_of, counts) > _BRIGHT_BIN)[bin_of])
        for some, side in ((dim, max(int(_WIDEST_BIN * width / pixel), 1)), (bright, max(across // 2, 1))):
            bin_of[some] = bin_of.max() + 1 + squares(side, some)
    return _numbered(bin_of)


def binned(frame: Frame, width: float, background: str, q_max: float = np.inf, *, adapt: bool = False) -> Bins:
    """Bin a frame to at most this width in q, out to q_max. `adapt` narrows bright bins, and widens dim outer ones."""
    layout = frame.layout
    chosen = np.flatnonzero(frame.lit & (layout.magnitudes <= q_max))
    q, weights, counts = layout.q.take(chosen, axis=1), layout.weights[chosen], frame.counts[chosen]
    bin_of = _bin_numbers(frame, chosen, q, width, adapt)
    total, pixels = np.bincount(bin_of, weights), np.bincount(bin_of)
    weighted = q * weights
    centres = np.array([np.bincount(bin_of, row) for row in weighted]) / total
    pairs = ((0, 0), (1, 1), (0, 1))
    spreads = np.array([np.bincount(bin_of, weighted[a] * q[b]) / total - centres[a] * centres[b] for a, b in pairs])
    spreads *= pixels > 1
    spreads[:2] = np.maximum(spreads[:2], 0)
    shapes = binned_backgrounds(background, layout, np.sqrt((centres**2).sum(axis=0)), pixels, total)
    if layout.images is not None and background == "image":
        shapes = np.vstack([shapes, *(np.bincount(bin_of, image[chosen]) for image in layout.images)])
    tilts = layout.beam.tilts(centres)
    return Bins(np.bincount(bin_of, counts), total, pixels, centres, spreads, tilts, shapes, frame.noise * pixels)
