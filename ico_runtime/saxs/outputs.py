"""What is written and printed after the fit of one curve."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.doubts import SetupWarning, warn

from ..files.access import one_line
from ..files.curves import write_columns
from ..files.particles import Particle
from .task import FittedCurve

TITLE = "ico fit"  # starts the first line of a fitted curve's table


def table_beside(output: Path, inputs: Sequence[Path]) -> Path | None:
    """Other programs write .fit files too, and the user did not name this one."""
    path = output.with_suffix(".fit")
    is_taken = path.resolve() in (kept.resolve() for kept in (output, *inputs))
    if not is_taken and (not path.exists() or (path.is_file() and f"\n# {TITLE} ".encode() in path.read_bytes())):
        return path
    warn(SetupWarning(f"{path} is kept as it is; to get the fitted curve, name a file with --table"))
    return None


def write_table(path: Path, fitted_curve: FittedCurve, unit: str, title: str) -> None:
    fit, of_intensity = fitted_curve.fit, " (1/cm)" * fitted_curve.curve.is_absolute
    columns = {f"Q ({unit})": fit.q * fitted_curve.to_big_q, f"I{of_intensity}": fit.intensity}
    columns |= {"error": fit.sigma} if fit.has_sigma else {}
    columns |= {"fit": fit.fitted, "residual": fit.residuals}
    columns |= {f"fit_{number}": part for number, part in enumerate(fit.parts.values(), 1)}
    legend = "".join(f"; fit_{number} is the part from {name}" for number, name in enumerate(fit.parts, 1))
    write_columns(path, title + legend, columns)


def fit_record(fitted_curve: FittedCurve, particle: Particle, data: Path, unit: str) -> dict[str, Any]:
    """All of the result that the particle's own parameters do not hold."""
    fit = fitted_curve.fit
    record: dict[str, Any] = {
        "data": one_line(data.name),
        "points": len(fit.q),
        "q_range": fitted_curve.q_range,
        "q_unit": unit,
        "smeared": fitted_curve.is_smeared,
        "distribution": fitted_curve.distribution,
        "reduced_chi_squared": fit.reduced_chi_squared,
    }
    record |= {"radiation": particle.radiation} if particle.has_materials else {}
    for name, (value, error) in fitted_curve.numbers.items():
        if name not in particle.start:
            record |= {name: value, f"{name}_error": float(f"{error:.3g}")}
    record["at_bounds"] = list(fit.at_bounds)
    record["correlations"] = [[one, other, round(value, 4)] for (one, other), value in fit.correlations.items()]
    record["warnings"] = [one_line(text) for text in fitted_curve.warnings]
    return record | {"error_factor": float(f"{fit.error_factor:.2g}")}


def as_json(fitted_curve: FittedCurve, unit: str, record: Mapping[str, Any]) -> str:
    fit = fitted_curve.fit
    values = {name: value for name, (value, _) in fitted_curve.numbers.items()}
    errors = {name: error if np.isfinite(error) else None for name, (_, error) in fitted_curve.numbers.items()}
    summary = {"unit": unit, "points": len(fit.q), "reduced_chi_squared": fit.reduced_chi_squared}
    more = {key: record[key] for key in ("q_range", "q_unit", "at_bounds", "correlations", "warnings", "error_factor")}
    return json.dumps({**summary, "values": values, "errors": errors, **more}, indent=1)


def summary_lines(fitted_curve: FittedCurve, particle: Particle) -> Iterator[str]:
    fit, width = fitted_curve.fit, max(map(len, fitted_curve.numbers))
    for name, (value, error) in fitted_curve.numbers.items():
        yield f"{name:{width}}  {value:12.6g} " + ("on its bound" if np.isnan(error) else f"+- {error:.2g}")
    smearing = "smeared" if fitted_curve.is_smeared else "unsmeared"
    materials = f"; materials for {particle.radiation}" if particle.has_materials else ""
    points = f"over {len(fit.q)} points, {smearing}"
    yield f"reduced chi^2 {fit.reduced_chi_squared:.4g} {points}; lengths in {particle.unit}{materials}"
    if fit.error_factor > 1:
        yield f"a pattern in the residuals could move the values by {fit.error_factor:.1f} times their errors"
    for (one, other), value in fit.correlations.items():
        yield f"{one} and {other} are correlated: {value:.3f}"
