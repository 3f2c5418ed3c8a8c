"""Integrals over one parameter of a model, which may exist only on a part of the range.

The nodes lie on a lattice that does not move with the range. So a fit that shifts or widens a distribution evaluates
the same models again, and only their weights change. Where the range is cut short, Gauss's rule is used instead, and
its nodes do move with the ends.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .quadrature import gauss

_PROBES = 8  # at least this many intervals between the points at which a model is looked for
_GAUSS_PER_STEP = 1.4  # Gauss's rule needs about this many nodes to resolve what one equal step does
_GAUSS_GROWTH = 1.5
_MOST_NODES = 1200


class Span(NamedTuple):
    low: float
    high: float
    is_cut: bool = False  # whether the integrand may end abruptly there


def power_of_two_below(length: float) -> float:
    return 2.0 ** math.floor(math.log2(length))


def lattice(low: float, high: float, step: float) -> list[float]:
    """Return the multiples of the step from just below `low` to just above `high`."""
    return [step * multiple for multiple in range(math.floor(low / step), math.ceil(high / step) + 1)]


def probes(low: float, high: float) -> list[float]:
    """Return a coarse lattice over the range."""
    return lattice(low, high, power_of_two_below((high - low) / _PROBES))


def finer_integrals(integrand: Callable[[float], np.ndarray], span: Span, step: float) -> Iterator[np.ndarray]:
    """Yield ever more accurate values of the integral. The first resolves detail as wide as the step."""
    return _by_gauss(integrand, span, step) if span.is_cut else _by_equal_steps(integrand, span, step)


def _by_equal_steps(integrand: Callable[[float], np.ndarray], span: Span, step: float) -> Iterator[np.ndarray]:
    """Apply the trapezoidal rule with halving steps. It converges fastest if the integrand vanishes at both ends."""
    step, known = power_of_two_below(step), dict[float, np.ndarray]()
    while len(known) <= _MOST_NODES / 2:
        for node in lattice(span.low, span.high, step):
            if node not in known and span.low <= node <= span.high:
                known[node] = integrand(node)
        yield step * np.sum(list(known.values()), axis=0)
        step /= 2


def _by_gauss(integrand: Callable[[float], np.ndarray], span: Span, step: float) -> Iterator[np.ndarray]:
    count = math.ceil(_GAUSS_PER_STEP * (span.high - span.low) / power_of_two_below(step)) + 3
    while True:
        nodes, weights = gauss(count, span.low, span.high)
        yield np.tensordot(weights, [integrand(node) for node in nodes.tolist()], 1)
        if count > _MOST_NODES / _GAUSS_GROWTH:
            return
        count = math.ceil(_GAUSS_GROWTH * count)
