"""Finds the table of numbers in a text file as instruments, people and spreadsheets write them."""

import csv
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE)
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?|nan|[-+]?inf", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|\s)(?:#|%|!|//).*")
_DAMAGED_ROW = re.compile(r"\s*(\d*[.,]\d+(?:[eE][-+]?\d+)?)(?:[\s,;]+\S*\d|\s*$)")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}


class _Row(NamedTuple):
    line: int
    values: list[float]  # empty for text


def _cells(line: str) -> list[str]:
    if ";" in line or '"' in line:
        delimiter = ";" if ";" in line else "\t" if "\t" in line else ","
        return [
            cell.strip().replace(",", ".")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    words = line.split()
    if len(words) > 1 and all(map(_WITH_DECIMAL_COMMA.fullmatch, words)):
        return [cell.replace(",", ".") for cell in re.split(r" *\t *| +", line)]
    return [cell.strip() for cell in (line.split(",") if "," in line else re.split(r" *\t *| +", line))]


def _numbers(line: str) -> list[float] | None:
    """None for a blank line or a comment; empty for text."""
    plain = unicodedata.normalize("NFKC", line[:10_000]).replace("#N/A", "nan").replace("−", "-")
    if not (plain := _COMMENT.sub("", plain).strip(" \t\x1a\f,;")):
        return None
    cells = _cells(plain)
    is_value = [bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING for cell in cells]
    # A spreadsheet may have a column of remarks after Q, I and the error.
    checked = is_value[:3] if re.search("[,;\t]", plain) else is_value
    if len(cells) < 2 or not _NUMBER.fullmatch(cells[0]) or not all(checked):
        return []
    cells = cells[: [*is_value, False].index(False)]
    return [np.nan if cell.lower() in _MISSING else float(re.sub("[dD]", "e", cell)) for cell in cells]


def read_columns(text: str) -> tuple[np.ndarray, str]:
    """The longest run of rows with one number of columns, and the text above it.

    A stray line inside the table is an error, never a reason to return half of it.
    """
    lines = text.split("\n")
    rows = [_Row(number, values) for number, line in enumerate(lines, 1) if (values := _numbers(line)) is not None]
    runs = [list(run) for width, run in itertools.groupby(rows, lambda row: len(row.values)) if width]
    if not runs:
        raise ValueError("found no rows of two or more numbers")
    table = max(reversed(runs), key=len)
    width = len(table[0].values)
    for run in runs:
        first = [row.values[0] for row in run]
        if run[0].line > table[-1].line and len(run[0].values) == width:
            stray = rows[rows.index(table[-1]) + 1]
        elif run[0].line < table[0].line and len(run[0].values) == width and _could_be_data(first, table[0].values[0]):
            stray = rows[rows.index(run[-1]) + 1]
        else:
            continue
        raise ValueError(
            f"line {stray.line} breaks the table of {width} columns: {lines[stray.line - 1].strip()[:50]!r}; "
            "mend it, or keep one curve a file"
        )
    if len(table) > 2 and _is_count_row(table[0].values, table[1].values[0], table[2].values[0]):
        table = table[1:]
    for place in (rows.index(table[0]) - 1, rows.index(table[-1]) + 1):
        if 0 <= place < len(rows) and (start := _DAMAGED_ROW.match(line := lines[rows[place].line - 1])):
            complaint = f"line {rows[place].line} lacks the table's {width} numbers: {line.strip()[:50]!r}"
            if rows[place].line > table[0].line:
                warnings.warn(f"{complaint}; it is not read", stacklevel=3)
            elif _could_be_data([float(start[1].replace(",", "."))], table[0].values[0]):
                raise ValueError(f"{complaint}; mend it, or make it a comment with #")
    return np.array([row.values for row in table]), "\n".join(lines[: table[0].line - 1])


def _could_be_data(first_column: list[float], start_of_table: float) -> bool:
    """Header rows hold counts, zeros and settings; values of Q are positive fractions."""
    are_fractions = all(q > 0 and q % 1 for q in first_column)
    return len(first_column) > 5 or (are_fractions and (len(first_column) > 1 or first_column[0] < start_of_table))


def _is_count_row(row: list[float], second_q: float, third_q: float) -> bool:
    return all(value % 1 == 0 for value in row) and row[0] > second_q and third_q > second_q


def labels(header: str, width: int) -> Iterator[list[str]]:
    """Each of the header's last lines that has one name a column, in small letters and without units."""
    for text in header.rstrip(" \t\n,;").split("\n")[:-6:-1]:
        line = text.lstrip("#%!/ ").lower().replace('"', "").replace("(q)", "q").replace("(i)", "i")
        line = re.sub(r"\([^)]*\)|\[[^]]*\]", "", line[:1000])
        names = re.split("[,;\t]", line) if re.search("[,;\t]", line) else line.split()
        if len(names) in (width, width + 1):
            yield [re.sub(r"[\W_]", "", name) for name in names[:width]]
