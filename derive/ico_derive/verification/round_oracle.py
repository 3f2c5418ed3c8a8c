"""Transforms of a polynomial over an ellipsoid or a Gaussian, by routes that the generated kernels do not take.

The kernels differentiate a radial function, which they get from a recurrence. Here the ball is cut into discs normal to
q, with as many more digits as then cancel. For the Gaussian the square is completed, which leaves a normal mean.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath as mp

from ..shapes.modulations import CONSTANT, degree
from ..shapes.parts import GAUSSIAN
from ..vectors import ANY_DIRECTION, Vector, cross, dot, scaled, transformed, transposed, triple, unit
from .polynomials import Terms, composed, normal_mean

_GUARD_DIGITS = 25  # more than the factorial of the highest degree takes


class Ellipsoid(NamedTuple):
    """A round primitive whose point w lies at matrix·w + centre."""

    name: str
    matrix: Sequence[Vector]
    centre: Vector

    def transforms(self, q: Vector, polynomials: Sequence[Terms]) -> list[Any]:
        """Transform each polynomial times the body, at the working precision. q may be complex."""
        k = scaled(q, 2 * mp.pi)
        own_k = transformed(transposed(self.matrix), k)
        factor = triple(*self.matrix) * mp.exp(-1j * dot(k, self.centre))
        of_primitive = _over_gaussian if self.name == GAUSSIAN else _over_ball
        return [factor * of_primitive(own_k, composed(terms, self.matrix, self.centre)) for terms in polynomials]


def _over_gaussian(k: Vector, terms: Terms) -> Any:
    mean = normal_mean(terms, scaled(k, -1j), 1).get(CONSTANT, 0)
    return mp.sqrt(2 * mp.pi) ** 3 * mp.exp(-dot(k, k) / 2) * mean


def _over_ball(k: Vector, terms: Terms) -> Any:
    """Transform a polynomial over the unit ball. A perturbation far below the precision keeps k·k from 0."""
    digits, highest = mp.mp.dps, degree(terms)
    with mp.workdps(3 * digits):
        nudged = [entry + mp.mpf(10) ** -digits / mp.log(prime) for entry, prime in zip(k, (2, 3, 7))]
        smallness = (1 + mp.norm(nudged)) / abs(mp.sqrt(dot(nudged, nudged)))
    # The integrals along k divide by |k| once for each power, and so does each of the frame's complex axes.
    lost = int((2 * highest + 4) * mp.log10(1 + smallness))
    with mp.workdps(digits + lost + _GUARD_DIGITS):
        size = mp.sqrt(dot(nudged, nudged))
        along = scaled(nudged, 1 / size)
        across = unit(cross(along, [mp.sin(entry) for entry in ANY_DIRECTION]))
        in_frame = composed(terms, transposed([along, across, cross(along, across)]))
        integrals = _line_integrals(size, highest + 2)
        return mp.fsum(a * _over_discs(powers, integrals) for powers, a in in_frame.items())


def _line_integrals(size: Any, highest: int) -> list[Any]:
    """Integrate tⁿ·exp(-i·size·t) from -1 to 1 by parts, for each n up to the highest."""
    rate, integrals = -1j * size, [mp.mpf(0)]
    at_top, at_bottom = mp.exp(rate), mp.exp(-rate)
    for n in range(highest + 1):
        integrals.append((at_top - (-1) ** n * at_bottom - n * integrals[-1]) / rate)
    return integrals[1:]


def _over_discs(powers: Sequence[int], line_integrals: Sequence[Any]) -> Any:
    """Integrate a monomial. Over the disc at the height t, it gives Dirichlet's integral times a power of 1 - t²."""
    along, first, second = powers
    if first % 2 or second % 2:
        return 0
    order = (first + second) // 2 + 1
    on_unit_disc = mp.gamma(mp.mpf(first + 1) / 2) * mp.gamma(mp.mpf(second + 1) / 2) / mp.factorial(order)
    expanded = ((-1) ** j * mp.binomial(order, j) * line_integrals[along + 2 * j] for j in range(order + 1))
    return on_unit_disc * mp.fsum(expanded)
