"""Many curves, with one row of a table for each."""

import csv
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ico_common.doubts import collected, doubts_among

from ..core import backends
from ..files.access import one_line, replacing
from ..runs.workers import Resources, in_order
from .task import CurveTask, FittedCurve

_SECONDS_A_CURVE = 2.0  # with NumPy, for a usual faceted particle
_FIRST_COLUMNS = ("file", "status", "points", "q_min", "q_max", "q_unit", "reduced_chi_squared")
_LAST_COLUMNS = ("correlations", "warnings", "error_factor")


def _status(fitted_curve: FittedCurve) -> str:
    fit = fitted_curve.fit
    is_loose = any(np.isinf(error) for error in fit.errors.values())
    signs = {"unconverged": not fit.converged, "misfit": fit.misfit, "loose": is_loose, "bound": fit.at_bounds}
    signs["doubtful"] = fitted_curve.cautions
    return next((status for status, applies in signs.items() if applies), "ok")


def _as_text(text: object) -> str:
    """A spreadsheet would take some first characters for the start of a formula."""
    line = one_line(text)
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


def _row(task: CurveTask, path: Path) -> dict[str, Any]:
    row: dict[str, Any] = {"file": _as_text(path)}
    with collected(quietly=True) as found:
        try:
            fitted_curve = task(path)
        except (ValueError, ArithmeticError) as cause:
            return row | {"status": one_line(f"failed: {cause}")}
    fit = fitted_curve.fit
    numbers = (_status(fitted_curve), len(fit.q), *fitted_curve.q_range, task.limit_unit, fit.reduced_chi_squared)
    row |= dict(zip(_FIRST_COLUMNS[1:], numbers))
    for name, (value, error) in fitted_curve.numbers.items():
        row |= {_as_text(name): value, _as_text(f"{name}_error"): error}
    row["correlations"] = _as_text("; ".join(f"{a} with {b} {r:.3f}" for (a, b), r in fit.correlations.items()))
    row["error_factor"] = f"{fit.error_factor:.2g}"
    return row | {"warnings": _as_text(" | ".join(doubts_among(found)))}


def fit_curves(task: CurveTask, paths: Sequence[Path], output: Path, resources: Resources) -> list[dict[str, Any]]:
    """Writes the table, and returns its rows. A curve that fails has a row that says why."""
    backend = backends.for_job(_SECONDS_A_CURVE * len(paths))
    found = in_order(partial(_row, task), paths, len(paths), resources, backend)
    rows = list(tqdm(found, total=len(paths), unit=" curves", disable=not resources.progress, leave=False))
    if all(row["status"].startswith("failed") for row in rows):
        raise ValueError(f"no curve could be fitted; the first {rows[0]['status']}")
    fitted = (name for row in rows for name in row if name not in _LAST_COLUMNS)
    with replacing(output) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys([*_FIRST_COLUMNS, *fitted, *_LAST_COLUMNS])))
        writer.writeheader()
        writer.writerows(rows)
    return rows
