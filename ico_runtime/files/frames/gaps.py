"""The values by which a detector marks a pixel that has no reading."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

_NEGATIVE_MARKERS = (-1, -2)  # a gap, and a dead pixel
_GAPS_OF_32_BITS = (2**32 - 1, 2**32 - 2)  # those two, in unsigned files and after a change of type
# Read noise gives one negative value to at most a quarter of the pixels, so hardly ever to all of such a patch.
_PATCHES = ((3, 3), (1, 12), (12, 1))
_FAR_BELOW = 20  # times the median negative value, which is 13 standard deviations of a Gaussian noise
_ENOUGH_FRAMES = 8  # noise repeats a value in as many frames at one pixel in 100,000
_ENOUGH_VALUES = 3  # different negative ones that are no markers


def _is_overflow(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        return np.isin(values, np.array(_GAPS_OF_32_BITS, values.dtype if values.itemsize >= 4 else float))
    codes = len(_GAPS_OF_32_BITS) if values.itemsize >= 4 else 1
    is_widened = np.isin(values, _GAPS_OF_32_BITS) if values.itemsize > 4 else False
    return (values > np.iinfo(values.dtype).max - codes) | is_widened


def _in_patches(is_marker: np.ndarray) -> np.ndarray:
    """Keep the markers that fill a patch, or touch one that is filled."""
    image = is_marker.reshape(-1, is_marker.shape[-1])
    filled = np.zeros(image.shape, bool)
    for size in _PATCHES:
        filled |= ndimage.grey_opening(image, size, mode="constant")
    return is_marker & ndimage.maximum_filter(filled, 3).reshape(is_marker.shape)


def shows_noise(values: np.ndarray) -> bool:
    """Return whether negative values come from the subtraction of a dark. Markers take only a few values."""
    return len(np.unique(values[values < min(_NEGATIVE_MARKERS)])) >= _ENOUGH_VALUES


def in_counts(values: np.ndarray) -> np.ndarray:
    """Find the marked pixels of an integer frame without read noise, in which no true count is negative."""
    return _is_overflow(values) | (values < 0)


def among_noise(values: np.ndarray) -> np.ndarray:
    """Find the marked pixels of a frame in which a true reading may be negative."""
    marked = _is_overflow(values)
    for marker in _NEGATIVE_MARKERS:
        if (is_marker := values == marker).any():
            marked |= _in_patches(is_marker)
    if values.dtype.kind == "i":
        marked |= values == np.iinfo(values.dtype).min
        if (negative := values[(values < 0) & ~marked]).size:
            marked |= values < _FAR_BELOW * np.median(negative)
    return marked


def persistent(frames: Iterable[np.ndarray]) -> np.ndarray:
    """Find the pixels at which different frames hold the same negative integer, more often than noise would."""
    first, *others = frames
    others = [frame for frame in others if not np.array_equal(frame, first, equal_nan=True)]
    is_persistent = (first < 0) & (first == np.rint(first))
    for frame in others:
        is_persistent &= frame == first
    if len(others) + 1 >= _ENOUGH_FRAMES:
        return is_persistent
    # With few frames, a value must mark the same pixels in all of them, and no others.
    marked = np.zeros(first.shape, bool)
    for marker in _NEGATIVE_MARKERS if others else ():
        if all(np.array_equal(frame == marker, first == marker) for frame in others):
            marked |= first == marker
    return marked
