"""Factoring of sines out of a sum of waves, as for a prism along its axis. Of a box, only three sines are left."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from .algebra import Quotient, sum_vanishes
from .phase_terms import PhaseTerm

_HALF = sp.Rational(1, 2)
_CLOSE = 1e-12  # of the step; two phases that differ from it by more need no exact comparison


def _successor(term: PhaseTerm, terms: Sequence[PhaseTerm], step: Quotient) -> PhaseTerm | None:
    wanted = term.phase.sample + step.sample
    near = (
        other
        for other in terms
        if other.order == term.order and abs(other.phase.sample - wanted) <= _CLOSE * abs(step.sample)
    )
    return next((other for other in near if (other.phase - term.phase - step).is_zero), None)


def _divided(terms: Sequence[PhaseTerm], step: Quotient) -> list[PhaseTerm] | None:
    """Divide the terms by wave(-step/2) - wave(step/2). Return None if that leaves a remainder.

    The terms fall into chains whose phases rise by the step. Along a chain, the quotient has the running sums.
    """
    remaining, quotient = sorted(terms, key=lambda term: (term.phase.sample / step.sample).real), []
    while remaining:
        term, running = remaining.pop(0), list[Quotient]()
        while True:
            running = [*running, *term.addends]
            if sum_vanishes([addend.sample for addend in running]):
                break
            quotient.append(replace(term, phase=term.phase + step * _HALF, addends=running))
            if (successor := _successor(term, remaining, step)) is None:
                return None
            remaining = [other for other in remaining if other is not successor]
            term = successor
    return quotient


def with_sines_taken_out(terms: list[PhaseTerm], steps: Sequence[Quotient]) -> tuple[list[PhaseTerm], list[Quotient]]:
    """Divide out each factor wave(-s/2) - wave(s/2). Return the remaining terms and those steps s."""
    taken = []
    for step in steps:
        while terms and not step.is_zero and (quotient := _divided(terms, step)) is not None:
            terms = quotient
            taken.append(step)
    return terms, taken
