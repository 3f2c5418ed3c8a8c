"""What the two canSAS formats share: named columns, each with its unit."""

import re
from typing import NamedTuple

import numpy as np

from ico_common.warning import InputWarning, warn

from ...core import units
from . import instrument, stated
from .curve import Beam, Curve, chosen_q_unit, make_curve

_NO_UNIT = ("", "1", "none", "unknown", "n/a", "dimensionless")
_ARBITRARY = re.compile(r"a\.?u\b|arb|counts|cts")


class Column(NamedTuple):
    """The values of one quantity at each point, as the file names it."""

    name: str
    values: np.ndarray
    unit: str


class Columns(NamedTuple):
    """The quantities of one curve."""

    big_q: Column
    intensity: Column
    error: Column | None
    resolution: Column | None  # the standard deviation of a Gaussian
    other_smearing: list[Column]  # such as the length and the width of a slit


def chosen_entry(count: int, entry: int | None) -> int:
    """Check which of the file's curves was asked for."""
    if not count:
        raise ValueError("holds no one-dimensional canSAS curve")
    if count == 1 and entry not in (None, 0):
        raise ValueError(f"holds one curve, so there is no entry {entry}")
    if count > 1 and entry not in range(count):
        raise ValueError(f"holds {count} curves; choose one with --entry 0 to {count - 1}")
    return entry or 0


def beam_of(descriptions: list[str], wavelength: Column | None) -> Beam:
    """Read the words for the source, and its wavelength."""
    radiation = next(filter(None, map(instrument.radiation_in, descriptions)), "")
    if wavelength is None or not wavelength.values[0] > 0:
        return Beam(radiation, None)
    unit = units.named(wavelength.unit, units.LENGTHS)
    if unit is None and radiation != units.NEUTRONS:  # for which it changes nothing
        warn(InputWarning(f"{wavelength.name} is not used, since it has no unit of length"))
    return Beam(radiation, float(wavelength.values[0]) * units.LENGTHS[unit] if unit else None)


def _is_stated(unit: str) -> bool:
    return unit.strip().casefold() not in _NO_UNIT


def detector_slit(length: Column | None) -> list[Column]:
    """Keep a detector's slit length if it is in a unit of Q, or has no unit. A length in mm only shapes the beam."""
    return [length] if length and (stated.absolute_unit(length.unit) or not _is_stated(length.unit)) else []


def _intensity_unit(spelling: str) -> str:
    return stated.absolute_unit(spelling) or spelling.strip() * _is_stated(spelling)


def converted(column: Column, unit: str) -> np.ndarray:
    """Convert a column's values to another unit. A column without a unit is taken to have that one."""
    if column.unit == unit:
        return column.values
    spellings = [re.sub(r"\s", "", units.plain(text)) for text in (column.unit, unit)]
    if not _is_stated(column.unit) or spellings[0] == spellings[1]:
        return column.values
    given, wanted = stated.absolute_unit(column.unit), stated.absolute_unit(unit)
    if _ARBITRARY.match(spellings[0]) and _ARBITRARY.match(spellings[1]):
        return column.values
    if not (given and wanted):
        raise ValueError(f"{column.name} has the unit {column.unit!r}, which cannot be converted to {unit!r}")
    return column.values * (units.INVERSE_LENGTHS[wanted] / units.INVERSE_LENGTHS[given])


def curve_of(columns: Columns, beam: Beam, asked_unit: str | None) -> Curve:
    """Make the curve, with every column in the unit of Q or in that of I."""
    big_q, intensity = columns.big_q, columns.intensity
    in_file = stated.absolute_unit(big_q.unit)
    if _is_stated(big_q.unit) and not in_file:
        raise ValueError(f"{big_q.name} has the unit {big_q.unit!r}, which is not one over a length")
    unit = chosen_q_unit({in_file} if in_file else set(), asked_unit)

    zeros = np.zeros(len(big_q.values))
    sigma = zeros if columns.error is None else converted(columns.error, intensity.unit)
    spread = zeros if columns.resolution is None else converted(columns.resolution, unit)
    for column in columns.other_smearing:
        width = np.nan_to_num(abs(converted(column, unit)))
        spread = np.where(width > 0, np.fmin(spread, -width), spread)
    every = (big_q, intensity, columns.error, columns.resolution, *columns.other_smearing)
    names = ", ".join(column.name for column in every if column and np.nan_to_num(column.values).any())
    table = np.column_stack([big_q.values, intensity.values, sigma, spread])
    return make_curve(table, unit, _intensity_unit(intensity.unit), beam, f"canSAS {names}; Q in {unit}")
