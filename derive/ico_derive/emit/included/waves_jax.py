"""A modulation in JAX. By the shift theorem, each of its exponentials only shifts q."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from .generated import _MODULATIONS
from .polynomials_jax import _wave_of
from .support_jax import _differentiable
from .uniform_jax import _value

# ---- included from here on ----


def _modulated(name: str, rows: jax.Array, *values: jax.Array) -> jax.Array:
    all_powers, routine = _MODULATIONS[name]
    numbers = list(routine(*values))
    total = jnp.where(jnp.isnan(rows).any(axis=1), jnp.nan, 0).astype(jnp.result_type(rows, 1j))
    for powers in all_powers:
        of_this_wave, numbers = numbers[: 6 + 2 * len(powers)], numbers[6 + 2 * len(powers) :]
        grows = any(isinstance(part, jax.Array) or part for part in of_this_wave[1:6:2])
        real, imaginary = jnp.asarray(of_this_wave, rows.dtype).reshape(-1, 2).T
        shifted, coefficients = rows - real[:3], jax.lax.complex(real[3:], imaginary[3:])
        if powers == [(0, 0, 0)]:
            total += coefficients[0] * _value(shifted - 1j * imaginary[:3] if grows else shifted, *values)
        else:
            transform = _differentiable(functools.partial(_one_wave, powers, grows))
            total += transform(shifted, *-imaginary[:3], *coefficients, *values)
    return total


def _one_wave(powers: list[tuple[int, ...]], grows: bool, rows: jax.Array, *numbers: jax.Array) -> jax.Array:
    """The numbers are the imaginary part of q, the coefficients, and the parameters."""
    coefficients, values = numbers[3 : 3 + len(powers)], numbers[3 + len(powers) :]
    return _wave_of(rows, values, list(zip(powers, coefficients)), jnp.stack(numbers[:3]) if grows else None)


def _modulation(name: str) -> Callable[..., jax.Array]:
    return functools.partial(_modulated, name)
