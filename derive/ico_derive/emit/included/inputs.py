"""Checks of q, and its evaluation in chunks."""

import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# ---- included from here on ----

# Once it has freed one large block, glibc stops returning each call's temporaries to the system.
np.empty(1 << 21)


def _points(q: ArrayLike, takes_complex: bool) -> np.ndarray:
    points = np.asarray(q)
    if points.dtype.kind == "c" and not takes_complex:
        raise TypeError("q must be real here; only a polyhedron's form_factor takes complex q")
    if points.dtype.kind not in "fiuc":
        raise TypeError(f"q must hold real numbers, not {points.dtype}")
    if points.shape == (0,):
        return points.reshape(0, 3)
    if points.shape[-1:] != (3,):
        raise ValueError(f"q must have shape (..., 3), not {points.shape}")
    return points


def _columns(out: np.ndarray) -> np.ndarray:
    """View an array as rows of floats, with one row for each point."""
    return out.view(float).reshape(len(out), -1)


def _evaluate(
    write_chunk: Callable[[np.ndarray, np.ndarray], None],
    q: ArrayLike,
    dtype: type,
    chunk: int,
    threads: int | None,
    tail: tuple[int, ...] = (),
    takes_complex: bool = False,
) -> Any:
    """Run write_chunk(rows, out) over q a chunk at a time, so no full-size copy of q is ever made."""
    points = _points(q, takes_complex)
    result: np.ndarray = np.empty((*points.shape[:-1], *tail), dtype)
    flat = result.reshape(-1, *tail)

    def run(start: int) -> None:
        if points.ndim <= 2 or points.flags.c_contiguous:
            rows = points.reshape(-1, 3)[start : start + chunk]
        else:
            rows = points[np.unravel_index(np.arange(start, min(start + chunk, len(flat))), points.shape[:-1])]
        with np.errstate(all="ignore"):
            rows = np.require(rows, complex if takes_complex else float, ["C", "A", "E"]).view(float)
            rows.flags.writeable = False
            write_chunk(rows, flat[start : start + chunk])

    starts = range(0, len(flat), chunk)
    threads = 1 if threads is None else operator.index(threads)
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    if threads > 1 and len(starts) > 1:
        # A pool of its own for each call, since a shared one would not survive a fork.
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, starts))
        return result
    for start in starts:
        run(start)
    return result[()]
