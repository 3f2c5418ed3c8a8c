"""Fits every frame of a run, and writes one table row a frame."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ico_common.console import one_line
from ico_common.text import suggestion
from ico_common.warning import ResultWarning, SetupWarning, collected, result_warnings, warn

from ..core import checks
from ..files.access import PathName, check_outputs, require_suffix, require_text
from ..files.frames import Shots
from ..files.lists import as_paths
from ..files.loading import as_particle
from ..files.outputs import writing_as
from ..files.particles import Particle
from ..physics.detector import Pixels
from ..runs.identity import as_journalled
from ..runs.journal import Journal, resumed_settings
from ..runs.workers import Resources
from .fit.fitter import Fitter
from .report.fit_table import write_table
from .report.hit_file import save_hits
from .run.frame_fits import FrameFits
from .run.results import Results
from .run.settings import FILES_GAIN, FrameSettings, Request, beamline_of, opened_run, readout_of
from .run.shared_fit import Shared, fit_shared
from .run.shared_pass import Journals

_FEW_MULTIPLES = 4  # this many may be chance, however few the other hits


class StatusCounts(dict[str, int]):
    """The number of frames that got each status.

    Attributes:
        warnings: Every warning about the run's files or its result.
    """

    warnings: tuple[str, ...] = ()


def _check_request(particle: Particle, experiment: Shots, output: PathName, request: Request) -> None:
    check_outputs([output, *request.outputs], [*experiment.paths, *experiment.linked_files])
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
        f"beam: {x:+.2f} pixels in x and {y:+.2f} in y from the stated centre; bad pixels: {len(conditions.bad_pixels)}"
    ]
    if (backgrounds := run.inspection.backgrounds) is not None:
        use = ", and give the background" if run.task.fitter.options.is_measured_background else ""
        notes.append(f"about {backgrounds.empty_fraction:.0%} of the frames are empty{use}")
        if len(backgrounds.gases) > 1:
            notes.append(f"the files have {len(backgrounds.gases)} different backgrounds")
    if run.stated_backgrounds is not None:
        notes.append("the background has the shape that the files state")
    notes += results.summary(run.particle.unit, run.task.fitter)
    if shared:
        notes += [
            f"shared {name} = {value:.5g} +- {shared.errors[name]:.2g}, from {shared.frames} frames"
            for name, value in shared.values.items()
        ]
    return notes


def _warn_of_false_multiples(results: Results) -> None:
    """Warn if most hits are `multiple`, since a beam hits one particle more often than two."""
    hits = results.counts("hit")
    multiples = hits.get("multiple", 0)
    if multiples > max(2 * (hits.get("single", 0) + hits.get("round", 0)), _FEW_MULTIPLES):
        warn(
            ResultWarning(
                f"{multiples} frames are `multiple`, which is most of the hits. The model may be far off. Or they are "
                "empty, with a streak that the background lacks; then mask it, or give --background-image"
            )
        )


def _warn_of_sizes_on_bounds(results: Results, fitter: Fitter) -> None:
    """Warn if over a quarter of the sizes are on a bound. Fewer than that leave the quartiles right."""
    singles, stopped = results.is_single.sum(), (results.is_single & ~results.has_size(fitter)).sum()
    if stopped > singles / 4:
        cause = f"the size of {stopped} of the {singles} single hits ended on a bound"
        warn(ResultWarning(f"{cause}, so their median and spread may be only limits; widen the bounds"))


def _save_particle(
    path: PathName, run: FrameFits, results: Results, shared: Shared | None, warnings: Sequence[str]
) -> None:
    """Write the fitted particle.

    A parameter that is not shared gets its median over the single hits, with that median's error. A value on its bound
    gets no error.
    """
    particle, parameters = run.particle, run.task.fitter.parameters
    values, errors = {}, {}
    for name in particle.start:
        found, each = results.columns.value(name)[results.is_single], results.columns.error(name)[results.is_single]
        low, values[name], high = np.nanquantile(found, [0.16, 0.5, 0.84])
        errors[name] = max((high - low) / 2, np.nanmedian(each)) * np.sqrt(np.pi / 2 / len(found))
    if shared:
        values, errors = values | shared.values, errors | shared.errors
    on_bounds = parameters.at_bounds(np.array([values[name] for name in parameters.names]))
    errors |= dict.fromkeys(on_bounds, np.nan)
    record: dict[str, Any] = {"frames": int(results.is_single.sum())}
    if warnings:
        record["warnings"] = [one_line(message) for message in warnings]
    particle.save(path, values, errors, record)


def _write_others(
    run: FrameFits, results: Results, shared: Shared | None, notes: list[str], warnings: Sequence[str]
) -> None:
    request, shots = run.request, run.experiment
    if results.is_single.any():
        if request.fitted is not None:
            _save_particle(request.fitted, run, results, shared, warnings)
        if request.hits is not None:
            save_hits(request.hits, run.task, shots, results, warnings)
    else:
        for path in filter(None, [request.fitted, request.hits]):
            earlier = "; the file of that name is from an earlier run" if Path(path).exists() else ""
            warn(SetupWarning(f"{path} is not written, as no frame is a single hit{earlier}"))
    if request.report is not None:
        from .report.run_page import write_report  # matplotlib takes a while to import

        write_report(Path(request.report), run.task, shots, results, [shots.description(), *notes], warnings)


def fit_run(
    particle: Particle,
    data: PathName | Sequence[PathName],
    output: PathName,
    settings: FrameSettings,
    log: Callable[[str], None] = lambda _: None,
) -> StatusCounts:
    """Fit a run, for both `fit_frames` and the command. `log` gets the summary, a line at a time."""
    request, resources = settings.request, settings.resources
    particle = as_journalled(particle, resumed_settings(output, settings.resume))
    outputs, inputs = [output, *request.outputs], [settings.geometry, *as_paths(data), *particle.files]
    with (
        writing_as("ico fit-frames", outputs, inputs, settings.overwrite) as written,
        collected() as found,
        opened_run(particle, data, settings, log) as shots,
        ExitStack() as journals,
    ):
        _check_request(particle, shots, output, request)
        run = FrameFits(particle, shots, request, resources.progress)
        journal = Journal(output, run, settings.resume)
        journals.enter_context(journal.filled(resources))
        results, shared = Results.of(shots.numbers, run.task.names, journal.batches()), None
        if journal.upgraded:
            cause = "were fitted by an earlier release, without the corrections, and have no verdict"
            warn(ResultWarning(f"the first {journal.upgraded} frames {cause}"))
        if names := list(dict.fromkeys(request.shared)):
            passes = Journals(journals, output, run.identity(), run.batch_size, resources, settings.resume)
            shared = fit_shared(names, run.task, shots, results, passes)
        _warn_of_false_multiples(results)
        _warn_of_sizes_on_bounds(results, run.task.fitter)

        counts, notes = StatusCounts(results.counts("status")), _notes(run, results, shared)
        counts.warnings = result_warnings(found)
        write_table(output, results, shots, journal.batches(), counts.warnings, particle.fluence_unit)
        _write_others(run, results, shared, notes, counts.warnings)
    for note in notes:
        log(note)
    for path in written[1:]:
        log(f"wrote {path}")
    log(f"wrote {output}: " + ", ".join(f"{count} {status}" for status, count in sorted(counts.items())))
    return counts


def fit_frames(
    particle: Particle | PathName,
    data: PathName | Sequence[PathName],
    output: PathName,
    detector: Pixels | None = None,
    *,
    dataset: str | None = None,
    mask: ArrayLike | None = None,
    polarisation: str = "x",
    background: bool | str | ArrayLike = "smooth",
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
    overwrite: bool = False,
) -> StatusCounts:
    """Fit each frame of a run, and write a CSV table with a row for each.

    Args:
        particle: A particle file, or a `Particle`.
        data: A file, a pattern such as `run_*.cxi`, a .lst of names, or a sequence of those.
        output: The table to write.
        detector: Its lengths are in the particle's unit. By default it comes from `geometry`, or from the data.
        dataset: The name of the frames in an HDF5 or .npz file.
        mask: True for pixels to ignore, besides those that the file excludes.
        polarisation: The direction of the electric field: "x", "y", or "none" for an unpolarised beam.
        background: "smooth" takes that of the run's empty frames, or else fits one that falls with q. True fits a
            flat one, and False none. For an image, its scale is fitted.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        resume: Goes on from where an interrupted run with the same arguments stopped.
        progress: Shows a progress bar.
        geometry: A geometry file of CrystFEL or Dragonfly.
        select: The frames to fit, counted through all the files.
        gain: The file's counts for one photon, in place of any that the files state.
        read_noise: The detector's noise in a pixel, in the file's counts.
        saturation: Pixels with this count or more are ignored.
        shared: The names of parameters to fit jointly over all single hits.
        fitted: A particle file to write with the fitted values.
        report: An HTML page to write.
        hits: A CXI file to write the single hits to.
        clen: The camera length in metres, in place of CrystFEL's.
        mask_bits: The bits that mark a bad pixel in the file's masks.
        energy: The photon energy in eV, in place of the files'.
        stretch: Also fits each particle's elongation across the beam.
        overwrite: Lets an output replace any file, and not only an unedited one from this function or its command.

    Returns:
        A dict with the number of frames that got each status. Its attribute `warnings` has the run's warnings.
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
        overwrite=overwrite,
    )
    return fit_run(as_particle(particle), data, output, settings)
