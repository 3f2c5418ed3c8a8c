"""The paper's printed formulas, transcribed with their mistakes. They are only ever compared, never used."""

import sympy as sp
from sympy import I, cos, cot, exp, pi, sin, sqrt, tan

from .symbols import ALPHA, E_DERIVATIVES, LEMMA_SYMBOLS, OMEGA, PHI, THETA, THETA_C, C, Q, R
from .symbols import P as p

qx, qy, qz = Q
x, y, _ = R
E, E1, E2 = E_DERIVATIVES
G = (sqrt(5) + 1) / 2
ring, half, two_pi_i = sin(THETA_C), tan(OMEGA / 2), 2 * I * pi

ANGLES = {OMEGA: 2 * pi / 5, THETA_C: sp.atan(2), ALPHA: sp.atan(3 - sqrt(5))}
FACES = [
    *[(1, 2, 3), (1, 3, 4), (1, 4, 5), (1, 5, 6), (1, 6, 2)],
    *[(2, 3, 10), (3, 4, 11), (4, 5, 7), (5, 6, 8), (6, 2, 9)],
    *[(3, 10, 11), (4, 11, 7), (5, 7, 8), (6, 8, 9), (2, 9, 10)],
    *[(7, 8, 12), (8, 9, 12), (9, 10, 12), (10, 11, 12), (11, 7, 12)],
]
OPPOSITE_OF_V7_TO_V11 = [1, 2, 3, 4, 5]
ZONE_COT_THETA = G * cos(OMEGA - PHI)

Y_MAX = sqrt(G)
X_RANGE = (y / tan(OMEGA), ring - half * y)
Z_RANGE = (cot(THETA_C) * (x + half * y), 1 - tan(ALPHA) * cos(OMEGA / 2) * (x + half * y))
THETA_CA_COT = cot(THETA_C) / cos(OMEGA / 2) * cos(PHI - OMEGA / 2)
THETA_CA_SUPPLEMENT_X = sp.acos((G - 1) * cos(PHI - OMEGA / 2))
R_BCA = 1 / (cos(THETA) + sin(THETA) * tan(ALPHA) * cos(PHI - OMEGA / 2))

RADIUS = sp.Symbol("R", positive=True)
SMALL_RADIUS_FORM = 1 / (RADIUS * sp.Symbol("q", positive=True)) ** 2

DEFINITIONS = {
    1: -tan(ALPHA) * cos(OMEGA / 2),
    2: ring * sin(OMEGA),
    3: -tan(ALPHA) * cos(OMEGA / 2) - cot(THETA_C),
    4: half + cot(OMEGA),
    5: -cot(THETA_C) / (tan(ALPHA) * cos(OMEGA / 2)),
    6: cot(THETA_C) * half,
    7: ring + (C[1] - cot(THETA_C)) * ring**2 / 2,
    8: -C[4] + ring * (C[1] * half - C[6]) - ring * half * (C[1] - cot(THETA_C)),
    9: -C[4] * (C[1] * half - C[6]) + (C[1] - cot(THETA_C)) * (half**2 - cot(OMEGA) ** 2) / 2,
    10: C[1] - cot(THETA_C),
    11: ring * (C[1] - cot(THETA_C)) + 1,
    12: C[1] * cot(OMEGA) - cot(THETA_C) * cot(OMEGA) + C[1] * half - C[6],
    13: half,
    14: cot(OMEGA),
    15: cot(THETA_C),
    16: C[2] * C[4],
    17: C[1] * C[13],
}
CONSTANTS = {
    1: -(sqrt(5) - 1) / 2,
    2: sqrt(sp.S.Half + sqrt(5) / 10),
    3: -sqrt(5) / 2,
    4: sqrt(2 - 2 / sqrt(5)),
    5: -(sqrt(5) + 1) / 4,
    6: sqrt(5 - 2 * sqrt(5)) / 2,
    7: 1 / sqrt(5),
    8: -sqrt(2 - 2 / sqrt(5)),
    9: (sqrt(5) - 1) / 2,
    10: -sqrt(5) / 2,
    11: sp.Integer(-1),
    12: -sqrt(10 - 2 * sqrt(5)) / 2,
    13: sqrt(5 - 2 * sqrt(5)),
    14: sqrt(1 - 2 / sqrt(5)),
    15: sp.S.Half,
    16: 2 / sqrt(5),
    17: -sqrt(50 - 22 * sqrt(5)) / 2,
}

_a, _b, _c, _w = LEMMA_SYMBOLS
LEMMA = (_a * y**2 + (_b - 2 * _a / _w) * y + _c + 2 * _a / _w**2 - _b / _w) / _w

_u = two_pi_i * C[2] * p
E_FUNCTION = [
    (C[2] * (exp(-_u) - 1) / -_u, C[2]),
    (two_pi_i * C[2] ** 2 * ((1 + _u) * exp(-_u) - 1) / _u**2, -I * pi * C[2] ** 2),
    (-4 * pi**2 * C[2] ** 3 * (2 - (1 + (1 + _u) ** 2) * exp(-_u)) / _u**3, -4 * pi**2 * C[2] ** 3 / 3),
]

ETA = [
    -exp(-two_pi_i * (qz + ring * (qx + C[1] * qz))) / (4 * pi**2 * qz * (qx + C[1] * qz)),
    exp(-I * pi * ring * (2 * qx + qz)) / (2 * pi**2 * qz * (2 * qx + qz)),
    exp(-two_pi_i * qz) / (4 * pi**2 * qz * (qx + C[1] * qz)),
    -1 / (2 * pi**2 * qz * (2 * qx + qz)),
    C[14] * qx + C[1] * C[4] * qz,
    cot(OMEGA) * qx + C[4] / 2 * qz,
    exp(-two_pi_i * ring * qx) / (-two_pi_i * qx) * (C[11] + C[10] / (two_pi_i * qx)),
    (1 + C[10] / (two_pi_i * qx)) / (two_pi_i * qx),
]

_over_z_flat = 1 + C[10] * x + (C[1] * half - C[6]) * y
_over_z = (
    exp(-two_pi_i * qz * (1 + C[1] * x + C[1] * half * y)) - exp(-two_pi_i * qz * (cot(THETA_C) * x + C[6] * y))
) / (-two_pi_i * qz)
OVER_Z = {"I.1": _over_z_flat, "I.2": _over_z_flat, "II.1": _over_z, "II.2": _over_z, "II.3": _over_z}

_far = exp(two_pi_i * half * qx * y)
_roof = ETA[0] * _far + ETA[2] * exp(-two_pi_i * ETA[4] * y)
_floor = ETA[1] * _far + ETA[3] * exp(-two_pi_i * ETA[5] * y)
OVER_X = {
    "I.1": C[7] + C[8] * y + C[9] * y**2,
    "I.2": ETA[6] * _far
    + (C[12] * y + 1 + C[10] / (two_pi_i * qx)) / (two_pi_i * qx) * exp(-two_pi_i * qx * y / tan(OMEGA)),
    "II.1": _roof + _floor,
    "II.2": _roof + exp(-two_pi_i * qz * C[6] * y) / (two_pi_i * qz) * (ring - C[4] * y),
    "II.3": _floor + exp(-two_pi_i * qz * (1 + C[17] * y)) / (-two_pi_i * qz) * (ring - C[4] * y),
}

_roof_done = ETA[0] * E(qy - C[13] * qx) + ETA[2] * E(qy + ETA[4])
_floor_done = ETA[1] * E(qy - C[13] * qx) + ETA[3] * E(qy + ETA[5])
_flat_roof = (
    exp(-two_pi_i * qz) / (-two_pi_i * qz) * (ring * E(qy + C[17] * qz) + C[4] / two_pi_i * E1(qy + C[17] * qz))
)
OVER_Y = {
    "I.1": C[7] * E(qy) + C[8] / -two_pi_i * E1(qy) + C[9] / two_pi_i**2 * E2(qy),
    "I.2": ETA[6] * E(qy - C[13] * qx)
    + ETA[7] * E(qy + C[14] * qx)
    + C[12] / (two_pi_i * qx * -two_pi_i) * E1(qy + C[14] * qx),
    "II.1": _roof_done + _floor_done,
    "II.2": _roof_done + ring / (two_pi_i * qz) * E(qy + C[6] * qz) - C[4] / (4 * pi**2 * qz) * E1(qy + C[6] * qz),
    "II.3": _roof_done + _flat_roof,
}
CASE_II_3_LINE_ABOVE = _floor_done + _flat_roof


def sphere_transform(q: sp.Expr) -> sp.Expr:
    return (sin(2 * pi * q) - 2 * pi * q * cos(2 * pi * q)) / (2 * pi * q) ** 3


def radial_series_term(n: int) -> sp.Expr:
    return (-two_pi_i) ** n / ((n + 3) * sp.factorial(n))


def mean_cosine_power(n: int) -> sp.Expr:
    """Return the printed value of ∮ cos^2n γ dΩ."""
    return sp.Rational(1, 2 * n + 1)


def azimuthal_term(m: sp.Expr, phi: sp.Expr, phi_q: sp.Expr) -> sp.Expr:
    return cos(m * phi_q) * cos(m * phi) + sin(phi_q) * sin(m * phi)


FIRST_ORDERS = [6, 10, 12, 15, 18]
DEGENERATE_FROM = 30


def sphere_entrance(q1: sp.Expr, q2: sp.Expr) -> sp.Expr:
    return q1 - sqrt(q1**2 - q2)


def cylinder_exit(u2: sp.Expr, u3: sp.Expr, v2: sp.Expr, v3: sp.Expr) -> sp.Expr:
    return -(u2 * v2 + u3 * v3) + sqrt(v2**2 + v3**2 - (v2 * u3 - v3 * u2) ** 2)


CAPS = 20  # 4.4.3
