"""The fit of a run's frames, as a worker does it: from shots to records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...files.frames import Shot
from ...files.particles import Particle
from ...models.base import circumradius
from ...physics.detector import Pixels
from ...runs.identity import Digest
from ..frame import pattern
from ..frame.classification import Scores
from ..frame.fitter import Fitter
from ..frame.likelihood import State, stretch_of
from ..frame.pattern import PatternFit
from ..frame.pixels import Beam, Frame, Layout
from ..simulation import response

SUMMARY = ("photons", "reduced_deviance", "rotation_x", "rotation_y", "rotation_z", "rotation_error", "rotation_lead")
DETAILS = ("diameter", "beam_x", "beam_y", "background_photons", "blur", *Scores._fields)
STRETCH = ("elongation", "elongation_angle")  # more details, if they are fitted
_ROUNDED_BELOW = 0.15  # photons of read noise; rounding then miscounts under one pixel in a thousand


class Readout(NamedTuple):
    """How a detector's numbers stand to photons. All three are in those numbers."""

    gain: float = 1.0
    read_noise: float = 0.0
    saturation: float = np.inf


def pixel_width(detector: Pixels) -> float:
    """In q, at the beam."""
    distance = getattr(detector, "distance", None) or np.median(abs(detector.positions()[..., 2]))
    return float(detector.pixel_size / distance / detector.wavelength)


@dataclass(frozen=True, eq=False)
class Conditions:
    """What turns a shot into a frame."""

    polarisation: str
    readout: Readout = Readout()
    image: np.ndarray | None = None  # of the background, or a stack of several
    bad_pixels: tuple[int, ...] = ()
    beam: tuple[float, float] = (0.0, 0.0)  # in pixels along x and y, from the stated place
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
        stated = pattern.layout_of(detector.q(), weights, width, image, beam)
        return stated.shifted(width * np.array(self.beam)) if any(self.beam) else stated

    def frame(self, layout: Layout, shot: Shot) -> Frame:
        assert shot.counts is not None and shot.ignored is not None
        gain, noise, saturation = self.readout
        photons, ignored = shot.counts / gain, shot.ignored | (shot.counts >= saturation / shot.gain)
        noise /= gain * np.mean(shot.gain)
        if 0 < noise < _ROUNDED_BELOW:
            return pattern.frame_of(layout, np.rint(photons), ignored, 0)
        return pattern.frame_of(layout, photons, ignored, noise)

    def frames(self, shots: list[Shot]) -> Iterator[Frame | None]:
        """Shots that share their detector share their layout."""
        detector = layout = None
        for shot in shots:
            if shot.detector is not None and shot.detector is not detector:
                detector, layout = shot.detector, _layout(self, shot.detector)
            yield None if shot.detector is None or layout is None else self.frame(layout, shot)


@lru_cache(maxsize=1)
def _layout(conditions: Conditions, detector: Pixels) -> Layout:
    """A worker gets new copies of both with each batch, and a large layout costs as much as a fit."""
    return conditions.layout(detector)


@lru_cache(maxsize=4)
def _resolved(particle: Particle, wavelength: float) -> Particle:
    return particle.at_wavelength(wavelength)


class Miss(NamedTuple):
    """Stands for a frame that the run's background explains."""

    photons: float


class Row(NamedTuple):
    """Reads the columns of one record, or of an array of them. They are views, which may be written to."""

    record: np.ndarray
    names: list[str]  # of the fitted values

    def summary(self, name: str) -> np.ndarray:
        return self.record["numbers"][..., SUMMARY.index(name)]

    def value(self, name: str) -> np.ndarray:
        return self.record["numbers"][..., len(SUMMARY) + 2 * self.names.index(name)]

    def error(self, name: str) -> np.ndarray:
        return self.record["numbers"][..., len(SUMMARY) + 2 * self.names.index(name) + 1]

    def detail(self, name: str) -> np.ndarray:
        return self.record["details"][..., (*DETAILS, *STRETCH).index(name)]

    @property
    def detail_names(self) -> tuple[str, ...]:
        return (*DETAILS, *STRETCH)[: self.record["details"].shape[-1]]

    @property
    def rotation(self) -> np.ndarray:
        """Axis times angle, in degrees."""
        return np.stack([self.summary(f"rotation_{axis}") for axis in "xyz"], axis=-1)


@dataclass(frozen=True, eq=False)
class FrameTask:
    particle: Particle
    fitter: Fitter
    conditions: Conditions

    @property
    def names(self) -> list[str]:
        return pattern.reported_names(self.fitter)

    @property
    def dtype(self) -> np.dtype:
        numbers = len(SUMMARY) + 2 * len(self.names)
        details = len(DETAILS) + len(STRETCH) * self.fitter.options.stretch
        return np.dtype([("status", "U80"), ("numbers", float, numbers), ("hit", "U8"), ("details", float, details)])

    def fitter_for(self, shot: Shot) -> Fitter:
        """Materials follow each shot's photon energy."""
        assert shot.detector is not None
        return replace(self.fitter, build=_resolved(self.particle, shot.detector.wavelength).build)

    def record(self, fit: PatternFit, frame: Frame) -> tuple:
        turn = np.full(3, np.nan) if fit.rotation is None else fit.rotation.as_rotvec(degrees=True)
        pairs = [number for name in self.names for number in (fit.values[name], fit.errors[name])]
        numbers = [fit.photons, fit.reduced_deviance, *turn, np.degrees(fit.rotation_error), fit.rotation_lead, *pairs]
        beam = np.array(fit.beam_shift[:2]) / frame.layout.pixel_width + self.conditions.beam
        diameter = np.nan if fit.model is None else 2 * circumradius(fit.model)
        stretch = [fit.elongation, fit.elongation_angle] if self.fitter.options.stretch else []
        return fit.status, numbers, fit.hit, [diameter, *beam, fit.background_photons, fit.blur, *fit.scores, *stretch]

    def state_of(self, row: Row, frame: Frame) -> State:
        """Where an earlier fit of this frame ended, but for its scale and background."""
        beam = np.array([row.detail("beam_x"), row.detail("beam_y")]) - self.conditions.beam
        stretch = (
            stretch_of(*(float(row.detail(name)) for name in STRETCH)) if self.fitter.options.stretch else np.zeros(2)
        )
        return State(
            values=np.array([row.value(name) for name in self.fitter.parameters.names], float),
            matrix=Rotation.from_rotvec(row.rotation, degrees=True).as_matrix(),
            shift=beam * frame.layout.pixel_width,
            blur=float(row.detail("blur")),
            scale=1.0,
            background=np.zeros(0),
            stretch=stretch,
        )

    def _missed(self, miss: Miss) -> np.ndarray:
        is_blank = miss.photons < pattern.LEAST_PHOTONS
        record = np.array(("blank" if is_blank else "poor", np.nan, "none", np.nan), self.dtype)
        row = Row(record, self.names)
        row.summary("photons")[...] = miss.photons
        row.detail("background_photons")[...] = np.nan if is_blank else miss.photons
        return record

    def _fitted(self, shot: Shot) -> tuple:
        try:
            (frame,) = self.conditions.frames([shot])
            if frame is None:
                raise ValueError(shot.problem)
            return self.record(pattern.fit_frame(self.fitter_for(shot), frame), frame)
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return f"failed: {error}", np.nan, "", np.nan

    def __call__(self, shots: Sequence[Shot | Miss]) -> np.ndarray:
        records = np.zeros(len(shots), self.dtype)
        for row, shot in enumerate(shots):
            records[row] = self._missed(shot) if isinstance(shot, Miss) else self._fitted(shot)
        return records
