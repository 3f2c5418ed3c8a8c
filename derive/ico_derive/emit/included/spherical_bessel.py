"""Spherical Bessel functions of all orders at once, by their recurrence in whichever direction is stable."""

import numpy as np

from .generated import _bessel_ratio, _first_bessels, _next_bessel

# ---- included from here on ----

_LEAST_TURNS = 1e-150  # stands for 0, since j_0 divides by t


def shell_waves(l_max: int, t: np.ndarray) -> np.ndarray:
    """Return the spherical Bessel functions j_l(2πt) for t ≥ 0 and each l up to l_max, along a new first axis.

    The shell δ(r - a)·Y_l has the transform 4πa²·(-i)^l·j_l(2πqa)·Y_l.
    """
    t = np.maximum(np.asarray(t, dtype=float), _LEAST_TURNS)
    phase = 2 * np.pi * t
    # Beyond l = phase the functions decay, and only their ratios can be found stably: downwards, from far enough above.
    ratios, ratio = np.zeros((l_max + 2, *t.shape)), np.zeros(t.shape)
    for l in range(l_max + 12 + int(6 * l_max ** (1 / 3)), 0, -1):
        ratio = _bessel_ratio(l, np.where(l > phase, t, 0), ratio)
        ratios[min(l, l_max + 1)] = ratio
    values = list(_first_bessels(t))
    values[1] = np.where(phase < 1, ratios[1] * values[0], values[1])
    for l in range(1, l_max):
        upwards = _next_bessel(l, t, values[l - 1], values[l])
        values.append(np.where(l + 1 > phase, ratios[l + 1] * values[l], upwards))
    return np.array(values[: l_max + 1])
