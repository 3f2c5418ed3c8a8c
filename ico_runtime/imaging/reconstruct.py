"""The function `reconstruct`, and the steps that it has in common with the command."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from ico_common.errors import InputError
from ico_common.warning import ResultWarning, collected, result_warnings, warn

from ..core import checks
from ..files.access import PathName, check_outputs, require_suffix, require_text
from ..files.lists import as_paths, is_list
from ..files.loading import as_particle
from ..files.maps import MRC_SUFFIXES
from ..files.outputs import writing_as
from ..files.particles import Particle
from ..physics.detector import Pixels
from ..runs.identity import as_journalled
from ..runs.journal import resumed_settings
from ..runs.workers import Resources
from .asymmetry.findings import MOST_INCLUSIONS, Findings, findings_of
from .merge.hits import Choices
from .merge.steps import reconstructed
from .report import density_files
from .report.result import Reconstruction, result_of
from .report.summary import cautions, summary
from .run.settings import FrameSettings, Request, beamline_of, opened_run, readout_of

MAX_SEED = 2**32 - 1
_FITTED_BACKGROUND = (
    "no empty frames show the background, so it was fitted; the density's broadest features are less sure"
)


class Paths(NamedTuple):
    """The files to write."""

    particle: PathName
    density_map: PathName | None = None
    intensity: PathName | None = None
    fits: PathName | None = None
    report: PathName | None = None
    first_half: PathName | None = None
    second_half: PathName | None = None
    correlation: PathName | None = None
    profile: PathName | None = None
    rejected: PathName | None = None

    def check_suffixes(self) -> None:
        for path in (self.particle, self.fits, self.correlation, self.profile):
            require_text(path)
        for path in (self.density_map, self.intensity, self.first_half, self.second_half):
            if path is not None:
                require_suffix(path, *MRC_SUFFIXES)
        if self.report is not None:
            require_suffix(self.report, ".html", ".htm")
        if self.rejected is not None and not is_list(Path(self.rejected)):
            raise InputError(f"{self.rejected}: the name must end in .lst")


def _write(paths: Paths, findings: Findings, result: Reconstruction, notes: list[str]) -> None:
    unit = findings.hits.fits.particle.unit
    density_files.write_particle(paths.particle, result, unit)
    if paths.density_map is not None:
        density_files.write_map(paths.density_map, findings, result, unit)
    if paths.intensity is not None:
        density_files.write_intensity(paths.intensity, findings, result, unit)
    if paths.fits is not None:
        density_files.write_fits(paths.fits, findings, result)
    if paths.first_half is not None and paths.second_half is not None:
        density_files.write_half_maps([paths.first_half, paths.second_half], findings, result, unit)
    if paths.correlation is not None:
        density_files.write_correlation(paths.correlation, result, unit)
    if paths.profile is not None:
        density_files.write_profile(paths.profile, result, unit)
    if paths.rejected is not None:
        density_files.write_rejected(paths.rejected, findings)
    if paths.report is not None:
        from .report.density_page import write_report  # matplotlib takes a while to import

        write_report(paths.report, findings, result, [findings.hits.fits.experiment.description(), *notes])


def reconstruct_run(
    start: Particle,
    data: PathName | Sequence[PathName],
    paths: Paths,
    settings: FrameSettings,
    choices: Choices,
    log: Callable[[str], None] = lambda _: None,
) -> Reconstruction:
    """Reconstruct a run, for both `reconstruct` and the command. `log` gets the summary, a line at a time."""
    paths.check_suffixes()
    start = as_journalled(start, resumed_settings(paths.particle, settings.resume))
    inputs = [settings.geometry, *as_paths(data), *start.files]
    with (
        writing_as("ico reconstruct", paths, inputs, settings.overwrite) as written,
        collected() as found,
        opened_run(start, data, settings, log) as shots,
    ):
        check_outputs(paths, [*shots.paths, *shots.linked_files])
        with reconstructed(start, shots, paths.particle, settings, choices) as symmetric_fit:
            findings = findings_of(symmetric_fit, choices.inclusions)
            result = result_of(findings)
            for caution in cautions(findings, result):
                warn(ResultWarning(caution))
            result = replace(result, cautions=result_warnings(found))
            notes = summary(result, start.unit)
            if symmetric_fit.sorted.setup.background == "smooth":
                notes.append(_FITTED_BACKGROUND)
            _write(paths, findings, result, notes)
    for line in notes:
        log(line)
    for cause in result.warnings:
        warn(ResultWarning(f"do not trust this density: {cause}"))
    for path in written:
        log(f"wrote {path}")
    return result


def reconstruct(
    start: Particle | PathName,
    data: PathName | Sequence[PathName],
    output: PathName,
    detector: Pixels | None = None,
    *,
    map: PathName | None = None,
    intensity: PathName | None = None,
    fits: PathName | None = None,
    report: PathName | None = None,
    odd: bool = False,
    seed: int = 0,
    dataset: str | None = None,
    select: slice | None = None,
    geometry: PathName | None = None,
    energy: float | None = None,
    clen: float | None = None,
    polarisation: str = "x",
    mask: ArrayLike | None = None,
    mask_bits: int | None = None,
    background: bool | str | ArrayLike = "smooth",
    gain: float | None = None,
    read_noise: float = 0,
    saturation: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
    inclusions: int = 0,
    half_maps: tuple[PathName, PathName] | None = None,
    correlation: PathName | None = None,
    profile: PathName | None = None,
    rejected: PathName | None = None,
    overwrite: bool = False,
) -> Reconstruction:
    """Find the icosahedral density that gives a run's frames, and write it as a particle file.

    `data`, `detector`, `dataset`, `select`, `geometry`, `energy`, `clen`, `polarisation`, `mask`, `mask_bits`,
    `background`, `gain`, `read_noise`, `saturation`, `workers`, `scheduler`, `resume` and `progress` mean what they do
    in `fit_frames`.

    Args:
        start: The initial model, as a particle file. A solid icosahedron whose radius is right to 40% is enough.
        output: The particle file to write.
        map: An MRC file to write the density to.
        intensity: An MRC file to write the merged 3D intensity to.
        fits: A CSV table to write, with a row for each frame.
        report: An HTML page to write.
        odd: Also fits the odd orders, which make the density chiral. Frames do not determine its hand.
        seed: Splits the run in halves, and guesses signs. The same seed gives the same result.
        inclusions: Adds up to this many balls or ellipsoids that break the symmetry, if held-out frames support them.
        half_maps: Two MRC files to write the densities of the run's halves to.
        correlation: A table to write the halves' Fourier shell correlation to.
        profile: A table to write the radial profile to.
        rejected: A .lst file to list the hits in that do not suit the density. It can be the `data` of another call.
        overwrite: Lets an output replace any file, and not only an unedited one from this function or its command.

    Returns:
        A `Reconstruction`.
    """
    settings = FrameSettings(
        dataset=dataset,
        geometry=geometry,
        select=select,
        beamline=beamline_of(detector, mask, polarisation, energy, clen, mask_bits, gain, read_noise),
        request=Request(background, readout_of(gain, read_noise, saturation)),
        resources=Resources(workers, scheduler, progress),
        resume=resume,
        overwrite=overwrite,
    )
    choices = Choices(
        odd=checks.flag("odd", odd),
        seed=checks.whole("seed", seed, 0, MAX_SEED),
        inclusions=checks.whole("inclusions", inclusions, 0, MOST_INCLUSIONS),
    )
    if half_maps is not None and (not isinstance(half_maps, tuple | list) or len(half_maps) != 2):
        raise ValueError(f"half_maps must be two names, not {half_maps!r}")
    first_half, second_half = half_maps or (None, None)
    paths = Paths(output, map, intensity, fits, report, first_half, second_half, correlation, profile, rejected)
    return reconstruct_run(as_particle(start), data, paths, settings, choices)
