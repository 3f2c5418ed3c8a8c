"""Gauss's rule at mpmath's working precision."""

from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath as mp

_USUAL_ORDER = 18


@cache
def _rule(order: int, digits: int) -> list[tuple[mp.mpf, mp.mpf]]:
    with mp.workdps(digits):
        return list(zip(*mp.gauss_quadrature(order, "legendre01")))


def gauss(function: Callable[[Any], Any], low: Any, high: Any, order: int = _USUAL_ORDER) -> Any:
    rule = _rule(order, mp.mp.dps)
    return (high - low) * mp.fsum(weight * function(low + (high - low) * node) for node, weight in rule)
