"""The derivatives of a particle's transform by its parameters, in JAX. derivatives.py does the same for NumPy."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .generated import (
    _CHANGES_DENSITY,
    _IS_REAL,
    _MOVED_PARTS,
    _PARTS,
    _RANGES,
    _SOLIDS,
    _fill,
    _fill_change,
    _joined,
    _Motion,
    _over_parts,
    _placement_derivatives,
)
from .inputs_jax import _evaluate
from .particle_jax import _places, _times
from .solids import _as_placements
from .support_jax import _differentiable

# ---- included from here on ----


def _swept(rows: jax.Array, triangles: Any, vertices: jax.Array, velocities: jax.Array) -> jax.Array:
    """What a surface sweeps out, for each of several motions."""

    def one_motion(pair: Sequence[jax.Array]) -> jax.Array:
        own_radius = jax.lax.stop_gradient(jnp.linalg.norm(pair[0], axis=1).max())
        return _fill_change(rows, _Motion(len(triangles), jnp.asarray(triangles), *pair, own_radius))

    return jax.lax.map(one_motion, (vertices, velocities))


def _derivatives(indices: Sequence[int], rows: jax.Array, *values: jax.Array) -> jax.Array:
    """A column for each of these parameters. Each part adds the change of its density, and what its surface sweeps."""

    def as_array(numbers: Any) -> jax.Array:
        return jnp.asarray(numbers, rows.dtype)

    places = _places(values, rows.dtype)
    changes = [_as_placements(row) for row in as_array(_placement_derivatives(*values)).reshape(len(values), -1)]
    nothing = as_array(jnp.where(jnp.isnan(rows).any(axis=1, keepdims=True), jnp.nan, 0))
    columns = dict.fromkeys(indices, jnp.tile(nothing, 1 if _IS_REAL else 2))
    if of_density := [index for index in indices if _CHANGES_DENSITY[index]]:
        rates = as_array([[change.density for change in changes[index]] for index in of_density])
        shares = jax.lax.map(lambda densities: _over_parts(_fill, rows, values, densities), rates)
        columns |= dict(zip(of_density, shares))
    for number, solid in enumerate(_SOLIDS):
        moved = [(index, part) for index in indices for part in _MOVED_PARTS[index] if _PARTS[part][1] == number]
        if not moved:
            continue
        unplaced, own_velocities = solid.at(values, as_array)[2], solid.velocities(values, as_array)
        vertices, velocities = [], []
        for index, part in moved:
            place, change = places[part], changes[index][part]
            vertices.append(_times(unplaced, place.matrix.T) + place.shift)
            carried = _times(unplaced, change.matrix.T) + change.shift
            velocities.append(carried + _times(own_velocities[index], place.matrix.T))
        for (index, part), share in zip(
            moved, _swept(rows, solid.triangles, jnp.stack(vertices), jnp.stack(velocities))
        ):
            columns[index] = columns[index] + places[part].density * share
    return jnp.hstack([_joined(column) for column in columns.values()])


@functools.cache
def _derivative_columns(indices: tuple[int, ...]) -> Callable[..., jax.Array]:
    return jax.jit(_differentiable(lambda rows, *values: _derivatives(indices, rows, *values)))


def _derivatives_at(q: Any, given: Sequence[Any]) -> dict[str, jax.Array]:
    if not given:
        return {}
    columns = _evaluate(_derivative_columns(tuple(range(len(given)))), q, given)
    return {name: columns[..., index] for index, name in enumerate(_RANGES)}
