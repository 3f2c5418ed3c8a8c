"""The first tetrahedron's transform: three nested integrals in five cases (Suppl. IV to IX)."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from ..errors import require
from ..kernels.simplex import RATE, wave
from ..vectors import dot
from .constants import C, evaluated
from .field import EPSILON, P, Q, R, has_limit, vanishes
from .limits import Range, limits

qx, qy, qz = Q
x, y, z = R
LEMMA_SYMBOLS = sp.symbols("a b c omega", nonzero=True)
E = [sp.Function(name) for name in ("E", "dE", "d2E")]

Term = tuple[sp.Expr, sp.Expr]  # a polynomial, and the phase of the wave it multiplies


@cache
def lemma() -> sp.Expr:
    """∫ (a y² + b y + c) exp(ω y) dy, over exp(ω y)."""
    a, b, c, omega = LEMMA_SYMBOLS
    return sp.expand(sp.integrate((a * y**2 + b * y + c) * sp.exp(omega * y), y) / sp.exp(omega * y))


@cache
def e_function(order: int) -> tuple[sp.Expr, sp.Expr]:
    """The derivative of E(p) = ∫ wave(p·y) dy of this order: where p ≠ 0, and at 0."""
    span = (sp.S.Zero, C[2])
    general = as_sum(_integrate([(sp.S.One, P * y)], y, span))
    return sp.factor(sp.diff(general, P, order)), sp.integrate((RATE * y) ** order, (y, *span))


def as_sum(terms: list[Term]) -> sp.Expr:
    return sp.Add(*(polynomial * wave(phase) for polynomial, phase in terms))


def _integrate(terms: list[Term], variable: sp.Symbol, span: Range) -> list[Term]:
    """Each term gives one at the upper limit, then one at the lower."""
    result = []
    for polynomial, phase in terms:
        rate = sp.diff(phase, variable)
        if vanishes(evaluated(rate)):
            antiderivative = sp.integrate(sp.expand(polynomial), variable)
        else:
            coefficients = [sp.expand(polynomial).coeff(variable, power) for power in (2, 1, 0)]
            antiderivative = lemma().xreplace({y: variable, **dict(zip(LEMMA_SYMBOLS, [*coefficients, RATE * rate]))})
        for sign, end in zip((1, -1), reversed(span)):
            result.append((sign * antiderivative.subs(variable, end), sp.expand(phase.subs(variable, end))))
    return result


@cache
def named_limits() -> tuple[Range, ...]:
    """The Cartesian limits of z, x and y, with each number replaced by the constant that equals it."""

    def named(value: sp.Expr) -> sp.Expr:
        choices = (sign * C[n] for sign in (1, -1) for n in (1, 2, 6, 13, 14, 15, 16, 17))
        return value if value in (0, 1) else next(c for c in choices if vanishes(evaluated(c) - value))

    def renamed(limit: sp.Expr) -> sp.Expr:
        return named(limit.subs({x: 0, y: 0})) + named(limit.coeff(x)) * x + named(limit.coeff(y)) * y

    return tuple((renamed(low), renamed(high)) for low, high in (limits().z, limits().x, limits().y))


@dataclass(frozen=True)
class Case:
    name: str
    condition: dict[sp.Symbol, sp.Expr]
    over_z: sp.Expr
    over_x: sp.Expr
    terms: list[tuple[sp.Expr, int, sp.Expr]]  # coefficient, order of E's derivative, its argument

    @property
    def formula(self) -> sp.Expr:
        return sp.Add(*(coefficient * E[order](p) for coefficient, order, p in self.terms))


def written_out(formula: sp.Expr) -> sp.Expr:
    """With E, its derivatives and the constants filled in."""
    for order, function in enumerate(E):
        formula = formula.replace(function, sp.Lambda(P, e_function(order)[0]))
    return evaluated(formula)


def _case(name: str, condition: dict[sp.Symbol, sp.Expr]) -> Case:
    q = [component.subs(condition) for component in Q]
    z_span, x_span, _ = named_limits()
    over_z = _integrate([(sp.S.One, q[2] * z)], z, z_span)
    over_x = _integrate([(polynomial, phase + q[0] * x) for polynomial, phase in over_z], x, x_span)
    merged: list[Term] = []
    for polynomial, phase in over_x:
        # Case II.1 keeps its four terms apart: they are η0 to η3.
        twins = [i for i, term in enumerate(merged) if condition and vanishes(evaluated(term[1] - phase))]
        if twins:
            merged[twins[0]] = (merged[twins[0]][0] + polynomial, merged[twins[0]][1])
        else:
            merged.append((polynomial, phase))
    terms = [
        (
            sp.factor(coefficient / RATE**order) * wave(sp.factor(phase.subs(y, 0))),
            order,
            qy + sp.collect(phase.coeff(y), Q),
        )
        for polynomial, phase in merged
        for order in range(3)
        if not vanishes(evaluated(coefficient := sp.expand(polynomial).coeff(y, order)))
    ]
    return Case(name, condition, as_sum(over_z), as_sum(merged), terms)


@cache
def cases() -> dict[str, Case]:
    """A special case is where a rate in the general one vanishes."""
    roof, floor = (sp.diff(dot(Q, (x, 0, limit)), x) for limit in reversed(named_limits()[0]))
    conditions = {
        "I.1": {qx: sp.S.Zero, qz: sp.S.Zero},
        "I.2": {qz: sp.S.Zero},
        "II.1": {},
        "II.2": {qx: sp.solve(floor, qx)[0]},
        "II.3": {qx: sp.solve(roof, qx)[0]},
    }
    return {name: _case(name, condition) for name, condition in conditions.items()}


@cache
def etas() -> list[sp.Expr]:
    """η0 to η7, read off the terms of cases II.1 and I.2."""
    roof_far, roof_near, floor_far, floor_near = cases()["II.1"].terms
    far, near = (coefficient for coefficient, order, _ in cases()["I.2"].terms if order == 0)
    return [
        roof_far[0],
        floor_far[0],
        roof_near[0],
        floor_near[0],
        roof_near[2] - qy,
        floor_near[2] - qy,
        far,
        near,
    ]


def is_limit_of_general_case(name: str) -> bool:
    """I.1 lies on two singular planes, and is approached along a line that lies in neither."""
    case = cases()[name]
    approach = {component: value + step * EPSILON for step, (component, value) in enumerate(case.condition.items(), 1)}
    return has_limit(written_out(cases()["II.1"].formula.xreplace(approach)), written_out(case.formula))


def check_limits() -> None:
    for name, case in cases().items():
        require(not case.condition or is_limit_of_general_case(name), f"case {name} is the limit of case II.1")
    for order in range(len(E)):
        general, at_zero = map(evaluated, e_function(order))
        require(has_limit(general.subs(P, EPSILON), at_zero), f"derivative {order} of E is continuous at 0")
