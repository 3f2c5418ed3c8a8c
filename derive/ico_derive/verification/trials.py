"""A trial is some values of q, the oracle's results there, and a way to ask a generated module for the same."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

from .report import Check, measure

ORACLE_DIGITS = 22


def errors(function: Callable[..., Any], arguments: Sequence[Any], exact: Sequence[Any], scale: Any) -> list[complex]:
    """A warning or an exception from generated code is an infinite error."""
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
    """One row of the report for each backend."""

    subject: str
    ask: Callable[[Any], Any]  # from a module, a row of results for each point
    scales: Any  # of those results
    tolerance: Any  # for each point
    width: int | None = None  # if it needs only the start of the oracle's rows


@dataclass(frozen=True)
class Trial:
    region: str
    exact: Iterable[Any]  # a number or a row for each point; it may still be at work
    views: Sequence[View]
    modules: Mapping[str, Any]

    def checks(self) -> Iterator[Check]:
        rows = [row if isinstance(row, list) else [row] for row in self.exact]
        for view in self.views:
            exact = [value for row in rows for value in row[: view.width]]
            for backend, module in self.modules.items():
                found = np.reshape(errors(view.ask, [module], exact, 1), (len(rows), -1))
                yield measure(
                    view.subject, self.region, backend, (abs(found) / view.scales).max(axis=1), view.tolerance
                )
