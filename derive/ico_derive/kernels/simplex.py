"""The mean of the plane wave exp(-2πi q·r) over an edge, a triangle or a tetrahedron.

It depends on the phases t = q·vertex alone. Each mean is integrated here once, then recast into
forms that keep their digits; every recast form is shown equal to the integral.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.fields import FracElement

from ..errors import require
from .routine import Builder, Routine, horner, reals
from .waves import cos_turns, meaning, sin_turns, sinc_turns, wrap

RATE = -2 * sp.pi * sp.I
PHASES = reals("a b c d")
_ORDERS_SHOWN = 7  # enough to pin the recurrence that gives the later ones
TRUNCATION = sp.Rational(1, 10**17)

SERIES_REACH = sp.Rational(1, 2)  # of |q|·radius
TIGHT_SPREAD = sp.Rational(1, 8)  # of the sum of a triangle's squared phase differences


def wave(phase: sp.Expr) -> sp.Expr:
    return sp.exp(RATE * phase)


def is_zero(expression: sp.Expr) -> bool:
    return not as_fraction(expression)


def as_fraction(expression: sp.Expr) -> FracElement:
    """A canonical form for rational functions of phases and of their sines, cosines and waves."""
    exponential = meaning(expression).rewrite([sp.sin, sp.cos], sp.exp)
    half_waves = {symbol: sp.Symbol(f"wave_{symbol}") for symbol in sorted(exponential.free_symbols, key=str)}

    def as_monomial(exponent: sp.Expr) -> sp.Expr:
        phase = sp.expand(2 * exponent / RATE)
        require(phase.xreplace(dict.fromkeys(half_waves, 0)) == 0, "a phase has no constant part")
        return sp.prod(half ** phase.coeff(symbol) for symbol, half in half_waves.items())

    fractions, *_ = sp.field([sp.pi, *half_waves, *half_waves.values()], sp.QQ)
    # Reading π as -i·π makes every coefficient rational, up to one overall factor of i.
    rational = exponential.replace(sp.exp, as_monomial).subs(sp.pi, -sp.I * sp.pi)
    real, imaginary = (sp.factor_terms(rational * turn) for turn in (1, sp.I))
    return fractions.from_expr(imaginary if real.has(sp.I) else real)


@cache
def vertex_weights(dimension: int) -> tuple[sp.Expr, ...]:
    """The mean over a simplex is Σ weight·wave(phase) over its corners.

    A corner is swept out at a time: integrating along an edge leaves the two faces at its ends.
    """
    if dimension == 0:
        return (sp.S.One,)
    s, start, step = sp.symbols("s start step", nonzero=True)
    antiderivative = sp.integrate(sp.exp(start + step * s), s)
    first, last = PHASES[0], PHASES[dimension]
    factor = dimension * (antiderivative / sp.exp(start + step * s)).simplify().subs(step, RATE * (last - first))
    lower = vertex_weights(dimension - 1)
    shifted = [weight.subs(dict(zip(PHASES, PHASES[1:])), simultaneous=True) for weight in lower]
    return tuple(sp.factor(factor * (end - begin)) for end, begin in zip([0, *shifted], [*lower, 0]))


def simplex_mean(phases: Sequence[sp.Expr]) -> sp.Expr:
    values = dict(zip(PHASES, phases))
    weights = vertex_weights(len(phases) - 1)
    return sp.Add(*(weight.xreplace(values) * wave(phase) for weight, phase in zip(weights, phases)))


def complete(order: int, variables: Sequence[sp.Expr]) -> sp.Expr:
    """The sum of all monomials of this order."""
    return sp.Add(*(sp.Mul(*factors) for factors in itertools.combinations_with_replacement(variables, order)))


def series_coefficient(dimension: int, order: int) -> sp.Expr:
    """The mean over a simplex is Σ coefficient(order)·complete(order, phases).

    In the sum over corners, the power t^(order + dimension) of the wave's series gives that term.
    """
    return sp.factorial(dimension) * RATE**order / sp.factorial(order + dimension)


def series_length(dimension: int, reach: sp.Expr) -> int:
    """The first order that no longer matters while every |phase| ≤ reach."""
    return next(
        order
        for order in itertools.count(1)
        if abs(series_coefficient(dimension, order)).n() * sp.binomial(order + 2, 2) * reach**order < TRUNCATION
    )


def check_series(dimension: int, orders: int = 4) -> None:
    weights = vertex_weights(dimension)
    for power in range(dimension + orders):
        term = sum(w * (RATE * t) ** power for w, t in zip(weights, PHASES)) / sp.factorial(power)
        order = power - dimension
        expected = series_coefficient(dimension, order) * complete(order, PHASES[: dimension + 1]) if order >= 0 else 0
        require(is_zero(term - expected), f"term {order} of the series in dimension {dimension} is right")


def _check_recast(steps: Builder, value: sp.Expr, terms: Sequence[sp.Expr], claim: str) -> None:
    """That a nested series, multiplied out, is the sum of these terms."""
    ring = sp.ring([*PHASES, sp.pi], sp.QQ)[0]
    known = {generator.as_expr(): generator for generator in ring.gens}

    def expanded(part: sp.Expr) -> Any:
        if part.is_Add or part.is_Mul:
            return (sum if part.is_Add else math.prod)(map(expanded, part.args))
        return expanded(part.base) ** int(part.exp) if part.is_Pow else known.get(part) or ring(part)

    for symbol, step in steps.steps:
        known[symbol] = expanded(step)
    require(expanded(value) == sum(map(expanded, terms)), claim)


@cache
def edge_mean() -> Routine:
    a, b = PHASES[:2]
    (shift,) = reals("shift")
    steps = Builder()
    half = steps.let("half", (b - a) / 2)
    routine = steps.routine(
        "_edge_mean",
        "The mean of cos 2π(t + shift) along an edge whose ends have phases a and b.",
        [a, b, shift],
        sinc_turns(half) * cos_turns(steps.let("start", wrap(a) + shift) + half),
    )
    mean = simplex_mean([a + shift, b + shift])
    require(is_zero(routine.inlined()[0] - (mean + sp.conjugate(mean)) / 2), "the sinc form is the edge mean")
    return routine


@cache
def triangle_from_edges() -> Routine:
    """Any two edge means give the triangle's, over one phase difference that may vanish.

    The least-squares blend of the three such quotients fails only where all three phases meet.
    """
    a, b, c = PHASES[:3]
    ab, bc, ca = means = reals("mean_ab mean_bc mean_ca")
    steps = Builder()
    gaps = [steps.let("ab", b - a), steps.let("bc", c - b), steps.let("ca", a - c)]
    spread = steps.let("spread", sum(gap**2 for gap in gaps))

    def cosine_mean(*ends: sp.Expr) -> sp.Expr:
        return (simplex_mean(ends) + sp.conjugate(simplex_mean(ends))) / 2

    exact = {ab: cosine_mean(a, b), bc: cosine_mean(b, c), ca: cosine_mean(c, a)}
    sine_mean = (sp.conjugate(simplex_mean([a, b, c])) - simplex_mean([a, b, c])) / (2 * sp.I)
    scale = as_fraction(sp.pi * sine_mean * (b - a) / (exact[bc] - exact[ca])).as_expr() / sp.pi
    require(not scale.free_symbols, "two edge means give the triangle's mean")
    blend = sum(gap * (ahead - behind) for gap, ahead, behind in zip(gaps, (bc, ca, ab), (ca, ab, bc)))
    routine = steps.routine(
        "_triangle_from_edges",
        "The mean of sin 2πt over a triangle from its edges' means of cos 2πt, and its phases' spread.",
        [a, b, c, *means],
        scale * blend / spread,
        spread,
    )
    require(is_zero(routine.inlined()[0].xreplace(exact) - sine_mean), "the edge form is the triangle mean")
    return routine


@cache
def tight_triangle() -> Routine:
    """The series about the centroid, where the phases sum to zero and two symmetric functions remain."""
    check_series(2)
    a, b, c = PHASES[:3]
    (shift,) = reals("shift")
    steps = Builder()
    to_b, to_c = steps.let("to_b", b - a), steps.let("to_c", c - a)
    middle = steps.let("middle", (to_b + to_c) / 3)
    second, third = steps.let("second", to_b - middle), steps.let("third", to_c - middle)
    pairs = steps.let("pairs", second * third - middle**2)
    product = steps.let("product", -middle * second * third)
    square = steps.let("square", product**2)
    # The generating function of `complete` is 1 / (1 + pairs·s² - product·s³).
    terms = [sp.S.One, sp.S.Zero, -pairs]
    for _ in range(3, series_length(2, sp.sqrt(2 * TIGHT_SPREAD).n() / 3)):
        terms.append(sp.expand(product * terms[-3] - pairs * terms[-2]))
    series = sp.expand(sum(series_coefficient(2, order) * term for order, term in enumerate(terms)))
    real, imaginary = series.as_real_imag()

    def nested(polynomial: sp.Expr) -> sp.Expr:
        rows = sp.Poly(sp.expand(polynomial).subs(product**2, square), square).all_coeffs()[::-1]
        return horner([horner(sp.Poly(row, pairs).all_coeffs()[::-1], pairs) for row in rows], square)

    even, odd = steps.let("even", nested(real)), steps.let("odd", product * nested(imaginary / product))
    offsets = [phase - (a + b + c) / 3 for phase in (a, b, c)]
    for parity, part in enumerate((even, odd)):
        orders = range(parity, len(terms), 2)
        plain = [series_coefficient(2, n) / sp.I**parity * complete(n, offsets) for n in orders if n < _ORDERS_SHOWN]
        rest = [series_coefficient(2, n) / sp.I**parity * terms[n] for n in orders if n >= _ORDERS_SHOWN]
        _check_recast(steps, part, plain + rest, "the nested series is the triangle's")
    centre = steps.let("centre", steps.let("start", wrap(a) + shift) + middle)
    return steps.routine(
        "_tight_triangle",
        "The mean of sin 2π(t + shift) over a triangle whose phases nearly agree.",
        [a, b, c, shift],
        even * sin_turns(centre) - odd * cos_turns(centre),
    )


@cache
def cone_series(imaginary: bool) -> Routine:
    """One part of the series over a tetrahedron with a corner at the centre.

    With P(s) = (1 - as)(1 - bs)(1 - cs), the generating function 1/P(s) is P(-s)/(P(s)P(-s)).
    That denominator holds squares only, so Horner's rule takes half the steps.
    """
    check_series(3)
    phases = PHASES[:3]
    s = sp.Symbol("s")
    mirrored = sp.Poly(sp.prod(1 + phase * s for phase in phases), s)
    parity = int(imaginary)
    steps = Builder()
    low, high = (mirrored.coeff_monomial(s ** (parity + extra)) for extra in (0, 2))
    low, high = low if low == 1 else steps.let("low", low), steps.let("high", high)
    squares = [steps.let(f"{phase}{phase}", phase**2) for phase in phases]
    length = series_length(3, SERIES_REACH)
    coefficients = [series_coefficient(3, order) / sp.I**parity for order in range(parity, length, 2)]
    chain: list[sp.Expr] = [sp.S.Zero] * 3
    for own, following in reversed(list(zip(coefficients, [*coefficients[1:], 0]))):
        carry = low * own + high * following
        for level, square in enumerate(squares):
            carry = chain[level] = steps.let(f"sum_{phases[level]}", carry + square * chain[level])
    plain = [own * complete(parity + 2 * m, phases) for m, own in enumerate(coefficients)]
    _check_recast(steps, chain[-1], plain, "the series in squares is the tetrahedron's")
    return steps.routine(
        "_cone_imaginary" if imaginary else "_cone_real",
        f"The {'imaginary' if imaginary else 'real'} part of the mean wave over the tetrahedron "
        "with phases 0, a, b, c, at small q.",
        phases,
        chain[-1],
    )
