"""A polyhedron as a primitive, at given values of the parameters. NumPy and JAX share this code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .columns import _as_complex, _in_parts
from .generated import _IS_REAL, _RATE, _fill, _fill_complex, _fill_gradient
from .library_numpy import _filled, _side_by_side, _xp
from .polyhedra_numpy import _solid_polynomial
from .terms import _dense_in_frame

# ---- included from here on ----


class _Polyhedron:
    """A polyhedral primitive. Its methods take u as three columns, or as six if it is complex."""

    def __init__(self, source: Any, values: Sequence[Any], as_array: Callable[[Any], Any]) -> None:
        self.name, self.faces, self.moved_by = "polyhedron", source.faces, source.moved_by
        self.shape, self.volume, self.vertices = source.at(values, as_array)
        self._source, self.values, self._as_array = source, values, as_array

    def derivatives(self, u: Any, orders: Sequence[tuple[int, ...]]) -> Any:
        """Return the columns of these derivatives.

        The orders start with the value's, and then those of the gradient.
        """
        tables, width = self.shape.solid, 1 if _IS_REAL else 2
        if u.shape[1] == 6:
            lowest, higher = _filled(_fill_complex, u, 2, tables), orders[1:]
        elif len(orders) == 1:
            lowest, higher = _filled(_fill, u, width, tables), []
        else:
            lowest, higher = _filled(_fill_gradient, u, 4 * width, tables), orders[4:]
        if not higher:
            return lowest
        points = _as_complex(u) if u.shape[1] == 6 else u

        def of_one_order(choice: Any) -> Any:
            # Under the integral, a derivative is a monomial.
            terms = [(powers, _RATE ** sum(powers) * is_chosen) for powers, is_chosen in zip(higher, choice)]
            found = self.polynomial(points, lambda *frame: _dense_in_frame(terms, *frame))
            return found.real[:, None] if _IS_REAL and points is u else _in_parts(found)

        return _xp.hstack([lowest, _side_by_side(of_one_order, self._as_array(np.eye(len(higher))))])

    def polynomial(self, u: Any, in_frame: Callable[[Any, Any], Any]) -> Any:
        """Transform a polynomial at real or complex rows. `in_frame` gives its coefficients in any frame."""
        return _solid_polynomial(self, u, in_frame)

    def change(self, u: Any, index: int) -> Any:
        """Return the derivative of the transform at real u, as the parameter of this index moves the vertices."""
        return self._source.change(u, index, self.vertices, self.values)

    def motion(self, index: int) -> tuple[Any, Any]:
        """Return the triangles of its surface, and the velocities of its vertices for the parameter of this index."""
        return self._source.triangles, self._source.velocities(index, self.values, self.vertices.dtype)
