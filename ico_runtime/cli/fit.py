"""`ico fit`."""

import json
import warnings
from pathlib import Path
from typing import Any

import click
import h5py
import numpy as np

from .. import plots, units
from ..files.access import blaming, check_outputs, one_line, read_array, require_suffix, require_text
from ..files.curves import read_saxs
from ..files.frames import open_frames
from ..files.particles import Particle, load_particle
from ..fitting.curve import CurveFit, fit_saxs
from ..numerics.averaging import MAX_POLYDISPERSITY
from ..runs.frame_fits import fit_frames
from . import options

_CURVE_OPTIONS = ["unit", "q_min", "q_max", "smear", "polydispersity", "entry", "columns", "plot", "as_json"]


def _holds_frames(path: Path) -> bool:
    with blaming(path):
        with path.open("rb") as file:
            if file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
                return True
        if not h5py.is_hdf5(path):
            return path.suffix.lower() in (".npy", ".cxi")
        with h5py.File(path, "r") as hdf5:
            return not any("SASentry" in str(dict(group.attrs)) for group in hdf5.values() if group is not None)


@click.command(
    epilog="\b\nExamples: ico fit examples/t3_virus.toml curve.dat -o fitted.toml --unit 1/A --q-max 0.2\n"
    "          ico fit examples/pbcv1.toml run.cxi -o fits.csv"
)
@options.particle
@click.argument("data", type=options.FILE)
@options.output("the fitted particle file for a curve, or a CSV table for frames")
@click.option("--background/--no-background", default=None, help="Fit a flat one. [default: for a curve only]")
@click.option("--unit", type=options.q_unit, help="Curve: of its Q, unless the file states it.")
@click.option("--q-min", type=options.NOT_NEGATIVE, help="Curve: the smallest Q to use, in that unit.")
@click.option("--q-max", type=options.POSITIVE, help="Curve: the largest.")
@click.option("--resolution/--no-resolution", "smear", default=True, help="Curve: smear by its fourth column, σ(Q).")
@click.option("--polydispersity", type=float, help="Curve: also fit the spread of the size, from this start.")
@click.option("--entry", type=int, help="Curve: which one, from 0, in a file that has several.")
@click.option("--columns", metavar="Q,I[,ERROR[,DQ]]", help="Curve: by name or from 1; - leaves one out.")
@click.option("--plot", type=options.FILE, help="Curve: the picture. [default: the output's name with .png]")
@click.option("--json", "as_json", is_flag=True, help="Curve: print the result as JSON.")
@click.option("--dataset", help="Frames: where they are in an HDF5 file. [default: as in CXI]")
@options.beamline(defaults=False)
@options.pixels
@options.run
def fit(particle_file: Path, data: Path, output: Path, background: bool | None, **given: Any) -> None:
    """Fit the particle's free parameters to DATA: a solution curve, or frames in CXI, HDF5 or .npy.

    The options from --dataset on are for frames; their geometry comes before what a CXI file says.
    """
    particle = load_particle(particle_file)
    for_curve = {name: given.pop(name) for name in _CURVE_OPTIONS}
    if _holds_frames(data):
        options.refuse_given(_CURVE_OPTIONS, "to frames")
        _fit_frames(particle, data, output, background=bool(background), **given)
    else:
        for_curve["progress"] = given.pop("progress")
        options.refuse_given(list(given), "to a curve")
        _fit_curve(particle, data, output, background is not False, **for_curve)


def _fit_curve(
    particle: Particle,
    data: Path,
    output: Path,
    background: bool,
    unit: str | None,
    q_min: float | None,
    q_max: float | None,
    smear: bool,
    polydispersity: float | None,
    entry: int | None,
    columns: str | None,
    plot: Path | None,
    as_json: bool,
    progress: bool,
) -> None:
    require_text(output)
    plot = plot or output.with_suffix(".png")
    require_suffix(plot, *plots.SUFFIXES)
    check_outputs([output, plot], [data, *particle.files])
    curve = read_saxs(data, unit, entry=entry, columns=columns)
    click.echo(one_line(f"read {data}: {curve.source}"), err=as_json)
    unit = unit or curve.unit
    per_unit = units.metres(particle.unit) / units.METRES["nm"]
    to_q = units.metres(particle.unit) / units.q_unit_metres(unit) / (2 * np.pi)
    free_width = particle.polydispersity_bounds or (None if polydispersity is None else (0, MAX_POLYDISPERSITY))
    with blaming(data):
        result = fit_saxs(
            particle.build,
            particle.start,
            curve.q * per_unit,
            curve.intensity,
            curve.sigma,
            bounds=particle.bounds,
            resolution=curve.resolution * per_unit if smear and curve.resolution is not None else None,
            q_range=((q_min or 0) * to_q * (1 - 1e-12), (q_max or np.inf) * to_q * (1 + 1e-12)),
            background=background,
            polydispersity=particle.polydispersity if polydispersity is None else polydispersity,
            polydispersity_bounds=free_width,
            distribution=particle.distribution,
            progress=progress,
        )
    particle.save(output, result.values, result.errors)
    plots.curve_fit(plot, result, 1 / to_q, unit)
    _warn_about(result)
    if as_json:
        errors = {name: error if np.isfinite(error) else None for name, error in result.errors.items()}
        summary = {"unit": particle.unit, "points": len(result.q), "reduced_chi_squared": result.reduced_chi_squared}
        click.echo(json.dumps({**summary, "values": result.values, "errors": errors}, indent=1))
        return
    for name, value in result.values.items():
        click.echo(f"{name:{max(map(len, result.values))}}  {value:12.6g} +- {result.errors[name]:.2g}")
    smeared = "smeared" if smear and curve.resolution is not None else "unsmeared"
    click.echo(
        f"reduced chi^2 {result.reduced_chi_squared:.4g} over {len(result.q)} points, {smeared}; "
        f"lengths in {particle.unit}"
    )
    click.echo(f"wrote {output} and {plot}")


def _warn_about(result: CurveFit) -> None:
    loose = [name for name, error in result.errors.items() if np.isinf(error)]
    for applies, message in [
        (not result.converged, "the fit did not converge"),
        (result.at_bounds, f"on a bound: {', '.join(result.at_bounds)}"),
        (loose, f"the data cannot fix {', '.join(loose)}; hold one of them fixed"),
        (result.values["scale"] <= 0, "the scale is 0: the model, from this start, does not describe the data"),
        (not result.has_sigma, "the file has no errors: weights are relative, and chi^2 has no absolute meaning"),
    ]:
        if applies:
            warnings.warn(message, stacklevel=1)


def _fit_frames(
    particle: Particle,
    data: Path,
    output: Path,
    *,
    energy: float | None,
    wavelength: float | None,
    distance: float | None,
    pixel_size: float | None,
    centre: tuple[float, float] | None,
    positions: Path | None,
    mask: Path | None,
    beamstop: float,
    **settings: Any,
) -> None:
    check_outputs([output], [positions, mask])
    if positions:
        options.refuse_given(["distance", "centre"], "with --positions")
    with open_frames(data, settings["dataset"]) as frames:
        detector = frames.detector(
            units.metres(particle.unit),
            wavelength=options.wavelength_metres(energy, wavelength),
            distance=distance,
            pixel_size=pixel_size,
            centre=centre,
            positions=read_array(positions) if positions else None,
        )
    statuses = fit_frames(
        particle, data, output, detector, mask=options.ignored_pixels(detector, mask, beamstop), **settings
    )
    click.echo(f"wrote {output}: " + ", ".join(f"{count} {status}" for status, count in sorted(statuses.items())))
