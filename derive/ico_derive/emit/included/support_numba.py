"""The decorators and support functions of the Numba backend's kernels."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np

# ---- included from here on ----

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _compiled(function: Callable[..., Any]) -> Any:
    # The cache is filed by this name, and is valid only under the module name that wrote it.
    function.__qualname__ = f"{__name__}.{function.__name__}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(function, **_OPTIONS)


def _called(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only compiled code calls. It is inlined, or it would round differently once cached."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS | options)(function)


@_called
def _minimum(a: float, b: float) -> float:
    """Return the smaller number, without the instructions that NumPy spends on NaN."""
    return a if a < b else b


@_called
def _maximum(a: float, b: float) -> float:
    return a if a > b else b


@_called
def _rows(count: int, size: int) -> np.ndarray:
    """Allocate rows that start on cache lines, and are no power of two apart, where they would evict each other."""
    width = size // 16 * 16 + 24
    space = np.empty(count * width + 8)
    start = -np.int64(space.ctypes.data // 8) % 8
    return space[start : start + count * width].reshape(count, width)


@_called
def _lists(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Allocate a flag for each point, in whole words, and room to list the points of a full queue."""
    return np.empty(size // 8 * 8 + 8, np.uint8), np.empty(2 * size + 8, np.uint32)


@_called
def _listed(flags: np.ndarray, wanted: int, size: int, chosen: np.ndarray, count: int) -> int:
    """Append the points whose flag is `wanted`, and return the new count. Eight flags are tested at once."""
    words, ones = flags.view(np.uint64), np.uint64(0x0101010101010101)
    for word in range((size + 7) // 8):
        matches = words[word] if wanted else words[word] ^ ones
        if matches == ones and 8 * word + 8 <= size:
            for i in range(8):
                chosen[np.uint64(count + i)] = 8 * word + i
            count += 8
        elif matches:
            for i in range(8 * word, min(8 * word + 8, size)):
                chosen[np.uint64(count)] = i
                count += flags[np.uint64(i)] == wanted
    return count


@_called
def _chosen(flags: np.ndarray, wanted: int, size: int, enough: int, chosen: np.ndarray) -> int:
    """List and count the points whose flag is `wanted`. If there are more than enough, all points count."""
    raised = 0
    for i in range(size):
        raised += int(flags[i])
    count = raised if wanted else size - raised
    return size if count > enough else _listed(flags, wanted, size, chosen, 0) if count else 0


@_called
def _padded(count: int, is_all: bool) -> int:
    """Round a count up to whole vectors, since each point left over costs as much as a whole vector."""
    return count if is_all else (count + 7) // 8 * 8


@_called
def _gathered(
    source: np.ndarray, copy: np.ndarray, chosen: np.ndarray, first: int, count: int, is_all: bool
) -> np.ndarray:
    if is_all:
        return source[first:]
    for i in range(_padded(count, False)):
        copy[i] = source[chosen[np.uint64(first + min(i, count - 1))]]
    return copy


@_called
def _room(target: np.ndarray, spare: np.ndarray, first: int, is_all: bool) -> np.ndarray:
    return target[first:] if is_all else spare


@_called
def _scatter(source: np.ndarray, target: np.ndarray, chosen: np.ndarray, first: int, count: int, is_all: bool) -> None:
    for i in range(0 if is_all else count):
        target[chosen[np.uint64(first + i)]] = source[i]
