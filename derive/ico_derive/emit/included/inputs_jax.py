"""Checks of the arguments of a JAX module's functions, which also bring them to one precision."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .generated import _BOUND_SLACK, _RANGES, _bounds
from .values import _real_number, _require_bounds, _with_slack

# ---- included from here on ----

_SINGLE_SLACK = 2.5e-7  # of a bound; a few units in the last place of a float32


def _points(q: ArrayLike, takes_complex: bool) -> jax.Array:
    """Convert q to float32 if it has that type or JAX's 64-bit mode is off, and otherwise to float64."""
    points = jnp.asarray(q)
    if isinstance(q, np.ndarray) and q.dtype.kind in "fc" and points.dtype.itemsize < q.dtype.itemsize:
        advice = 'call jax.config.update("jax_enable_x64", True) first, or pass float32'
        warnings.warn(f"JAX rounds this q to float32, so F has about six digits; {advice}", stacklevel=4)
    if jnp.iscomplexobj(points) and not takes_complex:
        raise TypeError("q must be real here; only a polyhedron's form_factor takes complex q")
    if points.shape == (0,):
        points = points.reshape(0, 3)
    if points.shape[-1:] != (3,):
        raise ValueError(f"q must have shape (..., 3), not {points.shape}")
    is_inexact = jnp.issubdtype(points.dtype, jnp.inexact)
    return points.astype(jnp.promote_types(points.dtype, jnp.float32) if is_inexact else float)


def _as_values(given: Sequence[Any], dtype: Any) -> list[jax.Array]:
    """Refuse plain numbers that are out of bounds. JAX's own arrays may be traced, so they are not checked."""
    values: list[Any] = []
    for name, value in zip(_RANGES, given):
        if isinstance(value, jax.Array) and (value.ndim or jnp.iscomplexobj(value)):
            raise TypeError(f"{name} must be one real number; use jax.vmap for several")
        values.append(value if isinstance(value, jax.Array) else _real_number(name, value))
    if values and not any(isinstance(value, jax.Array) for value in values):
        _require_bounds(tuple(values))
    return [jnp.asarray(value, dtype) for value in values]


def _one_or_nan(values: Sequence[jax.Array]) -> Any:
    """Return a factor for a result, which is NaN if a parameter is out of its bounds, and otherwise 1."""
    if not values:
        return 1
    is_within, every = jnp.array(True), _bounds(*values)
    rounding = _SINGLE_SLACK if values[0].dtype == jnp.float32 else _BOUND_SLACK
    for index, (value, limits) in enumerate(zip(values, _RANGES.values())):
        low, high = _with_slack(every[2 * index : 2 * index + 2], limits, rounding)
        is_within &= (low <= value) & (value <= high)
    return jnp.where(is_within, 1, jnp.nan).astype(values[0].dtype)


def _evaluate(
    function: Callable[..., jax.Array], q: ArrayLike, given: Sequence[Any], takes_complex: bool = False
) -> Any:
    """Call function(rows of q, *values), and give the result the shape of q."""
    points = _points(q, takes_complex)
    rows, values = points.reshape(-1, 3), _as_values(given, points.real.dtype)
    result = function(rows if len(rows) else jnp.zeros((1, 3), rows.dtype), *values)[: len(rows)]
    return result.reshape(points.shape[:-1] + result.shape[1:]) * _one_or_nan(values)
