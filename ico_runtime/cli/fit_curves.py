"""`ico fit-curves`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from ico_common.doubts import SetupWarning, warn

from ..files import plots
from ..files.access import FileError, one_line, require_suffix, require_text
from ..files.lists import sources
from ..numerics.distributions import DISTRIBUTIONS
from ..runs.workers import Resources
from ..saxs import outputs as writing
from ..saxs.batch import fit_curves
from ..saxs.task import CurveTask, added_curves
from . import options, overwriting
from .options import FILE

reading = options.section(
    "Reading curves",
    click.option("--unit", type=options.q_unit, help="Of Q, unless the file states it."),
    click.option("--q-min", type=options.NOT_NEGATIVE, help="The smallest Q to use, in that unit."),
    click.option("--q-max", type=options.POSITIVE, help="The largest."),
    click.option("--absolute/--no-absolute", default=None, help="I is in 1/cm. [default: as its heading says]"),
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
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
)


class _Outputs(NamedTuple):
    main: Path
    plot: Path | None
    table: Path | None
    as_json: bool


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
@overwriting.force
def curves_command(
    particle_file: Path,
    data: tuple[Path, ...],
    output: Path,
    background: bool | None,
    add: tuple[Path, ...],
    energy: float | None,
    neutrons: bool,
    **given: Any,
) -> None:
    """Fit the particle's free parameters to the solution curves in DATA."""
    named = _Outputs(output, given.pop("plot"), given.pop("table"), given.pop("as_json"))
    resources = Resources(given.pop("workers"), given.pop("scheduler"), given.pop("progress"))
    particle = options.particle_in_solution(particle_file, energy, neutrons)
    task = CurveTask(particle, added_curves(add, given["unit"]), background is not False, **given)
    paths = [source.path for source in sources(data)]
    inputs = [*data, *paths, *add, *particle.files]
    if paths[1:]:
        _fit_many(task, paths, inputs, output, resources)
    else:
        _fit_one(task, paths[0], inputs, named, resources.progress)


def _fit_many(task: CurveTask, paths: Sequence[Path], inputs: list[Path], output: Path, resources: Resources) -> None:
    options.refuse_given(["plot", "table", "as_json"], "to several curves")
    if output.suffix.lower() != ".csv":
        raise FileError(f"{output}: several curves give a table, so the name must end in .csv")
    overwriting.check([output], inputs)
    rows = fit_curves(task.with_limits_as_in(paths), paths, output, resources)
    counts = Counter(row["status"].partition(":")[0] for row in rows)
    click.echo(f"{len(rows)} curves: {', '.join(f'{count} {status}' for status, count in counts.most_common())}")
    if doubtful := sum(row["status"] != "ok" or bool(row["warnings"]) for row in rows):
        warn(SetupWarning(f"{doubtful} of the rows have something to say under status or warnings"))
    click.echo(f"wrote {output}")


def _fit_one(task: CurveTask, data: Path, inputs: list[Path], named: _Outputs, progress: bool) -> None:
    options.refuse_given(["workers", "scheduler"], "to one curve")
    require_text(named.main)
    require_text(named.table)
    plot = named.plot or named.main.with_suffix(".png")
    require_suffix(plot, *plots.SUFFIXES)
    table = named.table or writing.table_beside(named.main, inputs)
    overwriting.check([named.main, plot, table], inputs, particle=named.main)

    fitted_curve, particle = task(data, progress), task.particle
    unit = task.unit or fitted_curve.curve.unit
    record = writing.fit_record(fitted_curve, particle, data, unit)
    particle.save(named.main, fitted_curve.fit.values, fitted_curve.fit.errors, record)
    plots.curve_fit(plot, fitted_curve.fit, fitted_curve.to_big_q, unit)
    if table:
        writing.write_table(table, fitted_curve, unit, f"{writing.TITLE} {particle.path.name} {data.name}")

    click.echo(one_line(f"read {data}: {fitted_curve.curve.source}"), err=named.as_json)
    if named.as_json:
        click.echo(writing.as_json(fitted_curve, particle.unit, record))
        return
    click.echo("\n".join(writing.summary_lines(fitted_curve, particle)))
    click.echo(f"wrote {named.main} and {plot}" + (f", and the curve in {table}" if table else ""))
