"""Converts a detector's shot to a frame of photons."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...files.frames import Shot
from ...physics.detector import Pixels
from ...runs.identity import Digest
from ..simulation import response
from .pixels import Beam, Frame, Layout, frame_of, layout_of

_ROUNDED_BELOW = 0.15  # photons of read noise; rounding then miscounts under one pixel in a thousand


class Readout(NamedTuple):
    """The detector's gain, read noise and saturation, all in the detector's counts."""

    gain: float = 1.0
    read_noise: float = 0.0
    saturation: float = np.inf


def pixel_width(detector: Pixels) -> float:
    """Return a pixel's width in q, at the beam."""
    distance = getattr(detector, "distance", None) or np.median(abs(detector.positions()[..., 2]))
    return float(detector.pixel_size / distance / detector.wavelength)


@dataclass(frozen=True, eq=False)
class Conditions:
    """The calibration that converts a run's shots to frames."""

    polarisation: str
    readout: Readout = Readout()
    image: np.ndarray | None = None  # of the background, or a stack of several
    bad_pixels: tuple[int, ...] = ()
    beam: tuple[float, float] = (0.0, 0.0)  # in pixels along x and y, from the stated centre
    shape: tuple[int, ...] | None = None  # of the frames in which those pixels were found

    @cached_property
    def _key(self) -> tuple:
        return self.polarisation, self.bad_pixels, self.beam, self.image is not None and str(Digest([self.image]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Conditions) and (self._key, self.readout) == (other._key, other.readout)

    def __hash__(self) -> int:
        return hash(self._key)

    def layout(self, detector: Pixels) -> Layout:
        weights = response(detector, self.polarisation)
        image = self.image
        if self.shape in (None, weights.shape):
            weights.reshape(-1)[list(self.bad_pixels)] = 0
        elif image is not None:
            image = np.zeros(weights.shape)
        width, beam = pixel_width(detector), Beam(np.eye(3), detector.wavelength / 2)
        stated = layout_of(detector.q(), weights, width, image, beam)
        return stated.shifted(width * np.array(self.beam)) if any(self.beam) else stated

    def frame(self, layout: Layout, shot: Shot) -> Frame:
        assert shot.counts is not None and shot.ignored is not None
        gain, noise, saturation = self.readout
        photons, ignored = shot.counts / gain, shot.ignored | (shot.counts >= saturation / shot.gain)
        noise /= gain * np.mean(shot.gain)
        if 0 < noise < _ROUNDED_BELOW:
            return frame_of(layout, np.rint(photons), ignored, 0)
        return frame_of(layout, photons, ignored, noise)

    def frames(self, shots: list[Shot]) -> Iterator[Frame | None]:
        """Convert shots to frames. Shots with the same detector get the same layout object."""
        detector = layout = None
        for shot in shots:
            if shot.detector is not None and shot.detector is not detector:
                detector, layout = shot.detector, _layout(self, shot.detector)
            yield None if shot.detector is None or layout is None else self.frame(layout, shot)


@lru_cache(maxsize=1)
def _layout(conditions: Conditions, detector: Pixels) -> Layout:
    """Build a layout once. Each batch brings new copies of both arguments, and a large layout costs a fit's time."""
    return conditions.layout(detector)


class Miss(NamedTuple):
    """A placeholder for a frame that the run's background explains."""

    photons: float
