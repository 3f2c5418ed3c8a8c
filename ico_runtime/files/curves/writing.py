"""Writes columns of numbers as text."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ico_common.console import one_line

from ..access import PathName
from ..outputs import marked


def write_columns(path: PathName, title: str, columns: dict[str, np.ndarray], remarks: Sequence[str] = ()) -> None:
    """Write a text table. The title and remarks go below it, so that no word in them passes for the unit of Q."""
    table = np.column_stack(list(columns.values()))
    gap = "," if Path(path).suffix.lower() == ".csv" else "  "
    with marked(path) as (temporary, mark):
        footer = "\n".join(map(one_line, [mark, *remarks, title]))
        np.savetxt(
            temporary, table, "%.12e", gap, header=gap.join(map(one_line, columns)), footer=footer, encoding="utf-8"
        )
