"""Gauss quadrature on one cell in JAX, for a plan whose largest cell is its first.

A cell is a face or an edge. It is tight where the part of q along it is so short that the divergence theorem would
cancel, so it is integrated directly.
"""

from typing import Any

import jax
import jax.numpy as jnp

from .generated import _growth, _point_wave
from .library_jax import _times
from .support_jax import _only_where

# ---- included from here on ----


def _at_nodes(nodes: jax.Array, x: jax.Array, y: jax.Array, z: jax.Array, *loss: jax.Array) -> jax.Array:
    """Return the wave, with a row for each node and a column for each point. `loss` is the imaginary part of u."""
    return jax.lax.complex(*_point_wave(x, y, z, *nodes.T[:, :, None])) * _growth(_times(nodes, jnp.stack(loss)))


def _integrate_cell(cell: Any, tight: Any, *others: Any) -> tuple[jax.Array, jax.Array]:
    """Add Gauss's rule on one cell, at the points where it is tight. An edge's rule is padded to a face's length."""
    *u, polynomials, first, real, imaginary, plan = others
    indices = plan.first_node[cell] + jnp.arange(len(plan.nodes) // plan.face_count)
    weights = jnp.where(indices < plan.first_node[cell + 1], plan.weights[indices], 0)
    factor = jnp.where(cell < plan.face_count, 1j, -1)  # a factor of i for each step down

    def rule(coefficients: jax.Array, *some_u: jax.Array) -> list[jax.Array]:
        values = jax.lax.complex(*_times(plan.at_last_nodes[indices], plan.signs.T[:, :, None] * coefficients))
        total = factor * (weights[:, None] * values * _at_nodes(plan.nodes[indices], *some_u)).sum(axis=0)
        return [total.real, total.imag]

    coefficients = jax.lax.dynamic_slice_in_dim(polynomials, first, plan.monomial_count)
    more_real, more_imaginary = _only_where(tight != 0, rule, [coefficients, *u], [0.0, 0.0])
    return real + more_real, imaginary + more_imaginary
