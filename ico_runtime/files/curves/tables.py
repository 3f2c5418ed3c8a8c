"""Finds the tables of numbers in a text, and tells the curves from whatever else is there."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ico_common.warning import InputWarning, warn

from . import cells, heuristics
from .cells import Row
from .headings import find_heading
from .names import Name, Role

MAX_COLUMNS = 200
MAX_TABLES = 2000
_LONGEST_PREAMBLE = 5  # rows; the counts and settings above a curve take no more
_STARTS_WITH_FRACTION = re.compile(r"\s*(\d*[.,]\d+(?:[eE][-+]?\d+)?)(?:[\s,;]+\S*\d|\s*$)")


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    above: list[str]  # the lines since the table before

    @cached_property
    def width(self) -> int:
        return max(row.filled for row in self.rows)

    @cached_property
    def values(self) -> np.ndarray:
        if self.width > MAX_COLUMNS:
            raise ValueError(f"has {self.width} columns, above the limit of {MAX_COLUMNS}; is it an image?")
        return cells.numbers(self.rows, self.width)

    @cached_property
    def names(self) -> list[Name]:
        labels = [row.cells[0] for row in self.rows]
        has_row_names = all(label.isdigit() or not cells.is_number(label) for label in labels)
        return find_heading(self.above, self.width, has_row_names)

    def has(self, *roles: Role) -> bool:
        return any(name.role in roles for name in self.names)

    @property
    def is_named_curve(self) -> bool:
        return self.has(Role.Q, Role.ANGLE) and self.has(Role.INTENSITY)

    @property
    def is_something_else(self) -> bool:
        """Whether it is no measured curve, as a distance distribution or an extrapolated fit is not."""
        is_other_axis = self.has(Role.OTHER_AXIS) and not self.has(Role.Q, Role.ANGLE)
        return is_other_axis or (self.has(Role.MODEL) and self.width == 2)


def _continues(table: list[Row], row: Row, between: list[str]) -> bool:
    last = table[-1]
    if len(row.cells) != len(last.cells) and row.filled != last.filled:
        return False
    if row.is_labelled != last.is_labelled or any(map(cells.without_comment, between)):
        return False
    return not any(between) or not any(name.text for name in find_heading(between, row.filled))


def _all_tables(lines: list[str]) -> list[Table]:
    tables: list[Table] = []
    previous = 0
    for number, line in enumerate(lines, 1):
        found = cells.data_cells(cells.without_comment(line))
        if found is None:
            continue
        row, between = Row(number, found), lines[previous : number - 1]
        if tables and _continues(tables[-1].rows, row, between):
            tables[-1].rows.append(row)
        else:
            # A line of settings is no table, and must not hide the heading or the unit above it.
            is_setting = tables and len(tables[-1].rows) == 1 and tables[-1].rows[0].is_labelled and not row.is_labelled
            tables.append(Table([row], [*tables.pop().above, *between] if is_setting else between))
        if len(tables) > MAX_TABLES:
            raise ValueError(f"has more than {MAX_TABLES} separate tables; keep one curve a file")
        previous = number
    return tables


def _without_extrapolation(tables: list[Table]) -> list[Table]:
    """Drop the first rows of a GNOM table, which hold only Q and the fit."""
    kept = tables[:1]
    for table in tables[1:]:
        if kept[-1].width == 2 < table.width and not any(map(str.strip, table.above)):
            joined = replace(table, above=kept[-1].above)
            if joined.has(Role.MODEL):
                kept[-1] = joined
                continue
        kept.append(table)
    return kept


def _first_values(table: Table) -> list[float]:
    return [float(cells.numbers([Row(row.line, row.cells[:1])], 1)[0, 0]) for row in table.rows]


def _could_be_data(first_column: list[float], start_of_table: float) -> bool:
    """Return whether a first column could be Q. Header rows hold counts, zeros and settings instead."""
    if len(first_column) > _LONGEST_PREAMBLE:
        return True
    are_fractions = all(q > 0 and q % 1 for q in first_column)
    return are_fractions and (len(first_column) > 1 or first_column[0] < start_of_table)


def _may_hold_more_data(table: Table, main: Table) -> bool:
    """Return whether reading `main` alone might leave out part of the data."""
    is_setting = table.rows[0].is_labelled and not main.rows[0].is_labelled
    if table.is_something_else or is_setting:
        return False
    if table.width != main.width:
        is_set_apart = main.is_named_curve and any(map(str.strip, table.above))
        return table.is_named_curve or (len(table.rows) > _LONGEST_PREAMBLE and not is_set_apart)
    if table.rows[0].line > main.rows[0].line:
        return True
    return _could_be_data(_first_values(table), main.values[0, 0])


def _starts_with_heading_of_numbers(values: np.ndarray) -> bool:
    """Return whether the first row is a count of the rows, or the column numbers that pandas writes."""
    first = values[0][np.isfinite(values[0])]
    if len(values) < 3 or len(first) < 2 or not heuristics.are_whole(first) or heuristics.are_whole(values[1]):
        return False
    if first.tolist() == [0, 1]:  # unless it is I(0) = 1
        return not np.isclose(values[1, -1], 1, rtol=0.2)
    numbers_columns = first.tolist() == list(range(len(first)))
    breaks_the_order = first[0] > values[1, 0] < values[2, 0]
    is_count = first[0] == len(values) - 1 and not first[1]
    return bool(numbers_columns or breaks_the_order or is_count)


def _without_count_row(table: Table) -> Table:
    return replace(table, rows=table.rows[1:]) if _starts_with_heading_of_numbers(table.values) else table


def _check_edges(table: Table, lines: list[str]) -> None:
    """Check for a damaged first or last row, which would otherwise pass for a title or a footer."""
    first, last = table.rows[0].line, table.rows[-1].line
    for line_numbers in (range(first - 1, 0, -1), range(last + 1, len(lines) + 1)):
        line = next((line for line in line_numbers if cells.without_comment(lines[line - 1])), None)
        if line is None or not (start := _STARTS_WITH_FRACTION.match(lines[line - 1])):
            continue
        complaint = f"line {line} lacks the table's {table.width} numbers: {lines[line - 1].strip()[:50]!r}"
        if line > last:
            if any(
                name.text for name in find_heading(lines[last : line - 1], len(lines[line - 1].split()))
            ):  # it belongs to the next table
                continue
            warn(InputWarning(f"{complaint}; it is not read"))
        elif not table.has(Role.MODEL) and _could_be_data([float(start[1].replace(",", "."))], table.values[0, 0]):
            raise ValueError(f"{complaint}; correct it, or make it a comment with #")


def curve_tables(lines: list[str]) -> list[Table]:
    """List the tables that may hold a curve, in the file's order. There is at least one."""
    tables = _without_extrapolation(_all_tables(lines))
    if not tables:
        raise ValueError("found no rows of two or more numbers")
    main = max(reversed(tables), key=lambda table: (not table.is_something_else, table.is_named_curve, len(table.rows)))
    found = [_without_count_row(table) for table in tables if table is main or _may_hold_more_data(table, main)]
    if len(found) == 1:
        _check_edges(found[0], lines)
    return found
