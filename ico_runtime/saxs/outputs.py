"""What is written and printed after the fit of one curve."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.console import one_line
from ico_common.warning import collected, result_warnings

from ..core import units
from ..files import plots
from ..files.curves import write_columns
from ..files.particles import Particle
from . import sizes
from .solutions import Solution
from .tables import result_lines
from .task import FittedCurve

_JSON_KEYS = (
    *("points", "reduced_chi_squared", "chi_squared", "degrees_of_freedom", "q_range", "q_unit", "intensity_unit"),
    *("radiation", "solvent", "at_bounds", "correlations", "warnings", "error_factor"),
)


def conditions(particle: Particle) -> dict[str, str]:
    """Name the radiation and the solvent, if the particle's densities depend on them."""
    found = {"radiation": particle.radiation} if particle.has_materials or particle.neutrons else {}
    return found | ({"solvent": " and ".join(particle.solvent_names) or "vacuum"} if particle.has_materials else {})


def condition_lines(particle: Particle) -> list[str]:
    """Format the radiation and the solvent as lines that `read_saxs` understands."""
    found = conditions(particle)
    if "radiation" in found and particle.radiation.endswith("eV"):
        found = {"radiation": units.X_RAYS, "photon energy": found.pop("radiation")} | found
    return ["; ".join(f"{name}: {text}" for name, text in found.items())] if found else []


def size_units(length: str, intensity: str, names: Iterable[str]) -> dict[str, str]:
    """Return the unit of each of these names that is one of a particle's sizes."""
    by_name = dict(zip(sizes.NAMES, (length, intensity, length, f"{length}^3")))
    return {name: by_name[last] for name in names if (last := name.rpartition(".")[2]) in by_name}


def fit_record(fitted_curve: FittedCurve, data: Path) -> dict[str, Any]:
    """Gather the results other than the particle's parameters, for the fitted particle file."""
    fit, particle = fitted_curve.fit, fitted_curve.particle
    record: dict[str, Any] = {
        "data": one_line(data.name),
        "points": len(fit.q),
        "q_range": fitted_curve.q_range,
        "q_unit": fitted_curve.display.q_unit,
        "intensity_unit": one_line(fitted_curve.display.intensity_unit),
        "smeared": fitted_curve.is_smeared,
        "distribution": fitted_curve.distribution,
        "reduced_chi_squared": fit.reduced_chi_squared,
        "chi_squared": fit.chi_squared,
        "degrees_of_freedom": fit.degrees_of_freedom,
        **conditions(particle),
    }
    for name, (value, error, _) in fitted_curve.numbers.items():
        if name not in particle.start:
            record |= {name: value, f"{name}_error": float(f"{error:.3g}")}
    record["at_bounds"] = list(fit.at_bounds)
    record["correlations"] = [[one, other, round(value, 4)] for (one, other), value in fit.correlations.items()]
    record["warnings"] = [one_line(text) for text in fitted_curve.warnings]
    record["error_factor"] = float(f"{fit.error_factor:.3g}")
    plain = {name: float(f"{number.plain_error:.3g}") for name, number in fitted_curve.numbers.items()}
    return record | {"plain_errors": plain}


def as_json(fitted_curve: FittedCurve, record: Mapping[str, Any]) -> str:
    result = {"unit": fitted_curve.particle.unit, **{key: record[key] for key in _JSON_KEYS if key in record}}
    for key, column in zip(("values", "errors", "plain_errors"), zip(*fitted_curve.numbers.values())):
        result[key] = {
            name: number if np.isfinite(number) else None for name, number in zip(fitted_curve.numbers, column)
        }
    return json.dumps(result, indent=1)


def summary_lines(fitted_curve: FittedCurve) -> Iterator[str]:
    fit, particle, numbers = fitted_curve.fit, fitted_curve.particle, fitted_curve.numbers
    derived = [name for name in numbers if name not in fit.values]
    yield from result_lines(fit, numbers, size_units(particle.unit, fitted_curve.display.intensity_unit, derived))
    points = f"over {len(fit.q)} points, {'smeared' if fitted_curve.is_smeared else 'unsmeared'}"
    yield f"reduced chi^2 {fit.reduced_chi_squared:.4g} {points}; lengths in {particle.unit}"
    yield from condition_lines(particle)
    for (one, other), value in fit.correlations.items():
        yield f"{one} and {other} are correlated: {value:.3f}"


def write_pair_distribution(
    path: Path, picture: Path, solution: Solution, values: Mapping[str, float], intensity_unit: str, title: str
) -> None:
    """Write p(r) of each kind of particle as a table, and as a picture. Values are named as by a fit."""
    particle = solution.particle
    with collected() as found:
        r, columns = solution.pair_distributions(values)
    unit = f"{intensity_unit or 'unit of I'} per {particle.unit}"
    table = {f"r ({particle.unit})": r} | {f"{name} ({unit})": column for name, column in columns.items()}
    write_columns(path, title, table, [*condition_lines(particle), *result_warnings(found)])
    plots.pair_distribution(picture, r, columns, (particle.unit, unit))
