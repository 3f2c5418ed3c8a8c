"""A modulation of the whole density. By the shift theorem, each of its exponentials only shifts q.

NumPy and JAX share this code.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .columns import _as_complex, _zeros_or_nan
from .generated import _MODULATIONS
from .library_numpy import _xp

# ---- included from here on ----


class _Wave(NamedTuple):
    """A polynomial times exp(2πi shift·r). The shift is complex only if there is a real exponential."""

    shift: Any
    terms: Sequence[Any]


def _waves(name: str, values: Sequence[Any], dtype: Any = float) -> list[_Wave]:
    """Return the waves of the modulation of this name."""
    return _waves_from(_MODULATIONS[name], values, dtype)


def _known_modulation(name: Any) -> str:
    if not isinstance(name, str) or name not in _MODULATIONS:
        raise ValueError(f"the shape has no modulation {name!r}; it has {', '.join(_MODULATIONS) or 'none'}")
    return name


def _waves_from(entry: tuple[Any, Callable[..., Any]], values: Sequence[Any], dtype: Any = float) -> list[_Wave]:
    kinds, routine = entry
    numbers, found = _as_complex(_xp.asarray(routine(*values), dtype)), []
    for powers, grows in kinds:
        shift, coefficients, numbers = _xp.split(numbers, [3, 3 + len(powers)])
        found.append(_Wave(shift if grows else shift.real, tuple(zip(powers, coefficients))))
    return found


def _modulated(rows: Any, waves: Sequence[_Wave], transform: Callable[..., Any], polynomial: Callable[..., Any]) -> Any:
    """Add up the waves, from functions that give the plain transform and that of a polynomial."""
    total = _zeros_or_nan(rows)[:, 0] + 0j
    for shift, terms in waves:
        if [powers for powers, _ in terms] == [(0, 0, 0)]:
            total = total + terms[0][1] * transform(rows - shift)
        else:
            total = total + polynomial(rows - shift, terms)
    return total
