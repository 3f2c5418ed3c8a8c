"""One triangle's contribution to a solid's transform, in three forms that between them keep every digit.

By the divergence theorem, F(u) = Σ flux·mean(i·wave over the triangle) / u², where the flux is u times a multiple of
the triangle's area vector. The mean is a Hermite-Genocchi divided difference in the phases u·vertex, whose differences
are called gaps. All gaps are taken between the rounded phases. So the result is backward stable: rounding acts like a
tiny move of the vertices, and a small denominator does not amplify it.

A triangle's spread is the sum of its squared gaps, and it is tight if that is below TIGHT_SPREAD. A `count` of 1 asks
for the real part alone, and 2 for both parts.
"""

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.routine import Builder, Routine, nested, reals
from ..vectors import dot
from .simplex import (
    PHASES,
    as_fraction,
    check_nested_series,
    check_series,
    complete,
    is_zero,
    series_coefficient,
    series_length,
    simplex_mean,
    vertex_weights,
    wave,
)
from .waves import cos_turns, in_turns, sin_turns, sinc_turns, wrap

U = reals("x y z")
CORNERS = PHASES[:3]
(FLUX,) = reals("flux")
ARGUMENTS = (FLUX, *CORNERS)

TIGHT_SPREAD = sp.Rational(1, 8)  # of the sum of a triangle's squared phase differences
_ORDERS_SHOWN = 7  # enough to pin the recurrence that gives the later ones


@disk_cached
def flux_factor() -> sp.Expr:
    """Solve for f such that the field i·f·u·wave has the wave as its divergence."""
    r, f = reals("r0 r1 r2"), sp.Symbol("f")
    field = [sp.I * f * component * wave(dot(U, r)) for component in U]
    divergence = sum(sp.diff(component, along) for component, along in zip(field, r))
    (solution,) = sp.solve(sp.expand(divergence / wave(dot(U, r))) - 1, f)
    return solution


@disk_cached
def corner_scale() -> sp.Expr:
    """Return k such that a triangle's mean is k·Σ wave(a)·(c - b) / ((b - a)(c - b)(a - c))."""
    a, b, c = CORNERS
    gaps = (c - b, a - c, b - a)
    scales = {sp.cancel(weight * sp.prod(gaps) / gap) for weight, gap in zip(vertex_weights(2), gaps)}
    require(len(scales) == 1, "a triangle's corner weights share one denominator")
    return scales.pop()


@disk_cached
def flux_scale() -> sp.Expr:
    """Return the factor that turns u·(area vector) into the flux. It includes the constants of the fast form."""
    scale = sp.cancel(flux_factor() * dot(U, U))
    require(not scale.free_symbols, "the flux falls as 1/u²")
    return scale * corner_scale()


def parts(value: sp.Expr, count: int) -> list[sp.Expr]:
    """Return the real part, and for a count of 2 the imaginary part."""
    return [in_turns(part) for part in value.as_real_imag()[:count]]


def _require_contribution(routine: Routine, count: int) -> Routine:
    """Prove that a routine's first results are the real and imaginary parts of the integral."""
    contribution = FLUX * simplex_mean(CORNERS) / corner_scale()
    exact = [(sp.conjugate(contribution) - contribution) / (2 * sp.I), (contribution + sp.conjugate(contribution)) / 2]
    for found, expected in zip(routine.inlined(), exact[:count]):
        require(is_zero(sp.expand(found / FLUX, deep=False) - expected / FLUX), f"{routine.name} is the integral")
    return routine


def phase_gaps(steps: Builder) -> list[sp.Symbol]:
    a, b, c = CORNERS
    return [steps.let("ab", b - a), steps.let("bc", c - b), steps.let("ca", a - c)]


@disk_cached
def from_corners(count: int) -> Routine:
    """Make the fast form, from the waves at the vertices. Its last result estimates the cancellation."""
    steps = Builder()
    ab, bc, ca = phase_gaps(steps)
    weight = steps.let("weight", FLUX / steps.let("product", ab * bc * ca))
    waves = [parts(sp.I * wave(phase), count) for phase in CORNERS]
    sums = [
        steps.let(f"corners_{part}", waves[0][part] * bc + waves[1][part] * ca + waves[2][part] * ab)
        for part in range(count)
    ]
    cancellation = abs(weight) * (abs(ab) + abs(bc))
    summary = "A triangle's contribution from its corners, and its cancellation. It fails if an edge is normal to q."
    return _require_contribution(
        steps.routine("_from_corners", summary, ARGUMENTS, *(weight * s for s in sums), cancellation), count
    )


@disk_cached
def from_edges(count: int) -> Routine:
    """Make the form from the means along the edges, which stays accurate where one gap vanishes.

    Any two edge means give the triangle's, divided by one gap. The least-squares blend of the three such quotients
    fails only where all three phases meet.
    """
    a, b, c = CORNERS
    steps = Builder()
    gaps = phase_gaps(steps)
    means = []
    for start, gap in zip(CORNERS, gaps):
        half = steps.let(f"half_{gap}", gap / 2)
        middle = steps.let(f"middle_{gap}", steps.let(f"start_{gap}", wrap(start)) + half)
        sinc = steps.let(f"sinc_{gap}", sinc_turns(half))
        waves = [steps.let(f"wave_{gap}_{part}", value) for part, value in enumerate(parts(wave(middle), count))]
        means.append([steps.let(f"mean_{gap}_{part}", sinc * value) for part, value in enumerate(waves)])
    difference = simplex_mean([b, c]) - simplex_mean([c, a])
    scale = as_fraction(sp.pi * sp.I * simplex_mean(CORNERS) * (b - a) / difference).as_expr() / sp.pi
    require(not scale.free_symbols, "two edge means give the triangle's mean")
    weight = steps.let("weight", scale / corner_scale() * FLUX / steps.let("spread", spread(gaps)))
    blends = [
        steps.let(f"blend_{part}", sum(gaps[k] * (means[k - 2][part] - means[k - 1][part]) for k in range(3)))
        for part in range(count)
    ]
    summary = "A triangle's contribution from the means along its edges. Singular where the triangle is normal to q."
    return _require_contribution(
        steps.routine("_from_edges", summary, ARGUMENTS, *(weight * blend for blend in blends)), count
    )


def spread(gaps: list[sp.Expr]) -> sp.Expr:
    return sp.Add(*(gap**2 for gap in gaps))


@disk_cached
def from_series(count: int) -> Routine:
    """Make the Taylor series about the centroid, where the phases sum to 0 and two symmetric functions remain."""
    check_series(2)
    a, b, c = CORNERS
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

    def in_squares(polynomial: sp.Expr) -> sp.Expr:
        return nested(sp.expand(polynomial).subs(product**2, square), [square, pairs])

    even = steps.let("even", in_squares(real))
    odd = steps.let("odd", product * steps.let("odd_over_product", in_squares(imaginary / product)))
    offsets = [phase - (a + b + c) / 3 for phase in CORNERS]
    for parity, part in enumerate((even, odd)):
        orders = range(parity, len(terms), 2)
        plain = [series_coefficient(2, n) / sp.I**parity * complete(n, offsets) for n in orders if n < _ORDERS_SHOWN]
        rest = [series_coefficient(2, n) / sp.I**parity * terms[n] for n in orders if n >= _ORDERS_SHOWN]
        check_nested_series(steps, part, plain + rest, "the nested series is the triangle's")
    centre = steps.let("centre", steps.let("start", wrap(a)) + middle)
    waves = {call(centre): steps.let(name, call(centre)) for name, call in (("sine", sin_turns), ("cosine", cos_turns))}
    weight = steps.let("weight", FLUX / corner_scale())
    means = [
        steps.let(f"mean_{number}", part.xreplace(waves))
        for number, part in enumerate(parts(sp.I * wave(centre) * (even + sp.I * odd), count))
    ]
    summary = "The contribution of a triangle whose phases nearly agree."
    return steps.routine("_from_series", summary, ARGUMENTS, *(weight * mean for mean in means))
