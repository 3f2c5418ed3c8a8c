"""The transform of a sum of uniform parts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _CHUNK, _IS_REAL, _fill, _fill_complex, _fill_gradient
from .inputs import _columns, _evaluate
from .tables import _Copy

# ---- included from here on ----


def _over_copies(kernel: Callable[..., None], copies: Sequence[_Copy]) -> Callable[[np.ndarray, np.ndarray], None]:
    first, *others = copies

    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        kernel(rows, _columns(out), first.solid)
        if first.factor != 1:
            out *= first.factor
        for other in others:
            share = np.empty_like(out)
            kernel(rows, _columns(share), other.solid)
            share *= other.factor
            out += share

    return write_chunk


def _transform_of(copies: Sequence[_Copy], q: ArrayLike, threads: int | None) -> Any:
    points = np.asarray(q)
    if points.dtype.kind == "c":
        return _evaluate(_over_copies(_fill_complex, copies), points, complex, _CHUNK // 4, threads, takes_complex=True)
    return _evaluate(_over_copies(_fill, copies), points, float if _IS_REAL else complex, _CHUNK, threads)


def _transform_and_gradient_of(copies: Sequence[_Copy], q: ArrayLike, threads: int | None) -> tuple[Any, np.ndarray]:
    both = _evaluate(_over_copies(_fill_gradient, copies), q, float if _IS_REAL else complex, _CHUNK, threads, (4,))
    return both[..., 0][()], both[..., 1:]
