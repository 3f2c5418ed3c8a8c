"""The array operations that the code for particles needs, in JAX. library_numpy.py has the same names."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .support_jax import _in_jax

# ---- included from here on ----

_xp = jnp  # the array library


def _times(left: Any, right: Any) -> jax.Array:
    """Multiply matrices at full precision, which a graphics card would otherwise not use."""
    return jnp.matmul(left, right, precision="highest")


def _filled(entry: Callable[..., jax.Array], rows: jax.Array, width: int, tables: Any) -> jax.Array:
    """Call a kernel, and give its columns."""
    return entry(rows, _in_jax(tables, rows.dtype))


def _sum_over(function: Callable[..., jax.Array], *tables: Any, at_once: int = 1) -> jax.Array:
    """Add up the function's results for each row of the tables. A loop serves them all, so it is compiled once."""
    if len(tables[0]) == 1:
        return function(*tables)
    slices = [jnp.asarray(table)[:, None] for table in tables]
    like = jax.eval_shape(function, *(table[0] for table in slices))
    nothing = jnp.zeros(like.shape, like.dtype)
    return jax.lax.scan(lambda total, some: (total + function(*some), None), nothing, slices)[0]


def _nonzero_rows(table: jax.Array) -> slice:
    """Select all rows, since any row of a traced table may differ from 0."""
    return slice(None)


def _side_by_side(function: Callable[[Any], jax.Array], table: Any) -> jax.Array:
    """Join the columns that the function gives for each row of the table. It is compiled once."""
    return jnp.hstack(list(jax.lax.map(function, jnp.asarray(table))))


def _present_powers(dense: jax.Array) -> np.ndarray:
    """List the powers whose coefficients may differ from 0."""
    return np.argwhere(np.indices(dense.shape).sum(axis=0) < len(dense))
