"""Splits lines into cells, and reads the numbers in them as instruments, people and spreadsheets write them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

LONGEST_LINE = 10_000  # characters; a longer line is no row of a curve

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"


def _number_pattern(point: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}")


_NUMBER_WITH = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_UNGROUPED = re.compile(rf"[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+){_EXPONENT}")
_SPREADSHEET_ERROR = r"#(?:div/0!|n/a|value!|ref!|num!|name\?|null!)"
_MISSING = re.compile(
    rf"|[-+]?(?:nan|inf|infinity|1\.#\w+)|<?n/?a>?|null|none|-+|\*+|{_SPREADSHEET_ERROR}", re.IGNORECASE
)
_COMMENT = re.compile(rf"(?:^|\s)(?!{_SPREADSHEET_ERROR})(?:#|%|!|//).*", re.IGNORECASE)


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells, without empty ones and remarks at the end."""
        count = len(self.cells)
        while count and (not self.cells[count - 1] or _is_text(self.cells[count - 1])):
            count -= 1
        return count

    @property
    def is_labelled(self) -> bool:
        """Whether it starts with words. A first cell that holds a fraction is more likely a damaged number."""
        words = bool(self.cells[0]) and _is_text(self.cells[0])
        return words and (":" in self.cells[0] or not re.search(r"\d[.,]\d", self.cells[0]))


def is_number(cell: str) -> bool:
    return bool(_NUMBER_WITH["."].fullmatch(cell) or _NUMBER_WITH[","].fullmatch(cell))


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not _MISSING.fullmatch(cell)


def without_comment(line: str) -> str:
    """Strip a line's comment. The result is empty for a blank line, or for a spreadsheet's empty row."""
    text = unicodedata.normalize("NFKC", line[:LONGEST_LINE]).replace("−", "-")
    text = _COMMENT.sub("", text).strip(" \x1a\f\ufeff")
    return text if text.strip(' \t,;"') else ""


def split(text: str, delimiter: str, quote: str = '"') -> list[str]:
    if quote not in text and delimiter != " ":
        return [cell.strip() for cell in text.split(delimiter)]
    reader = csv.reader([text.replace("\0", "")], delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _readings(text: str) -> Iterator[list[str]]:
    """Yield the ways to split a line, with the likeliest first."""
    words = re.split(r" *\t *| +", text)
    if all(_UNGROUPED.fullmatch(word) or _MISSING.fullmatch(word) for word in words):
        is_grouped_by_spaces = "\t" in text and " " in text and all(map(is_number, split(text, "\t")))
        if not is_grouped_by_spaces:
            yield words
    for delimiter in ";\t|,":
        if delimiter in text:
            yield split(text, delimiter)
    if '"' in text:  # R quotes its row names and its text
        cells = split(text, " ")
        if all(f'"{cell}"' in text for cell in filter(_is_text, cells)):
            yield cells


def data_cells(text: str) -> list[str] | None:
    """Split a row of data into cells, or return None for a line of text. Labels may stand beside the numbers."""
    for cells in _readings(text):
        numbers = sum(map(is_number, cells))
        words = sum(map(_is_text, cells))
        if numbers >= 2 or (numbers == 1 and not words and len(cells) > 1 and not is_number(text)):
            return cells
    return None


def _value(cell: str, point: str) -> float:
    if not _NUMBER_WITH[point].fullmatch(cell):
        return np.nan
    digits = re.sub(r"[ '’,]" if point == "." else r"[ '’.]", "", cell)
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def _decimal_point(rows: Sequence[Row]) -> str:
    """Choose one decimal separator for the whole table, so that 1,520 is read like the numbers around it."""
    evidence: dict[str, tuple[int, str]] = {}
    ambiguous: tuple[int, str] | None = None
    for row in rows:
        for cell in row.cells:
            fits = [point for point in ".," if _NUMBER_WITH[point].fullmatch(cell)]
            if len(fits) == 1:
                evidence.setdefault(fits[0], (row.line, cell))
            elif fits and "," in cell:
                ambiguous = ambiguous or (row.line, cell)
    if len(evidence) == 2:
        (line, cell), (other_line, other) = evidence["."], evidence[","]
        raise ValueError(f"line {line} has a decimal point ({cell}), but line {other_line} a decimal comma ({other})")
    if ambiguous and not evidence:
        line, cell = ambiguous
        raise ValueError(f"line {line}: the comma in {cell} may mark decimals or thousands; write decimal points")
    return next(iter(evidence), ".")


def numbers(rows: Sequence[Row], width: int) -> np.ndarray:
    """Convert rows to an array of shape (rows, width). Missing values and columns of text become NaN."""
    point = _decimal_point(rows)
    grid = [(row.cells + [""] * width)[:width] for row in rows]
    values = np.array([[_value(cell, point) for cell in cells] for cells in grid])
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        unread = np.flatnonzero(np.isnan(values[:, column])).tolist()
        strays = [index for index in unread if _is_text(grid[index][column])]
        if len(strays) > np.isfinite(values[:, column]).sum():
            values[:, column] = np.nan
        elif strays:
            line, cell = rows[strays[0]].line, grid[strays[0]][column]
            raise ValueError(f"line {line} breaks the table: {cell[:50]!r} is not a number; correct it")
    return values
