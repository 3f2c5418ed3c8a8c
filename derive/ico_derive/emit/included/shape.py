"""A solid's tables, and the transform of a sum of uniform parts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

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

    def alone(self) -> list["_Copy"]:
        return [_Copy(self, self.solid, 1.0)]


class _Copy(NamedTuple):
    """A shape, put in its place. Only the matrix and the centre of its tables differ."""

    shape: _Shape
    solid: _Solid
    factor: float  # its density, times the growth of its volume


def _over_copies(kernel: Callable[..., None], copies: Sequence[_Copy]) -> Callable[[np.ndarray, np.ndarray], None]:
    first, *others = copies

    def fill(rows: np.ndarray, out: np.ndarray) -> None:
        kernel(rows, _columns(out), first.solid)
        if first.factor != 1:
            out *= first.factor
        for other in others:
            share = np.empty_like(out)
            kernel(rows, _columns(share), other.solid)
            share *= other.factor
            out += share

    return fill


def _transform_of(copies: Sequence[_Copy], q: ArrayLike, threads: int | None) -> Any:
    points = np.asarray(q)
    if points.dtype.kind == "c":
        return _evaluate(_over_copies(_fill_complex, copies), points, complex, _CHUNK // 4, threads, takes_complex=True)
    return _evaluate(_over_copies(_fill, copies), points, float if _IS_REAL else complex, _CHUNK, threads)


def _transform_and_gradient_of(copies: Sequence[_Copy], q: ArrayLike, threads: int | None) -> tuple[Any, np.ndarray]:
    both = _evaluate(_over_copies(_fill_gradient, copies), q, float if _IS_REAL else complex, _CHUNK, threads, (4,))
    return both[..., 0][()], both[..., 1:]
