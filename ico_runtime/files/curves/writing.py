"""Writes columns of numbers as text."""

from pathlib import Path

import numpy as np

from ..access import PathName, one_line, replacing


def write_columns(path: PathName, title: str, columns: dict[str, np.ndarray]) -> None:
    """The title goes below the data, so that no unit in a file's name can be taken for that of Q."""
    table = np.column_stack(list(columns.values()))
    gap = "," if Path(path).suffix.lower() == ".csv" else "  "
    with replacing(path) as temporary:
        np.savetxt(temporary, table, "%.12e", gap, header=gap.join(columns), footer=one_line(title), encoding="utf-8")
