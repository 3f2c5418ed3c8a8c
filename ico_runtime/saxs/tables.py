"""A fit to a curve as text: its numbers, and its columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..files.access import PathName
from ..files.curves import write_columns

TITLE = "ico fit"  # starts the title of a fitted curve's table


class Estimate(NamedTuple):
    """A number from a fit. Its plain error has no factor for a high χ² or for correlated residuals."""

    value: float
    error: float
    plain_error: float


Numbers = dict[str, Estimate]


class Display(NamedTuple):
    """The units in which a fit's curve is shown."""

    q_unit: str
    to_big_q: float  # from the fit's q to Q in that unit
    intensity_unit: str


def joined(parameters: Numbers, derived: Numbers) -> Numbers:
    """Add derived numbers to the parameters. One that is named like a parameter gets a prefix."""
    return parameters | {"derived." * (name in parameters) + name: number for name, number in derived.items()}


def result_lines(fit: Any, numbers: Numbers, units: Mapping[str, str] | None = None) -> Iterator[str]:
    """Yield a line for each number of a `CurveFit`, with its plain error last, and then the lines about χ²."""
    width, units = max(map(len, numbers)), units or {}
    unit_width = max(map(len, units.values()), default=0)
    for name, (value, error, plain) in numbers.items():
        start = f"{name:{width}}  {value:12.6g}"
        if np.isnan(error):
            yield f"{start} on its bound"
        else:
            yield f"{start} +- {error:<8.2g} {units.get(name, ''):{unit_width}}  plain error {plain:.2g}"
    yield f"chi^2 {fit.chi_squared:.5g} with {fit.degrees_of_freedom} degrees of freedom"
    factors = {"the high chi^2": fit.chi_factor, "correlated residuals": fit.error_factor}
    if widening := [f"{factor:.3g} for {cause}" for cause, factor in factors.items() if factor > 1]:
        yield f"the parameters' errors are the plain ones times {', and times '.join(widening)}"


def write_fit(path: PathName, fit: Any, display: Display, title: str, remarks: Sequence[str]) -> None:
    """Write Q, the data, the fitted curve, the residuals and each other part of a `CurveFit`."""
    of_intensity = f" ({display.intensity_unit})" * bool(display.intensity_unit)
    columns = {f"Q ({display.q_unit})": fit.q * display.to_big_q, f"I{of_intensity}": fit.intensity}
    columns |= {"error": fit.sigma} if fit.has_sigma else {}
    columns |= {"fit": fit.fitted, "residual": fit.residuals}
    columns |= {f"fit_{number}": part for number, part in enumerate(fit.parts.values(), 1)}
    legend = "".join(f"; fit_{number} is the part from {name}" for number, name in enumerate(fit.parts, 1))
    write_columns(path, title + legend, columns, remarks)
