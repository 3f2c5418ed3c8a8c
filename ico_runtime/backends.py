"""Chooses between the generated NumPy modules and their Numba twins."""

import importlib
import os
import warnings
from functools import cache
from types import ModuleType
from typing import Any

from numpy.typing import ArrayLike

ENVIRONMENT_VARIABLE = "ICO_SCATTER_BACKEND"


@cache
def _numba_is_usable() -> bool:
    try:
        lock = importlib.import_module("numba.core.compiler_lock").global_compiler_lock
    except Exception as error:  # a broken LLVM raises OSError, a NumPy that is too new ImportError
        warnings.warn(f"Numba cannot be imported ({error}); the slower NumPy kernels serve instead", stacklevel=4)
        return False
    if hasattr(os, "register_at_fork"):
        # A child forked while another thread compiles would inherit this lock held for ever.
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return True


def uses_numba(backend: str | None = None) -> bool:
    choice = backend if backend is not None else os.environ.get(ENVIRONMENT_VARIABLE) or "numba"
    if choice not in ("numpy", "numba"):
        origin = ENVIRONMENT_VARIABLE if backend is None else "backend"
        raise ValueError(f'{origin} must be "numpy" or "numba", not {choice!r}')
    return choice == "numba" and _numba_is_usable()


def kernel(name: str, backend: str | None = None) -> ModuleType:
    """The module of this name in ico_generated, or its twin."""
    return importlib.import_module(f"ico_generated.{name}{'_numba' * uses_numba(backend)}")


def form_factor(q: ArrayLike, backend: str | None = None, *, threads: int = 1) -> Any:
    """The transform of the solid icosahedron of unit circumradius, at q of shape (..., 3) in cycles per length.

    `backend` is "numpy", "numba", or None for the fastest at hand. Only Numba uses `threads`.
    """
    options = {"threads": threads} if uses_numba(backend) else {}
    return kernel("icosahedron", backend).form_factor(q, **options)
