"""Fits every frame of a run, and writes one table row a frame."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ico_generated.text import suggestion

from ...core import checks, units
from ...files.access import PathName, check_outputs, one_line, require_suffix, require_text
from ...files.frames import Beamline, Experiment, Shot, Shots, open_shots
from ...files.lists import as_paths, sources
from ...files.particles import Particle, as_particle
from ...physics import born
from ...physics.detector import Pixels
from ...runs import format_1, identity
from ...runs.journal import Journal
from ...runs.workers import Resources
from ..frame import pattern
from ..frame.fitter import Fitter, Options
from .hits import save_hits
from .inspection import Inspection, inspect
from .shared_fit import Journals, Shared, fit_shared
from .table import Results, write_table
from .task import Conditions, FrameTask, Miss, Readout, Row

_SECONDS_A_FRAME = 0.4  # with NumPy
_UNBOUNDED_FACTOR = 2.0  # to either side of a size that has no bounds
_FEWEST_BATCHES = 16  # so that a short run still fills the workers, and shows progress
_MOST_HITS_A_BATCH, _MOST_PIXELS_A_BATCH = 16, 1 << 23
_LEAST_SHARE_OF_HITS = 0.01  # a sample of the run cannot show a smaller one
_FEW_MULTIPLES = 4  # so many may be chance, however few the other hits
_SAME_FLUENCE = 0.05  # the fit's corrections move it by less, and a wrong pixel size by more


class Request(NamedTuple):
    """What to fit beside each frame's own parameters, and what to write beside the table."""

    background: bool | str | ArrayLike = False
    readout: Readout = Readout()
    shared: Sequence[str] = ()
    fitted: PathName | None = None
    report: PathName | None = None
    hits: PathName | None = None
    stretch: bool = False

    @property
    def outputs(self) -> list[PathName | None]:
        return [self.fitted, self.report, self.hits]


@dataclass(frozen=True, eq=False)
class FrameSettings:
    """All that a fit of frames takes, beside the particle, the data and the output."""

    dataset: str | None = None
    geometry: PathName | None = None
    select: slice | None = None
    beamline: Beamline = field(default_factory=Beamline)
    request: Request = Request()
    resources: Resources = Resources()
    resume: bool = False


@dataclass(frozen=True, eq=False)
class FrameFits:
    """A `journal.Run`."""

    particle: Particle
    experiment: Shots
    request: Request
    progress: bool

    @cached_property
    def inspection(self) -> Inspection:
        image = pattern.background_kind(self.request.background)[1]
        conditions = Conditions(self.experiment.given.polarisation, self.request.readout, image)
        return inspect(self.experiment, conditions, self.progress)

    @cached_property
    def task(self) -> FrameTask:
        shot = self.inspection.first
        assert shot.detector is not None
        particle = self.particle.at_wavelength(shot.detector.wavelength)
        conditions, own = self.inspection.conditions, self.inspection.backgrounds
        background = pattern.background_kind(self.request.background)[0]
        options = Options(background, refine_centre=True, robust=True, classify=True, stretch=self.request.stretch)
        if background == "smooth" and own is not None and own.is_steady:
            conditions = replace(conditions, image=own.images)
            options = options._replace(background="image", is_own_background=True)
        fitter = Fitter.of(particle.build, particle.start, particle.bounds, options, _UNBOUNDED_FACTOR)
        return FrameTask(self.particle, fitter, conditions)

    @property
    def dtype(self) -> np.dtype:
        return self.task.dtype

    @property
    def count(self) -> int:
        return len(self.experiment)

    @property
    def _share_of_hits(self) -> float:
        backgrounds = self.inspection.backgrounds
        return 1 if backgrounds is None else max(1 - backgrounds.share, _LEAST_SHARE_OF_HITS)

    @property
    def batch_size(self) -> int:
        most = _MOST_PIXELS_A_BATCH // np.size(self.inspection.first.counts)  # type: ignore[arg-type]
        return int(np.clip(min(most, self.count // _FEWEST_BATCHES), 1, _MOST_HITS_A_BATCH / self._share_of_hits))

    @property
    def numpy_seconds(self) -> float:
        return self.count * self._share_of_hits * _SECONDS_A_FRAME

    def warm_up(self) -> None:
        """It also refuses what would fail in every frame."""
        detector, fitter = self.inspection.first.detector, self.task.fitter
        assert detector is not None
        ignored = self.experiment.own_mask(detector)
        (empty,) = self.task.conditions.frames([Shot(np.zeros(ignored.shape), ignored, detector)])
        assert empty is not None
        pattern.fit_frame(fitter, empty)
        fitter.template.intensity(np.outer(empty.layout.span, [1, 0, 0]))
        born.warn_if_strong(fitter.template, detector.wavelength, units.metres(self.particle.unit))

    def _shot(self, index: int) -> Shot:
        return self.experiment.shot(self.experiment.numbers[index])

    def inputs(self, frames: range) -> list[Shot | Miss]:
        return [self.inspection.screened(self.experiment, self.experiment.numbers[index]) for index in frames]

    def identity(self) -> identity.Identity:
        numbers, conditions = self.experiment.numbers, self.inspection.conditions
        kind = pattern.background_kind(self.request.background)[0]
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
        return format_1.identity(
            particle=(self.task.fitter.template, particle.bounds),
            frames=self.count,
            data=np.array(ends, dtype=float),
            detector=detector,
            mask=experiment.own_mask(detector),
            polarisation=self.task.conditions.polarisation,
            background=self.task.fitter.options.background == "flat",
        )

    def made(self, records: np.ndarray) -> bool:
        """Each record has its frame's photons, and the first fit's fluence shows the pixel size."""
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


def _check_request(particle: Particle, experiment: Shots, output: PathName, request: Request) -> None:
    check_outputs([output, *request.outputs], [*experiment.paths, *particle.files])
    if particle.amounts:
        raise ValueError(f"{particle.path.name}: solution.others is for curves; a frame shows one particle")
    require_text(output)
    require_text(request.fitted)
    if request.report is not None:
        require_suffix(request.report, ".html", ".htm")
    if request.hits is not None:
        require_suffix(request.hits, ".cxi", ".h5")
    for name in set(request.shared) - particle.start.keys():
        raise ValueError(
            f"shared: {name!r} is not a free parameter of {particle.path.name}; {suggestion(name, particle.start)}"
        )


def _notes(run: FrameFits, results: Results, shared: Shared | None) -> list[str]:
    conditions = run.task.conditions
    x, y = conditions.beam
    notes = [
        f"beam: {x:+.2f} pixels in x and {y:+.2f} in y from the stated place; bad pixels: {len(conditions.bad_pixels)}"
    ]
    if (backgrounds := run.inspection.backgrounds) is not None:
        use = ", and give the background" if run.task.fitter.options.is_own_background else ""
        notes.append(f"about {backgrounds.share:.0%} of the frames are empty{use}")
        if len(backgrounds.gases) > 1:
            notes.append(f"the files have {len(backgrounds.gases)} different backgrounds")
    notes += results.summary(run.particle.unit)
    if shared:
        notes += [
            f"shared {name} = {value:.5g} +- {shared.errors[name]:.2g}, from {shared.frames} frames"
            for name, value in shared.values.items()
        ]
    return notes


def _warn_of_false_multiples(results: Results) -> None:
    """Unless the beam is flooded with particles, it hits one more often than two."""
    hits = results.counts("hit")
    multiples = hits.get("multiple", 0)
    if multiples > max(2 * (hits.get("single", 0) + hits.get("round", 0)), _FEW_MULTIPLES):
        warnings.warn(
            f"{multiples} frames are `multiple`, which is most of the hits. The model may be far off. Or they are "
            "empty, with a streak that the background lacks; then mask it, or give --background-image",
            stacklevel=2,
        )


def _save_particle(path: PathName, particle: Particle, results: Results, shared: Shared | None) -> None:
    """A parameter of each frame's own gets its median over the single hits, with that median's error."""
    if not results.is_single.any():
        warnings.warn(f"{path} is not written, as no frame is a single hit", stacklevel=2)
        return
    values, errors = {}, {}
    for name in particle.start:
        found, each = results.columns.value(name)[results.is_single], results.columns.error(name)[results.is_single]
        low, values[name], high = np.nanquantile(found, [0.16, 0.5, 0.84])
        errors[name] = max((high - low) / 2, np.nanmedian(each)) * np.sqrt(np.pi / 2 / len(found))
    particle.save(path, values | (shared.values if shared else {}), errors | (shared.errors if shared else {}))


def fit_experiment(
    particle: Particle,
    experiment: Shots,
    output: PathName,
    request: Request,
    resources: Resources,
    resume: bool,
    say: Callable[[str], None] = lambda _: None,
) -> dict[str, int]:
    """As `fit_run`, for frames that are open."""
    _check_request(particle, experiment, output, request)
    run = FrameFits(particle, experiment, request, resources.progress)
    journal = Journal(output, run, resume)
    with ExitStack() as journals:
        journals.enter_context(journal.filled(resources))
        results, shared = Results.of(experiment.numbers, run.task.names, journal.batches()), None
        if journal.upgraded:
            cause = "were fitted by an earlier release, without the corrections, and have no verdict"
            warnings.warn(f"the first {journal.upgraded} frames {cause}", stacklevel=2)
        if names := list(dict.fromkeys(request.shared)):
            passes = Journals(journals, output, run.identity(), run.batch_size, resources, resume)
            shared = fit_shared(names, run.task, experiment, results, passes)
        write_table(output, results, experiment, journal.batches())
        notes = _notes(run, results, shared)
        _warn_of_false_multiples(results)
        if request.fitted is not None:
            _save_particle(request.fitted, particle, results, shared)
        if request.hits is not None:
            save_hits(request.hits, run.task, experiment, results)
        if request.report is not None:
            from .report import write_report  # matplotlib takes a while to import

            write_report(Path(request.report), run.task, experiment, results, [experiment.description(), *notes])
        for note in notes:
            say(note)
        return results.counts("status")


@contextmanager
def opened_run(
    particle: Particle, data: PathName | Sequence[PathName], settings: FrameSettings, say: Callable[[str], None]
) -> Iterator[Shots]:
    """Says in one line what it has found."""
    metres = units.metres(particle.unit)
    with open_shots(
        sources(data), settings.beamline, metres, settings.dataset, settings.geometry, settings.select
    ) as shots:
        say(one_line(f"read {shots.name}: {shots.description()}"))
        yield shots


def fit_run(
    particle: Particle,
    data: PathName | Sequence[PathName],
    output: PathName,
    settings: FrameSettings,
    say: Callable[[str], None] = lambda _: None,
) -> dict[str, int]:
    """What both `fit_frames` and the command do. `say` gets the summary, a line at a time."""
    request = settings.request
    check_outputs([output, *request.outputs], [settings.geometry, *as_paths(data)])
    with opened_run(particle, data, settings, say) as experiment:
        return fit_experiment(particle, experiment, output, request, settings.resources, settings.resume, say)


def readout_of(gain: float | None, read_noise: float | None, saturation: float | None) -> Readout:
    return Readout(
        checks.positive("gain", 1 if gain is None else gain),
        checks.real("read_noise", read_noise or 0, 0),
        np.inf if saturation is None else checks.positive("saturation", saturation),
    )


class _NotGiven(int):
    """Tells the default gain of 1 from a gain of 1 that is to replace a file's."""


FILES_GAIN = _NotGiven(1)


def beamline_of(
    detector: Pixels | None,
    mask: ArrayLike | None,
    polarisation: str,
    energy: float | None,
    clen: float | None,
    mask_bits: int | None,
    gain: float | None,
    read_noise: float,
) -> Beamline:
    """From the arguments of `fit_frames`."""
    return Beamline(
        wavelength=None if energy is None else units.photon_wavelength(checks.positive("energy", energy)),
        detector=detector,
        mask=mask,
        polarisation=polarisation,
        clen=None if clen is None else checks.real("clen", clen),
        has_own_gain=gain is not FILES_GAIN and gain is not None,
        has_read_noise=bool(read_noise),
        mask_bits=None if mask_bits is None else checks.whole("mask_bits", mask_bits, 0, 2**32 - 1),
    )


def fit_frames(
    particle: Particle | PathName,
    data: PathName | Sequence[PathName],
    output: PathName,
    detector: Pixels | None = None,
    *,
    dataset: str | None = None,
    mask: ArrayLike | None = None,
    polarisation: str = "x",
    background: bool | str | ArrayLike = False,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
    geometry: PathName | None = None,
    select: slice | None = None,
    gain: float = FILES_GAIN,
    read_noise: float = 0,
    saturation: float | None = None,
    shared: Sequence[str] = (),
    fitted: PathName | None = None,
    report: PathName | None = None,
    hits: PathName | None = None,
    clen: float | None = None,
    mask_bits: int | None = None,
    energy: float | None = None,
    stretch: bool = False,
) -> dict[str, int]:
    """Fits each frame of a run, and writes a CSV table with a row for each.

    Args:
        particle: A particle file, or a `Particle`.
        data: A file, a pattern such as `run_*.cxi`, a .lst of names, or a sequence of those.
        output: The table to write.
        detector: Its lengths are in the particle's unit. By default it comes from `geometry`, or from the data.
        dataset: The name of the frames in an HDF5 or .npz file.
        mask: True for pixels to ignore, besides those that the file excludes.
        polarisation: The direction of the electric field: "x", "y", or "none" for an unpolarised beam.
        background: True fits a flat one, and "smooth" one that falls with q, as the command does. For an image, its
            scale is fitted. By default there is none.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        resume: Goes on from where an interrupted run with the same arguments stopped.
        progress: Shows a progress bar.
        geometry: A geometry file of CrystFEL or Dragonfly.
        select: The frames to fit, counted through all the files.
        gain: The file's counts for one photon, in place of any that the files state.
        read_noise: The detector's noise in a pixel, in the file's counts.
        saturation: The least count that is not trusted.
        shared: The names of parameters to fit jointly over all single hits.
        fitted: A particle file to write with the fitted values.
        report: An HTML page to write.
        hits: A CXI file to write the single hits to.
        clen: The camera length in metres, in place of CrystFEL's.
        mask_bits: The bits that mark a bad pixel in the file's masks.
        energy: The photon energy in eV, in place of the files'.
        stretch: Also fits each particle's elongation across the beam.

    Returns:
        The number of frames that got each status.
    """
    names = [shared] if isinstance(shared, str) else shared
    settings = FrameSettings(
        dataset=dataset,
        geometry=geometry,
        select=select,
        beamline=beamline_of(detector, mask, polarisation, energy, clen, mask_bits, gain, read_noise),
        request=Request(
            background,
            readout_of(gain, read_noise, saturation),
            names,
            fitted,
            report,
            hits,
            checks.flag("stretch", stretch),
        ),
        resources=Resources(workers, scheduler, progress),
        resume=resume,
    )
    return fit_run(as_particle(particle), data, output, settings)
