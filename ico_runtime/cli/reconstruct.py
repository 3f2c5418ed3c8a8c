"""`ico reconstruct`."""

from pathlib import Path
from typing import Any

import click

from ..files.access import check_outputs
from ..files.loading import load_particle
from ..imaging.asymmetry.findings import MOST_INCLUSIONS
from ..imaging.merge.hits import Choices
from ..imaging.reconstruct import MAX_SEED, Paths, reconstruct_run
from . import fit_frames, options
from .options import FILE


@click.command(
    cls=options.SectionedCommand,
    epilog="Example: ico reconstruct examples/solid.toml run.cxi -o virus.toml --map virus.mrc --report virus.html",
)
@options.particle
@options.data
@options.output("the particle file of the density")
@options.background("a smooth one")
@click.option(
    "--inclusions",
    type=click.IntRange(0, MOST_INCLUSIONS),
    default=0,
    help="Add up to this many inclusions that break the symmetry.",
)
@click.option("--odd", is_flag=True, help="Also fit the odd, chiral orders. The hand is not determined.")
@click.option("--seed", type=click.IntRange(0, MAX_SEED), default=0, help="For the halves, and the guesses of signs.")
@options.section(
    "More results",
    click.option("--map", "density_map", type=FILE, help="Write the density as an MRC file."),
    click.option("--intensity", type=FILE, help="Write the merged 3D intensity as an MRC file."),
    click.option("--fits", type=FILE, help="Write a CSV table, with one row for each frame."),
    click.option("--report", type=FILE, help="Write an HTML page on the density and its resolution."),
    click.option("--half-maps", type=FILE, nargs=2, help="Write the densities of the run's halves as two MRC files."),
    click.option("--correlation", type=FILE, help="Write their Fourier shell correlation as a table."),
    click.option("--profile", type=FILE, help="Write the radial profile as a table."),
    click.option("--rejected", type=FILE, help="List the hits that do not suit the density, as DATA for a second run."),
)
@fit_frames.reading
@fit_frames.corrections
@options.section("Long runs", options.run)
@options.force
def reconstruct(
    particle_file: Path,
    data: tuple[Path, ...],
    output: Path,
    odd: bool,
    seed: int,
    density_map: Path | None,
    intensity: Path | None,
    fits: Path | None,
    report: Path | None,
    inclusions: int,
    half_maps: tuple[Path, Path] | None,
    correlation: Path | None,
    profile: Path | None,
    rejected: Path | None,
    **others: Any,
) -> None:
    """Find the 3D density of an icosahedral particle from the frames in DATA.

    PARTICLE_FILE is the initial model. A solid icosahedron of about the right radius is enough.
    DATA is read as fit-frames reads it.
    """
    initial, given = load_particle(particle_file), fit_frames.FrameOptions(**others)
    first_half, second_half = half_maps or (None, None)
    paths = Paths(output, density_map, intensity, fits, report, first_half, second_half, correlation, profile, rejected)
    paths.check_suffixes()
    check_outputs(paths, given.files)
    reconstruct_run(initial, data, paths, given.settings(), Choices(odd, seed, inclusions), click.echo)
