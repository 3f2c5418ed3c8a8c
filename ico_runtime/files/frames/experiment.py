"""The one value that describes an experiment: its frames, and for each the detector and the pixels to ignore."""

import bisect
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core import geometry, units
from ...physics.detector import Pixels, ignored_pixels
from ..access import blaming, naming_warnings
from .opening import Frames
from .placement import Beamline, MissingValue, Placement

_MOST_IGNORED = 0.8  # of the pixels; gaps and beamstops take far fewer, and an inverted mask more
_SPACING_TOLERANCE = 1.5  # a factor between the pixel size and the distance to the next pixel


class Shot(NamedTuple):
    """One frame. If its geometry is missing, only `problem` is set."""

    counts: np.ndarray | None = None  # photons
    ignored: np.ndarray | None = None
    detector: Pixels | None = None  # in the particle's unit
    problem: str = ""


class Experiment:
    """Frames are numbered from 0 through all the file's parts. `select` keeps some of them."""

    def __init__(self, frames: Frames, given: Beamline, metres: float, select: slice | None = None) -> None:
        self.frames, self.given, self.metres = frames, given, metres
        with blaming(self.path):
            self._placements = [Placement(part, given, metres) for part in frames.parts]
            self._starts = [0, *itertools.accumulate(placement.part.count for placement in self._placements)]
            self.numbers = range(self._starts[-1])[select or slice(None)]
            if not self.numbers:
                raise ValueError(f"the selection holds none of its {self._starts[-1]} frames")
        self._own_mask: tuple[Pixels, np.ndarray] | None = None

    @property
    def path(self) -> Path:
        return self.frames.path

    def __len__(self) -> int:
        return len(self.numbers)

    def own_mask(self, detector: Pixels) -> np.ndarray:
        """The user's mask and the beamstop."""
        if self._own_mask is None or self._own_mask[0] is not detector:
            self._own_mask = detector, ignored_pixels(detector, self.given.mask, self.given.beamstop)
        return self._own_mask[1]

    def shot(self, number: int) -> Shot:
        index = bisect.bisect_right(self._starts, number) - 1
        placement, frame = self._placements[index], number - self._starts[index]
        with blaming(self.path), warnings.catch_warnings():
            if number != self.numbers[0]:
                warnings.simplefilter("ignore", UserWarning)  # the first frame has given them
            try:
                detector = placement.detector(frame)
                counts, ignored = placement.read(frame)
            except MissingValue as error:
                return Shot(problem=str(error))
            shape = tuple(detector.shape)
            return Shot(counts.reshape(shape), ignored.reshape(shape) | self.own_mask(detector), detector)

    def checked_shots(self) -> Iterator[Shot]:
        """Every selected frame. What makes the whole run meaningless is an error, and what is doubtful a warning."""
        least_ignored, problems = None, []
        for number in self.numbers:
            with naming_warnings(self.path):
                shot = self.shot(number)
                if shot.detector is not None and least_ignored is None:
                    self._warn_of_geometry(shot.detector)
            if shot.counts is None or shot.ignored is None:
                problems.append(shot.problem)
            else:
                share = float((shot.ignored | ~np.isfinite(shot.counts)).mean())
                least_ignored = share if least_ignored is None else min(least_ignored, share)
            yield shot
        with blaming(self.path), naming_warnings(self.path):
            if least_ignored is None:
                raise ValueError(f"no frame has its whole geometry: {problems[0]}; give that as an option")
            if least_ignored == 1:
                raise ValueError("the masks, gaps and beamstop exclude every pixel; a mask must be 0 at good ones")
            if least_ignored > _MOST_IGNORED:
                warnings.warn(f"{least_ignored:.0%} of the pixels are excluded; is a mask inverted?", stacklevel=2)
            if problems:
                warnings.warn(f"{len(problems)} of {len(self)} frames are flagged: {problems[0]}", stacklevel=2)

    def _warn_of_geometry(self, detector: Pixels) -> None:
        first, given = self._placements[0], self.given
        unused = list(first.stated.left_out) if first.uses_own_layout else []
        if unused:
            warnings.warn(f"not applied: {', '.join(unused)}; the detector is taken to face the beam", stacklevel=2)
        if first.assumes_centre and (names := self.frames.beam_places()):
            warnings.warn(
                f"not applied: {', '.join(names[:4])}; the beam is taken to hit the middle, unless you give --centre",
                stacklevel=2,
            )
        if given.detector is not None:
            return
        positions = detector.positions()
        if given.distance is None:
            units.warn_if_unusual("distance", abs(positions[..., 2]).min() * self.metres, "the file's distance")
        if given.pixel_size is None:
            units.warn_if_unusual("pixel size", detector.pixel_size * self.metres, "the file's pixel size")
        if given.positions is not None:
            warn_of_spacing(positions, detector.pixel_size)

    def description(self) -> str:
        """One line on what is fitted, with the first usable frame's geometry."""
        parts = self.frames.parts
        source = f"{len(self)} of {self._starts[-1]} frames"
        if parts[0].name:
            source += f" from {parts[0].name}" + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            detector = next(filter(None, (self.shot(number).detector for number in self.numbers)), None)
        if detector is None:
            return source
        shape = "x".join(map(str, detector.shape))
        return (
            f"{source}; {shape} pixels of {detector.pixel_size * self.metres * 1e6:.4g} um, "
            f"{units.photon_electronvolts(detector.wavelength * self.metres):.5g} eV, "
            f"{abs(detector.positions()[..., 2]).min() * self.metres:.4g} m away"
            + ", beam assumed in the middle"
            * self._placements[0].assumes_centre
        )


def warn_of_spacing(positions: np.ndarray, pixel_size: float) -> None:
    """Positions that are counted in pixels or millimetres lie too far apart."""
    gaps = geometry.lengths(np.diff(positions.reshape(-1, 3), axis=0))
    if gaps.size and not 1 / _SPACING_TOLERANCE < (ratio := np.median(gaps) / pixel_size) < _SPACING_TOLERANCE:
        warnings.warn(f"the positions lie {ratio:.3g} pixel sizes apart; both must be in metres", stacklevel=2)
