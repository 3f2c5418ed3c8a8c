"""The tables of the monomials whose coefficients the polynomial kernel carries from a cell to its boundary.

A part is here a piece of a polynomial that is real and of one parity, as `plans._parts` gives it.
"""

import functools
from typing import Any

import numpy as np

from .generated import _TIGHT_Q, _Terms
from .terms import _degree

# ---- included from here on ----

_KEPT_PLANS = 96  # a polynomial on a shell's 20 faces has 80
_QUARTER_TURNS = np.array([1, -1j, -1, 1j])  # (-i)^n


@functools.lru_cache(maxsize=_KEPT_PLANS)
def _monomial_tables(part: _Terms) -> dict[str, Any]:
    """Tabulate every monomial that divides one of the part's."""
    degree = _degree(part)
    dense = np.zeros((degree + 2,) * 3)
    for exponents, a in part:
        dense[exponents] = a
    divides = dense != 0
    for axis in range(3):
        divides = np.flip(np.logical_or.accumulate(np.flip(divides, axis), axis), axis)
    powers = np.argwhere(divides)
    powers = powers[np.argsort(-powers.sum(axis=1), kind="stable")]
    position = np.full(dense.shape, len(powers), np.int64)
    position[tuple(powers.T)] = range(len(powers))
    signs = _QUARTER_TURNS[powers.sum(axis=1) % 4]
    return {
        "monomial_count": len(powers),
        "powers": np.ascontiguousarray(powers, float),
        "above": np.column_stack([position[tuple((powers + step).T)] for step in np.eye(3, dtype=int)]),
        "coefficients": (dense[tuple(powers.T)] * 1j ** (degree % 2) / signs).real.copy(),
        "signs": np.column_stack([signs.real, signs.imag]),
        "degree_count": degree + 1,
        "first_monomial": np.searchsorted(-powers.sum(axis=1), np.arange(-degree, 2)).astype(np.int64),
        "tight_q": _TIGHT_Q[degree],
    }
