"""A solid with all its transforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _CHUNK, _IS_REAL, _fill, _fill_complex, _fill_gradient, _Solid
from .inputs import _columns, _evaluate

# ---- included from here on ----


class _Shape:
    """A solid's tables, and the faces of each patch, with corners counted from the patch's first vertex."""

    def __init__(self, solid: _Solid, faces: Sequence[Sequence[Sequence[int]]]) -> None:
        self.solid, self.faces = solid, faces

    def points(self, patch: int) -> np.ndarray:
        return self.solid.points[self.solid.patches[patch, 0] : self.solid.patches[patch + 1, 0]]


def _transform_of(shape: _Shape, q: ArrayLike, threads: int) -> Any:
    def fill(rows: np.ndarray, out: np.ndarray) -> None:
        _fill(rows, _columns(out), shape.solid)

    def fill_complex(rows: np.ndarray, out: np.ndarray) -> None:
        _fill_complex(rows, _columns(out), shape.solid)

    points = np.asarray(q)
    if points.dtype.kind == "c":
        return _evaluate(fill_complex, points, complex, _CHUNK // 4, threads, takes_complex=True)
    return _evaluate(fill, points, float if _IS_REAL else complex, _CHUNK, threads)


def _transform_and_gradient_of(shape: _Shape, q: ArrayLike, threads: int) -> tuple[Any, np.ndarray]:
    def fill(rows: np.ndarray, out: np.ndarray) -> None:
        _fill_gradient(rows, _columns(out), shape.solid)

    both = _evaluate(fill, q, float if _IS_REAL else complex, _CHUNK, threads, (4,))
    return both[..., 0][()], both[..., 1:]
