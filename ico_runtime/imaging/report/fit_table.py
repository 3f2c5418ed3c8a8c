"""The table of a run's fits."""

import csv
from collections.abc import Iterable, Sequence

import numpy as np

from ico_common.console import one_line

from ...files.access import PathName
from ...files.frames import Shots
from ...files.outputs import MARK_COLUMN, marked
from ...files.scales import FLUENCE_UNIT
from ..run.results import Results
from ..run.task import SUMMARY


def headings(results: Results) -> list[str]:
    # A spreadsheet would run a heading that starts like a formula.
    names = ["fluence" if name == "scale" else name if name[:1].isalnum() else f"'{name}" for name in results.names]
    first = ["frame", "status", *SUMMARY, *(name + tail for name in names for tail in ("", "_error"))]
    return [
        *first,
        *(f"fit.{name}" if name in first else name for name in ("hit", *results.columns.detail_names, "file")),
    ]


def _shown(numbers: Iterable[float]) -> list[str]:
    return [f"{value:.10g}" for value in numbers]


def file_cell(path: PathName) -> str:
    """Escape a file's name for a table. One that a spreadsheet would run as a formula gets ./ in front."""
    name = str(path).encode(errors="replace").decode()
    return f"./{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def warnings_cell(warnings: Sequence[str]) -> str:
    return file_cell(one_line(" | ".join(warnings)))


def write_table(
    path: PathName,
    results: Results,
    shots: Shots,
    batches: Iterable[np.ndarray],
    warnings: Sequence[str],
    fluence_unit: str,
) -> None:
    """Write the table. A record in `results` overrides that of the same frame in `batches`, as it may be refitted.

    The run's warnings stand in the first row and in each hit's row, so that they survive a filter.
    """
    refitted = dict(zip(results.frames.tolist(), results.records))
    joined_warnings = warnings_cell(warnings)
    with marked(path) as (temporary, mark), temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow([*headings(results), "warnings", FLUENCE_UNIT, MARK_COLUMN])
        for number, record in zip(shots.numbers, (record for batch in batches for record in batch)):
            status, numbers, hit, details = refitted.get(number, record)
            source, frame = shots.origin(number)
            has_warnings = number == shots.numbers[0] or hit in ("single", "round", "multiple")
            table.writerow(
                [
                    frame,
                    status,
                    *_shown(numbers),
                    hit,
                    *_shown(details),
                    file_cell(source),
                    joined_warnings if has_warnings else "",
                    fluence_unit,
                    mark if number == shots.numbers[0] else "",
                ]
            )
