"""The table of a run's fits, and its summary."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...files.access import PathName, replacing
from .task import DETAILS, SUMMARY, Row

HITS = ("single", "round", "multiple", "none")


@dataclass(frozen=True, eq=False)
class Results:
    frames: range
    names: list[str]  # of the fitted values
    records: np.ndarray

    @property
    def is_single(self) -> np.ndarray:
        return self.records["hit"] == "single"

    @property
    def columns(self) -> Row:
        return Row(self.records, self.names)

    def counts(self, field: str) -> dict[str, int]:
        return dict(Counter(map(str, self.records[field])))

    def summary(self, unit: str) -> Iterator[str]:
        hits = self.counts("hit")
        yield "hits: " + ", ".join(f"{hits.get(kind, 0)} {kind}" for kind in HITS)
        if self.is_single.any():
            low, median, high = np.quantile(self.columns.detail("diameter")[self.is_single], [0.25, 0.5, 0.75])
            yield f"single hits: median diameter {median:.4g} {unit}; half lie between {low:.4g} and {high:.4g}"


def _headings(names: list[str]) -> list[str]:
    # A spreadsheet would run a heading that starts like a formula.
    own = ["fluence" if name == "scale" else name if name[:1].isalnum() else f"'{name}" for name in names]
    older = ["frame", "status", *SUMMARY, *(name + tail for name in own for tail in ("", "_error"))]
    return [*older, *(f"fit.{name}" if name in older else name for name in ("hit", *DETAILS))]


def _shown(numbers: Iterable[float]) -> list[str]:
    return [f"{value:.10g}" for value in numbers]


def write_table(path: PathName, results: Results) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(_headings(results.names))
        for number, (status, numbers, hit, details) in zip(results.frames, results.records):
            table.writerow([number, status, *_shown(numbers), hit, *_shown(details)])
