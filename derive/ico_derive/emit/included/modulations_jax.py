"""The support of the modulation functions in a JAX module."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .generated import _RANGES
from .inputs_jax import _evaluate
from .modulations import _modulated, _waves
from .particle_jax import _polynomial_at, _value

# ---- included from here on ----


def _modulation(name: str) -> Callable[..., jax.Array]:
    def function(rows: jax.Array, *values: jax.Array) -> jax.Array:
        waves, polynomial = _waves(name, values, rows.dtype), functools.partial(_polynomial_at, values)
        return _modulated(rows, waves, lambda points: _value(points, *values), polynomial)

    return function


def _modulated_derivatives(q: Any, name: str, given: Sequence[Any]) -> dict[str, jax.Array]:
    derivatives = jax.jacfwd(_modulation(name), tuple(range(1, 1 + len(given))))
    columns = _evaluate(lambda rows, *values: jnp.stack(derivatives(rows, *values), axis=-1), q, given)
    return {parameter: columns[..., index] for index, parameter in enumerate(_RANGES)}
