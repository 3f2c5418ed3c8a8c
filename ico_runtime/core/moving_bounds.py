"""Bounds that depend on other parameters, as in a shape file. A fit collects them by building its model once."""

from collections.abc import Callable
from contextvars import ContextVar

import numpy as np

from . import checks

_recorded: ContextVar[list[float] | None] = ContextVar("margins", default=None)


def checked(name: str, value: float, low: float, high: float, span: float) -> float:
    """Return the value after checking its bounds. During a call of `margins`, record its margins and clip it instead.

    `span` is the width of the largest range that the parameter can have.
    """
    recorded = _recorded.get()
    if recorded is None:
        return checks.nearly_within(f"{name}, given the other parameters,", value, low, high, span)
    recorded += [(value - low) / span, (high - value) / span]
    return min(max(value, low), high)


def margins(build: Callable[[], object]) -> np.ndarray:
    """Return how far a model lies inside each dependent bound, relative to its span. A violated bound is negative."""
    recorded: list[float] = []
    token = _recorded.set(recorded)
    try:
        build()
    finally:
        _recorded.reset(token)
    return np.array(recorded)
