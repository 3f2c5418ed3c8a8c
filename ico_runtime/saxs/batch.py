"""Many curves, with one row of a table for each."""

import csv
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ico_common.console import one_line
from ico_common.warning import collected

from ..core import backends
from ..files.outputs import MARK_COLUMN, marked
from ..runs.workers import Resources, in_order
from .outputs import conditions
from .task import CurveFile, CurveTask, FittedCurve

Row = dict[str, Any]

_SECONDS_A_CURVE = 2.0  # with NumPy, for a usual faceted particle
_FIRST_COLUMNS = ("file", "status", "points", "q_min", "q_max", "q_unit", "reduced_chi_squared")
_LAST_COLUMNS = ("correlations", "warnings", "error_factor")
_PLAIN = "_plain_error"  # ends the names of the columns after those


def _status(fitted_curve: FittedCurve) -> str:
    fit = fitted_curve.fit
    is_loose = any(np.isinf(error) for error in fit.errors.values())
    signs = {"unconverged": not fit.converged, "misfit": fit.misfit, "loose": is_loose, "bound": fit.at_bounds}
    signs["doubtful"] = fitted_curve.cautions
    return next((status for status, applies in signs.items() if applies), "ok")


def _as_text(text: object) -> str:
    """Escape a table cell that a spreadsheet would take for a formula."""
    line = one_line(text)
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


def _read(task: CurveTask, path: Path) -> CurveFile | Row:
    """Read a curve in this process. One that cannot be read has its row at once."""
    try:
        with collected(quietly=True):
            return task.read(path)
    except ValueError as cause:
        return _failed(path, cause)


def _failed(path: Path, cause: Exception) -> Row:
    return {"file": _as_text(path), "status": one_line(f"failed: {cause}")}


def _row(task: CurveTask, data: CurveFile | Row) -> Row:
    if not isinstance(data, CurveFile):
        return data
    try:
        with collected(quietly=True):
            fitted_curve = task(data)
    except (ValueError, ArithmeticError) as cause:
        return _failed(data.path, cause)
    row: Row = {"file": _as_text(data.path)}
    fit = fitted_curve.fit
    numbers = (_status(fitted_curve), len(fit.q), *fitted_curve.q_range, task.limit_unit, fit.reduced_chi_squared)
    row |= dict(zip(_FIRST_COLUMNS[1:], numbers))
    for name, (value, error, _) in fitted_curve.numbers.items():
        row |= {_as_text(name): value, _as_text(f"{name}_error"): error}
    row |= {"degrees_of_freedom": fit.degrees_of_freedom, "length_unit": fitted_curve.particle.unit}
    row["intensity_unit"] = _as_text(fitted_curve.display.intensity_unit)
    row |= {name: _as_text(text) for name, text in conditions(fitted_curve.particle).items()}
    row["correlations"] = _as_text("; ".join(f"{a} with {b} {r:.3f}" for (a, b), r in fit.correlations.items()))
    row |= {"warnings": _as_text(" | ".join(fitted_curve.warnings)), "error_factor": f"{fit.error_factor:.3g}"}
    return row | {_as_text(name + _PLAIN): number.plain_error for name, number in fitted_curve.numbers.items()}


def first_readable(task: CurveTask, paths: Sequence[Path]) -> CurveFile:
    """Read the first of these curves that can be read."""
    failures = []
    for path in paths:
        if isinstance(data := _read(task, path), CurveFile):
            return data
        failures.append(data["status"])
    raise ValueError(f"no curve could be fitted; the first {failures[0]}")


def fit_curves(task: CurveTask, paths: Sequence[Path], output: Path, resources: Resources) -> list[Row]:
    """Write the table, and return its rows. A curve that fails has a row that says why."""
    backend = backends.for_job(_SECONDS_A_CURVE * len(paths))
    curves = (_read(task, path) for path in paths)
    found = in_order(partial(_row, task), curves, len(paths), resources, backend)
    rows = list(tqdm(found, total=len(paths), unit=" curves", disable=not resources.progress, leave=False))
    if all(row["status"].startswith("failed") for row in rows):
        raise ValueError(f"no curve could be fitted; the first {rows[0]['status']}")
    names = [name for row in rows for name in row if name not in _LAST_COLUMNS]
    fitted, plain = ([name for name in names if name.endswith(_PLAIN) == is_plain] for is_plain in (False, True))
    with marked(output) as (temporary, mark), temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(
            file, list(dict.fromkeys([*_FIRST_COLUMNS, *fitted, *_LAST_COLUMNS, *plain, MARK_COLUMN]))
        )
        writer.writeheader()
        writer.writerows([rows[0] | {MARK_COLUMN: mark}, *rows[1:]])
    return rows
