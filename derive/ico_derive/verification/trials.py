"""A trial is some values of q, the oracle's results there, and a way to ask a generated module for the same."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

from .report import Check, measure
from .setting import Setting

ORACLE_DIGITS = 22


def errors(function: Callable[..., Any], arguments: Sequence[Any], exact: Sequence[Any], scale: Any) -> list[complex]:
    """Return the scaled errors of a call. A warning or an exception from generated code is an infinite error."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            values = np.atleast_1d(function(*arguments))
    except Exception:
        return [np.inf] * len(exact)
    with mp.workdps(30):
        return [
            complex((complex(value) - expected) / scale) for value, expected in zip(values.flat, exact, strict=True)
        ]


@dataclass(frozen=True)
class View:
    """One quantity of a trial, which gives a row of the report for each backend."""

    subject: str
    ask: Callable[[Any], Any]  # from a module, a row of results for each point
    scales: Any  # of those results
    tolerance: Any  # for each point
    width: int | None = None  # if it needs only the start of the oracle's rows


@dataclass(frozen=True)
class Trial:
    region: str
    oracle: Callable[..., Any]  # gives a number or a row for one point
    q: np.ndarray
    views: Sequence[View]
    modules: Mapping[str, Any]
    other_arguments: Sequence[Sequence[Any]] = ()  # of the oracle, each with an entry for every point

    def start(self, setting: Setting) -> Iterator[Check]:
        """Submit the oracle's work for the subjects that are wanted. Going through the result waits for it."""
        views = [view for view in self.views if setting.wants(view.subject)]
        if not views or not self.modules:
            return iter([])
        return self._checks(views, setting.map(self.oracle, self.q, *self.other_arguments))

    def _checks(self, views: Sequence[View], results: Iterable[Any]) -> Iterator[Check]:
        rows = [row if isinstance(row, list) else [row] for row in results]
        for view in views:
            exact = [value for row in rows for value in row[: view.width]]
            for backend, module in self.modules.items():
                found = np.reshape(errors(view.ask, [module], exact, 1), (len(rows), -1))
                worst = (abs(found) / view.scales).max(axis=1)
                yield measure(view.subject, self.region, backend, worst, view.tolerance, self.q)
