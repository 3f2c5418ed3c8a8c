"""`ico fit`: its options, and the choice between a curve and frames."""

from pathlib import Path
from typing import Any

import click

from ..files.frames import open_data
from ..files.particles import load_particle
from ..numerics.averaging import DISTRIBUTIONS
from . import options, overwriting
from .fit_curve import CURVE_OPTIONS, fit_many, fit_one
from .fit_frames import fit_frames


@click.command(
    epilog="\b\nExamples: ico fit examples/t3_virus.toml curve.dat -o fitted.toml --unit 1/A --q-max 0.2\n"
    "          ico fit examples/pbcv1.toml run.cxi -o fits.csv"
)
@options.particle
@click.argument("data", type=options.FILE, nargs=-1, required=True)
@options.output("the fitted particle file for a curve, or a CSV table for several curves or for frames")
@click.option(
    "--background/--no-background",
    default=None,
    help="Fit a flat one, or none. [default: flat for a curve, and smooth for frames]",
)
@click.option("--unit", type=options.q_unit, help="Curve: of its Q, unless the file states it.")
@click.option("--q-min", type=options.NOT_NEGATIVE, help="Curve: the smallest Q to use, in that unit.")
@click.option("--q-max", type=options.POSITIVE, help="Curve: the largest.")
@click.option("--resolution/--no-resolution", "smear", default=True, help="Curve: smear by its σ(Q), if it has one.")
@click.option("--polydispersity", type=float, help="Curve: also fit the spread of the size, from this start.")
@click.option("--distribution", type=click.Choice(DISTRIBUTIONS), help="Curve: of the size. [default: the file's]")
@click.option("--relative-resolution", type=options.FRACTION, help="Curve: smear by this σ(Q)/Q.")
@click.option("--add", type=options.FILE, multiple=True, help="Curve: another curve that the sample holds some of.")
@click.option("--absolute/--no-absolute", default=None, help="Curve: I is in 1/cm. [default: as its heading says]")
@click.option("--entry", type=int, help="Curve: which one, from 0, in a file that has several.")
@click.option("--columns", metavar="Q,I[,ERROR[,DQ]]", help="Curve: by name or from 1; - leaves one out.")
@click.option("--plot", type=options.FILE, help="Curve: the picture. [default: the output's name with .png]")
@click.option("--table", type=options.FILE, help="Curve: the fitted curve. [default: the output's name with .fit]")
@click.option("--json", "as_json", is_flag=True, help="Curve: print the result as JSON.")
@click.option("--dataset", help="Frames: where they are in an HDF5 or .npz file. [default: as its layout says]")
@click.option("--select", type=options.SLICE, help="Fit only these frames, from 0 and without STOP.")
@click.option("--geometry", type=options.FILE, help="A CrystFEL geometry file.")
@options.beamline(defaults=False)
@options.pixels
@click.option("--background-image", type=options.FILE, help="A mean of empty frames, whose scale is fitted.")
@click.option("--gain", type=options.POSITIVE, help="The file's counts for one photon. [default: 1]")
@click.option("--read-noise", type=options.NOT_NEGATIVE, help="Its standard deviation, in the file's counts.")
@click.option("--saturation", type=options.POSITIVE, help="Ignore pixels with this many of the file's counts, or more.")
@click.option("--shared", metavar="NAME", multiple=True, help="Fit this parameter jointly over all single hits.")
@click.option("--fitted", type=options.FILE, help="Write the particle file that the single hits give.")
@click.option("--report", type=options.FILE, help="Write an HTML page on the run.")
@options.run
@options.neutrons
@overwriting.force
def fit(particle_file: Path, data: tuple[Path, ...], output: Path, background: bool | None, **given: Any) -> None:
    """Fit the particle's free parameters to DATA: solution curves, or frames in CXI, NeXus, HDF5, NumPy, TIFF or .emc.

    The options from --dataset to --resume are for frames; their geometry comes before what a file says.
    Curves take --energy for their materials, and several take --workers and --scheduler.
    """
    particle = load_particle(particle_file)
    neutrons = given.pop("neutrons")
    for_curves = {name: given.pop(name) for name in CURVE_OPTIONS}
    with open_data(data[0], given["dataset"], given["geometry"]) as frames:
        if frames is not None:
            if data[1:]:
                raise click.UsageError("Frames are fitted one file at a time.")
            options.refuse_given([*CURVE_OPTIONS, "neutrons"], "to frames")
            fit_frames(particle, frames, output, background, given)
            return
    for_curves |= {name: given.pop(name) for name in ("progress", "workers", "scheduler")}
    energy = given.pop("energy")
    options.refuse_given(list(given), "to a curve")
    if particle.has_materials or energy or neutrons:
        particle = options.particle_in_solution(particle_file, energy, neutrons)
    if data[1:]:
        fit_many(particle, data, output, background is not False, for_curves)
    else:
        fit_one(particle, data[0], output, background is not False, for_curves)
