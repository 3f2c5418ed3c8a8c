"""A polyhedron's first and second derivatives at any complex q, by Cauchy's integral formula.

The transform is an entire function, so its values on a small circle give its derivatives along any direction. On a
circle the trapezoidal rule converges like the exponential series, and unlike a finite difference it loses no digits.
The C code uses this, since it cannot prepare the tables with which the Python modules integrate a polynomial.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np

from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, to_mp
from .simplex import RATE

HIGHEST_ORDER = 2
_NODES = 18  # on a circle across which the phase changes by one radian; what is aliased is then below 1e-17
_DIGITS = 30


class Rule(NamedTuple):
    """A quadrature rule that gives a derivative at u as Σ weight·F(u + node). Real and imaginary parts alternate."""

    nodes: list[list[Any]]
    weights: list[list[Any]]  # for each node, a pair for each derivative


def _by_polarisation(orders: Powers) -> list[tuple[tuple[int, ...], int]]:
    """Write a mixed derivative in directional ones, by the polarisation identity. Each has axes and a sign."""
    axes = tuple(axis for axis, order in enumerate(orders) if order)
    return [(axes, 1)] if len(axes) == 1 else [(axes, 1), *(((axis,), -1) for axis in axes)]


def _parts(numbers: Sequence[Any]) -> list[Any]:
    return [mp.chop(part, 10.0**-_DIGITS * abs(number)) for number in numbers for part in (number.real, number.imag)]


def contour_rule(solid: Polyhedron, every: Sequence[Powers]) -> Rule:
    """Make the rule for the derivatives of these orders, which are all from 1 to HIGHEST_ORDER."""
    half_widths = abs(np.array(solid.points(), float)).max(axis=0).tolist()
    directions = sorted({axes for orders in every for axes, _ in _by_polarisation(orders)})
    rule = Rule([], [])
    with mp.workdps(_DIGITS + 10):
        for axes in directions:
            radius = 1 / (len(axes) * to_mp(abs(RATE)))
            for step in (radius * root for root in mp.unitroots(_NODES)):
                node = [mp.mpc(step / width if axis in axes else 0) for axis, width in enumerate(half_widths)]
                weights = []
                for orders in every:
                    # The rule gives a Taylor coefficient, which is the derivative over its orders' factorials.
                    scale = mp.fprod(math.factorial(n) * mp.mpf(width) ** n for n, width in zip(orders, half_widths))
                    sign = dict(_by_polarisation(orders)).get(axes, 0)
                    weights.append(mp.mpc(sign * scale / (_NODES * step ** sum(orders))))
                rule.nodes.append(_parts(node))
                rule.weights.append(_parts(weights))
    return rule
