"""Finds the beam's centre, and the hot or half-dead pixels, in the sum of a run's frames."""

import numpy as np
from scipy import fft

from .pixels import Layout

_GRID = 192  # cells a side; a finer detector is binned to this for the search of the beam
_FURTHEST = 0.12  # of the detector's width, from the stated beam
_LEAST_OVERLAP = 0.25  # of the pattern, with its image through the beam
_SYMMETRIC = 0.3  # the most that a pattern and that image may differ, as a fraction of their variance
_BAD_RATIO = 1.3  # a bad pixel is off by this factor,
_BAD_SIGMAS = 5.0  # and by this much noise
_NOISY_FRACTION = 0.02  # of the pixels; more negative ones are no accident
_SUSPECTS_AT_ONCE = 200_000  # to bound the memory


def bad_pixels(layout: Layout, total: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Find the pixels that lie above, or below, what each pair of opposite neighbours suggests.

    A fringe has neighbours like itself along its length, so it is never taken for one.
    """
    is_lit = (exposures > 0) & (layout.weights > 0)
    means = np.where(is_lit, np.maximum(total, 0) / np.maximum(exposures, 1), np.nan)
    found = []
    for pixels in np.array_split(np.flatnonzero(is_lit), len(total) // _SUSPECTS_AT_ONCE + 1):
        around = layout.neighbours(pixels)
        levels = np.where(around >= 0, means[around], np.nan) * exposures[pixels, None]
        ahead, behind = levels[:, :4], levels[:, :3:-1]
        # The two means enclose the middle value, however steep the pattern.
        highest = np.fmax.reduce((ahead + behind) / 2, axis=1)
        lowest = np.fmin.reduce(np.sqrt(ahead * behind), axis=1)
        counts = np.maximum(total[pixels], 0)
        is_hot = counts > _BAD_RATIO * highest + _BAD_SIGMAS * np.sqrt(highest + 1)
        is_dead = counts < np.minimum(lowest / _BAD_RATIO, lowest - _BAD_SIGMAS * np.sqrt(lowest))
        has_pairs = np.isfinite(ahead + behind).sum(axis=1) >= np.where(highest > exposures[pixels], 3, 1)
        found.append(pixels[(is_hot | is_dead) & has_pairs])
    return np.concatenate(found)


def beam_shift(layout: Layout, total: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Find the q about which the sum is most centrosymmetric, as Friedel's law demands. Return 0 if there is none."""
    lit = np.flatnonzero((exposures > 0) & (layout.weights > 0))
    if not len(lit) or not layout.pixel_width:
        return np.zeros(2)
    across = layout.q[:2, lit]
    width = layout.pixel_width * max(int(np.ptp(across, axis=1).max() / layout.pixel_width / _GRID), 1)
    # The grid is aligned with the pixels nearest the beam, which weigh most.
    nearest = across[:, layout.magnitudes[lit].argmin()] - (width - layout.pixel_width) / 2
    indices = np.rint((across - nearest[:, None]) / width).astype(int)
    first, shape = indices.min(axis=1), np.ptp(indices, axis=1) + 1
    if shape.prod() > 25 * _GRID**2:
        return np.zeros(2)
    cells = np.ravel_multi_index(tuple(indices - first[:, None]), tuple(shape))
    sums, seen = (np.bincount(cells, values[lit], shape.prod()).reshape(shape) for values in (total, exposures))
    asymmetry = _asymmetry(np.sqrt(np.maximum(sums, 0) / np.maximum(seen, 1)), 1.0 * (seen > 0))
    axes = [start + width * (low + np.arange(size) / 2) for start, low, size in zip(nearest, first, asymmetry.shape)]
    is_near = np.hypot(axes[0][:, None], axes[1]) < _FURTHEST * width * shape.max()
    best = np.unravel_index(np.where(is_near, asymmetry, np.inf).argmin(), asymmetry.shape)
    patch = np.pad(asymmetry, 1, constant_values=np.inf)[best[0] : best[0] + 3, best[1] : best[1] + 3]
    if not is_near[best] or not np.isfinite(patch).all() or patch[1, 1] > min(patch.min(), _SYMMETRIC):
        return np.zeros(2)
    lines = (patch[:, 1], patch[1])
    offsets = [(line[0] - line[2]) / (2 * (line[0] - 2 * line[1] + line[2]) + 1e-300) for line in lines]
    return np.array([axis[index] + offset * width / 2 for axis, index, offset in zip(axes, best, offsets)])


def _convolved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    shape = [2 * size - 1 for size in one.shape]
    return fft.irfft2(fft.rfft2(one, shape) * fft.rfft2(other, shape), shape)


def _asymmetry(values: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """Return one less the pattern's correlation with its inversion, for each centre in steps of half a cell."""
    count = np.maximum(_convolved(is_seen, is_seen), 1)
    mean = _convolved(values, is_seen) / count
    square = _convolved(values**2, is_seen)
    variance = square / count - mean**2
    difference = (square - _convolved(values, values)) / count
    has_overlap = (square > _LEAST_OVERLAP * (values**2).sum()) & (variance > 1e-9 * values.max() ** 2)
    return np.where(has_overlap, difference / np.where(has_overlap, variance, 1), np.inf)


def shows_read_noise(counts: np.ndarray) -> bool:
    return bool((counts < 0).mean() > _NOISY_FRACTION)


def looks_like_adu(counts: np.ndarray) -> bool:
    """Return whether counts look like raw ADU: noise above one photon, or sparse pixels with large values."""
    positive = counts[counts > 0]
    is_sparse = 20 < len(positive) < len(counts) / 2
    is_noisy = shows_read_noise(counts) and np.median(counts[counts < 0]) < -1
    return bool(is_noisy or (is_sparse and np.quantile(positive, 0.2) > 4))
