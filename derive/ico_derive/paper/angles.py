"""Exact arithmetic for any angles θ_c and Ω.

With u = tan(θ_c/2) and h = tan(Ω/2), all their sines and cosines are rational functions of u and h. So is every number
in the derivation, which is therefore done once for all angles. Between 0 and π, no divisor that it uses is ever 0.
"""

from functools import cache
from typing import Any

import sympy as sp

from .proofs import Prover
from .symbols import OMEGA, THETA_C

HALF_TANGENTS = {THETA_C: sp.Symbol("u", positive=True), OMEGA: sp.Symbol("h", positive=True)}
RATIONAL = sp.QQ.frac_field(*HALF_TANGENTS.values())
_GENERATORS = dict(zip(HALF_TANGENTS, RATIONAL.field.ring.gens))


def sine_and_cosine(angle: sp.Symbol) -> tuple[Any, Any]:
    """Return the sine and cosine of θ_c or Ω, as members of RATIONAL."""
    tangent = RATIONAL.from_sympy(HALF_TANGENTS[angle])
    return 2 * tangent / (1 + tangent**2), (1 - tangent**2) / (1 + tangent**2)


@cache
def rational(value: sp.Expr) -> Any:
    """Convert a formula in u and h, or in the sines, cosines and tangents of the angles, to RATIONAL."""
    meanings: dict[sp.Expr, sp.Expr] = {}
    for angle, tangent in HALF_TANGENTS.items():
        sine, cosine = map(RATIONAL.to_sympy, sine_and_cosine(angle))
        meanings |= {sp.sin(angle): sine, sp.cos(angle): cosine, sp.tan(angle): sine / cosine}
        meanings |= {sp.cot(angle): cosine / sine, sp.tan(angle / 2): tangent}
    return RATIONAL.from_sympy(sp.S(value).xreplace(meanings))


def _without(polynomial: Any, factor: Any) -> tuple[Any, int]:
    """Divide a factor out of a polynomial. Return the rest, and the factor's multiplicity."""
    count = 0
    while not (division := divmod(polynomial, factor))[1]:
        polynomial, count = division[0], count + 1
    return polynomial, count


def in_angles(number: Any) -> sp.Expr:
    """Write a member of RATIONAL in the sines and cosines of the angles, and the tangents of their halves."""
    if not number:
        return sp.S.Zero
    above, below, result = number.numer, number.denom, sp.S.One
    for angle, t in _GENERATORS.items():
        powers = []
        for factor in (t, 1 + t**2, 1 - t**2):
            (above, up), (below, down) = _without(above, factor), _without(below, factor)
            powers.append(up - down)
        # 1 - t² = cos·(1 + t²), and 1 + t² = 2t/sin.
        of_tangent, of_sum, of_difference = powers
        of_sine = -(of_sum + of_difference)
        cotangents = max(min(of_difference, -of_sine), 0)
        result *= sp.tan(angle / 2) ** (of_tangent - of_sine) * sp.Integer(2) ** -of_sine * sp.cot(angle) ** cotangents
        result *= sp.sin(angle) ** (of_sine + cotangents) * sp.cos(angle) ** (of_difference - cotangents)
    tangents = [sp.tan(angle / 2) for angle in HALF_TANGENTS]
    return result * above.as_expr(*tangents) / below.as_expr(*tangents)


FOR_ANY_ANGLES = Prover(RATIONAL, rational)
