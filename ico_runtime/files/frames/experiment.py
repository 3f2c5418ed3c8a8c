"""The frames of one open file, and for each the detector and the pixels to ignore."""

import bisect
import itertools
from pathlib import Path

import numpy as np

from ico_common.errors import error_context
from ico_common.warning import InputWarning, warn

from ...core import geometry, units
from ...physics.detector import Pixels
from . import hdf5
from .opening import Frames
from .placement import Beamline, MissingValue, Placement
from .shots import Shot, Shots

_SPACING_TOLERANCE = 1.5  # a factor between the pixel size and the distance to the next pixel


class Experiment(Shots):
    """The shots of one file, numbered from 0 through all its parts. `select` keeps some of them."""

    def __init__(self, frames: Frames, given: Beamline, metres: float, select: slice | None = None) -> None:
        super().__init__(given)
        self.frames, self.metres = frames, metres
        self.linked_files.update(*(hdf5.files_behind(part.data) for part in frames.parts))
        with error_context(self.path):
            self._placements = [Placement(part, given, metres) for part in frames.parts]
            self._starts = [0, *itertools.accumulate(placement.part.count for placement in self._placements)]
            self._select(self._starts[-1], select)

    @property
    def path(self) -> Path:
        return self.frames.path

    @property
    def paths(self) -> list[Path]:
        return [self.path]

    def origin(self, number: int) -> tuple[Path, int]:
        return self.path, number

    def read(self, number: int) -> Shot:
        index = bisect.bisect_right(self._starts, number) - 1
        placement, frame = self._placements[index], number - self._starts[index]
        with error_context(self.path):
            try:
                detector = placement.detector(frame)
                counts, ignored, gain = placement.read(frame)
            except MissingValue as error:
                return Shot(problem=str(error))
            shape = tuple(detector.shape)
            gain = np.reshape(gain, shape) if np.ndim(gain) else float(gain)
            ignored = ignored.reshape(shape) | self.user_mask(detector)
            return Shot(counts.reshape(shape), ignored, detector, gain=gain, background=placement.part.background_image)

    def warn_of_geometry(self, number: int, detector: Pixels) -> None:
        first, given = self._placements[0], self.given
        if first.assumes_centre and (names := self.frames.beam_centre_names()):
            warn(
                InputWarning(
                    f"not applied: {', '.join(names[:4])}; "
                    "the beam is taken to hit the middle, unless you give --centre"
                )
            )
        with error_context(self.path):
            first.check_stated_lengths(detector)
        if given.positions is not None and given.detector is None:
            warn_of_spacing(detector.positions(), detector.pixel_size)

    def geometry_in_words(self, detector: Pixels) -> str:
        first, shape = self._placements[0], "x".join(map(str, detector.shape))
        energy = f"{units.photon_electronvolts(detector.wavelength * self.metres):.5g} eV"
        distance = detector.nearest_plane
        if first.part.flat_field is not None:
            shape += " flat-fielded"
        if first.counts_in_pixels:
            return f"{shape} pixels, {energy}, {distance / detector.pixel_size:.5g} pixel widths away"
        side = f"{detector.pixel_size * self.metres * 1e6:.4g} um"
        assumption = ", beam assumed in the middle" if first.assumes_centre else ""
        return f"{shape} pixels of {side}, {energy}, {distance * self.metres:.4g} m away{assumption}"

    def description(self) -> str:
        parts = self.frames.parts
        source = f"{len(self)} of {self._starts[-1]} frames"
        if parts[0].name:
            source += f" from {parts[0].name}" + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
        detector = next(filter(None, (self.shot(number).detector for number in self.numbers)), None)
        return source if detector is None else f"{source}; {self.geometry_in_words(detector)}"


def warn_of_spacing(positions: np.ndarray, pixel_size: float) -> None:
    """Warn if the positions do not match the pixel size, as when they are in pixels or millimetres."""
    gaps = geometry.lengths(np.diff(positions.reshape(-1, 3), axis=0))
    if gaps.size and not 1 / _SPACING_TOLERANCE < (ratio := np.median(gaps) / pixel_size) < _SPACING_TOLERANCE:
        warn(InputWarning(f"the positions lie {ratio:.3g} pixel sizes apart; both must be in metres"))
