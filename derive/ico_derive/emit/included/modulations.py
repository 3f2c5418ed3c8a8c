"""A modulation's terms, at given values of the parameters."""

from typing import NamedTuple

import numpy as np

from .generated import _MODULATIONS, _Terms

# ---- included from here on ----


class _Wave(NamedTuple):
    """The polynomial times exp(2πi shift·r). The shift's imaginary part makes a real exponential."""

    shift: np.ndarray
    terms: _Terms


def _waves(name: str, values: tuple[float, ...]) -> list[_Wave]:
    """Those of the modulation of this name."""
    all_powers, routine = _MODULATIONS[name]
    numbers, found = np.array(routine(*values), float).view(complex), []
    for powers in all_powers:
        shift, coefficients, numbers = np.split(numbers, [3, 3 + len(powers)])
        found.append(_Wave(shift, tuple(zip(powers, coefficients.tolist()))))
    return found


def _plain_terms(name: str, values: tuple[float, ...]) -> _Terms:
    """Of a modulation that is only a polynomial."""
    return tuple(term for wave in _waves(name, values) for term in wave.terms)
