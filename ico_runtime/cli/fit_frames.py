"""`ico fit-frames`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ..files.access import check_outputs, read_array
from ..files.frames import Beamline, read_mask
from ..files.frames.masks import mask_path, read_image
from ..files.loading import load_particle
from ..imaging.fit_frames import fit_run
from ..imaging.run.settings import FrameSettings, Request, readout_of
from ..runs.workers import Resources
from . import options
from .options import FILE, NOT_NEGATIVE, POSITIVE

reading = options.combined(
    options.section(
        "Reading frames",
        click.option("--dataset", help="Where they are in an HDF5 or .npz file. [default: as its layout says]"),
        click.option("--select", type=options.SLICE, help="Fit only these frames, from 0 and without STOP."),
        click.option(
            "--mask-bits", type=options.BITS, help="The bad bits of the file's masks. [default: as its format says]"
        ),
    ),
    options.section(
        "The geometry of frames, which overrides what their file says",
        click.option("--geometry", type=FILE, help="CrystFEL's geometry, or Dragonfly's detector or config.ini."),
        click.option(
            "--clen", type=options.SIGNED_LENGTH, help="In m, in place of CrystFEL's. Its coffset still adds."
        ),
        options.beamline(defaults=False),
        options.pixels,
    ),
)
corrections = options.section(
    "Corrections to frames",
    click.option("--background-image", type=FILE, help="A mean of empty frames, whose scale is fitted."),
    click.option("--gain", type=POSITIVE, help="The file's counts for one photon. [default: as the files state, or 1]"),
    click.option("--read-noise", type=NOT_NEGATIVE, help="Its standard deviation, in the file's counts."),
    click.option("--saturation", type=POSITIVE, help="Ignore pixels with this many of the file's counts, or more."),
)
outputs = options.section(
    "More results from frames",
    click.option("--stretch", is_flag=True, help="Also fit each particle's elongation across the beam."),
    click.option("--shared", metavar="NAME", multiple=True, help="Fit this parameter jointly over all single hits."),
    click.option("--fitted", type=FILE, help="Write the particle file that the single hits give."),
    click.option("--report", type=FILE, help="Write an HTML page on the run."),
    click.option("--hits", type=FILE, help="Write the single hits to a CXI file, with their geometry and fits."),
)


@dataclass(frozen=True)
class FrameOptions:
    """The options that say how frames are read and processed, as the user gave them."""

    dataset: str | None
    select: slice | None
    mask_bits: int | None
    geometry: Path | None
    clen: float | None
    energy: float | None
    wavelength: float | None
    distance: float | None
    pixel_size: float | None
    centre: tuple[float, float] | None
    polarisation: str
    positions: Path | None
    mask: Path | None
    beamstop: float
    background: bool | None
    background_image: Path | None
    gain: float | None
    read_noise: float | None
    saturation: float | None
    workers: int | None
    scheduler: str | None
    resume: bool
    progress: bool
    overwrite: bool

    @property
    def files(self) -> list[Path | None]:
        images = [mask_path(path) for path in (self.mask, self.background_image) if path]
        return [self.positions, self.geometry, *images]

    def _beamline(self) -> Beamline:
        if self.positions:
            options.refuse_given(["centre", "geometry"], "with --positions")
        return Beamline(
            wavelength=options.wavelength_metres(self.energy, self.wavelength),
            distance=self.distance,
            pixel_size=self.pixel_size,
            centre=self.centre,
            positions=read_array(self.positions) if self.positions else None,
            mask=read_mask(self.mask) if self.mask else None,
            beamstop=self.beamstop,
            polarisation=self.polarisation,
            clen=self.clen,
            has_user_gain=self.gain is not None,
            has_read_noise=bool(self.read_noise),
            mask_bits=self.mask_bits,
        )

    def _background(self) -> Any:
        if self.background_image is None:
            return "smooth" if self.background is None else self.background
        options.refuse_given(["background"], "with --background-image")
        return read_image(self.background_image)

    def settings(self, **request: Any) -> FrameSettings:
        """Read the files that the options name, and return the settings.

        The keywords are more fields of the `Request`.
        """
        options.warn_of_unusual_geometry()
        return FrameSettings(
            dataset=self.dataset,
            geometry=self.geometry,
            select=self.select,
            beamline=self._beamline(),
            request=Request(self._background(), readout_of(self.gain, self.read_noise, self.saturation), **request),
            resources=Resources(self.workers, self.scheduler, self.progress),
            resume=self.resume,
            overwrite=self.overwrite,
        )


@click.command(
    "fit-frames", cls=options.SectionedCommand, epilog="Example: ico fit-frames examples/pbcv1.toml run.cxi -o fits.csv"
)
@options.particle
@options.data
@options.output("a CSV table, with one row for each frame")
@options.background("a smooth one")
@reading
@corrections
@outputs
@options.section("Long runs", options.run)
@options.force
def frames_command(
    particle_file: Path,
    data: tuple[Path, ...],
    output: Path,
    shared: tuple[str, ...],
    fitted: Path | None,
    report: Path | None,
    hits: Path | None,
    stretch: bool,
    **others: Any,
) -> None:
    """Sort, size and orient the frames in DATA: CXI, NeXus, HDF5, NumPy, TIFF or .emc.

    DATA is one or more files, a pattern such as "run_*.cxi", or a .lst of names.
    """
    particle, given = load_particle(particle_file), FrameOptions(**others)
    check_outputs([output, fitted, report, hits], given.files)
    settings = given.settings(shared=shared, fitted=fitted, report=report, hits=hits, stretch=stretch)
    fit_run(particle, data, output, settings, click.echo)
