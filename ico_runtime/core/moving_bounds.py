"""Bounds that follow other parameters, as a shape file may have. A fit finds them by building its model once."""

from collections.abc import Callable
from contextvars import ContextVar

import numpy as np

from . import checks

_noted: ContextVar[list[float] | None] = ContextVar("margins", default=None)


def checked(name: str, value: float, low: float, high: float, span: float) -> float:
    """The value, which must lie within the bounds. `span` is the widest that their range gets."""
    noted = _noted.get()
    if noted is None:
        return checks.nearly_within(f"{name}, given the other parameters,", value, low, high, span)
    noted += [(value - low) / span, (high - value) / span]
    return min(max(value, low), high)


def margins(build: Callable[[], object]) -> np.ndarray:
    """How far within each such bound a model is, in spans. Past one, the margin is negative; it is not refused."""
    noted: list[float] = []
    token = _noted.set(noted)
    try:
        build()
    finally:
        _noted.reset(token)
    return np.array(noted)
