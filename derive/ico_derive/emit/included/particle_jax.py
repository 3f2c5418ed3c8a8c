"""A particle's parts in JAX, at values of the parameters that may be traced."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .generated import _PARTS, _SOLIDS, _placements
from .inputs_jax import _as_values, _one_or_nan
from .solids import _as_placements, _Geometry, _Placement

# ---- included from here on ----


class _Part(NamedTuple):
    name: str
    density: jax.Array
    volume: jax.Array
    vertices: jax.Array
    faces: Sequence[Sequence[int]]


def _places(values: Sequence[jax.Array], dtype: Any) -> list[_Placement]:
    return _as_placements(jnp.asarray(_placements(*values), dtype))


def _parts_in(values: Sequence[jax.Array], dtype: Any) -> list[_Part]:
    built, found = [solid.at(values, lambda numbers: jnp.asarray(numbers, dtype)) for solid in _SOLIDS], []
    for (name, number), place in zip(_PARTS, _places(values, dtype)):
        _, volume, vertices = built[number]
        placed = _times(vertices, place.matrix.T) + place.shift
        found.append(_Part(name, place.density, place.determinant * volume, placed, _SOLIDS[number].faces))
    return found


def _times(left: Any, right: Any) -> jax.Array:
    """A graphics card would otherwise multiply matrices with fewer digits."""
    return jnp.matmul(left, right, precision="highest")


def _parts_at(given: Sequence[Any]) -> tuple[_Part, ...]:
    values = _as_values(given, float)
    factor = _one_or_nan(values)
    return tuple(
        part._replace(density=factor * part.density, volume=factor * part.volume, vertices=factor * part.vertices)
        for part in _parts_in(values, float)
    )


def _geometry_at(given: Sequence[Any]) -> _Geometry:
    placed_parts = _parts_at(given)
    corners = jnp.vstack([part.vertices for part in placed_parts])
    weighted_volume = sum(part.density * part.volume for part in placed_parts)
    return _Geometry(weighted_volume, jnp.sqrt((corners**2).sum(axis=1).max()), corners)
