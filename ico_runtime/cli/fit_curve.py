"""`ico fit` on a solution curve."""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from .. import plots, units
from ..files.access import blaming, check_outputs, one_line, require_suffix, require_text
from ..files.curves import read_saxs
from ..files.particles import Particle
from ..fitting.curve import CurveFit, fit_saxs
from ..numerics.averaging import MAX_POLYDISPERSITY
from . import overwriting

_ROUNDING = 1e-12  # so that a limit typed as in the file keeps that row


class CurveOptions(NamedTuple):
    unit: str | None
    q_min: float | None
    q_max: float | None
    smear: bool
    polydispersity: float | None
    entry: int | None
    columns: str | None
    plot: Path | None
    as_json: bool


def fit_curve(
    particle: Particle, data: Path, output: Path, background: bool, given: CurveOptions, progress: bool
) -> None:
    require_text(output)
    plot = overwriting.picture_beside(output, given.plot)
    require_suffix(plot, *plots.SUFFIXES)
    check_outputs([output, plot], [data, *particle.files])
    curve = read_saxs(data, given.unit, entry=given.entry, columns=given.columns)
    unit = given.unit or curve.unit
    per_unit = units.metres(particle.unit) / units.METRES["nm"]
    to_q = units.metres(particle.unit) / units.q_unit_metres(unit) / (2 * np.pi)
    resolution = curve.resolution * per_unit if given.smear and curve.resolution is not None else None
    is_width_given = given.polydispersity is not None
    with blaming(data):
        result = fit_saxs(
            particle.build,
            particle.start,
            curve.q * per_unit,
            curve.intensity,
            curve.sigma,
            bounds=particle.bounds,
            resolution=resolution,
            q_range=((given.q_min or 0) * to_q * (1 - _ROUNDING), (given.q_max or np.inf) * to_q * (1 + _ROUNDING)),
            background=background,
            polydispersity=particle.polydispersity if given.polydispersity is None else given.polydispersity,
            polydispersity_bounds=particle.polydispersity_bounds
            or ((0, MAX_POLYDISPERSITY) if is_width_given else None),
            distribution=particle.distribution,
            progress=progress,
        )
    particle.save(output, result.values, result.errors)
    plots.curve_fit(plot, result, 1 / to_q, unit)
    click.echo(one_line(f"read {data}: {curve.source}"), err=given.as_json)
    _warn_about(result)
    if given.as_json:
        _print_json(result, particle.unit)
    else:
        _print_values(result, particle.unit, is_smeared=resolution is not None)
        click.echo(f"wrote {output} and {plot}")


def _print_json(result: CurveFit, unit: str) -> None:
    errors = {name: error if np.isfinite(error) else None for name, error in result.errors.items()}
    summary = {"unit": unit, "points": len(result.q), "reduced_chi_squared": result.reduced_chi_squared}
    click.echo(json.dumps({**summary, "values": result.values, "errors": errors}, indent=1))


def _print_values(result: CurveFit, unit: str, is_smeared: bool) -> None:
    width = max(map(len, result.values))
    for name, value in result.values.items():
        click.echo(f"{name:{width}}  {value:12.6g} +- {result.errors[name]:.2g}")
    click.echo(
        f"reduced chi^2 {result.reduced_chi_squared:.4g} over {len(result.q)} points, "
        f"{'smeared' if is_smeared else 'unsmeared'}; lengths in {unit}"
    )


def _warn_about(result: CurveFit) -> None:
    loose = [name for name, error in result.errors.items() if np.isinf(error)]
    for applies, message in [
        (not result.converged, "the fit did not converge"),
        (result.at_bounds, f"on a bound: {', '.join(result.at_bounds)}"),
        (loose, f"the data cannot fix {', '.join(loose)}; hold one of them fixed"),
        (result.values["scale"] <= 0, "the scale is 0: the model, from this start, does not describe the data"),
        (not result.has_sigma, "the file has no errors: weights are relative, and chi^2 has no absolute meaning"),
    ]:
        if applies:
            warnings.warn(message, stacklevel=1)
