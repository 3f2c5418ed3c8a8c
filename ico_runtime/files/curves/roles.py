"""Assigns each column of a table at most one role: by the user's choice, else by its name, else by its values."""

from collections.abc import Sequence

import numpy as np

from ico_common.warning import InputWarning, warn

from . import heuristics
from .names import Role
from .tables import Table

Choice = str | Sequence[int | str | None]
Columns = dict[Role, int]  # counted from 0

WANTED = (Role.Q, Role.INTENSITY, Role.ERROR, Role.RESOLUTION)
_HINT = "--columns Q,I,ERROR,RESOLUTION chooses them by number or name"


def label(table: Table, column: int) -> str:
    text = table.names[column].text
    return f"column {column + 1} ({text[:40]!r})" if text else f"column {column + 1}"


def chosen(table: Table, choice: Choice) -> Columns:
    """Apply the user's choice: numbers counted from 1, or names, in the order of WANTED. None, "" or "-" skips one."""
    entries = choice.split(",") if isinstance(choice, str) else list(choice)
    words = ["" if entry is None else str(entry).strip() for entry in entries]
    columns = {role: _find(table, word) for role, word in zip(WANTED, words) if word not in ("", "-")}
    if len(words) > len(WANTED) or not {Role.Q, Role.INTENSITY} <= columns.keys():
        raise ValueError(f"columns must list Q and I, then perhaps the error and the resolution, unlike {choice!r}")
    if len(set(columns.values())) < len(columns):
        raise ValueError(f"columns gives one column two roles: {choice!r}")
    return columns


def _find(table: Table, word: str) -> int:
    if word.isdecimal() and 1 <= int(word) <= table.width:
        return int(word) - 1
    names = [name.text.casefold() for name in table.names]
    first_words = [name.partition(" ")[0] for name in names]
    for spellings in (names, first_words):
        if spellings.count(word.casefold()) == 1:
            return spellings.index(word.casefold())
    known = ", ".join(name.text for name in table.names if name.text)
    raise ValueError(f"columns: {word!r} is none of the columns 1 to {table.width}" + f" ({known})" * bool(known))


def assigned(table: Table) -> Columns:
    return _Assignment(table).columns


class _Assignment:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns: Columns = {}
        self.free = [column for column in range(table.width) if np.isfinite(table.values[:, column]).any()]
        self._skip_row_numbers()
        self.q = self._take(Role.Q, self._q_column())
        self.intensity = self._take(Role.INTENSITY, self._intensity_column())
        self._take_errors()
        self._take_resolution()

    def _values(self, column: int) -> np.ndarray:
        return self.table.values[:, column]

    def _take(self, role: Role, column: int) -> np.ndarray:
        self.columns[role] = column
        self.free.remove(column)
        return self._values(column)

    def _called(self, *roles: Role) -> list[int]:
        return [column for column in self.free if self.table.names[column].role in roles]

    def _only(self, role: Role) -> int | None:
        found = self._called(role)
        plain = [column for column in found if not self.table.names[column].is_vague]
        found = plain if len(plain) == 1 else found
        if len(found) > 1:
            labels = " and ".join(label(self.table, column) for column in found[:2])
            raise ValueError(f"{labels} are both named as {role.value}; {_HINT}")
        return found[0] if found else None

    def _warn(self, column: int, cause: str) -> None:
        warn(InputWarning(f"{label(self.table, column)} {cause}; {_HINT}"))

    def _skip_row_numbers(self) -> None:
        while self.free and heuristics.counts_rows(self._values(self.free[0])):
            is_the_only_q = self._called(Role.Q, Role.ANGLE) == self.free[:1]
            if is_the_only_q or self.table.names[self.free[0]].role not in (Role.Q, Role.UNUSED, Role.UNKNOWN):
                return
            if len(self.free) < 3 or not (self._called(Role.Q) or self._looks_like_q(self.free[1])):
                raise ValueError(f"{label(self.table, self.free[0])} holds whole numbers, unlike Q; {_HINT}")
            self.free.pop(0)

    def _looks_like_q(self, column: int) -> bool:
        values = self._values(column)
        return heuristics.is_even(values) or (heuristics.is_ordered(values) and values[-1] > values[0])

    def _q_column(self) -> int:
        for role in (Role.Q, Role.ANGLE):
            if (column := self._only(role)) is not None:
                return column
        candidates = self._called(Role.UNKNOWN, Role.OTHER_AXIS, Role.TRANSFORMED)
        if not candidates:
            raise ValueError(f"no column is Q; {_HINT}")
        first = candidates[0]
        if self.table.names[first].role != Role.UNKNOWN:
            raise ValueError(f"{label(self.table, first)} is not Q, by its name; a curve needs Q itself")
        if not heuristics.is_even(self._values(first)):
            # A column that rises evenly beside one that does not is more likely Q.
            for other in candidates[1:2] if heuristics.is_ordered(self._values(first)) else candidates[1:]:
                if heuristics.is_even(self._values(other)) and self._values(other)[-1] > self._values(other)[0]:
                    raise ValueError(f"{label(self.table, other)} looks more like Q than the first does; {_HINT}")
        return first

    def _intensity_column(self) -> int:
        if (column := self._only(Role.INTENSITY)) is not None:
            return column
        candidates = self._called(Role.UNKNOWN, Role.TRANSFORMED, Role.OTHER_AXIS)
        if not candidates and self._called(Role.MODEL):
            self._warn(self._called(Role.MODEL)[0], "is read as the intensity, though it is named as a model")
            return self._called(Role.MODEL)[0]
        if not candidates:
            raise ValueError(f"no column is the intensity; {_HINT}")
        if self.table.names[candidates[0]].role != Role.UNKNOWN:
            raise ValueError(f"{label(self.table, candidates[0])} is not I, by its name; a curve needs I itself")
        return candidates[0]

    def _follows(self, column: int) -> bool:
        return heuristics.follows_intensity(self._values(column), self.q, self.intensity)

    def _take_errors(self) -> None:
        column = self._only(Role.ERROR)
        if column is None:
            column = self._error_at_q()
        if column is None:
            column = self._errors_by_values()
        if column is not None:
            self._take(Role.ERROR, column)

    def _error_at_q(self) -> int | None:
        """Take σ(Q) as the error of I, if no other column is and the heading or the values tie it to I."""
        for column in self._called(Role.ERROR_OR_RESOLUTION)[:1]:
            intensity_name = self.table.names[self.columns[Role.INTENSITY]].text.casefold()
            if "(q)" in intensity_name or "(s)" in intensity_name or self._follows(column):
                return column
            raise ValueError(f"{label(self.table, column)} may be the error of I or the spread of Q; {_HINT}")
        return None

    def _errors_by_values(self) -> int | None:
        """Find the first column after I that could be the errors. If it has a name, it must also correlate with I."""
        others = [column for column in self._called(Role.UNKNOWN) if column > self.columns[Role.INTENSITY]]
        for column in others:
            values = self._values(column)
            is_unnamed = not self.table.names[column].text
            if heuristics.could_be_errors(values, self.intensity) and (is_unnamed or self._follows(column)):
                if not is_unnamed:
                    self._warn(column, "is taken as the error, by its values alone")
                return column
            if not heuristics.is_like_intensity(values, self.intensity):
                break
        if others:
            is_model = heuristics.is_like_intensity(self._values(others[0]), self.intensity)
            cause = "follows the intensity, as a model does" if is_model else "does not look like errors"
            self._warn(others[0], f"{cause}, so the curve is read without errors")
            self.free.remove(others[0])
        return None

    def _take_resolution(self) -> None:
        column = self._only(Role.RESOLUTION)
        if column is None:
            column = self._only(Role.ERROR_OR_RESOLUTION)
        if column is None:
            self._resolution_by_values()
        elif not {"relative", "percent"} & set(self.table.names[column].forms) and self._follows(column):
            self._warn(column, "follows the intensity, so it is not taken as the resolution")
        else:
            self._take(Role.RESOLUTION, column)

    def _resolution_by_values(self) -> None:
        """Take a column as the resolution by its values. It must be unnamed, and follow the errors directly."""
        column = self.columns.get(Role.ERROR, -2) + 1
        if column not in self._called(Role.UNKNOWN):
            return
        values = self._values(column)
        is_model = heuristics.is_like_intensity(values, self.intensity) and self._follows(column)
        if is_model or heuristics.is_empty(values):
            return
        if not self.table.names[column].text and heuristics.could_be_resolution(values, self.q, self.intensity):
            self._take(Role.RESOLUTION, column)
        else:
            self._warn(column, "is not taken as the resolution")
