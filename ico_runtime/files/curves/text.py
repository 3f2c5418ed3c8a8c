"""A curve from a text file."""

import re
from dataclasses import dataclass

import numpy as np

from ico_common.warning import InputWarning, warn

from ...core import units
from . import heuristics, instrument, roles, stated
from .axis import factor_to_big_q
from .curve import Beam, Curve, chosen_q_unit, make_curve
from .names import Role
from .tables import Table, curve_tables

_MOST_NEGATIVE_Q = 0.25  # of the rows; a line detector reaches a little past the beam, and an image half


@dataclass(frozen=True)
class _Entry:
    """One curve: some rows of a table."""

    table: Table
    columns: roles.Columns
    rows: slice

    def values(self, role: Role) -> np.ndarray:
        values = self.table.values[self.rows]
        return values[:, self.columns[role]] if role in self.columns else np.zeros(len(values))

    def name(self, role: Role) -> str:
        return self.table.names[self.columns[role]].text

    def forms(self, role: Role) -> list[str]:
        """List how a column's spread is measured. A relative intensity is a unit, which its error then shares."""
        of_role, of_intensity = (self.table.names[self.columns[which]].forms for which in (role, Role.INTENSITY))
        return [form for form in of_role if role == Role.RESOLUTION or form not in of_intensity]

    def standard_deviation(self, role: Role, of: np.ndarray) -> np.ndarray:
        """Convert the measure of spread that the column's name gives to a standard deviation."""
        values, forms = self.values(role), self.forms(role) if role in self.columns else []
        if "variance" in forms:
            values = np.sqrt(np.maximum(values, 0))
        if "percent" in forms or "relative" in forms:
            values = values * abs(of) / (100 if "percent" in forms else 1)
        return values / np.prod([stated.SIGMAS_IN_WIDTH.get(form, 1) for form in forms])

    def description(self) -> str:
        parts = []
        for role, column in self.columns.items():
            forms = " and ".join(self.forms(role))
            parts.append(f"{role.value} from {roles.label(self.table, column)}" + f" as {forms}" * bool(forms))
        return ", ".join(parts)


def _choose_entry(lines: list[str], entry: int | None, choice: roles.Choice | None) -> _Entry:
    tables = curve_tables(lines)
    if len(tables) > 1:
        if entry not in range(len(tables)):
            end = tables[0].rows[-1].line
            stray = next(line for line in range(end, len(lines)) if lines[line].strip())
            raise ValueError(
                f"line {stray + 1} breaks the table of {tables[0].width} columns: {lines[stray].strip()[:50]!r}; "
                f"correct it, or choose one of the {len(tables)} tables with --entry 0 to {len(tables) - 1}"
            )
        tables, entry = [tables[entry or 0]], None
    (table,) = tables
    columns = roles.assigned(table) if choice is None else roles.chosen(table, choice)
    big_q = table.values[:, columns[Role.Q]]
    if (big_q < 0).mean() > _MOST_NEGATIVE_Q:
        raise ValueError("many values of Q are negative, as in an image; a curve needs the size of Q")
    sweeps = heuristics.repeated_sweeps(big_q)
    if len(sweeps) > 1 and entry not in range(len(sweeps)):
        raise ValueError(
            f"Q starts again at line {table.rows[sweeps[1].start].line}, so the file holds {len(sweeps)} curves; "
            f"choose one with --entry 0 to {len(sweeps) - 1}"
        )
    if entry not in (None, *range(len(sweeps))):
        raise ValueError(f"holds one curve, so there is no entry {entry}")
    return _Entry(table, columns, sweeps[entry or 0])


def _q_from_angle(found: _Entry, header: list[str], unit: str) -> np.ndarray:
    name, wavelength = found.table.names[found.columns[Role.Q]], instrument.wavelength(header)
    is_two_theta = re.search("2|two|tth", name.text.casefold())
    if not (is_two_theta and {"degrees", "radians"} & set(name.forms) and wavelength):
        raise ValueError(
            f"{roles.label(found.table, found.columns[Role.Q])} is a scattering angle; to give Q, it must be 2theta "
            'in deg or rad, below a line such as "Wavelength: 1.54 A"'
        )
    angle = found.values(Role.Q)
    two_theta = np.radians(angle) if "degrees" in name.forms else angle
    return 4 * np.pi * np.sin(two_theta / 2) * units.Q_UNITS[unit] / wavelength


def _resolution(found: _Entry, big_q: np.ndarray, unit: str) -> np.ndarray:
    """Return the resolution, converted to the unit of Q."""
    spread = found.standard_deviation(Role.RESOLUTION, big_q)
    if Role.RESOLUTION in found.columns and (column_units := stated.name_units(found.name(Role.RESOLUTION))):
        return spread * (units.INVERSE_LENGTHS[unit] / units.INVERSE_LENGTHS[column_units[0]])
    return spread


def _with_slit(spread: np.ndarray, found: _Entry, lines: list[str], unit: str) -> np.ndarray:
    """Put in the size of any slit as a negative resolution, as NIST's files do."""
    columns = [column for column, name in enumerate(found.table.names) if name.role == Role.SLIT]
    sizes = np.nan_to_num(abs(found.table.values[found.rows][:, columns])).max(axis=1, initial=0)
    if not columns and not np.nan_to_num(spread).any():
        sizes += instrument.slit_length(lines, unit)
    return np.where(sizes > 0, -sizes, spread)


def _error(found: _Entry, intensity_unit: str) -> np.ndarray:
    """Return the standard deviation, converted to the unit of I."""
    sigma = found.standard_deviation(Role.ERROR, found.values(Role.INTENSITY))
    column_units = stated.name_units(found.name(Role.ERROR)) if Role.ERROR in found.columns else []
    if column_units and intensity_unit in units.INVERSE_LENGTHS:
        return sigma * units.per_centimetre(column_units[0]) / units.per_centimetre(intensity_unit)
    return sigma


def _without_padding(table: np.ndarray) -> np.ndarray:
    """Drop the leading zeros that a fit has where it is continued to Q = 0."""
    padding = int(np.argmax(table[:, 1] != 0))
    if padding and not table[:, 2].any():
        warn(InputWarning(f"dropped the first {padding} rows, whose intensity is exactly 0"))
        return table[padding:]
    return table


def read_text_curve(text: str, unit: str | None, entry: int | None, choice: roles.Choice | None) -> Curve:
    lines = text.split("\n")
    found = _choose_entry(lines, entry, choice)
    header, footer = lines[: found.table.rows[0].line - 1], lines[found.table.rows[-1].line :]
    if found.table.names[found.columns[Role.Q]].role == Role.ANGLE:
        unit, origin, factor = unit or "1/A", "from the angle", 1.0
        axis = _q_from_angle(found, header, unit)
        if Role.RESOLUTION in found.columns:
            raise ValueError("a resolution beside a scattering angle has no known unit; leave it out with --columns")
    else:
        if re.search(f"{stated.POWER_OF_TEN}|1000", units.plain(found.name(Role.Q))):
            raise ValueError(f"{found.name(Role.Q)!r} has a power of ten in its unit; multiply the column by it")
        origin = "as given" if unit else "as the file says"
        unit = chosen_q_unit(stated.q_units(found.name(Role.Q), header, footer), unit)
        axis, factor = found.values(Role.Q), factor_to_big_q(found.name(Role.Q), [*header, *footer])
        origin += f"; by its definition, Q is {factor / np.pi:g} pi times the column" * (factor != 1)
    intensity_unit = stated.intensity_unit(found.name(Role.INTENSITY), header)
    spread = _with_slit(factor * _resolution(found, axis, unit), found, [*header, *footer], unit)
    table = np.column_stack([factor * axis, found.values(Role.INTENSITY), _error(found, intensity_unit), spread])
    beam = Beam(instrument.radiation([*header, *footer]), instrument.wavelength([*header, *footer]))
    source = f"{found.description()}; Q in {unit}, {origin}"
    return make_curve(_without_padding(table), unit, intensity_unit, beam, source)
