"""`ico saxs`, `ico map`, `ico spectrum` and `ico rays`: one particle, as a table and a picture."""

import warnings
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation

from .. import geometry, harmonics, plots, units
from .. import rays as optics
from ..detector import Detector
from ..files import maps
from ..files.access import check_outputs, require_suffix, require_text
from ..files.curves import write_columns
from ..files.particles import Particle, load_particle, rotation_from_degrees
from ..numerics.averaging import DISTRIBUTIONS
from . import options, overwriting

_plot_option = click.option("--plot", type=options.FILE, help="The picture. [default: the output's name with .png]")
_table_option = click.option("--table", type=options.FILE, help="Also write the numbers to this text file.")
_DEFAULT_REACH = 6  # cycles across the extent


def _prepare(particle_file: Path, picture: Path, *others: Path | None) -> Particle:
    particle = load_particle(particle_file)
    require_suffix(picture, *plots.SUFFIXES)
    check_outputs([*others, picture], particle.files)
    return particle


def _report(*paths: Path | None) -> None:
    click.echo("wrote " + " and ".join(str(path) for path in paths if path))


def _extent(particle: Particle) -> float:
    if not particle.model.extent:
        raise ValueError(f"{particle.path.name}: the particle is a single point, with no size to set the range by")
    return particle.model.extent


@click.command(epilog="Example: ico saxs examples/t3_virus.toml -o curve.dat --q-max 0.3 --unit 1/A")
@options.particle
@options.output("columns of Q and I")
@_plot_option
@click.option("--unit", type=options.q_unit, help="Of Q = 2πq. [default: the particle file's]")
@click.option("--q-min", type=options.NOT_NEGATIVE, default=0, help="The smallest Q.")
@click.option("--q-max", type=options.POSITIVE, help="The largest Q. [default: about 12 fringes]")
@click.option("--points", type=click.IntRange(2, 100_000), default=500, help="Evenly spaced in Q.")
@click.option("--polydispersity", type=float, help="Relative spread of the size. [default: the particle file's]")
@click.option("--distribution", type=click.Choice(DISTRIBUTIONS), help="Of the size. [default: the particle file's]")
@overwriting.force
def saxs(
    particle_file: Path,
    output: Path,
    plot: Path | None,
    unit: str | None,
    q_min: float,
    q_max: float | None,
    points: int,
    polydispersity: float | None,
    distribution: str | None,
) -> None:
    """Compute the solution-scattering curve of one particle, in electrons²."""
    plot = overwriting.picture_beside(output, plot)
    require_text(output)
    particle = _prepare(particle_file, plot, output)
    overwriting.check_table(output)
    unit = unit or ("1/A" if particle.unit == "A" else "1/nm")
    to_q = units.metres(particle.unit) / units.q_unit_metres(unit) / (2 * np.pi)
    q_max = q_max or _DEFAULT_REACH / _extent(particle) / to_q
    if q_min >= q_max:
        raise click.UsageError(f"--q-min must be less than the largest Q, {q_max:g}.")
    big_q = np.linspace(q_min, q_max, points)
    width = particle.polydispersity if polydispersity is None else polydispersity
    intensity = particle.model.saxs(big_q * to_q, width, distribution or particle.distribution)
    write_columns(output, f"ico saxs {particle_file.name}", {f"Q ({unit})": big_q, "I (electrons^2)": intensity})
    plots.curve(plot, big_q, intensity, unit)
    _report(output, plot)


@click.command("map", epilog="Example: ico map examples/pbcv1.toml -o pbcv1.mrc --size 160")
@options.particle
@options.output("an MRC map")
@_plot_option
@click.option("--size", type=click.IntRange(2, maps.MAX_SIZE), default=128, help="Voxels along each side.")
@click.option(
    "--voxel", type=options.POSITIVE, help="In the particle file's unit. [default: so that the particle fits]"
)
@click.option("--oversample", type=click.IntRange(1, 8), default=2, help="Samples along each side of a voxel.")
@click.option("--part", type=click.Choice(["real", "imag"]), default="real", help="Of a complex density.")
@overwriting.force
def density_map(
    particle_file: Path, output: Path, plot: Path | None, size: int, voxel: float | None, oversample: int, part: str
) -> None:
    """Write the density as a map, and draw its sections and projections."""
    require_suffix(output, ".mrc", ".map", ".ccp4")
    plot = overwriting.picture_beside(output, plot)
    particle = _prepare(particle_file, plot, output)
    voxel = voxel or 2.1 * _extent(particle) / max(size - 2, 1)
    volume = getattr(maps.density_map(particle.model, size, voxel, oversample), part)
    maps.write_mrc(output, volume, voxel, particle.unit)
    plots.density(plot, volume, voxel, particle.unit)
    _report(output, plot)


@click.command(epilog="Example: ico spectrum examples/t4_shell.toml -o spectrum.png")
@options.particle
@options.output("a picture")
@_table_option
@click.option("--l-max", type=click.IntRange(0, 100), default=30, help="The highest order.")
@click.option("--q-max", type=options.POSITIVE, help="The largest Q, per the file's unit. [default: about 12 fringes]")
@click.option("--points", type=click.IntRange(2, 10_000), default=200, help="In r and in Q.")
@overwriting.force
def spectrum(
    particle_file: Path, output: Path, table: Path | None, l_max: int, q_max: float | None, points: int
) -> None:
    """Draw the icosahedral spectra a(r) and A(Q)."""
    require_text(table)
    particle = _prepare(particle_file, output, table)
    overwriting.check_table(table)
    model, unit, extent = particle.model, particle.unit, _extent(particle)
    big_q, r = np.linspace(0, q_max or 2 * np.pi * _DEFAULT_REACH / extent, points), np.linspace(0, extent, points)
    amplitudes = harmonics.spectrum(model, big_q / (2 * np.pi), l_max)
    panels = [(big_q, amplitudes, f"Q (1/{unit})", "A(Q) (electrons)")]
    try:
        panels.insert(
            0, (r, harmonics.radial_spectrum(model, r, l_max), f"r ({unit})", f"a(r) (electrons per {unit}³)")
        )
    except ValueError as error:
        warnings.warn(f"a(r) is left out: {error}", stacklevel=1)
    plots.spectra(output, panels)
    if table:
        columns = {}
        for x, rows, x_label, label in panels:
            columns[x_label.replace(" ", "")] = x
            for (l, index), row in rows.items():
                columns[f"{label[0]}_{l}_{index}"] = row.real
                columns |= {f"{label[0]}_{l}_{index}_imag": row.imag} if np.iscomplexobj(row) else {}
        write_columns(table, f"ico spectrum {particle_file.name}", columns)
    _report(output, table)


@click.command(
    epilog="Example: ico rays examples/pbcv1.toml -o streaks.png --rotation 0 10.5 0 --energy 520 --distance 0.15"
)
@options.particle
@options.output("a picture")
@options.rotation
@options.shape
@options.beamline(defaults=True)
@click.option("--delta", type=float, help="δ of n = 1 - δ + iβ. [default: from the density under the surface]")
@click.option("--beta", type=options.NOT_NEGATIVE, help="β of that index. [default: likewise]")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the random orientation.")
def rays(
    particle_file: Path,
    output: Path,
    rotation: tuple[float, ...] | None,
    shape: tuple[int, int],
    energy: float | None,
    wavelength: float | None,
    distance: float,
    pixel_size: float,
    centre: tuple[float, float] | None,
    polarisation: str,
    delta: float | None,
    beta: float | None,
    seed: int,
) -> None:
    """List and draw the reflections off the outer faces. Ray optics is only an estimate at these sizes."""
    particle = _prepare(particle_file, output)
    if not (walls := list(filter(None, particle.model._walls()))):
        raise ValueError(
            f"{particle_file}: ray optics needs a centred, unturned Icosahedron, Shell, Multilayer or Virus"
        )
    _, radius, sphericity = max(walls, key=lambda wall: wall[1])
    if sphericity:
        warnings.warn(f"the sphericity of {sphericity:g} is ignored: the faces are taken as flat", stacklevel=1)
    metres = units.metres(particle.unit)
    light = options.wavelength_or_default(energy, wavelength) / metres
    options.warn_of_slips()
    under_face = radius * (1 - 1e-6) * geometry.surface_radius(geometry.NORMALS[0], sphericity) * geometry.NORMALS[0]
    shift = units.ELECTRON_RADIUS / metres * light**2 / (2 * np.pi) * complex(particle.model.density_at(under_face))
    index = complex(1 - (shift.real if delta is None else delta), abs(shift.imag) if beta is None else beta)
    turn = rotation_from_degrees("--rotation", rotation) if rotation else Rotation.random(rng=seed)
    detector = Detector(shape, pixel_size / metres, distance / metres, light, centre)
    field = {"x": (1, 0, 0), "y": (0, 1, 0), "none": None}[polarisation]
    found = optics.streaks(optics.IcosahedronSurface(radius, turn), index, polarisation=field, detector=detector)
    plots.streaks(output, found, detector)
    click.echo(
        f"delta {1 - index.real:.3g}, beta {index.imag:.3g}, "
        f"critical angle {np.degrees(optics.critical_angle(index)):.3g} deg"
    )
    click.echo(f"face  grazing (deg)  reflectivity  power ({particle.unit}^2)  total  row, column")
    for s in found:
        pixel = ", ".join(f"{place:.1f}" for place in s.pixel) if s.pixel else "off the detector"
        numbers = f"{s.face:4}  {np.degrees(s.grazing_angle):13.2f}  {s.reflectivity:12.3g}  {s.power:12.3g}"
        click.echo(f"{numbers}  {'yes' if s.is_total else 'no':5}  {pixel}")
    _report(output)
