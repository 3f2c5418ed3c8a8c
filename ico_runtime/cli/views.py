"""`ico saxs`, `ico map`, `ico spectrum` and `ico rays`: one particle, as a table and a picture."""

from contextlib import AbstractContextManager
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation

from ico_common.warning import SetupWarning, collected, result_warnings, warn

from .. import harmonics
from .. import rays as optics
from ..core import geometry, units
from ..files import maps, plots
from ..files.access import require_suffix, require_text
from ..files.catalogue import rotation_from_degrees
from ..files.curves import write_columns
from ..files.loading import load_particle
from ..files.outputs import beside, writing_as
from ..files.particles import Particle
from ..files.scales import RELATIVE
from ..models.rules import outlines
from ..numerics.distributions import DISTRIBUTIONS
from ..physics import concentrations
from ..physics.detector import Detector
from ..physics.materials import index_decrement
from ..saxs import outputs
from ..saxs.solutions import Solution
from . import options

_plot_option = click.option("--plot", type=options.FILE, help="The picture. [default: the output's name with .png]")
_table_option = click.option("--table", type=options.FILE, help="Also write the numbers to this text file.")
_DEFAULT_Q_EXTENT = 6  # cycles across the extent


def _writing(
    command: str, particle: Particle, paths: list[Path | None], overwrite: bool
) -> AbstractContextManager[list[Path]]:
    """Start to write a command's outputs. The first is its picture."""
    require_suffix(str(paths[0]), *plots.SUFFIXES)
    return writing_as(command, paths, particle.files, overwrite)


def _amplitude_unit(particle: Particle) -> str:
    if particle.why_relative:
        return RELATIVE
    return f"1e-6/A^2*{particle.unit}^3" if particle.neutrons else "electrons"


def _intensity_unit(particle: Particle) -> str:
    if particle.why_relative:
        return RELATIVE
    return f"({_amplitude_unit(particle)})^2" if particle.neutrons else "electrons^2"


def _density_unit(particle: Particle) -> str:
    if particle.why_relative:
        return "relative density"
    return "1e-6/Å²" if particle.neutrons else f"electrons per {particle.unit}³"


def _extent(particle: Particle) -> float:
    if not particle.model.extent:
        raise ValueError(f"{particle.path.name}: the particle is a single point, with no size to set the range by")
    return particle.model.extent


def _size_lines(sizes: dict[str, float], length_unit: str, intensity_unit: str) -> list[str]:
    width, names = max(map(len, sizes)), outputs.size_units(length_unit, intensity_unit, sizes)
    return [f"{name:{width}}  {value:12.6g} {names[name]}" for name, value in sizes.items()]


def _per_centimetre(solution: Solution, concentration: str, width: float) -> float:
    """Return the factor from an intensity to 1/cm, at this concentration of the file's first particle."""
    particle, daltons = solution.particle, solution.mean_daltons(0, {})
    milligrams = concentrations.mean_milligrams(daltons, width, solution.distribution) if daltons else None
    return particle.cross_section * concentrations.particles_per_ml(concentration, milligrams)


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
@click.option("--concentration", metavar="2mg/mL|0.5uM|1e14/mL", help="Write I in 1/cm, at this concentration.")
@options.pair_distribution
@options.radiation
@options.force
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
    concentration: str | None,
    pair_distribution: Path | None,
    energy: float | None,
    neutrons: bool | None,
    overwrite: bool,
) -> None:
    """Compute the solution-scattering curve of one particle in electrons², or of a solution in 1/cm.

    It also gives the radius of gyration, I(0), the largest dimension and the volume.
    """
    require_text(output)
    require_text(pair_distribution)
    with collected() as about_particle:
        particle = options.resolved_particle(particle_file, energy, neutrons, in_solution=True)
    plot = plot or beside(output, ".png", "ico saxs")
    distance_plot = pair_distribution and beside(pair_distribution, ".png", "ico saxs", [plot])
    unit = unit or ("1/A" if particle.unit == "A" else "1/nm")
    to_q = units.metres(particle.unit) / units.q_unit_metres(unit) / (2 * np.pi)
    q_max = q_max or _DEFAULT_Q_EXTENT / _extent(particle) / to_q
    if q_min >= q_max:
        raise click.UsageError(f"--q-min must be less than the largest Q, {q_max:g}.")
    big_q = np.linspace(q_min, q_max, points)
    width = particle.polydispersity if polydispersity is None else polydispersity
    solution = Solution(particle, distribution or particle.distribution)
    factor, squared = 1.0, _intensity_unit(particle)
    if concentration is not None:
        particle.require_physical_density("--concentration")
        factor, squared = _per_centimetre(solution, concentration, width), "1/cm"
    values, title = {"scale": factor, "polydispersity": width}, f"ico saxs {particle_file.name}"
    with _writing("ico saxs", particle, [plot, output, pair_distribution, distance_plot], overwrite) as written:
        with collected() as found:
            intensity = solution.intensity(big_q * to_q, values)
        lines = [*_size_lines(solution.sizes(values), particle.unit, squared), *outputs.condition_lines(particle)]
        columns = {f"Q ({unit})": big_q, f"I ({squared})": intensity}
        write_columns(output, "; ".join([title, *result_warnings([*about_particle, *found])]), columns, lines)
        plots.curve(plot, big_q, intensity, unit, squared)
        click.echo("\n".join(lines))
        if pair_distribution and distance_plot:
            outputs.write_pair_distribution(pair_distribution, distance_plot, solution, values, squared, title)
    options.report_written(written)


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
@options.radiation
@options.force
def density_map(
    particle_file: Path,
    output: Path,
    plot: Path | None,
    size: int,
    voxel: float | None,
    oversample: int,
    part: str,
    energy: float | None,
    neutrons: bool | None,
    overwrite: bool,
) -> None:
    """Write the density as a map, and draw its sections and projections."""
    require_suffix(output, *maps.MRC_SUFFIXES)
    plot = plot or beside(output, ".png", "ico map")
    particle = options.resolved_particle(particle_file, energy, neutrons, in_solution=False)
    voxel = voxel or 2.1 * _extent(particle) / max(size - 2, 1)
    with _writing("ico map", particle, [plot, output], overwrite) as written:
        volume = getattr(maps.density_map(particle.model, size, voxel, oversample), part)
        maps.write_mrc(
            output, volume, voxel, particle.unit, particle.neutrons, relative=not particle.has_physical_density
        )
        plots.density(plot, volume, voxel, particle.unit, _density_unit(particle))
    options.report_written(written)


@click.command(epilog="Example: ico spectrum examples/t4_shell.toml -o spectrum.png")
@options.particle
@options.output("a picture")
@_table_option
@click.option("--l-max", type=click.IntRange(0, 100), default=30, help="The highest order.")
@click.option("--q-max", type=options.POSITIVE, help="The largest Q, per the file's unit. [default: about 12 fringes]")
@click.option("--points", type=click.IntRange(2, 10_000), default=200, help="In r and in Q.")
@options.radiation
@options.force
def spectrum(
    particle_file: Path,
    output: Path,
    table: Path | None,
    l_max: int,
    q_max: float | None,
    points: int,
    energy: float | None,
    neutrons: bool | None,
    overwrite: bool,
) -> None:
    """Draw the icosahedral spectra a(r) and A(Q)."""
    require_text(table)
    particle = options.resolved_particle(particle_file, energy, neutrons, in_solution=False)
    model, unit, extent = particle.model, particle.unit, _extent(particle)
    big_q, r = np.linspace(0, q_max or 2 * np.pi * _DEFAULT_Q_EXTENT / extent, points), np.linspace(0, extent, points)
    amplitudes = harmonics.spectrum(model, big_q / (2 * np.pi), l_max)
    panels = [(big_q, amplitudes, f"Q (1/{unit})", f"A(Q) ({_amplitude_unit(particle)})")]
    try:
        panels.insert(
            0, (r, harmonics.radial_spectrum(model, r, l_max), f"r ({unit})", f"a(r) ({_density_unit(particle)})")
        )
    except ValueError as error:
        warn(SetupWarning(f"a(r) is left out: {error}"))
    with _writing("ico spectrum", particle, [output, table], overwrite) as written:
        plots.spectra(output, panels)
        if table:
            columns = {}
            for x, rows, x_label, label in panels:
                columns[x_label.replace(" ", "")] = x
                for (l, index), row in rows.items():
                    columns[f"{label[0]}_{l}_{index}"] = row.real
                    columns |= {f"{label[0]}_{l}_{index}_imag": row.imag} if np.iscomplexobj(row) else {}
            in_units = f"A is in {_amplitude_unit(particle)}, and a in {_density_unit(particle)}"
            remark = "the scale is relative" if particle.why_relative else in_units
            write_columns(table, f"ico spectrum {particle_file.name}", columns, [remark])
    options.report_written(written)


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
@options.force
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
    overwrite: bool,
) -> None:
    """List and draw the reflections off the outer faces. Ray optics is only an estimate at these sizes."""
    particle = load_particle(particle_file)
    metres = units.metres(particle.unit)
    wavelength_in_unit = options.wavelength_or_default(energy, wavelength) / metres
    options.warn_of_unusual_geometry()
    model = particle.at_wavelength(wavelength_in_unit).model
    surfaces = [wall.outer for wall in outlines.walls(model) if wall]
    if not surfaces:
        raise ValueError(
            f"{particle_file}: ray optics needs a centred, unrotated Icosahedron, Shell, Multilayer or Virus"
        )
    radius, sphericity, roughness = surface = max(surfaces)
    if roughness:
        raise ValueError(f"{particle_file}: ray optics needs a sharp surface, so leave out its roughness")
    if sphericity:
        raise ValueError(f"{particle_file}: ray optics needs flat faces, so leave out its sphericity of {sphericity:g}")
    if delta is None:
        particle.require_physical_density("the refractive index, without --delta,")
    under_face = complex(model.density_at((1 - 1e-6) * surface.inradius * geometry.NORMALS[0]))
    decrement = index_decrement(under_face, wavelength_in_unit * metres, metres)
    if beta is None and decrement.imag > 0:
        raise ValueError(
            f"{particle_file}: the density under the surface gives beta = {-decrement.imag:.3g}, and rays cannot gain "
            "power; make its imaginary part negative, or give --beta"
        )
    index = complex(1 - (decrement.real if delta is None else delta), max(0, -decrement.imag) if beta is None else beta)
    orientation = rotation_from_degrees("--rotation", rotation) if rotation else Rotation.random(rng=seed)
    detector = Detector(shape, pixel_size / metres, distance / metres, wavelength_in_unit, centre)
    field = {"x": (1, 0, 0), "y": (0, 1, 0), "none": None}[polarisation]
    found = optics.streaks(optics.IcosahedronSurface(radius, orientation), index, polarisation=field, detector=detector)
    with _writing("ico rays", particle, [output], overwrite) as written:
        plots.streaks(output, found, detector)
    click.echo(
        f"delta {1 - index.real:.3g}, beta {index.imag:.3g}, "
        f"critical angle {np.degrees(optics.critical_angle(index)):.3g} deg"
    )
    click.echo(f"face  grazing (deg)  reflectivity  power ({particle.unit}^2)  total  row, column")
    for streak in found:
        pixel = ", ".join(f"{coordinate:.1f}" for coordinate in streak.pixel) if streak.pixel else "off the detector"
        degrees = np.degrees(streak.grazing_angle)
        numbers = f"{streak.face:4}  {degrees:13.2f}  {streak.reflectivity:12.3g}  {streak.power:12.3g}"
        click.echo(f"{numbers}  {'yes' if streak.is_total else 'no':5}  {pixel}")
    options.report_written(written)
