"""The paper's five cases, E and η0 to η7 as routines."""

import sympy as sp

from ..form.routine import Builder, Routine, shared
from . import integrals
from .derivation import Derivation
from .steps import e_function, qx, qz
from .symbols import E_DERIVATIVES, C, P, Q


def helper_routines(paper: Derivation) -> list[Routine]:
    routines = []
    for order, function in enumerate(E_DERIVATIVES):
        general, at_zero = map(paper.filled_in, e_function(order))
        steps = Builder()
        safe = steps.let("safe", sp.Piecewise((1, sp.Eq(P, 0)), (P, True)))
        value = sp.Piecewise((at_zero, sp.Eq(P, 0)), (general.subs(P, safe), True))
        summary = f"Derivative {order} of E(p) = ∫ exp(-2πi p y) dy over 0 ≤ y ≤ c2."
        routines.append(steps.routine(function.__name__, summary, [P], value))
    for number, (name, eta) in enumerate(paper.etas.items()):
        routines.append(shared(name, f"η{number}.", [v for v in (qx, qz) if eta.has(v)], paper.filled_in(eta)))
    return routines


def case_routines(paper: Derivation) -> dict[str, Routine]:
    """By the name of the public function. A special case ignores the components that its condition fixes."""
    routines, values = {}, {symbol: paper.constants[symbol.name] for symbol in C.values()}
    for name, case in integrals.cases().items():
        condition = ", ".join(f"{component} = {value}" for component, value in case.condition.items())
        public = "case_" + name.replace(".", "_")
        summary = f"Case {name}: {condition or 'none of the other cases'}."
        formula = case.transform.xreplace(integrals.etas()).subs(case.condition)  # E stays a call, which is right at 0
        routines[public] = shared(f"_{public}", summary, Q, formula.xreplace(values))
    return routines
