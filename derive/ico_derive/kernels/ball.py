"""The transform of the unit ball at vectors q."""

import sympy as sp

from ..ir.kernel import KernelBuilder
from ..ir.program import Entry, Program
from ..vectors import dot
from .points import Q
from .profiles import sphere
from .waves import minimum, wave_routines

_LARGEST_SQUARE = sp.Float(1e300)  # stands in for an overflow; F is below 1e-299 there


def program() -> Program:
    steps = KernelBuilder()
    square = steps.let("square", dot(Q, Q))
    length = steps.let("length", sp.sqrt(minimum(_LARGEST_SQUARE, square)))
    value = steps.apply(["value"], sphere("_sphere"), length)
    return Program(
        [Entry("_fill", steps.kernel("_ball", "The transform of the unit ball.", Q, value))], wave_routines()
    )
