"""c1 to c17 from their definitions (Suppl. III), reduced to radicals."""

from functools import cache

import sympy as sp

from .field import radicals
from .geometry import angles

OMEGA, THETA_C, ALPHA = sp.symbols("Omega theta_c alpha", positive=True)
C = {n: sp.Symbol(f"c{n}", real=True) for n in range(1, 18)}


def _definitions() -> dict[int, sp.Expr]:
    ring, cot_c = sp.sin(THETA_C), sp.cot(THETA_C)
    tan_half, cot_full = sp.tan(OMEGA / 2), sp.cot(OMEGA)
    slope = sp.tan(ALPHA) * sp.cos(OMEGA / 2)
    gap_x, gap_y = C[1] - cot_c, C[1] * tan_half - C[6]
    return {
        1: -slope,
        2: ring * sp.sin(OMEGA),
        3: -slope - cot_c,
        4: tan_half + cot_full,
        5: -cot_c / slope,
        6: cot_c * tan_half,
        7: ring + gap_x * ring**2 / 2,
        8: -C[4] + ring * gap_y - ring * tan_half * gap_x,
        9: -C[4] * gap_y + gap_x * (tan_half**2 - cot_full**2) / 2,
        10: gap_x,
        11: ring * gap_x + 1,
        12: gap_x * cot_full + gap_y,
        13: tan_half,
        14: cot_full,
        15: cot_c,
        16: C[2] * C[4],
        17: C[1] * C[13],
    }


DEFINITIONS = _definitions()


@cache
def values() -> dict[sp.Symbol, sp.Expr]:
    """The exact value of each angle and constant."""
    known = {OMEGA: angles().omega, THETA_C: angles().theta_c, ALPHA: angles().alpha}
    for n, definition in DEFINITIONS.items():
        known[C[n]] = radicals(definition.xreplace(known))
    return known


def evaluated(expression: sp.Expr) -> sp.Expr:
    return sp.S(expression).xreplace(values())
