"""The transform of a polynomial over an ellipsoid or a Gaussian, as a formula."""

from functools import cache

import sympy as sp

from ..kernels.round_primitives import LENGTH, ORDER, profile
from ..kernels.simplex import RATE
from ..shapes.modulations import Polynomial
from ..shapes.parts import GAUSSIAN
from ..shapes.placements import Placement
from ..vectors import Powers, Vector, dot, minus, transformed, transposed
from . import waves
from .algebra import Algebra, Quotient
from .budget import spend
from .particle import Generic
from .phase_terms import substituted
from .tidy import expression, gathered, product

_U = sp.symbols("ux uy uz", cls=sp.Dummy)
_STEP = sp.Dummy("step")  # its n-th power stands for the scaled derivative h(n) of `kernels.round_primitives`
_STEPS_FOR_A_BODY = 4000  # SymPy's own work on one transform takes as long as this many steps


@cache
def _partial(name: str, orders: Powers) -> sp.Poly:
    """Return this derivative of h(0), as a polynomial in u and the h(n)."""
    axis = next((axis for axis in range(3) if orders[axis]), None)
    if axis is None:
        return sp.Poly(1, *_U, _STEP)
    lower = _partial(name, minus(orders, [other == axis for other in range(3)]))
    ratio = profile(name).ratio
    of_radial_part = {powers: a * ratio.subs(ORDER, powers[-1]) for powers, a in lower.terms()}
    return lower.diff(_U[axis]) + sp.Poly.from_dict(of_radial_part, *_U, _STEP) * _U[axis] * _STEP


def _scaled_derivative(name: str, order: int, square: Quotient) -> sp.Expr:
    """Return h(order) at this u·u. It is an even function of the length, so either root will do."""
    if square.is_zero:
        return sp.S.One
    closed_form = profile(name).scaled_derivative(order)
    if name == GAUSSIAN:
        return closed_form.subs(LENGTH**2, expression(square))
    root = sp.powdenest(sp.sqrt(expression(square)).replace(sp.Abs, lambda value: value), force=True)
    return sp.factor(closed_form).xreplace({LENGTH: root})


def transform(name: str, placement: Placement, q: Vector, polynomial: Polynomial, generic: Generic) -> sp.Expr:
    """Transform the polynomial times the placed primitive of this name. Where u·u is 0, this is the limit."""
    spend(_STEPS_FOR_A_BODY)
    variables = sorted(sp.Tuple(*q).free_symbols - generic.keys(), key=sp.default_sort_key)
    algebra = Algebra([*q, *placement.numbers, *polynomial.values(), sp.pi, sp.I], variables, generic)
    exact_q, shift, *matrix = ([algebra(entry) for entry in row] for row in (q, placement.shift, *placement.matrix))
    u = transformed(transposed(matrix), exact_q)
    local = substituted({powers: algebra(a) for powers, a in polynomial.items()}, shift, transposed(matrix))
    by_order: dict[int, Quotient] = {}
    for orders, coefficient in local.items():
        for (*powers, order), number in _partial(name, orders).terms():
            term = coefficient * algebra(number / RATE ** sum(orders))
            for component, power in zip(u, powers):
                term *= component**power
            order = 0 if name == GAUSSIAN or dot(u, u).is_zero else order  # the h(n) are then all alike
            by_order[order] = by_order.get(order, algebra.zero) + term
    radial = (product([expression(a), _scaled_derivative(name, n, dot(u, u))]) for n, a in sorted(by_order.items()))
    factors = [profile(name).volume, expression(algebra(placement.determinant)), waves.wave(dot(exact_q, shift))]
    return product([*factors, gathered(radial)])
