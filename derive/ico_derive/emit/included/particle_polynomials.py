"""The transform of a particle times a polynomial that is known only when the code runs. NumPy and JAX share this."""

import functools
import math as _math  # a modulation may be called math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .columns import _as_complex, _in_parts
from .generated import _BATCHES, _complex_argument_of_any, _complex_value_of_any, _next_blur_moment
from .library_numpy import _sum_over, _times, _xp
from .particle import _FIRST_COEFFICIENT, _Batch, _Copy, _Particle
from .terms import _degree, _dense_in_frame

# ---- included from here on ----

_BLURRED_AWAY = 10.0  # σ·q; the blur's transform has underflowed to 0 there


def _particle_polynomial(particle: _Particle, q: Any, terms: Sequence[Any]) -> Any:
    """Transform the particle times the polynomial, at real or complex rows of q."""
    total = 0
    for batch, copies in zip(_BATCHES, particle.copies):
        of_one = functools.partial(_copy_polynomial, particle.primitives[batch.primitive], batch, q, terms)
        total = total + _sum_over(of_one, copies)
    return total


def _copy_polynomial(primitive: Any, batch: _Batch, q: Any, terms: Sequence[Any], rows: Any) -> Any:
    """Transform one copy. Its own polynomial joins the given one, so the derived loops get a coefficient of 1."""
    copy, columns = _Copy.from_row(rows[0]), _in_parts(q + 0j)
    plain = _xp.hstack([rows[:, :_FIRST_COEFFICIENT], _xp.eye(1, 2, dtype=rows.dtype)])
    u = _as_complex(_complex_argument_of_any(columns, plain))
    if not batch.grows and not _xp.iscomplexobj(q):
        u = u.real.copy()
    matrix, shift = _times(copy.operation, copy.matrix), _times(copy.operation, copy.shift)
    density = list(zip(batch.powers, copy.coefficients))
    size = _degree(terms) + _degree(density) + 1

    def of_sharp_copy(factor: Sequence[Any]) -> Any:
        def in_frame(frame: Any, centre: Any) -> Any:
            own = _dense_in_frame(density, frame, centre, size)
            return _dense_in_frame(factor, _times(matrix, frame), _times(matrix, centre) + shift, size, own)

        return primitive.polynomial(u, in_frame)

    local = _blurred(of_sharp_copy, q, terms, copy.roughness) if batch.is_rough else of_sharp_copy(terms)
    return _as_complex(_complex_value_of_any(columns, plain, _in_parts(local)))[:, 0]


def _blurred(of_sharp_copy: Callable[..., Any], q: Any, terms: Sequence[Any], roughness: Any) -> Any:
    """Transform a rough copy. Its point is a sharp point plus a random step, which the binomial theorem separates."""
    size = _degree(terms) + 1
    # One more layer, of zeros, stands for all higher powers.
    dense = _dense_in_frame(terms, _xp.eye(3, dtype=q.real.dtype), np.zeros(3, q.real.dtype), size + 1)
    lower = sorted({(0, 0, 0), *(divisor for powers, _ in terms for divisor in np.ndindex(*np.add(powers, 1)))})
    binomials = _xp.asarray([[_math.comb(n, k) for k in range(size)] for n in range(size + 1)], q.real.dtype)
    blurred = _xp.clip(roughness * q.real, -_BLURRED_AWAY, _BLURRED_AWAY) + 1j * roughness * q.imag
    moments = [_xp.zeros_like(blurred), _xp.ones_like(blurred)]
    for order in range(size - 1):
        moments.append(_next_blur_moment(order, roughness, blurred, *moments[-2:]))
    by_order = _xp.stack(moments[1:])

    def for_powers_of_blur(taken: Any) -> Any:
        whole = _xp.minimum(np.array(lower) + taken, size)
        coefficients = dense[tuple(whole.T)] * binomials[whole, taken].prod(axis=1)
        return by_order[taken[0], :, np.arange(3)].prod(axis=0) * of_sharp_copy(list(zip(lower, coefficients)))

    return _sum_over(for_powers_of_blur, np.array(lower))
