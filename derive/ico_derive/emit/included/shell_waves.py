"""Runs the recurrence of the shells' radial transforms in whichever direction is stable."""

import numpy as np

from .generated import _first_shell_waves, _next_shell_wave, _shell_wave_ratio

# ---- included from here on ----

_LEAST_TURNS = 1e-150  # stands for 0, by which b(0) divides


def shell_waves(l_max: int, t: np.ndarray) -> np.ndarray:
    """b_l(t) for t ≥ 0 and each l up to l_max, along a new first axis.

    The shell δ(r - a)·Y_l has the transform 4πa²·(-i)^l·b_l(qa)·Y_l.
    """
    t = np.maximum(np.asarray(t, dtype=float), _LEAST_TURNS)
    phase = 2 * np.pi * t
    # Beyond l = phase the waves decay, and only their ratios can be found stably: downwards, from far enough above.
    ratios, ratio = np.zeros((l_max + 2, *t.shape)), np.zeros(t.shape)
    for l in range(l_max + 12 + int(6 * l_max ** (1 / 3)), 0, -1):
        ratio = _shell_wave_ratio(l, np.where(l > phase, t, 0), ratio)
        ratios[min(l, l_max + 1)] = ratio
    waves = list(_first_shell_waves(t))
    waves[1] = np.where(phase < 1, ratios[1] * waves[0], waves[1])
    for l in range(1, l_max):
        upwards = _next_shell_wave(l, t, waves[l - 1], waves[l])
        waves.append(np.where(l + 1 > phase, ratios[l + 1] * waves[l], upwards))
    return np.array(waves[: l_max + 1])
