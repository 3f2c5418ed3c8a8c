"""The ball and the Gaussian as primitives. NumPy and JAX share this code."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import _as_complex, _in_parts
from .generated import _RATE, _Partials
from .library_numpy import _filled, _present_powers, _side_by_side, _xp

# ---- included from here on ----


class _Round(NamedTuple):
    """A round primitive. It has the attributes and methods of a polyhedron, and no vertices."""

    name: str
    volume: float  # its integral
    reach: float  # the radius beyond which nothing of it is left
    fill: Callable[..., Any]
    fill_complex: Callable[..., Any]
    vertices: np.ndarray = np.empty((0, 3))
    faces: Sequence[Sequence[int]] = ()
    moved_by: Sequence[int] = ()

    def _partials(self, u: Any, highest: int, orders: Any, coefficients: Any) -> Any:
        tables = _Partials(len(orders), highest, orders, coefficients)
        return _filled(self.fill_complex, u, 2, tables) if u.shape[1] == 6 else _filled(self.fill, u, 1, tables)

    def derivatives(self, u: Any, orders: Sequence[tuple[int, ...]]) -> Any:
        of_one = functools.partial(self._partials, u, max(map(sum, orders)), coefficients=np.ones(1))
        return _side_by_side(of_one, np.array(orders, np.int64)[:, None])

    def polynomial(self, u: Any, in_frame: Callable[[Any, Any], Any]) -> Any:
        """Transform a polynomial. The kernel takes real coefficients, so it gets the two parts in turn."""
        dense = in_frame(_xp.eye(3, dtype=u.real.dtype), _xp.zeros(3, u.real.dtype))
        orders, is_complex = np.ascontiguousarray(_present_powers(dense)), _xp.iscomplexobj(u)
        degrees = orders.sum(axis=1)
        coefficients = dense[tuple(orders.T)] * (_RATE**-degrees).astype(dense.dtype)
        of_real = functools.partial(self._partials, _in_parts(u) if is_complex else u, int(degrees.max()), orders)
        both = _side_by_side(of_real, _xp.stack([coefficients.real, coefficients.imag]))
        return _as_complex(_as_complex(both) if is_complex else both)[:, 0]
