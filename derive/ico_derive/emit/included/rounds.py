"""The ball and the Gaussian as primitives. NumPy and JAX share this code."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import _as_complex, _in_parts
from .generated import _RATE, _Partials
from .library_numpy import _filled, _present_powers, _xp

# ---- included from here on ----


class _Round(NamedTuple):
    """It has the attributes and methods of a polyhedron, and no vertices."""

    name: str
    volume: float  # its integral
    reach: float  # the radius beyond which nothing of it is left
    fill: Callable[..., Any]
    fill_complex: Callable[..., Any]
    vertices: np.ndarray = np.empty((0, 3))
    faces: Sequence[Sequence[int]] = ()
    moved_by: Sequence[int] = ()

    def _partials(self, u: Any, orders: np.ndarray, coefficients: Any) -> Any:
        tables = _Partials(len(orders), int(orders.sum(axis=1).max()), np.ascontiguousarray(orders), coefficients)
        return _filled(self.fill_complex, u, 2, tables) if u.shape[1] == 6 else _filled(self.fill, u, 1, tables)

    def derivatives(self, u: Any, orders: Sequence[tuple[int, ...]]) -> Any:
        return _xp.hstack([self._partials(u, np.array([powers], np.int64), np.ones(1)) for powers in orders])

    def polynomial(self, u: Any, in_frame: Callable[[Any, Any], Any]) -> Any:
        dense = in_frame(_xp.eye(3, dtype=u.real.dtype), _xp.zeros(3, u.real.dtype))
        orders = _present_powers(dense)
        coefficients = dense[tuple(orders.T)] * (_RATE ** -orders.sum(axis=1)).astype(dense.dtype)

        def of_real(some: Any) -> Any:
            if _xp.iscomplexobj(u):
                return _as_complex(self._partials(_in_parts(u), orders, some))[:, 0]
            return self._partials(u, orders, some)[:, 0]

        return of_real(coefficients.real.copy()) + 1j * of_real(coefficients.imag.copy())
