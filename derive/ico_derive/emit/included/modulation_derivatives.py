"""The derivatives of a modulated transform by the parameters, in a NumPy or Numba module.

By the product rule, each has a term in which the modulation changes and one in which the particle does.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _MODULATION_RATES, _MODULATIONS, _RANGES
from .inputs import _evaluate
from .modulations import _waves_from
from .modulations_numpy import _MODULATION_CHUNK, _waves_of
from .one_changing_solid import _polynomial_changes

# ---- included from here on ----


def _modulated_derivatives(
    body: Any, changing: Any, q: ArrayLike, name: str, values: Sequence[float], threads: int | None
) -> dict[str, Any]:
    """Differentiate by each parameter. `body` goes to `_transform_of`, `changing` to `_polynomial_changes`."""
    waves = _waves_from(_MODULATIONS[name], values)
    rates = {index: _waves_from(entry, values) for index, entry in _MODULATION_RATES[name].items()}

    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        for index in range(len(values)):
            out[:, index] = _waves_of(body, rows, rates.get(index, []), None)
        for shift, terms in waves:
            out += _polynomial_changes(changing, rows - shift, tuple(terms))

    every = _evaluate(write_chunk, q, complex, _MODULATION_CHUNK, threads, (len(values),))
    return {parameter: every[..., index].copy()[()] for index, parameter in enumerate(_RANGES)}
