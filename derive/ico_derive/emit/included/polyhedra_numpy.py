"""Integration of a polynomial over a polyhedron in NumPy and Numba. polynomials_jax.py does it for JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .polynomials import _normalised_polynomial
from .terms import _sparse

# ---- included from here on ----


def _solid_polynomial(polyhedron: Any, rows: np.ndarray, in_frame: Callable[[Any, Any], Any]) -> np.ndarray:
    solid = polyhedron.shape.solid
    return _normalised_polynomial(polyhedron.shape, rows, _sparse(in_frame(solid.matrix, solid.centre)))
