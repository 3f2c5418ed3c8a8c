"""The `ico-derive` command."""

import atexit
import contextlib
import gc
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import mpmath as mp

from ico_common.console import PlainMessages
from ico_common.errors import InputError

from . import api
from .arguments import named_shape
from .comparing import candidates, comparison
from .formulas.formulas import printed, printed_by_parts, symbolic
from .formulas.styles import STYLES
from .values import form_factor
from .verification.parallel import say_when_numba_compiles
from .verification.report import HEADING, Check
from .verification.setting import available_backends
from .writing import check_picture

# SymPy makes many small objects, and at Python's own 700 a sixth of the time goes into looking for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _Commands(PlainMessages, click.Group):
    click = click
    expected = (InputError,)


@click.group(cls=_Commands, epilog="Example: ico-derive generate box.toml --out models")
@click.version_option(package_name="ico-scatter")
def main() -> None:
    """Derive the Fourier transforms of polyhedra, generate code for them, and verify it."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would sort through them all once more as it exits


_shape_argument = click.argument("shape_file", required=False, type=click.Path(path_type=Path))
_out_option = click.option(
    "--out", type=click.Path(path_type=Path), help="Folder of the generated files. [default: generated]"
)
_set_option = click.option(
    "--set", "settings", metavar="NAME=VALUE", multiple=True, help="One of the shape's parameters."
)
_points_option = click.option("--points", default=200, show_default=True, help="Least number of points in each region.")
_seed_option = click.option("--seed", default=0, show_default=True, help="Seed of the points.")
_json_option = click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
_workers_option = click.option("--workers", type=int, help="Processes for mpmath. [default: one for each core]")
_modulation_option = click.option("--modulation", metavar="NAME", help="Multiply the density by this modulation.")


@main.command(epilog="Example: ico-derive generate box.toml --out models")
@_shape_argument
@_out_option
@click.option("--check", is_flag=True, help="Write nothing; fail if the files are missing or stale.")
@click.option(
    "--target", type=click.Choice(list(api.TARGETS)), default="python", show_default=True, help="What to write."
)
@click.option("--force", is_flag=True, help="Replace files that were generated from another shape of this name.")
def generate(shape_file: Path | None, out: Path | None, check: bool, target: str, force: bool) -> None:
    """Write the module, its Numba version and the formula sheet of SHAPE_FILE, or else the package ico_generated.

    With --target c, write a C file and its header instead; with --target sasview, a plug-in for SasView;
    with --target jax, a module for JAX.
    """
    paths = api.generate(shape_file, out, check=check, progress=sys.stderr.isatty(), target=target, force=force)
    if check and paths:
        raise click.ClickException(f"stale or missing, generate again: {', '.join(map(str, paths))}")
    click.echo("up to date" if check else "\n".join(f"wrote {path}" for path in paths))


@main.command(epilog="Example: ico-derive verify --digits 80 --points 1000")
@_shape_argument
@_out_option
@click.option("--digits", default=50, show_default=True, help="Precision at which symbolic results are checked.")
@_points_option
@_seed_option
@click.option(
    "--backend", "backends", type=click.Choice(list(api.BACKENDS)), multiple=True, help="[default: numpy, numba]"
)
@_json_option
@click.option("--summary", is_flag=True, help="Print one row a subject, instead of one a check.")
@click.option(
    "--only",
    metavar="SUBJECT",
    multiple=True,
    help="Check only this subject, such as values, gradient, derivatives or formulas. It may be repeated.",
)
@_workers_option
def verify(
    shape_file: Path | None, out: Path | None, backends: tuple[str, ...], as_json: bool, summary: bool, **options: Any
) -> None:
    """Compare generated code with mpmath, region by region. Exits with 1 on a failure."""
    if (not backends or "numba" in backends) and "numba" in available_backends(warns=False):
        say_when_numba_compiles("Compiling with Numba. This is slow the first time, and is then cached.")
    if as_json or summary:
        report = api.verify(shape_file, out, backends=backends or None, progress=sys.stderr.isatty(), **options)
        click.echo(json.dumps(report.as_dict(), indent=1) if as_json else report.summary())
    else:
        report = api.verify(shape_file, out, backends=backends or None, on_check=_row_printer(), **options)
        click.echo(report.conclusion())
    sys.exit(0 if report.passed else 1)


def _row_printer() -> Callable[[Check], None]:
    """Make the function that prints a row. The heading waits for the first, so that a refusal stands alone."""
    pending = [HEADING]

    def print_row(check: Check) -> None:
        click.echo("\n".join([*pending, check.row()]))  # it flushes, also into a pipe
        pending.clear()

    return print_row


_replace_option = click.option("--force", is_flag=True, help="Replace a picture that ico-scatter did not draw.")


@main.command(epilog="Example: ico-derive compare mine.py:form_factor --shape cube.toml --plot errors.png")
@click.argument("function", metavar="FILE.py:NAME")
@click.option("--shape", required=True, help="icosahedron, tetrahedron or a shape file.")
@click.option("--angular", is_flag=True, help="The function takes Q = 2*pi*q, and not q in cycles per length.")
@click.option("--tolerance", default=1e-12, show_default=True, help="Largest error, relative to the volume.")
@_set_option
@_points_option
@_seed_option
@_workers_option
@_json_option
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw the error against the distance from a singular set."
)
@_replace_option
def compare(
    function: str, shape: str, settings: tuple[str, ...], as_json: bool, plot: Path | None, force: bool, **options: Any
) -> None:
    """Compare a function of your own with mpmath, region by region. Exits with 1 on a failure.

    FILE.py is run, as Python would import it. NAME in it is a function that takes q of shape (n, 3),
    or a SymPy expression in qx, qy and qz.
    """
    if plot is not None:
        check_picture(plot, "ico-derive compare", force)
    # What the user's code prints must not mix with the report.
    with contextlib.redirect_stdout(sys.stderr), candidates.loaded(function) as given:
        report = comparison.compare(given, shape, parameters=_parameters(settings), **options)
    click.echo(json.dumps(report.as_dict(), indent=1) if as_json else report)
    if plot is not None:
        report.plot(plot, force)
        click.echo(f"wrote {plot}", err=as_json)
    sys.exit(0 if report.passed else 1)


@main.command(epilog="Example: ico-derive show virion.toml -o virion.png --set radius=40")
@click.argument("shape_file", default="icosahedron")
@click.option("-o", "--out", type=click.Path(path_type=Path), help="A PNG, SVG or PDF file. [default: NAME.png]")
@_set_option
@click.option("--at", nargs=3, metavar="X Y Z", help="The point that the sections go through. [default: the middle]")
@_replace_option
def show(shape_file: str, out: Path | None, settings: tuple[str, ...], at: tuple[str, ...] | None, force: bool) -> None:
    """Draw the parts of SHAPE_FILE in three dimensions, beside three sections of its density."""
    shape = named_shape(shape_file)
    path = out or Path(f"{shape.name}.png")
    api.show(shape, path, parameters=_parameters(settings), at=at, force=force)
    click.echo(f"wrote {path}")


# By the word after --of: the formula's name in LaTeX.
_QUANTITIES = {
    "form-factor": "F",
    "volume": "V",
    "centroid": r"\bar{r}",
    "gyration-radius": "R_g",
    "area": "S",
    "porod-constant": "K",
    "mean-intensity": r"\langle |F|^2 \rangle",
}
_format_option = click.option(
    "--format",
    "style",
    type=click.Choice(list(STYLES)),
    default="text",
    show_default=True,
    help="How to print it. latex breaks a long formula into lines, for the mathematics mode; align stands by itself in "
    "a document; latex-line is never broken.",
)


def _require_compatible(quantity: str, at: str | None, powers: object, modulation: str | None, series: object) -> None:
    options = {"--at": at, "--powers": powers, "--modulation": modulation, "--series": series}
    given = [name for name, value in options.items() if value is not None]
    allowed = {"form-factor": list(options), "mean-intensity": ["--series", "--modulation"]}
    for name in given:
        if name not in allowed.get(quantity, ["--modulation"]):
            raise click.UsageError(f"--of {quantity} does not go with {name}.")
    if powers is not None and series is not None:
        raise click.UsageError("--powers does not go with --series.")
    if quantity == "mean-intensity" and series is None:
        raise click.UsageError("--of mean-intensity needs --series DEGREE.")


@main.command(epilog='Example: ico-derive formula box.toml --at "0, 0, t" --format latex')
@click.argument("shape_file", default="icosahedron")
@click.option("--at", metavar='"QX, QY, QZ"', help="A line, plane or point; a new name is a variable. [default: any q]")
@click.option("--powers", nargs=3, type=int, help="m n p, for the transform of x^m y^n z^p.")
@_modulation_option
@click.option("--series", type=int, metavar="DEGREE", help="Print the Taylor polynomial instead.")
@click.option(
    "--of",
    "quantity",
    type=click.Choice(list(_QUANTITIES)),
    default="form-factor",
    show_default=True,
    help="What to print.",
)
@click.option("--expand", is_flag=True, help="Print a particle's F as one formula, and not by its primitives.")
@_set_option
@_format_option
def formula(
    shape_file: str,
    at: str | None,
    powers: tuple[int, int, int] | None,
    modulation: str | None,
    series: int | None,
    quantity: str,
    expand: bool,
    settings: tuple[str, ...],
    style: str,
) -> None:
    """Print a formula of SHAPE_FILE, or of the icosahedron, in its parameters. q is in cycles per length.

    With --at, the formula is the limit there, with the removable singularities resolved.
    The mean intensity is a series in k = |q|, and Porod's constant K is that in K/|q|^4.
    """
    _require_compatible(quantity, at, powers, modulation, series)
    solid = symbolic(shape_file, _parameters(settings)).modulated(modulation)
    name, left = quantity.replace("-", "_"), _QUANTITIES[quantity]
    is_of_any_q = at is None and quantity == "form-factor"
    is_plain_transform = quantity == "form-factor" and series is None and not powers
    if is_plain_transform and not expand and (by_parts := printed_by_parts(solid, at, style)):
        return _echo_formula(*by_parts)
    if series is not None and quantity == "mean-intensity":
        result = solid.mean_intensity_series(series)
    elif series is not None:
        name, result = "series", solid.series(series, at)
    elif powers:
        name, left, result = "moment", "M", solid.moment(powers, at)
    else:
        result = solid.form_factor(at) if name == "form_factor" else getattr(solid, name)
    _echo_formula(*printed(solid, result, style, (name, left + r"(\mathbf{q})" * is_of_any_q), is_of_any_q))


def _echo_formula(text: str, *notes: str) -> None:
    click.echo(text)
    for note in notes:
        click.echo(f"Note: {note}", err=True)


@main.command(epilog='Example: ico-derive paper --case II.2 --polar "pi/3" --format latex')
@click.option("--case", metavar="NAME", help="Print only this case: I.1, I.2, II.1, II.2 or II.3.")
@click.option(
    "--part", type=click.Choice(["limits", "constants", "lemma", "e", "etas"]), help="Print only this earlier step."
)
@click.option("--powers", nargs=3, type=int, help="m n p, to print the transform of x^m y^n z^p in that case.")
@click.option("--polar", metavar="ANGLE", help="The paper's theta_c in radians; a name is a symbol. [default: atan(2)]")
@click.option("--azimuth", metavar="ANGLE", help="The paper's Omega, likewise. [default: 2*pi/5]")
@click.option("--verify", "digits", type=int, metavar="DIGITS", help="Compare it all with mpmath instead of printing.")
@_format_option
def paper(
    case: str | None,
    part: str | None,
    powers: tuple[int, int, int] | None,
    polar: str | None,
    azimuth: str | None,
    digits: int | None,
    style: str,
) -> None:
    """Print the paper's derivation of its first tetrahedron's transform (Suppl. II to IX), or one part of it."""
    from .paper import pages  # here, since loading the paper's formulas would slow the other commands

    if sum(map(bool, [part, case or powers, digits is not None])) > 1:
        raise click.UsageError("Give only one of --part, --verify, and --case or --powers.")
    derived = api.derivation(polar, azimuth)
    if digits is not None:
        report = api.verify(derived, digits=digits)
        click.echo(report)
        sys.exit(0 if report.passed else 1)
    if case is not None and case not in derived.cases:
        raise InputError(f"--case: {case!r} is unknown; known: {', '.join(derived.cases)}")
    if powers:
        sections = [pages.moment_section(derived, case or "II.1", powers)]
    elif case:
        sections = [pages.case_section(derived, case)]
    else:
        sections = [pages.PARTS[part](derived)] if part else pages.sections(derived)
    click.echo(pages.FORMATS[style](sections))


@main.command(
    context_settings={"ignore_unknown_options": True},
    epilog='Example: ico-derive value 0.3 -1/7 "sqrt(2)" --digits 100',
)
@click.argument("q", nargs=3)
@click.option("--digits", default=50, show_default=True, help="Significant digits.")
@click.option("--shape", default="icosahedron", show_default=True, help="icosahedron, tetrahedron or a shape file.")
@click.option("--powers", nargs=3, type=int, default=(0, 0, 0), help="m n p, for the transform of x^m y^n z^p.")
@_set_option
@click.option("--gradient", is_flag=True, help="Print the derivatives by qx, qy and qz instead, one on each line.")
@click.option("--derivative", metavar="NAME", help="Print the derivative by this parameter instead.")
@_modulation_option
def value(
    q: tuple[str, str, str],
    digits: int,
    shape: str,
    powers: tuple[int, int, int],
    settings: tuple[str, ...],
    gradient: bool,
    derivative: str | None,
    modulation: str | None,
) -> None:
    """Print F to any precision. The three numbers are qx, qy and qz in cycles per length, and are read exactly."""
    if gradient and derivative:
        raise click.UsageError("Give either --gradient or --derivative.")
    result = form_factor(q, digits, shape, powers, _parameters(settings), "q" if gradient else derivative, modulation)
    for number in result if isinstance(result, list) else [result]:
        click.echo(mp.nstr(number, digits))


def _parameters(settings: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in setting for setting in settings):
        raise click.UsageError("--set takes NAME=VALUE.")
    return {name.strip(): text for name, text in (setting.split("=", 1) for setting in settings)}
