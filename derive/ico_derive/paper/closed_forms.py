"""The paper's five cases, E and η0 to η7 as routines."""

import sympy as sp

from ..form.routine import Builder, Routine, shared
from .constants import evaluated
from .field import P, Q, radicals
from .integrals import E, cases, e_function, etas, qx, qz


def _with_numbers(formula: sp.Expr) -> sp.Expr:
    """Sums of constants are reduced first, so that an exact zero stays one."""
    return evaluated(formula).replace(lambda part: part.is_Add and part.is_algebraic, radicals)


def helper_routines() -> list[Routine]:
    routines = []
    for order, function in enumerate(E):
        general, at_zero = map(evaluated, e_function(order))
        steps = Builder()
        safe = steps.let("safe", sp.Piecewise((1, sp.Eq(P, 0)), (P, True)))
        value = sp.Piecewise((at_zero, sp.Eq(P, 0)), (general.subs(P, safe), True))
        summary = f"Derivative {order} of E(p) = ∫ exp(-2πi p y) dy over 0 ≤ y ≤ c2."
        routines.append(steps.routine(function.__name__, summary, [P], value))
    for n, eta in enumerate(etas()):
        routines.append(shared(f"eta{n}", f"η{n}.", [v for v in (qx, qz) if eta.has(v)], _with_numbers(eta)))
    return routines


def case_routines() -> dict[str, Routine]:
    """By the name of the public function. A special case ignores the components that its condition fixes."""
    routines = {}
    for name, case in cases().items():
        condition = ", ".join(f"{component} = {value}" for component, value in case.condition.items())
        public = "case_" + name.replace(".", "_")
        summary = f"Case {name}: {condition or 'none of the other cases'}."
        routines[public] = shared(f"_{public}", summary, Q, _with_numbers(case.formula))
    return routines
