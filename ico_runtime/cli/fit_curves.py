"""`ico fit-curves`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click

from ico_common.console import one_line
from ico_common.errors import InputError
from ico_common.warning import SetupWarning, collected, warn

from ..files import plots
from ..files.access import require_suffix, require_text
from ..files.lists import sources
from ..files.loading import read_particle
from ..files.outputs import beside, writing_as
from ..numerics.distributions import DISTRIBUTIONS
from ..runs.workers import Resources
from ..saxs import outputs as writing
from ..saxs import tables
from ..saxs.batch import first_readable, fit_curves
from ..saxs.solutions import Solution
from ..saxs.task import CurveFile, CurveTask, added_curves
from . import options
from .options import FILE

_COMMAND = "ico fit-curves"

reading = options.section(
    "Reading curves",
    click.option("--unit", type=options.q_unit, help="Of Q, unless the file states it."),
    click.option("--q-min", type=options.NOT_NEGATIVE, help="The smallest Q to use, in that unit."),
    click.option("--q-max", type=options.POSITIVE, help="The largest."),
    click.option("--absolute/--no-absolute", default=None, help="I is in 1/cm. [default: as the file says]"),
    click.option("--entry", type=int, help="Which curve, from 0, in a file that has several."),
    click.option("--columns", metavar="Q,I[,ERROR[,DQ]]", help="By name or from 1; - leaves one out."),
)
modelling = options.section(
    "The model of a curve",
    click.option("--resolution/--no-resolution", "smear", default=True, help="Smear by its σ(Q), if it has one."),
    click.option("--relative-resolution", type=options.FRACTION, help="Smear by this σ(Q)/Q."),
    click.option("--polydispersity", type=float, help="Also fit the spread of the size, from this start."),
    click.option("--distribution", type=click.Choice(DISTRIBUTIONS), help="Of the size. [default: the file's]"),
    click.option("--add", type=FILE, multiple=True, help="Another curve that the sample holds some of."),
)
outputs = options.section(
    "More results from one curve",
    click.option("--plot", type=FILE, help="The picture. [default: the output's name with .png]"),
    click.option("--table", type=FILE, help="The fitted curve. [default: the output's name with .fit]"),
    options.pair_distribution,
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
)


class _Outputs(NamedTuple):
    main: Path
    plot: Path | None
    table: Path | None
    pair_distribution: Path | None
    as_json: bool
    overwrite: bool


@click.command(
    "fit-curves",
    cls=options.SectionedCommand,
    epilog="Example: ico fit-curves examples/t3_virus.toml curve.dat -o fitted.toml --unit 1/A --q-max 0.2",
)
@options.particle
@options.data
@options.output("the fitted particle file for one curve, or a CSV table for several")
@options.background("flat")
@reading
@modelling
@options.section("Materials", options.radiation)
@outputs
@options.section("Several curves", options.workers)
@options.force
def curves_command(
    particle_file: Path,
    data: tuple[Path, ...],
    output: Path,
    background: bool | None,
    add: tuple[Path, ...],
    energy: float | None,
    neutrons: bool | None,
    **given: Any,
) -> None:
    """Fit the particle's free parameters to the solution curves in DATA."""
    named = _Outputs(output, *map(given.pop, ("plot", "table", "pair_distribution", "as_json", "overwrite")))
    resources = Resources(given.pop("workers"), given.pop("scheduler"), given.pop("progress"))
    choice, added = options.radiation_choice(energy, neutrons), added_curves(add, given["unit"])
    task = CurveTask(read_particle(particle_file), choice, added, background is not False, **given)
    paths = [source.path for source in sources(data)]
    if paths[1:]:
        options.refuse_given(["plot", "table", "pair_distribution", "as_json"], "to several curves")
    else:
        options.refuse_given(["workers", "scheduler"], "to one curve")
    first = first_readable(task, paths) if paths[1:] else task.read(paths[0])
    with collected(quietly=True):  # each fit warns for itself
        particle = task.particle_for(first)
    if not first.curve.radiation:
        options.refuse_unused_radiation(particle)
    inputs = [*data, *paths, *add, *particle.files]
    if paths[1:]:
        _fit_many(replace(task, limit_unit=first.curve.unit), paths, inputs, named, resources)
    else:
        _fit_one(task, first, inputs, named, resources.progress)


def _fit_many(
    task: CurveTask, paths: Sequence[Path], inputs: list[Path], named: _Outputs, resources: Resources
) -> None:
    output = named.main
    if output.suffix.lower() != ".csv":
        raise InputError(f"{output}: several curves give a table, so the name must end in .csv")
    with writing_as(_COMMAND, [output], inputs, named.overwrite):
        rows = fit_curves(task, paths, output, resources)
    counts = Counter(row["status"].partition(":")[0] for row in rows)
    click.echo(f"{len(rows)} curves: {', '.join(f'{count} {status}' for status, count in counts.most_common())}")
    if flagged := sum(row["status"] != "ok" or bool(row["warnings"]) for row in rows):
        warn(SetupWarning(f"{flagged} of the rows have something to say under status or warnings"))
    click.echo(f"wrote {output}")


def _fit_one(task: CurveTask, data: CurveFile, inputs: list[Path], named: _Outputs, progress: bool) -> None:
    distances = named.pair_distribution
    for text_file in (named.main, named.table, distances):
        require_text(text_file)
    taken = [*inputs, named.plot, named.table, distances]
    plot = named.plot or beside(named.main, ".png", _COMMAND, taken)
    require_suffix(plot, *plots.SUFFIXES)
    table = named.table or beside(named.main, ".fit", _COMMAND, taken)
    distance_plot = distances and beside(distances, ".png", _COMMAND, [*taken, plot])

    with writing_as(_COMMAND, [named.main, plot, table, distances, distance_plot], inputs, named.overwrite) as written:
        fitted_curve = task(data, progress)
        fit, particle, display = fitted_curve.fit, fitted_curve.particle, fitted_curve.display
        record, lines = writing.fit_record(fitted_curve, data.path), list(writing.summary_lines(fitted_curve))
        title = f"{tables.TITLE} {particle.path.name} {data.path.name}"
        particle.save(named.main, fit.values, fit.errors, record)
        plots.save(plots.curve_fit(fit, *display), plot)
        tables.write_fit(table, fit, display, title, [*lines, *fitted_curve.warnings])
        click.echo(one_line(f"read {data.path}: {data.curve.source}"), err=named.as_json)
        click.echo(writing.as_json(fitted_curve, record) if named.as_json else "\n".join(lines))
        if distances and distance_plot:
            solution = Solution(particle, fitted_curve.distribution)
            writing.write_pair_distribution(
                distances, distance_plot, solution, fit.values, display.intensity_unit, title
            )
    options.report_written(written, to_errors=named.as_json)
