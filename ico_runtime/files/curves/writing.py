"""Writes columns of numbers as text."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ico_common.console import one_line

from ..access import PathName
from ..outputs import marked


def write_columns(path: PathName, title: str, columns: dict[str, np.ndarray], remarks: Sequence[str] = ()) -> None:
    """The remarks and the title go below the data, so that no unit in a file's name can be taken for that of Q."""
    table = np.column_stack(list(columns.values()))
    gap = "," if Path(path).suffix.lower() == ".csv" else "  "
    with marked(path) as (temporary, mark):
        footer = "\n".join(map(one_line, [mark, *remarks, title]))
        np.savetxt(
            temporary, table, "%.12e", gap, header=gap.join(map(one_line, columns)), footer=footer, encoding="utf-8"
        )
