"""The table of a run's fits, and its summary."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...files.access import PathName, replacing
from ...files.frames import Shots
from .task import SUMMARY, Row

HITS = ("single", "round", "multiple", "none")
_KEPT_MISSES = 100  # that had a whole fit; the report shows two


@dataclass(frozen=True, eq=False)
class Results:
    """The records of the hits, and of a few misses. The others stay in the journal, as a run may have millions."""

    frames: np.ndarray  # the number in the run of each record's frame
    names: list[str]  # of the fitted values
    records: np.ndarray
    others: dict[str, Counter[str]]  # how many of the other frames have each status, and each verdict

    @classmethod
    def of(cls, numbers: range, names: list[str], batches: Iterable[np.ndarray]) -> "Results":
        frames, records, start, misses = [], [], 0, 0
        others: dict[str, Counter[str]] = {"status": Counter(), "hit": Counter()}
        for batch in batches:
            is_kept = np.isfinite(Row(batch, names).detail("diameter"))
            fitted_misses = np.flatnonzero(is_kept & (batch["hit"] == "none"))
            is_kept[fitted_misses[max(_KEPT_MISSES - misses, 0) :]] = False
            misses += len(fitted_misses)
            frames.append(numbers.start + numbers.step * (start + np.flatnonzero(is_kept)))
            records.append(batch[is_kept])
            for field, counts in others.items():
                counts.update(batch[field][~is_kept].tolist())
            start += len(batch)
        return cls(np.concatenate(frames), names, np.concatenate(records), others)

    @property
    def is_single(self) -> np.ndarray:
        return self.records["hit"] == "single"

    @property
    def columns(self) -> Row:
        return Row(self.records, self.names)

    def counts(self, field: str) -> dict[str, int]:
        return dict(Counter(self.records[field].tolist()) + self.others[field])

    def summary(self, unit: str) -> Iterator[str]:
        hits = self.counts("hit")
        yield "hits: " + ", ".join(f"{hits.get(kind, 0)} {kind}" for kind in HITS)
        if self.is_single.any():
            low, median, high = np.quantile(self.columns.detail("diameter")[self.is_single], [0.25, 0.5, 0.75])
            yield f"single hits: median diameter {median:.4g} {unit}; half lie between {low:.4g} and {high:.4g}"


def headings(results: Results) -> list[str]:
    # A spreadsheet would run a heading that starts like a formula.
    own = ["fluence" if name == "scale" else name if name[:1].isalnum() else f"'{name}" for name in results.names]
    first = ["frame", "status", *SUMMARY, *(name + tail for name in own for tail in ("", "_error"))]
    return [
        *first,
        *(f"fit.{name}" if name in first else name for name in ("hit", *results.columns.detail_names, "file")),
    ]


def _shown(numbers: Iterable[float]) -> list[str]:
    return [f"{value:.10g}" for value in numbers]


def file_cell(path: PathName) -> str:
    """A name that a spreadsheet would run as a formula gets a ./ in front."""
    name = str(path).encode(errors="replace").decode()
    return f"./{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def write_table(path: PathName, results: Results, shots: Shots, batches: Iterable[np.ndarray]) -> None:
    """A record in `results` comes before that of the same frame in `batches`, since it may have been refitted."""
    refitted = dict(zip(results.frames.tolist(), results.records))
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(headings(results))
        for number, record in zip(shots.numbers, (record for batch in batches for record in batch)):
            status, numbers, hit, details = refitted.get(number, record)
            source, frame = shots.origin(number)
            table.writerow([frame, status, *_shown(numbers), hit, *_shown(details), file_cell(source)])
