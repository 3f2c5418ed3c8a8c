"""Fits every frame of a file, and writes one table row a frame."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import born, units
from ..detector import Pixels
from ..files.access import PathName, check_outputs, replacing, require_text
from ..files.frames import Beamline, Experiment, Shot, open_frames
from ..files.particles import Particle, as_particle
from ..fitting.pattern import PatternFit, fit_pattern
from . import format_1, identity
from .journal import Journal
from .simulation import response
from .workers import Resources

_SECONDS_A_FRAME = 4.0  # with NumPy
_SUMMARY = ("photons", "reduced_deviance", "rotation_x", "rotation_y", "rotation_z", "rotation_error", "rotation_lead")


@dataclass(frozen=True, eq=False)
class _Fitter:
    particle: Particle
    polarisation: str
    background: bool

    @property
    def names(self) -> list[str]:
        return [*self.particle.start, *["background"] * self.background, "scale"]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("status", "U80"), ("numbers", float, len(_SUMMARY) + 2 * len(self.names))])

    def fit(self, shot: Shot) -> PatternFit:
        if shot.detector is None or shot.counts is None:
            raise ValueError(shot.problem)
        return fit_pattern(
            self.particle.at_wavelength(shot.detector.wavelength).build,
            self.particle.start,
            shot.detector.q(),
            shot.counts,
            shot.ignored,
            bounds=self.particle.bounds,
            weights=response(shot.detector, self.polarisation),
            background=self.background,
        )

    def __call__(self, shots: list[Shot]) -> np.ndarray:
        records = np.zeros(len(shots), self.dtype)
        for row, shot in enumerate(shots):
            try:
                fit = self.fit(shot)
            except (ValueError, ArithmeticError) as error:
                records[row] = f"failed: {error}", np.nan
                continue
            turn = np.full(3, np.nan) if fit.rotation is None else fit.rotation.as_rotvec(degrees=True)
            pairs = [number for name in self.names for number in (fit.values[name], fit.errors[name])]
            records[row] = (
                fit.status,
                [fit.photons, fit.reduced_deviance, *turn, np.degrees(fit.rotation_error), fit.rotation_lead, *pairs],
            )
        return records


@dataclass(frozen=True, eq=False)
class _FrameFits:
    """A `journal.Run`."""

    experiment: Experiment
    task: _Fitter
    progress: bool
    batch_size = 1

    @property
    def dtype(self) -> np.dtype:
        return self.task.dtype

    @property
    def count(self) -> int:
        return len(self.experiment)

    @property
    def numpy_seconds(self) -> float:
        return self.count * _SECONDS_A_FRAME

    def warm_up(self) -> None:
        """Done by `identity`."""

    def inputs(self, frames: range) -> list[Shot]:
        return [self.experiment.shot(self.experiment.numbers[index]) for index in frames]

    def identity(self) -> identity.Identity:
        """Reads every frame, which also finds a damaged file before any work is done."""
        data, masks, detectors, last = identity.Digest(), identity.Digest(), identity.Digest(), None
        shots = tqdm(self.experiment.checked_shots(), "reading", self.count, False, disable=not self.progress, delay=1)
        for index, shot in enumerate(shots):
            if shot.detector is None:
                continue
            if last is None:
                self._refuse_what_always_fails(shot)
            if shot.detector is not last:
                detectors.add(str(identity.of_detector(shot.detector)))
                detectors.add(index)
            last = shot.detector
            data.add(index)
            data.add(shot.counts)
            masks.add(shot.ignored)
        numbers = self.experiment.numbers
        return identity.identity(
            particle=identity.of_particle(self.task.particle),
            frames=[numbers.start, numbers.stop, numbers.step],
            data=data,
            detector=detectors,
            mask=masks,
            polarisation=self.task.polarisation,
            background=self.task.background,
        )

    def _refuse_what_always_fails(self, shot: Shot) -> None:
        assert shot.detector is not None
        lit = ~self.experiment.own_mask(shot.detector)
        self.task.fit(Shot(np.zeros(lit.shape), ~lit, shot.detector))
        particle = self.task.particle.at_wavelength(shot.detector.wavelength)
        particle.model.intensity(shot.detector.q()[lit])
        born.warn_if_strong(particle.model, shot.detector.wavelength, units.metres(particle.unit))

    def format_1_identity(self) -> dict[str, str]:
        experiment, particle = self.experiment, self.task.particle
        detector = experiment.shot(0).detector
        if detector is None or experiment.numbers != range(self.count) or len(experiment.frames.parts) > 1:
            raise ValueError("was started by a release that read other frames from this file; delete it")
        ends = [experiment.frames.read(range(i, i + 1), tuple(detector.shape)) for i in (0, self.count - 1)]
        return format_1.identity(
            particle=(particle.model, particle.bounds),
            frames=self.count,
            data=np.array(ends, dtype=float),
            detector=detector,
            mask=experiment.own_mask(detector),
            polarisation=self.task.polarisation,
            background=self.task.background,
        )

    def made(self, records: np.ndarray) -> bool:
        """Each record has its frame's photons, and the first fit's fluence shows the pixel size."""
        for index, photons in enumerate(records["numbers"][:, 0]):
            (shot,) = self.inputs(range(index, index + 1))
            if shot.counts is None or shot.ignored is None or shot.detector is None:
                return False
            counts = shot.counts[~shot.ignored & shot.detector.q().any(axis=-1)]
            if np.isfinite(photons) and not np.isclose(photons, np.nansum(np.maximum(counts, 0))):
                return False
        for index in np.flatnonzero(records["status"] == "ok")[:1].tolist():
            old, new = records[index], self.task(self.inputs(range(index, index + 1)))[0]
            return bool(abs(new["numbers"][-2] - old["numbers"][-2]) <= 3 * old["numbers"][-1])
        return True


def fit_experiment(
    particle: Particle, experiment: Experiment, output: PathName, background: bool, resources: Resources, resume: bool
) -> dict[str, int]:
    """As `fit_frames`, for frames that are open."""
    check_outputs([output], [experiment.path, *particle.files])
    require_text(output)
    fitter = _Fitter(particle, experiment.given.polarisation, background)
    with Journal(output, _FrameFits(experiment, fitter, resources.progress), resume).filled(resources) as batches:
        return _write_table(output, fitter.names, experiment.numbers, batches)


def fit_frames(
    particle: Particle | PathName,
    data: PathName,
    output: PathName,
    detector: Pixels | None = None,
    *,
    dataset: str | None = None,
    mask: ArrayLike | None = None,
    polarisation: str = "x",
    background: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
    geometry: PathName | None = None,
    select: slice | None = None,
) -> dict[str, int]:
    """Fit each frame of a file, write a CSV table, and return how many frames got each status.

    detector: in the particle's length unit. By default it comes from the file, or from a CrystFEL `geometry` file.
    dataset: names the frames in an HDF5 or .npz file. select: which of them to fit.
    mask: True at pixels to ignore, beside those that the file excludes.
    """
    particle = as_particle(particle)
    check_outputs([output], [geometry])
    with open_frames(data, dataset, geometry) as frames:
        given = Beamline(detector=detector, mask=mask, polarisation=polarisation)
        experiment = Experiment(frames, given, units.metres(particle.unit), select)
        return fit_experiment(particle, experiment, output, background, Resources(workers, scheduler, progress), resume)


def _write_table(path: PathName, names: list[str], frames: range, batches: Iterable[np.ndarray]) -> dict[str, int]:
    statuses: Counter[str] = Counter()
    # A spreadsheet would run a heading that starts like a formula.
    headings = ["fluence" if name == "scale" else name if name[:1].isalnum() else f"'{name}" for name in names]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["frame", "status", *_SUMMARY, *(name + tail for name in headings for tail in ("", "_error"))])
        for number, (status, numbers) in zip(frames, (record for batch in batches for record in batch)):
            table.writerow([number, status, *(f"{value:.10g}" for value in numbers)])
            statuses[str(status)] += 1
    return dict(statuses)
