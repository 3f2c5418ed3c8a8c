"""Length units and physical constants, where files and commands meet the unit-free models."""

from scipy import constants

METRES = {"A": 1e-10, "nm": 1e-9, "um": 1e-6}
Q_UNITS = {"1/A": METRES["A"], "1/nm": METRES["nm"]}  # the length that each is the inverse of
ELECTRON_RADIUS = constants.value("classical electron radius")  # m
ELECTRONVOLT = constants.e  # J
PLANCK_TIMES_C = constants.h * constants.c  # J·m


def metres(unit: str) -> float:
    if unit not in METRES:
        raise ValueError(f"unit must be one of {', '.join(METRES)}, not {unit!r}")
    return METRES[unit]


def q_unit_metres(unit: str) -> float:
    if unit not in Q_UNITS:
        raise ValueError(f'unit must be "1/A" or "1/nm", not {unit!r}')
    return Q_UNITS[unit]
