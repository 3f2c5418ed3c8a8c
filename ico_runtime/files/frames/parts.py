"""A stack of frames that share a detector, with all that turns its values into photons."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...physics.detector import MAX_PIXELS
from .stated import Setting, Stated

# Anything with a shape and a dtype that gives a frame for an index, and everything for ().
Stack = Any

_GAP_CODES = 2  # 32-bit detectors mark a gap with -1 and a dead pixel with -2, even in unsigned files
_GAPS_OF_32_BITS = (2**32 - 1, 2**32 - 2)  # as they are after a change of type


class Mask(NamedTuple):
    name: str
    values: Stack  # for all frames, or for each
    excludes: Callable[[np.ndarray], np.ndarray] = lambda values: values != 0


class Gain(NamedTuple):
    counts: Setting
    per_joule: bool  # or else per photon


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
    written: int | None = None  # the number of frames, if the stack has room for more
    in_series: tuple[int, int] = (0, 0)  # its first frame, and the total, where settings span several parts

    def __post_init__(self) -> None:
        if self.data.dtype.kind not in "iuf" or not self.data.shape or not math.prod(self.data.shape):
            raise ValueError(f"expected photon counts, not {self.data.dtype} of shape {self.data.shape}")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one frame, as it is stored."""
        return tuple(self.data.shape[-self.frame_axes :])

    @property
    def slots(self) -> int:
        return math.prod(self.data.shape[: -self.frame_axes])

    def value(self, setting: Setting, frame: int) -> np.ndarray:
        """A setting may have one value for all, for each slot, for each written frame, or for the whole series."""
        count, (first, total) = len(setting.values), self.in_series
        if count not in (1, self.slots, self.written, total):
            raise ValueError(f"{setting.name} has {count} different values, for {total or self.count} frames")
        return setting.values[(frame + first * (count == total)) % count]

    @property
    def count(self) -> int:
        return self.written or self.slots

    def laid_out_as(self, pixels: tuple[int, ...]) -> "Part":
        """With the frames cut to match a list of pixel positions. Either side may be flat."""
        full = tuple(self.data.shape)
        for axes in (len(full), len(full) - 1):
            if axes and full[-axes:] == pixels:
                return replace(self, frame_axes=axes)
        for axes in (len(full) - 1, len(full)):
            if axes and 1 in (axes, len(pixels)) and math.prod(full[-axes:]) == math.prod(pixels):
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
            if tuple(mask.values.shape) not in (self.shape, (1, *self.shape), tuple(self.data.shape)):
                raise ValueError(f"{mask.name} has shape {tuple(mask.values.shape)}, unlike the frames' {self.shape}")

    def _frame_of(self, stack: Stack, frame: int) -> np.ndarray:
        leading = stack.shape[: -self.frame_axes]
        index = tuple(map(int, np.unravel_index(frame % math.prod(leading), leading))) if leading else ()
        return np.array(stack[index[0] if len(index) == 1 else index])

    def _is_for_each_frame(self, stack: Stack) -> bool:
        return self.slots > 1 and tuple(stack.shape) == tuple(self.data.shape)

    def _excluded(self, frame: int, *, for_each_frame: bool) -> np.ndarray:
        ignored = np.zeros(self.shape, bool)
        for mask in self.masks:
            if self._is_for_each_frame(mask.values) == for_each_frame:
                ignored |= mask.excludes(self._frame_of(mask.values, frame))
        return ignored

    @cached_property
    def _always_ignored(self) -> np.ndarray:
        return self._excluded(0, for_each_frame=False)

    @cached_property
    def _mean_dark(self) -> np.ndarray:
        dark: Stack = self.dark
        if tuple(dark.shape[-self.frame_axes :]) != self.shape:
            raise ValueError(f"data_dark has shape {tuple(dark.shape)}, unlike the frames' {self.shape}")
        return np.asarray(dark[()], float).reshape(-1, *self.shape).mean(axis=0)

    def read(self, frame: int, joules: Callable[[], float]) -> tuple[np.ndarray, np.ndarray]:
        """Photons, and True at the pixels to ignore. `joules` gives a photon's energy, should the gain need it."""
        values = self._frame_of(self.data, frame)
        ignored = self._always_ignored | self._excluded(frame, for_each_frame=True) | _gaps(values)
        for flag in self.flags:
            ignored |= flag(values)
        if self.dark is not None:
            dark = self._frame_of(self.dark, frame) if self._is_for_each_frame(self.dark) else self._mean_dark
            values = values.astype(float) - dark
        if self.gain is not None:
            gain = self.value(self.gain.counts, frame)
            if not (gain >= 0).all():
                raise ValueError(f"{self.gain.counts.name} must not be negative or missing")
            if gain.all():  # 0 stands for "not calibrated"
                values = values / (gain * joules() if self.gain.per_joule else gain)
        return values, ignored


def _gaps(values: np.ndarray) -> np.ndarray:
    """Integers have no NaN, so detectors mark a missing pixel by a negative count or by the largest one."""
    if values.dtype.kind == "f":
        return np.isin(values, np.array(_GAPS_OF_32_BITS, values.dtype if values.itemsize >= 4 else float))
    codes = _GAP_CODES if values.itemsize >= 4 else 1
    is_widened_gap = np.isin(values, _GAPS_OF_32_BITS) if values.itemsize > 4 else False
    return (values < 0) | (values > np.iinfo(values.dtype).max - codes) | is_widened_gap
