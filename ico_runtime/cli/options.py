"""Options that several commands share."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import geometry, units
from ..detector import POLARISATIONS, Pixels
from ..files.access import blaming, read_array
from ..runs.simulation import checked_mask

Decorator = Callable[[Any], Any]

FILE = click.Path(path_type=Path)


class _Finite(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not finite.", param, ctx)
        return number


class _QUnit(click.ParamType):
    name = "1/A|1/nm"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return units.q_unit(value)
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


POSITIVE, NOT_NEGATIVE = _Finite(0, min_open=True), _Finite(0)
DEFAULT_ENERGY, DEFAULT_DISTANCE, DEFAULT_PIXEL_SIZE = 1200.0, 0.4, 75e-6


def combined(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


particle = click.argument("particle_file", type=FILE)
q_unit = _QUnit()
rotation = click.option(
    "--rotation",
    nargs=3,
    type=float,
    help="The particle's turn: its axis times its angle in degrees. [default: random]",
)
shape = click.option("--shape", nargs=2, type=int, default=(1024, 1024), help="Pixel rows and columns.")


def output(kinds: str) -> Decorator:
    return click.option("-o", "--output", type=FILE, required=True, help=f"File to write: {kinds}.")


def beamline(*, defaults: bool) -> Decorator:
    """A fit has no defaults: its geometry comes from the file or from the user."""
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
    click.option("--mask", type=FILE, help="A .npy that is not zero at the pixels to ignore."),
    click.option("--beamstop", type=NOT_NEGATIVE, default=0, help="Also ignore this radius about the beam, in pixels."),
)
run = combined(
    click.option("--workers", type=int, help="Local processes. [default: one a core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
    click.option("--resume", is_flag=True, help="Go on with an interrupted run."),
    click.option(
        "--progress/--no-progress",
        default=lambda: sys.stderr.isatty(),
        show_default="on a terminal",
        help="Show a bar.",
    ),
)


def wavelength_metres(energy: float | None, wavelength: float | None) -> float | None:
    if energy and wavelength:
        raise click.UsageError("Give --energy or --wavelength, not both.")
    if energy:
        return float(units.PLANCK_TIMES_C / (energy * units.ELECTRONVOLT))
    return wavelength * units.METRES["nm"] if wavelength else None


def wavelength_or_default(energy: float | None, wavelength: float | None) -> float:
    return wavelength_metres(energy, wavelength) or float(units.PLANCK_TIMES_C / (DEFAULT_ENERGY * units.ELECTRONVOLT))


def ignored_pixels(detector: Pixels, mask: Path | None, beamstop: float) -> np.ndarray:
    values = None if mask is None else read_array(mask)
    with blaming(mask):
        ignored = checked_mask(values, detector)
    return ignored | (geometry.lengths(detector.positions()[..., :2]) < beamstop * detector.pixel_size)


def refuse_given(names: list[str], reason: str) -> None:
    """An option that would be ignored is an error."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) == click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} does not apply {reason}.")
