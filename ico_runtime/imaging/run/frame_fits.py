"""A run's frames as the journal takes them: what each worker gets, and what makes two runs the same."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import migrations
from ...core import units
from ...files.frames import Experiment, Shot, Shots
from ...files.particles import Particle
from ...models.rules.sharp_parts import without_roughness
from ...physics import born
from ...runs import identity
from ...runs.workers import FEWEST_BATCHES
from .. import pattern
from ..fit.fitter import Fitter, Options
from ..prepare.backgrounds import MOST_BACKGROUNDS
from ..prepare.conditions import Conditions, Miss
from ..prepare.inspection import Inspection, inspect
from ..prepare.pixels import background_kind
from .settings import Request
from .task import FrameTask, Row

_SECONDS_PER_FIT = 0.4  # with NumPy
_RUN_SIZE_RANGE = 2.0  # a factor to either side of a size that has no bounds; a run holds particles of many sizes
_MOST_HITS_PER_BATCH = 16  # about a second of work
_MOST_PIXELS_PER_BATCH = 1 << 23  # 64 MB of counts
_LEAST_HIT_RATE = 0.01  # a sample of the run cannot show a smaller one
_SAME_FLUENCE = 0.05  # the fit's corrections move it by less, and a wrong pixel size by more


@dataclass(frozen=True, eq=False)
class FrameFits:
    """The fits of all frames of a run, as a `journal.Run`."""

    particle: Particle
    experiment: Shots
    request: Request
    progress: bool

    @cached_property
    def inspection(self) -> Inspection:
        image = background_kind(self.request.background)[1]
        conditions = Conditions(self.experiment.given.polarisation, self.request.readout, image)
        return inspect(self.experiment, conditions, self.progress)

    @cached_property
    def stated_backgrounds(self) -> np.ndarray | None:
        """The images that the files state, unless the user's choice or the run's empty frames take their place."""
        images, measured = self.inspection.stated_backgrounds, self.inspection.backgrounds
        if not images or background_kind(self.request.background)[0] != "smooth" or (measured and measured.is_steady):
            return None
        if len(images) > MOST_BACKGROUNDS:
            raise ValueError(
                f"{self.experiment.name}: the files state over {MOST_BACKGROUNDS} different backgrounds; "
                "fit fewer files at a time, or give one --background-image"
            )
        return np.array(images)

    @cached_property
    def task(self) -> FrameTask:
        shot = self.inspection.first
        assert shot.detector is not None
        particle = self.particle.at_wavelength(shot.detector.wavelength)
        conditions, backgrounds = self.inspection.conditions, self.inspection.backgrounds
        background = background_kind(self.request.background)[0]
        options = Options(background, refine_centre=True, robust=True, classify=True, stretch=self.request.stretch)
        if background == "smooth" and backgrounds is not None and backgrounds.is_steady:
            conditions = replace(conditions, image=backgrounds.images)
            options = options._replace(background="image", is_measured_background=True)
        elif self.stated_backgrounds is not None:
            conditions = replace(conditions, image=self.stated_backgrounds)
            options = options._replace(background="image")
        fitter = Fitter.of(particle.build, particle.start, particle.bounds, options, _RUN_SIZE_RANGE)
        return FrameTask(self.particle, fitter, conditions)

    @property
    def dtype(self) -> np.dtype:
        return self.task.dtype

    @property
    def count(self) -> int:
        return len(self.experiment)

    @property
    def _hit_rate(self) -> float:
        backgrounds = self.inspection.backgrounds
        return 1 if backgrounds is None else max(1 - backgrounds.empty_fraction, _LEAST_HIT_RATE)

    @property
    def batch_size(self) -> int:
        most = _MOST_PIXELS_PER_BATCH // np.size(self.inspection.first.counts)  # type: ignore[arg-type]
        return int(np.clip(min(most, self.count // FEWEST_BATCHES), 1, _MOST_HITS_PER_BATCH / self._hit_rate))

    @property
    def numpy_seconds(self) -> float:
        return self.count * self._hit_rate * _SECONDS_PER_FIT

    def warm_up(self) -> None:
        """Call each kernel once, and refuse what would fail in every frame."""
        detector, fitter = self.inspection.first.detector, self.task.fitter
        assert detector is not None
        ignored = self.experiment.user_mask(detector)
        (empty,) = self.task.conditions.frames([Shot(np.zeros(ignored.shape), ignored, detector)])
        assert empty is not None
        pattern.fit_frame(fitter, empty)
        fitter.template.intensity(np.outer(empty.layout.span, [1, 0, 0]))
        sharp = without_roughness(fitter.template)
        born.warn_if_strong(sharp, detector.wavelength, units.metres(self.particle.unit))

    def _shot(self, index: int) -> Shot:
        return self.experiment.shot(self.experiment.numbers[index])

    def inputs(self, frames: range) -> list[Shot | Miss]:
        return [self.inspection.screened(self.experiment, self.experiment.numbers[index]) for index in frames]

    def identity(self) -> identity.Identity:
        numbers, conditions = self.experiment.numbers, self.inspection.conditions
        kind = background_kind(self.request.background)[0]
        names = [os.fsencode(path.name) for path in self.experiment.paths]
        return identity.identity(
            particle=identity.of_particle(self.particle),
            frames=[numbers.start, numbers.stop, numbers.step],
            **self.inspection.digests,
            polarisation=conditions.polarisation,
            background=kind == "flat",
            background_shape=kind if conditions.image is None else conditions.image,
            readout=conditions.readout,
            **({"files": identity.Digest(names)} if len(names) > 1 else {}),
            **({} if self.stated_backgrounds is None else {"stated_backgrounds": self.stated_backgrounds}),
            **({"stretch": True} if self.request.stretch else {}),
        )

    def format_1_identity(self) -> dict[str, str]:
        experiment, particle = self.experiment, self.particle
        detector = experiment.shot(0).detector
        is_one_stack = isinstance(experiment, Experiment) and len(experiment.frames.parts) == 1
        if detector is None or experiment.numbers != range(self.count) or not is_one_stack:
            raise ValueError("was started by a release that read other frames from this file; delete it")
        assert isinstance(experiment, Experiment)
        ends = [experiment.frames.read(range(i, i + 1), tuple(detector.shape)) for i in (0, self.count - 1)]
        return migrations.format_1_identity(
            particle=(self.task.fitter.template, particle.bounds),
            frames=self.count,
            data=np.array(ends, dtype=float),
            detector=detector,
            mask=experiment.user_mask(detector),
            polarisation=self.task.conditions.polarisation,
            background=self.task.fitter.options.background == "flat",
        )

    def made(self, records: np.ndarray) -> bool:
        """Compare old records with this run: each has its frame's photons, and a fluence shows the pixel size."""
        for index, photons in enumerate(Row(records, self.task.names).summary("photons")):
            shot = self._shot(index)
            if shot.counts is None or shot.ignored is None or shot.detector is None:
                return False
            counts = shot.counts[~shot.ignored & shot.detector.q().any(axis=-1)]
            if np.isfinite(photons) and not np.isclose(photons, np.nansum(np.maximum(counts, 0))):
                return False
        for index in np.flatnonzero(records["status"] == "ok")[:1].tolist():
            again = self.task(self.inputs(range(index, index + 1)))[0]
            old, new = Row(records[index], self.task.names), Row(again, self.task.names)
            allowed = 3 * old.error("scale") + _SAME_FLUENCE * old.value("scale")
            return bool(abs(new.value("scale") - old.value("scale")) <= allowed)
        return True
