"""The first tetrahedron's transform in the paper's five cases, written as the paper writes them (Suppl. VI to IX).

The integrals come from `steps`. Here the constants c7 to c12 and the functions η0 to η7 are read off them, and every
other number gets the shortest name that equals it. All of it holds for any angles.

A rate is the derivative of a phase along a direction of integration. `limits` defines the floor, roof and sides.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from ..errors import require
from ..formulas.tidy import product
from ..kernels.simplex import RATE, wave
from ..vectors import dot
from . import limits
from .angles import FOR_ANY_ANGLES, RATIONAL, rational
from .steps import Integral, Term, e_function, integrated, powers_of, qx, qy, qz, x, y, z
from .symbols import E_DERIVATIVES, EPSILON, ETA, C, P, Q

Condition = Mapping[sp.Symbol, sp.Expr]
GENERAL = "II.1"
_USED_IN_NAMES = (1, 4, 6, 10, 13, 14, 15, 16, 17)  # the constants by which the paper shortens a number


def _in_half_tangents(formula: sp.Expr, constants: Mapping[sp.Symbol, Any]) -> sp.Expr:
    return sp.S(formula).xreplace({symbol: RATIONAL.to_sympy(value) for symbol, value in constants.items()})


def number_in_constants(number: sp.Expr) -> Any:
    """Return the value of a formula in the constants of the limits, as a member of RATIONAL."""
    return rational(_in_half_tangents(number, limits.constants()))


@cache
def conditions() -> dict[str, Condition]:
    """Derive the special cases, in which a rate vanishes: that along z, along the floor or along the roof."""
    floor, roof = (sp.diff(dot(Q, (x, 0, limit)), x) for limit in limits.cartesian()["z"])
    return {
        "I.1": {qx: sp.S.Zero, qz: sp.S.Zero},
        "I.2": {qz: sp.S.Zero},
        GENERAL: {},
        "II.2": {qx: sp.solve(floor, qx)[0]},
        "II.3": {qx: sp.solve(roof, qx)[0]},
    }


@cache
def _integrals(name: str) -> tuple[Integral, Integral]:
    """Return A, the integral over z, and B, that of A·wave(qx·x) over x."""

    def vanishes(rate: sp.Expr) -> bool:
        return FOR_ANY_ANGLES.vanishes(_in_half_tangents(rate.subs(conditions()[name]), limits.constants()))

    over_z = integrated([Term(sp.S.One, qz * z)], z, vanishes)
    return over_z, integrated([Term(polynomial, phase + qx * x) for polynomial, phase in over_z.terms], x, vanishes)


# ---- The constants c7 to c12 ----


def _leading_in_qx(formula: sp.Expr) -> sp.Expr:
    """Return a in a/(RATE·qx) + b/(RATE·qx)²."""
    return sp.expand(sp.expand(formula * (RATE * qx) ** 2).coeff(qx) / RATE)


@cache
def _read_off() -> dict[sp.Symbol, sp.Expr]:
    """Read c7 to c12 off case I, where each is a coefficient, in the constants of the limits."""
    ((height, _),) = _integrals("I.1")[0].terms
    ((area, _),) = _integrals("I.1")[1].terms
    far, near = (term.polynomial for term in _integrals("I.2")[1].terms)
    found = dict(zip((C[7], C[8], C[9]), powers_of(y, area)))
    found[C[10]] = sp.diff(height, x)
    found[C[11]] = _leading_in_qx(far.subs(y, 0))  # the height on the far side
    found[C[12]] = -_leading_in_qx(sp.diff(near, y))  # the derivative of the height along the near side
    return found


@cache
def constants() -> dict[sp.Symbol, Any]:
    """Return c1 to c17, as members of RATIONAL."""
    every = limits.constants() | {symbol: number_in_constants(formula) for symbol, formula in _read_off().items()}
    return {symbol: every[symbol] for symbol in C.values()}


# ---- Names for numbers ----


@cache
def _names() -> dict[Any, sp.Expr]:
    """Map values to their simplest names: 0, 1, a constant of _USED_IN_NAMES or a product of two, of either sign."""
    single = [C[n] for n in _USED_IN_NAMES]
    candidates = [sp.S.Zero, sp.S.One, *single, *map(sp.prod, itertools.combinations(single, 2))]
    signed = [sign * candidate for candidate in candidates for sign in (1, -1)]
    return {rational(_in_half_tangents(constant, constants())): constant for constant in reversed(signed)}


def _named_number(number: sp.Expr) -> sp.Expr:
    content, number = number.as_content_primitive()
    name = _names().get(number_in_constants(number))
    is_shorter = name is not None and len(name.free_symbols) < len(number.free_symbols)
    return product([content, name if is_shorter else number])


def _named(formula: sp.Expr) -> sp.Expr:
    """Multiply a formula out in q and the coordinates, with the shortest name for each coefficient."""
    variables, coefficients = (*Q, x, y), dict[sp.Expr, sp.Expr]()
    for term in sp.Add.make_args(sp.expand(formula)):
        number, rest = term.as_independent(*variables, sp.pi, sp.I, as_Add=False)
        coefficients[rest] = coefficients.get(rest, 0) + number
    return sp.Add(*(_named_number(number) * rest for rest, number in coefficients.items()))


def _wave(phase: sp.Expr) -> sp.Expr:
    return wave(sp.factor_terms(sp.collect(phase, [qx, qz])))


def _amplitude(term: Term) -> sp.Expr:
    """Return the factor of the term's wave along y."""
    return term.polynomial * _wave(term.phase.subs(y, 0))


def _rate(term: Term) -> sp.Expr:
    return _named(sp.diff(term.phase, y))


# ---- The functions η0 to η7 ----


def _in_c10_to_c12(polynomial: sp.Expr, power: int, leading: sp.Expr) -> sp.Expr:
    """Return the coefficient of a power of y in case I.2, with this name for its leading part."""
    coefficient = powers_of(y, polynomial)[power]
    rest = (coefficient - _leading_in_qx(coefficient) / (RATE * qx)) * (RATE * qx) ** 2
    return (leading + _named(rest) / (RATE * qx)) / (RATE * qx)


@cache
def etas() -> dict[sp.Symbol, sp.Expr]:
    """Read the η functions off the terms of cases II.1 and I.2."""
    roof_far, roof_near, floor_far, floor_near = _integrals(GENERAL)[1].terms
    far, near = _integrals("I.2")[1].terms
    meanings = [*map(_amplitude, (roof_far, floor_far, roof_near, floor_near)), _rate(roof_near), _rate(floor_near)]
    meanings.append(_amplitude(far._replace(polynomial=_in_c10_to_c12(far.polynomial, 0, C[11]))))
    meanings.append(_in_c10_to_c12(near.polynomial, 0, _named(_leading_in_qx(near.polynomial.subs(y, 0)))))
    return dict(zip(ETA, meanings))


def _meaning(call: sp.Expr) -> sp.Expr:
    general, at_zero = e_function(E_DERIVATIVES.index(call.func))
    return at_zero if call.args[0] == 0 else general.xreplace({P: call.args[0]})


def written_out(formula: sp.Expr) -> sp.Expr:
    """Substitute the η and E, so that only the constants are left."""
    formula = sp.S(formula).xreplace(etas())
    return formula.xreplace({call: _meaning(call) for call in formula.atoms(*E_DERIVATIVES)})


def are_equal(one: sp.Expr, other: sp.Expr) -> bool:
    """Tell whether two formulas are equal for any angles."""
    return FOR_ANY_ANGLES.vanishes(_in_half_tangents(written_out(one - other), constants()))


def _as_eta(formula: sp.Expr, choices: Sequence[sp.Symbol]) -> sp.Expr:
    return next((eta for eta in choices if are_equal(eta, formula)), formula)


# ---- The five cases ----


@dataclass(frozen=True)
class GeneralCase:
    """One case, for any angles."""

    condition: Condition
    nonzero: list[sp.Expr]
    over_z: sp.Expr
    over_x: sp.Expr
    transform: sp.Expr


def _coefficients(name: str, term: Term) -> list[sp.Expr]:
    """Return the coefficients of 1, y and y² before the term's wave along y, in the paper's symbols."""
    if name == "I.1":
        return [C[7], C[8], C[9]]
    constant, linear, _ = (
        _amplitude(term._replace(polynomial=coefficient)) for coefficient in powers_of(y, term.polynomial)
    )
    if name == "I.2":
        is_flat = are_equal(linear, sp.S.Zero)
        return [_as_eta(constant, ETA[6:]), sp.S.Zero if is_flat else _in_c10_to_c12(term.polynomial, 1, -C[12])]
    if linear == 0:
        return [_as_eta(constant, ETA[:4])]
    return [_amplitude(term._replace(polynomial=_named(coefficient))) for coefficient in powers_of(y, term.polynomial)]


@cache
def _case(name: str) -> GeneralCase:
    over_z, over_x = _integrals(name)
    by_rate: dict[sp.Expr, list[sp.Expr]] = {}
    for term in over_x.terms:
        known = by_rate.setdefault(_as_eta(_rate(term), ETA[4:6]), [sp.S.Zero] * len(E_DERIVATIVES))
        for power, coefficient in enumerate(_coefficients(name, term)):
            known[power] += coefficient
    in_y = [
        sp.Add(*(coefficient * y**n for n, coefficient in enumerate(row))) * wave(rate * y)
        for rate, row in by_rate.items()
    ]
    derived = sp.Add(*(polynomial * wave(phase) for polynomial, phase in over_x.terms))
    require(are_equal(sp.Add(*in_y), derived), f"the names in case {name} keep its integral over x")
    # ∫ y^n·wave(p·y) dy is the nth derivative of E(p), over RATE^n.
    transform = sp.Add(
        *(
            coefficient / RATE**n * E_DERIVATIVES[n](qy + rate)
            for rate, row in by_rate.items()
            for n, coefficient in enumerate(row)
        )
    )
    heights = sp.Add(*(_named(polynomial) * _wave(phase) for polynomial, phase in over_z.terms))
    return GeneralCase(conditions()[name], over_z.divisors + over_x.divisors, heights, sp.Add(*in_y), transform)


def cases() -> dict[str, GeneralCase]:
    return {name: _case(name) for name in conditions()}


def approach(name: str) -> dict[sp.Symbol, sp.Expr]:
    """Return a direction from which q reaches a special case, and which lies in no singular plane at any angles."""
    if name == "I.1":  # it lies on all three planes, so the way in runs between those of II.2 and II.3
        halfway = (conditions()["II.2"][qx] + conditions()["II.3"][qx]) / 2
        return {qx: halfway.subs(qz, 1), qz: sp.S.One}
    return dict.fromkeys(conditions()[name], sp.S.One)


def is_limit(name: str, transform: sp.Expr) -> bool:
    """Return whether case II.1 tends to this formula as q approaches the named case, for any angles."""
    condition, direction = conditions()[name], approach(name)
    near = {component: value + direction[component] * EPSILON for component, value in condition.items()}
    general, special = written_out(cases()[GENERAL].transform).xreplace(near), written_out(transform).subs(condition)
    return FOR_ANY_ANGLES.has_limit(*(_in_half_tangents(formula, constants()) for formula in (general, special)))


@cache
def check_limits() -> None:
    for name, case in cases().items():
        require(name == GENERAL or is_limit(name, case.transform), f"case {name} is the limit of case {GENERAL}")
    for order in range(len(E_DERIVATIVES)):
        general, at_zero = (_in_half_tangents(formula, constants()) for formula in e_function(order))
        is_continuous = FOR_ANY_ANGLES.has_limit(general.subs(P, EPSILON), at_zero)
        require(is_continuous, f"derivative {order} of E is continuous at 0")
