"""Options that several commands share."""

import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from ..core import units
from ..files.loading import read_particle
from ..files.particles import Particle
from ..models.assemblies.maps import Map
from ..models.base import models_within
from ..physics.detector import POLARISATIONS
from ..saxs.radiation import RadiationChoice

Decorator = Callable[[Any], Any]

FILE = click.Path(path_type=Path)


class _Finite(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not finite.", param, ctx)
        return number


class _QUnit(click.ParamType):
    name = "1/A|1/nm"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return units.q_unit(value)
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


class _Slice(click.ParamType):
    name = "START:STOP"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", value):
            self.fail(f"{value!r} is not of the form START:STOP or START:STOP:STEP.", param, ctx)
        return slice(*(int(number) if number else None for number in value.split(":")))


class _Bits(click.ParamType):
    name = "BITS"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}|0[bB][01]{1,32}|0|[1-9]\d{0,9}", value):
            self.fail(f"{value!r} is not a whole number such as 0xffff.", param, ctx)
        return int(value, 0)


SLICE, BITS = _Slice(), _Bits()
SIGNED_LENGTH = _Finite(-1000, 1000)  # m; an encoder may read a negative length
POSITIVE, NOT_NEGATIVE = _Finite(0, min_open=True), _Finite(0)
FRACTION = _Finite(0, 0.5, min_open=True)
DEFAULT_ENERGY, DEFAULT_DISTANCE, DEFAULT_PIXEL_SIZE = 1200.0, 0.4, 75e-6


def combined(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def section(title: str, *decorators: Decorator) -> Decorator:
    """Group options, so that the help of a `SectionedCommand` shows them together under this title."""

    def apply(function: Any) -> Any:
        earlier = len(getattr(function, "__click_params__", []))
        function = combined(*decorators)(function)
        for option in function.__click_params__[earlier:]:
            option.section = title
        return function

    return apply


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


particle = click.argument("particle_file", type=FILE)
data = click.argument("data", type=FILE, nargs=-1, required=True)
q_unit = _QUnit()
rotation = click.option(
    "--rotation",
    nargs=3,
    type=float,
    help="The particle's rotation: its axis times its angle in degrees. [default: random]",
)
pair_distribution = click.option(
    "--pair-distribution", type=FILE, help="Also write p(r) to this text file, and draw it in a .png beside that."
)
shape = click.option("--shape", nargs=2, type=int, default=(1024, 1024), help="Pixel rows and columns.")

neutrons = click.option(
    "--neutrons/--x-rays",
    default=None,
    help="The radiation. For neutrons, densities are in 1e-6/Å². [default: as the files say, or else X-rays]",
)
radiation = combined(
    click.option("--energy", type=POSITIVE, help="In eV, for the materials. [default: every electron counts once]"),
    neutrons,
)


def radiation_choice(energy: float | None, for_neutrons: bool | None) -> RadiationChoice:
    if energy and for_neutrons:
        raise click.UsageError("Give --energy or --neutrons, not both.")
    return RadiationChoice(energy, False if energy else for_neutrons)


def refuse_unused_radiation(particle: Particle) -> None:
    has_neutron_map = any(isinstance(part, Map) and part.neutrons for part in models_within(particle.model))
    if not particle.has_materials and not has_neutron_map:
        refuse_given(["energy", "neutrons"], "to a particle whose densities are all plain numbers")


def resolved_particle(path: Path, energy: float | None, for_neutrons: bool | None, *, in_solution: bool) -> Particle:
    """Load a particle for the radiation that the options give, or else for the one that it was fitted for."""
    loaded = radiation_choice(energy, for_neutrons).applied(read_particle(path), in_solution=in_solution)
    refuse_unused_radiation(loaded)
    return loaded


def output(kinds: str) -> Decorator:
    return click.option("-o", "--output", type=FILE, required=True, help=f"File to write: {kinds}.")


force = click.option(
    "--force", "overwrite", is_flag=True, help="Let an output replace a file that is edited, or not from this command."
)


def report_written(paths: Sequence[Path], to_errors: bool = False) -> None:
    """Name the files that were written, in one line."""
    *first, last = map(str, paths)
    click.echo(f"wrote {', '.join(first)}{' and ' * bool(first)}{last}", err=to_errors)


def beamline(*, defaults: bool) -> Decorator:
    """Add the options of the geometry. A fit has no `defaults`, since its geometry comes from the file or the user."""
    return combined(
        click.option(
            "--energy", type=POSITIVE, help=f"Photon energy in eV.{f' [default: {DEFAULT_ENERGY:g}]' * defaults}"
        ),
        click.option("--wavelength", type=POSITIVE, help="In nm, instead of --energy."),
        click.option(
            "--distance", type=POSITIVE, default=DEFAULT_DISTANCE if defaults else None, help="To the detector, in m."
        ),
        click.option("--pixel-size", type=POSITIVE, default=DEFAULT_PIXEL_SIZE if defaults else None, help="In m."),
        click.option(
            "--centre", "--center", nargs=2, type=float, help="The beam's row and column. [default: the middle]"
        ),
        click.option(
            "--polarisation", "--polarization", type=click.Choice(POLARISATIONS), default="x", help="Of the beam."
        ),
    )


pixels = combined(
    click.option("--positions", type=FILE, help="A .npy of pixel centres (..., 3) in m, for a segmented detector."),
    click.option("--mask", type=FILE, help="Not zero at the pixels to ignore: .npy, TIFF, HDF5, or FILE:DATASET."),
    click.option("--beamstop", type=NOT_NEGATIVE, default=0, help="Also ignore this radius about the beam, in pixels."),
)
resume = click.option("--resume", is_flag=True, help="Go on with an interrupted run.")
workers = combined(
    click.option("--workers", type=int, help="Local processes. [default: one a core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
    click.option(
        "--progress/--no-progress",
        default=lambda: sys.stderr.isatty(),
        show_default="on a terminal",
        help="Show a bar.",
    ),
)
run = combined(workers, resume)


def background(default: str) -> Decorator:
    return click.option(
        "--background/--no-background", default=None, help=f"Fit a flat one, or none. [default: {default}]"
    )


def wavelength_metres(energy: float | None, wavelength: float | None) -> float | None:
    if energy and wavelength:
        raise click.UsageError("Give --energy or --wavelength, not both.")
    if energy:
        return units.photon_wavelength(energy)
    return wavelength * units.METRES["nm"] if wavelength else None


def wavelength_or_default(energy: float | None, wavelength: float | None) -> float:
    return wavelength_metres(energy, wavelength) or units.photon_wavelength(DEFAULT_ENERGY)


def refuse_given(names: Sequence[str], reason: str) -> None:
    """Raise a usage error if any of these options was given, since it would be ignored."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) == click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} does not apply {reason}.")


def warn_of_unusual_geometry() -> None:
    """Warn about geometry options that seem to be in keV, mm or µm."""
    given = click.get_current_context().params
    for name, factor in (("energy", 1), ("wavelength", units.METRES["nm"]), ("distance", 1), ("pixel_size", 1)):
        if given.get(name):
            units.warn_if_unusual(name.replace("_", " "), given[name] * factor, f"--{name.replace('_', '-')}")
