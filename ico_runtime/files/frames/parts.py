"""A stack of frames that share a detector, with all that turns its values into photons.

A *slot* is room for one frame in the stack, which may not have been written. A *dark* is a frame taken with no beam.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ico_common.warning import InputWarning, warn

from ...physics.detector import MAX_PIXELS, is_same_frame
from . import gaps
from .stated import Setting, Stated
from .virtual import VirtualStack

# Anything with a shape and a dtype that gives a frame for an index, and everything for ().
Stack = Any

_FRAMES_FOR_PERSISTENT_GAPS = 12  # spread over the stack


def has_bad_bits(values: np.ndarray, remarks: int) -> np.ndarray:
    """Return True where any bit but the harmless `remarks` is set. A mask of fractions is bad wherever it is not 0."""
    if values.dtype.kind == "f" and not (values % 1 == 0).all():
        return values != 0
    return values.astype(np.int64) & ~remarks != 0


class Mask(NamedTuple):
    name: str
    values: Stack  # for all frames, or for each
    bad_bits: int | None = None  # None for a mask that has no bits, and excludes whatever is not 0
    good_bits: int = 0  # a pixel needs all of them
    ambiguous_bits: int = 0  # they are harmless by the file's format, and faults in some other programs' files

    def excludes(self, values: np.ndarray) -> np.ndarray:
        if self.bad_bits is None:
            return values != 0
        bits = np.nan_to_num(values).astype(np.int64)
        if ambiguous := int(np.bitwise_or.reduce(bits, axis=None)) & self.ambiguous_bits:
            warn(
                InputWarning(
                    f"{self.name} has the bits {ambiguous:#x} set, which its format takes as harmless; "
                    "if they mark bad pixels, as at European XFEL, give --mask-bits 0xffffffff"
                )
            )
        return has_bad_bits(values, remarks=~self.bad_bits) | (bits & self.good_bits != self.good_bits)


class Gain(NamedTuple):
    counts: Setting
    per_joule: bool = False  # or else per photon


class Reading(NamedTuple):
    photons: np.ndarray
    ignored: np.ndarray  # True at the pixels that the file excludes
    gain: np.ndarray | float  # the file's counts for one photon, by which they have been divided


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    data: Stack
    stated: Stated = field(default_factory=Stated)
    frame_axes: int = 2  # how many of the last axes make one frame
    masks: tuple[Mask, ...] = ()
    flags: tuple[Callable[[np.ndarray], np.ndarray], ...] = ()  # each marks pixels by their stored value
    dark: Stack | None = None
    gain: Gain | None = None
    flat_field: Stack | None = None  # the factor that corrects each pixel's counts
    background: Stack | None = None  # one or more frames without the sample, in the file's counts
    image_keys: Setting | None = None  # not 0 for a frame that is a dark, a flat field, or invalid
    written: int | None = None  # the number of frames, if the stack has room for more
    in_series: tuple[int, int] = (0, 0)  # its first frame, and the total, where settings span several parts
    absent_masks: tuple[str, ...] = ()  # why each of them cannot be read
    has_read_noise: bool = False  # as far as the user has said

    def __post_init__(self) -> None:
        if self.data.dtype.kind not in "iuf" or not self.data.shape or not math.prod(self.data.shape):
            raise ValueError(f"expected photon counts, not {self.data.dtype} of shape {self.data.shape}")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame, as it is stored."""
        return tuple(self.data.shape[-self.frame_axes :])

    @property
    def slots(self) -> int:
        return math.prod(self.data.shape[: -self.frame_axes])

    def value(self, setting: Setting, frame: int) -> np.ndarray:
        """Return a setting's value for one frame.

        The file may store one value, or one for each slot, for each written frame, or for each frame of the series.
        """
        count, (first, total) = len(setting.values), self.in_series
        if count not in (1, self.slots, self.written, total):
            raise ValueError(f"{setting.name} has {count} different values, for {total or self.count} frames")
        return setting.values[(frame + first * (count == total)) % count]

    @property
    def count(self) -> int:
        return self.written or self.slots

    def laid_out_as(self, pixels: tuple[int, ...]) -> "Part":
        """Return the part with its frames reshaped to match some pixels.

        The frames or the pixels may be a flat list, or have stacked modules.
        """
        full = tuple(self.data.shape)
        for axes in (len(full), len(full) - 1):
            if axes and full[-axes:] == pixels:
                return replace(self, frame_axes=axes)
        for axes in (len(full) - 1, len(full)):
            if axes and is_same_frame(full[-axes:], pixels):
                return replace(self, frame_axes=axes)
        raise ValueError(f"the data has shape {full}, which is not one or more frames of {pixels}")

    def check(self) -> None:
        # Two long axes before the frame's own may be a scan, or frames and modules.
        if len(self.data.shape) < self.frame_axes or sum(size > 1 for size in self.data.shape[: -self.frame_axes]) > 1:
            raise ValueError(
                f"the data has shape {tuple(self.data.shape)}, which is not one or more flat frames; "
                "place modules with --positions or --geometry, or save a scan as one stack"
            )
        if math.prod(self.shape) > MAX_PIXELS:
            raise ValueError(f"a frame of shape {self.shape} is above the limit of {MAX_PIXELS:,} pixels")
        for mask in self.masks:
            shape = tuple(mask.values.shape)
            if shape != tuple(self.data.shape) and not is_same_frame(shape, self.shape):
                raise ValueError(f"{mask.name} has shape {shape}, unlike the frames' {self.shape}")

    def _index(self, stack: Stack, frame: int) -> int | tuple[int, ...]:
        leading = stack.shape[: -self.frame_axes]
        index = tuple(map(int, np.unravel_index(frame % math.prod(leading), leading))) if leading else ()
        return index[0] if len(index) == 1 else index

    def _frame_of(self, stack: Stack, frame: int) -> np.ndarray:
        return np.array(stack[self._index(stack, frame)])

    def _stored(self, frame: int) -> tuple[np.ndarray, np.ndarray | bool]:
        """Return a frame's values, and True where a virtual dataset has none."""
        if not isinstance(self.data, VirtualStack):
            return self._frame_of(self.data, frame), False
        values = self.data.masked(self._index(self.data, frame))
        return values.filled(0), np.ma.getmaskarray(values)

    def _is_for_each_frame(self, stack: Stack) -> bool:
        return self.slots > 1 and tuple(stack.shape) == tuple(self.data.shape)

    def _excluded(self, frame: int, *, for_each_frame: bool) -> np.ndarray:
        ignored = np.zeros(self.shape, bool)
        for mask in self.masks:
            if self._is_for_each_frame(mask.values) == for_each_frame:
                values = self._frame_of(mask.values, frame) if for_each_frame else mask.values[()]
                ignored |= mask.excludes(np.reshape(values, self.shape))
        return ignored

    @cached_property
    def _always_ignored(self) -> np.ndarray:
        has_no_response = False if self.responses is None else self.responses == 0
        return self._excluded(0, for_each_frame=False) | has_no_response

    def _mean_frame(self, stack: Stack, name: str) -> np.ndarray:
        """Average a stack of calibration frames."""
        shape = tuple(stack.shape)
        has_frames = shape[-self.frame_axes :] == self.shape or is_same_frame(shape, self.shape)
        if stack.dtype.kind not in "iuf" or not has_frames:
            raise ValueError(f"{name} must be numbers in the frames' shape {self.shape}, not {stack.dtype} in {shape}")
        return np.asarray(stack[()], float).reshape(-1, *self.shape).mean(axis=0)

    @cached_property
    def _mean_dark(self) -> np.ndarray:
        return self._mean_frame(self.dark, "data_dark")

    @cached_property
    def responses(self) -> np.ndarray | None:
        """Each pixel's response by the flat field, or None. It is 0 where the flat field is not a positive number."""
        if self.flat_field is None:
            return None
        factors = self._mean_frame(self.flat_field, "flatfield")
        if not (factors > 0).any():
            raise ValueError("flatfield has no positive value; delete it, or set flatfield_applied")
        return 1 / np.where(factors > 0, factors, np.inf)

    @cached_property
    def background_image(self) -> np.ndarray | None:
        """The shape of the background in photons, if the file states one. Its scale means nothing."""
        if self.background is None:
            return None
        image = self._mean_frame(self.background, "the background image")
        if self.dark is not None:
            image -= self._mean_dark
        return image / self._gain(0, lambda: 1)

    @cached_property
    def _persistent_gaps(self) -> np.ndarray:
        frames = np.unique(np.linspace(0, self.count - 1, _FRAMES_FOR_PERSISTENT_GAPS).astype(int))
        return gaps.persistent(self._stored(frame)[0] for frame in frames)

    def _gaps(self, values: np.ndarray) -> np.ndarray:
        if not (values < 0).any():
            return gaps.in_counts(values)
        if values.dtype.kind == "f" or self.has_read_noise or gaps.shows_noise(values):
            return gaps.among_noise(values) | self._persistent_gaps
        return gaps.in_counts(values)

    def _gain(self, frame: int, joules: Callable[[], float]) -> np.ndarray | float:
        if self.gain is None:
            return 1.0
        gain = self.value(self.gain.counts, frame)
        if not (gain >= 0).all():
            raise ValueError(f"{self.gain.counts.name} must not be negative or missing")
        if not gain.all():  # 0 stands for "not calibrated"
            return 1.0
        return gain * joules() if self.gain.per_joule else gain

    def read(self, frame: int, joules: Callable[[], float]) -> Reading:
        """Read one frame in photons. `joules` returns a photon's energy, in case the gain needs it."""
        values, is_unfilled = self._stored(frame)
        ignored = self._always_ignored | self._excluded(frame, for_each_frame=True) | self._gaps(values) | is_unfilled
        for flag in self.flags:
            ignored |= flag(values)
        if self.dark is not None:
            dark = self._frame_of(self.dark, frame) if self._is_for_each_frame(self.dark) else self._mean_dark
            values = values.astype(float) - dark
        gain = self._gain(frame, joules)
        return Reading(values / gain if np.any(gain != 1) else values, ignored, gain)
