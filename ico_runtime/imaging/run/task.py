"""The fit of a run's frames, as a worker does it: from shots to records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...files.frames import LEAST_PHOTONS, Shot
from ...files.particles import Particle
from ...models.base import circumradius
from .. import pattern
from ..classify.verdicts import Scores
from ..fit.fitter import Fitter
from ..fit.likelihood import State
from ..orient.alignment import stretch_of
from ..pattern import PatternFit
from ..prepare.conditions import Conditions, Miss
from ..prepare.pixels import Frame

SUMMARY = ("photons", "reduced_deviance", "rotation_x", "rotation_y", "rotation_z", "rotation_error", "rotation_lead")
DETAILS = ("diameter", "beam_x", "beam_y", "background_photons", "blur", *Scores._fields)
ELONGATION = ("elongation", "elongation_angle")  # more details, if they are fitted


@lru_cache(maxsize=4)
def _resolved(particle: Particle, wavelength: float) -> Particle:
    return particle.at_wavelength(wavelength)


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
        return self.record["details"][..., (*DETAILS, *ELONGATION).index(name)]

    @property
    def detail_names(self) -> tuple[str, ...]:
        return (*DETAILS, *ELONGATION)[: self.record["details"].shape[-1]]

    @property
    def rotation(self) -> np.ndarray:
        """The rotation vector, as the axis times the angle in degrees."""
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
        details = len(DETAILS) + len(ELONGATION) * self.fitter.options.stretch
        return np.dtype([("status", "U80"), ("numbers", float, numbers), ("hit", "U8"), ("details", float, details)])

    def fitter_for(self, shot: Shot) -> Fitter:
        """Return the fitter for a shot. Materials depend on each shot's photon energy."""
        assert shot.detector is not None
        return replace(self.fitter, build=_resolved(self.particle, shot.detector.wavelength).build)

    def record(self, fit: PatternFit, frame: Frame) -> tuple:
        rotation = np.full(3, np.nan) if fit.rotation is None else fit.rotation.as_rotvec(degrees=True)
        pairs = [number for name in self.names for number in (fit.values[name], fit.errors[name])]
        numbers = [
            fit.photons,
            fit.reduced_deviance,
            *rotation,
            np.degrees(fit.rotation_error),
            fit.rotation_lead,
            *pairs,
        ]
        beam = np.array(fit.beam_shift[:2]) / frame.layout.pixel_width + self.conditions.beam
        diameter = np.nan if fit.model is None else 2 * circumradius(fit.model)
        stretch = [fit.elongation, fit.elongation_angle] if self.fitter.options.stretch else []
        return fit.status, numbers, fit.hit, [diameter, *beam, fit.background_photons, fit.blur, *fit.scores, *stretch]

    def state_of(self, row: Row, frame: Frame) -> State:
        """Return the state in which an earlier fit of this frame ended, without its scale and background."""
        beam = np.array([row.detail("beam_x"), row.detail("beam_y")]) - self.conditions.beam
        stretch = (
            stretch_of(*(float(row.detail(name)) for name in ELONGATION))
            if self.fitter.options.stretch
            else np.zeros(2)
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
        is_blank = miss.photons < LEAST_PHOTONS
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
