"""`ico fit` on solution curves."""

import dataclasses
import json
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import plots
from ..files.access import FileError, check_outputs, one_line, require_suffix, require_text
from ..files.curves import Curve, read_saxs, write_columns
from ..files.particles import Particle, is_particle_file
from ..runs.curve_fits import fit_curves
from ..runs.curve_task import CurveTask, Outcome
from ..runs.workers import Resources
from . import options, overwriting

_OF_THE_TASK = [
    own.name
    for own in dataclasses.fields(CurveTask)
    if own.name not in ("particle", "added", "background", "limit_unit")
]
_FOR_ONE = ("plot", "table", "as_json")
CURVE_OPTIONS = (*_OF_THE_TASK, "add", *_FOR_ONE)
_TITLE = "ico fit"


def _added(paths: Sequence[Path], unit: str | None) -> dict[str, Curve]:
    """An added curve's own unit comes before --unit, which is for the data."""
    curves: dict[str, Curve] = {}
    for path in paths:
        if is_particle_file(path):
            raise FileError(f"{path}: --add takes a curve; list another particle under [[solution.others]]")
        name = one_line(path.stem if path.stem not in curves else f"{path.stem}_{len(curves)}")
        try:
            curves[name] = read_saxs(path)
        except ValueError:
            curves[name] = read_saxs(path, unit)
    return curves


def _task(particle: Particle, background: bool, given: Mapping[str, Any]) -> CurveTask:
    return CurveTask(particle, _added(given["add"], given["unit"]), background, **{k: given[k] for k in _OF_THE_TASK})


def fit_many(
    particle: Particle, paths: Sequence[Path], output: Path, background: bool, given: Mapping[str, Any]
) -> None:
    options.refuse_given(_FOR_ONE, "to several curves")
    if output.suffix.lower() != ".csv":
        raise FileError(f"{output}: several curves give a table, so the name must end in .csv")
    check_outputs([output], [*paths, *given["add"], *particle.files])
    resources = Resources(given["workers"], given["scheduler"], given["progress"])
    task = _task(particle, background, given)
    rows = fit_curves(task.with_limits_as_in(paths), paths, output, resources)
    counts = Counter(row["status"].partition(":")[0] for row in rows)
    click.echo(f"{len(rows)} curves: {', '.join(f'{count} {status}' for status, count in counts.most_common())}")
    if doubtful := sum(row["status"] != "ok" or bool(row["warnings"]) for row in rows):
        warnings.warn(f"{doubtful} of the rows have something to say under status or warnings", stacklevel=1)
    click.echo(f"wrote {output}")


def fit_one(particle: Particle, data: Path, output: Path, background: bool, given: Mapping[str, Any]) -> None:
    options.refuse_given(["workers", "scheduler"], "to one curve")
    require_text(output)
    require_text(given["table"])
    overwriting.check_table(given["table"])
    plot = overwriting.picture_beside(output, given["plot"])
    require_suffix(plot, *plots.SUFFIXES)
    inputs = [data, *given["add"], *particle.files]
    table = given["table"] or _table_beside(output, inputs)
    check_outputs([output, plot, table], inputs)
    outcome = _task(particle, background, given)(data, given["progress"])
    fit, unit = outcome.fit, given["unit"] or outcome.curve.unit
    record = _record(outcome, particle, data, unit)
    particle.save(output, fit.values, fit.errors, record)
    plots.curve_fit(plot, fit, outcome.to_big_q, unit)
    if table:
        _write_table(table, outcome, unit, f"{_TITLE} {particle.path.name} {data.name}")
    click.echo(one_line(f"read {data}: {outcome.curve.source}"), err=given["as_json"])
    if given["as_json"]:
        _print_json(outcome, particle.unit, record)
    else:
        _print_values(outcome, particle)
        click.echo(f"wrote {output} and {plot}" + f", and the curve in {table}" * bool(table))


def _table_beside(output: Path, inputs: Sequence[Path]) -> Path | None:
    """Other programs write .fit files too, and the user did not name this one."""
    path = output.with_suffix(".fit")
    is_taken = path.resolve() in (own.resolve() for own in (output, *inputs))
    if not is_taken and (not path.exists() or (path.is_file() and f"\n# {_TITLE} ".encode() in path.read_bytes())):
        return path
    warnings.warn(f"{path} is kept as it is; to get the fitted curve, name a file with --table", stacklevel=1)
    return None


def _write_table(path: Path, outcome: Outcome, unit: str, title: str) -> None:
    fit, of_intensity = outcome.fit, " (1/cm)" * outcome.curve.is_absolute
    columns = {f"Q ({unit})": fit.q * outcome.to_big_q, f"I{of_intensity}": fit.intensity}
    columns |= {"error": fit.sigma} if fit.has_sigma else {}
    columns |= {"fit": fit.fitted, "residual": fit.residuals}
    columns |= {f"fit_{number}": part for number, part in enumerate(fit.parts.values(), 1)}
    legend = "".join(f"; fit_{number} is the part from {name}" for number, name in enumerate(fit.parts, 1))
    write_columns(path, title + legend, columns)


def _record(outcome: Outcome, particle: Particle, data: Path, unit: str) -> dict[str, Any]:
    """All of the result that the particle's own parameters do not hold."""
    fit = outcome.fit
    record: dict[str, Any] = {
        "data": one_line(data.name),
        "points": len(fit.q),
        "q_range": outcome.q_range,
        "q_unit": unit,
        "smeared": outcome.is_smeared,
        "distribution": outcome.distribution,
        "reduced_chi_squared": fit.reduced_chi_squared,
    }
    record |= {"radiation": particle.radiation} if particle.has_materials else {}
    for name, (value, error) in outcome.numbers.items():
        if name not in particle.start:
            record |= {name: value, f"{name}_error": float(f"{error:.3g}")}
    record["at_bounds"] = list(fit.at_bounds)
    record["correlations"] = [[one, other, round(value, 4)] for (one, other), value in fit.correlations.items()]
    return record | {"warnings": [*filter(None, [fit.misfit]), *fit.doubts()]}


def _print_json(outcome: Outcome, unit: str, record: Mapping[str, Any]) -> None:
    fit = outcome.fit
    values = {name: value for name, (value, _) in outcome.numbers.items()}
    errors = {name: error if np.isfinite(error) else None for name, (_, error) in outcome.numbers.items()}
    summary = {"unit": unit, "points": len(fit.q), "reduced_chi_squared": fit.reduced_chi_squared}
    more = {key: record[key] for key in ("q_range", "q_unit", "at_bounds", "correlations", "warnings")}
    click.echo(json.dumps({**summary, "values": values, "errors": errors, **more}, indent=1))


def _print_values(outcome: Outcome, particle: Particle) -> None:
    fit, width = outcome.fit, max(map(len, outcome.numbers))
    for name, (value, error) in outcome.numbers.items():
        click.echo(f"{name:{width}}  {value:12.6g} " + ("on its bound" if np.isnan(error) else f"+- {error:.2g}"))
    click.echo(
        f"reduced chi^2 {fit.reduced_chi_squared:.4g} over {len(fit.q)} points, "
        f"{'smeared' if outcome.is_smeared else 'unsmeared'}; lengths in {particle.unit}"
        + f"; materials for {particle.radiation}"
        * particle.has_materials
    )
    for (one, other), value in fit.correlations.items():
        click.echo(f"{one} and {other} are correlated: {value:.3f}")
