"""`reconstruct`, and what it shares with the command."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...core import checks
from ...files.access import PathName, check_outputs, require_suffix, require_text
from ...files.lists import as_paths
from ...files.maps import MRC_SUFFIXES
from ...files.particles import Particle, as_particle
from ...physics.detector import Pixels
from ...runs.workers import Resources
from ..run.fits import FrameSettings, Request, beamline_of, opened_run, readout_of
from . import outputs
from .hits import Choices
from .result import Reconstruction, result_of, summary
from .run import Outcome, reconstructed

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

    def check_suffixes(self) -> None:
        require_text(self.particle)
        require_text(self.fits)
        for path in (self.density_map, self.intensity):
            if path is not None:
                require_suffix(path, *MRC_SUFFIXES)
        if self.report is not None:
            require_suffix(self.report, ".html", ".htm")


def _write(paths: Paths, outcome: Outcome, result: Reconstruction, notes: list[str]) -> None:
    unit = outcome.hits.fits.particle.unit
    outputs.write_particle(paths.particle, result, unit)
    if paths.density_map is not None:
        outputs.write_map(paths.density_map, outcome, result, unit)
    if paths.intensity is not None:
        outputs.write_intensity(paths.intensity, outcome, result, unit)
    if paths.fits is not None:
        outputs.write_fits(paths.fits, outcome, result)
    if paths.report is not None:
        from .report import write_report  # matplotlib takes a while to import

        write_report(paths.report, outcome, result, [outcome.hits.fits.experiment.description(), *notes])


def reconstruct_run(
    start: Particle,
    data: PathName | Sequence[PathName],
    paths: Paths,
    settings: FrameSettings,
    choices: Choices,
    say: Callable[[str], None] = lambda _: None,
) -> Reconstruction:
    """What both `reconstruct` and the command do. `say` gets the summary, a line at a time."""
    paths.check_suffixes()
    check_outputs(paths, [settings.geometry, *as_paths(data), *start.files])
    if start.amounts:
        raise ValueError(f"{start.path.name}: solution.others is for curves; a frame shows one particle")
    with opened_run(start, data, settings, say) as shots:
        check_outputs(paths, shots.paths)
        with reconstructed(start, shots, paths.particle, settings, choices) as outcome:
            result = result_of(outcome)
            notes = summary(result, start.unit)
            if outcome.sorted.setup.background == "smooth":
                notes.append(_FITTED_BACKGROUND)
            _write(paths, outcome, result, notes)
    for line in notes:
        say(line)
    for cause in result.warnings:
        warnings.warn(f"do not trust this density: {cause}", stacklevel=3)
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
) -> Reconstruction:
    """Finds the icosahedral density that gives a run's frames, and writes it as a particle file.

    `data`, `detector`, `dataset`, `select`, `geometry`, `energy`, `clen`, `polarisation`, `mask`, `mask_bits`,
    `background`, `gain`, `read_noise`, `saturation`, `workers`, `scheduler`, `resume` and `progress` mean what they do
    in `fit_frames`.

    Args:
        start: A particle file. A solid icosahedron whose radius is right to 40% is enough.
        output: The particle file to write.
        map: An MRC file to write the density to.
        intensity: An MRC file to write the merged 3D intensity to.
        fits: A CSV table to write, with a row for each frame.
        report: An HTML page to write.
        odd: Also fits the odd orders, which make the density chiral. Frames do not determine its hand.
        seed: Splits the run in halves, and guesses signs. The same seed gives the same result.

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
    )
    choices = Choices(checks.flag("odd", odd), checks.whole("seed", seed, 0, MAX_SEED))
    return reconstruct_run(as_particle(start), data, Paths(output, map, intensity, fits, report), settings, choices)
