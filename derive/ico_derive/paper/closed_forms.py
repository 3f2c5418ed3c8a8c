"""The paper's five cases, E and η0 to η7 as routines. Each comes with a routine that bounds its error."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ..ir.rounding import error_bound
from ..ir.routine import Routine, with_cse
from ..vectors import triple
from . import integrals
from .derivation import Derivation
from .steps import e_function, qx, qz
from .symbols import E_DERIVATIVES, C, E, P, Q


class ClosedForm(NamedTuple):
    """A public function. Its error is judged against its value, or against the `scale` if that is larger."""

    name: str
    routine: Routine
    error: Routine
    scale: sp.Expr


def _closed_form(
    paper: Derivation, name: str, summary: str, arguments: Sequence[sp.Symbol], formula: sp.Expr, scale: sp.Expr
) -> ClosedForm:
    def spelled_out(call: E) -> sp.Expr:
        """Expand E or a derivative of it, which has a value of its own at 0."""
        (p,) = call.args
        general, at_zero = e_function(E_DERIVATIVES.index(call.func))
        return sp.Piecewise((at_zero, sp.Eq(p, 0)), (general.xreplace({P: p}), True))

    values = {symbol: paper.constants[symbol.name] for symbol in C.values()}
    explicit = formula.xreplace({call: spelled_out(call) for call in formula.atoms(E)}).xreplace(values)
    # Each reciprocal becomes a step of its own, since Numba would raise an error on dividing a complex number by 0.
    reciprocals = sorted((power for power in explicit.atoms(sp.Pow) if power.exp < 0 and power.free_symbols), key=str)
    routine = with_cse(f"_{name}", summary, arguments, explicit, *reciprocals)
    routine = replace(routine, results=routine.results[:1])
    return ClosedForm(name, routine, error_bound(routine), scale)


def helpers(paper: Derivation) -> list[ClosedForm]:
    """Make E, its derivatives and the η functions."""
    forms = []
    for order, function in enumerate(E_DERIVATIVES):
        summary = f"Derivative {order} of E(p) = ∫ exp(-2πi p y) dy over 0 ≤ y ≤ c2."
        largest = abs(paper.filled_in(function(0)))
        forms.append(_closed_form(paper, function.__name__, summary, [P], function(P), largest))
    for number, (name, eta) in enumerate(paper.etas.items()):
        variables = [variable for variable in (qx, qz) if eta.has(variable)]
        scale = sp.S.One if eta.is_polynomial(*variables) else sp.S.Zero  # only the linear ones have zeros
        forms.append(_closed_form(paper, name, f"η{number}.", variables, eta, scale))
    return forms


def cases(paper: Derivation) -> list[ClosedForm]:
    """Make the five cases. The error of a special one includes what F can change between its plane and q."""
    volume = abs(triple(*(paper.vertices[name] for name in "BCA"))) / 6
    forms = []
    for name, case in integrals.cases().items():
        condition = ", ".join(f"{component} = {value}" for component, value in case.condition.items())
        summary = f"Case {name}: {condition or 'none of the other cases'}."
        formula = case.transform.xreplace(integrals.etas()).subs(case.condition)
        form = _closed_form(paper, "case_" + name.replace(".", "_"), summary, Q, formula, volume)
        distance = sum(abs(component - value) for component, value in paper.cases[name].condition.items())
        # The tetrahedron lies within the unit ball, so the gradient of F is at most 2π times its volume.
        bound = form.error.results[0] + 2 * sp.pi * volume * distance
        forms.append(form._replace(error=replace(form.error, results=(bound,))))
    return forms
