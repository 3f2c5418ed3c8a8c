"""The records of a run's fits that stay in memory, and their summary."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..fit.fitter import Fitter
from .task import Row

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

    def bounds_reached(self, fitter: Fitter) -> list[tuple[str, ...]]:
        """Name the parameters that ended on a bound, for each record."""
        parameters = fitter.parameters
        values = np.reshape(
            [self.columns.value(name) for name in parameters.names], (len(parameters.names), len(self.records))
        )
        return [parameters.at_bounds(row) for row in values.T]

    def has_size(self, fitter: Fitter) -> np.ndarray:
        """Tell for each record whether its diameter was measured. One that a bound has stopped is only a limit."""
        sizes = set(fitter.sizing.names(fitter.parameters))
        return np.array([not sizes.intersection(names) for names in self.bounds_reached(fitter)], bool)

    def summary(self, unit: str, fitter: Fitter) -> Iterator[str]:
        hits = self.counts("hit")
        yield "hits: " + ", ".join(f"{hits.get(kind, 0)} {kind}" for kind in HITS)
        if self.is_single.any():
            low, median, high = np.quantile(self.columns.detail("diameter")[self.is_single], [0.25, 0.5, 0.75])
            yield f"single hits: median diameter {median:.4g} {unit}; half lie between {low:.4g} and {high:.4g}"
        of_hits = itertools.compress(self.bounds_reached(fitter), self.records["hit"] != "none")
        for name, count in Counter(itertools.chain.from_iterable(of_hits)).items():
            yield f"{name} ended on a bound in {count} of the hits, where its value is only a limit"
