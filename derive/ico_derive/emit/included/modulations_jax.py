"""What the functions of a JAX module's modulations call."""

import functools
from collections.abc import Callable

import jax

from .modulations import _modulated, _waves
from .particle_jax import _polynomial_at, _value

# ---- included from here on ----


def _modulation(name: str) -> Callable[..., jax.Array]:
    def function(rows: jax.Array, *values: jax.Array) -> jax.Array:
        waves, polynomial = _waves(name, values, rows.dtype), functools.partial(_polynomial_at, values)
        return _modulated(rows, waves, lambda points: _value(points, *values), polynomial)

    return function
