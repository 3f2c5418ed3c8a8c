"""Chooses between a generated NumPy module and its Numba version.

Compiling takes seconds. So unless the user chooses, NumPy is used until it has spent as long as compiling would take. A
kernel that is already in Numba's cache is used at once.
"""

import importlib
import os
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ico_common.console import on_compilation
from ico_common.warning import SetupWarning, warn

from . import numba_cache
from .shape_interface import interface_of

ENVIRONMENT_VARIABLE = "ICO_SCATTER_BACKEND"
COMPILE_SECONDS = 12.0
_SMALL_COMPILE_SECONDS = 3.0  # for a kernel that is no polyhedron
_CALL_SECONDS = 3e-4  # of a NumPy kernel, however few the points


_AT_COMPLEX_Q = "form_factor:complex"  # at complex q, form_factor calls a separately compiled kernel
# The time that NumPy takes for one point and one face, site or step, by function.
_SECONDS_PER_TERM = {
    "form_factor": 15e-9,
    _AT_COMPLEX_Q: 100e-9,
    "value_and_gradient": 50e-9,
    "parameter_derivatives": 50e-9,
    "polynomial": 1e-6,
    "phase_sum": 20e-9,
    "_by_corners": 25e-9,
    "_synthesis": 10e-9,
}
_TETRAHEDRON = np.eye(4, 3), [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]
_pinned: ContextVar[str | None] = ContextVar("backend", default=None)
_announce: ContextVar[Callable[[], None] | None] = ContextVar("announce", default=None)
_solids: "weakref.WeakSet[Kernel]" = weakref.WeakSet()  # the polyhedra in use; they compile slowest


def _announce_once() -> None:
    if announce := _announce.get():
        _announce.set(None)
        announce()


@cache
def _numba_is_usable() -> bool:
    try:
        lock = importlib.import_module("numba.core.compiler_lock").global_compiler_lock
    except Exception as error:  # a broken LLVM raises OSError, a NumPy that is too new ImportError
        warn(SetupWarning(f"Numba cannot be imported ({error}); the slower NumPy kernels are used instead"))
        return False
    if hasattr(os, "register_at_fork"):
        # A child forked while another thread compiles would inherit this lock held for ever.
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    on_compilation(numba_cache.stop_if_refused)
    on_compilation(_announce_once)
    return True


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def pinned(backend: str | None) -> Any:
    """Return a context in which every kernel uses this backend, so that a result is the same on any worker."""
    return _setting(_pinned, backend)


def announcing(callback: Callable[[], None]) -> Any:
    """Return a context that calls `callback` before the first compilation."""
    return _setting(_announce, callback)


def _requested_backend(backend: str | None) -> str | None:
    choice = backend if backend is not None else _pinned.get() or os.environ.get(ENVIRONMENT_VARIABLE) or None
    if choice not in (None, "numpy", "numba"):
        origin = ENVIRONMENT_VARIABLE if backend is None else "backend"
        raise ValueError(f'{origin} must be "numpy" or "numba", not {choice!r}')
    return choice


def function_in(module: ModuleType, name: str) -> Callable[..., Any]:
    """Look up a function of a generated module by its key in `_SECONDS_PER_TERM`."""
    holder = interface_of(module) if name == "value_and_gradient" else module
    return getattr(holder, name.partition(":")[0])


class Kernel:
    """A generated module together with its Numba version. `load_numba` returns None if that version is out of date."""

    def __init__(self, module: ModuleType, load_numba: Callable[[], ModuleType | None]) -> None:
        self.module, self._load_numba = module, load_numba
        is_solid = hasattr(module, "polynomial")
        self._compile_seconds = COMPILE_SECONDS if is_solid else _SMALL_COMPILE_SECONDS
        path = Path(str(module.__file__))
        self._numba_path = path.with_name(f"{path.stem}_numba.py")
        self._numpy_seconds: defaultdict[str, float] = defaultdict(float)
        self._not_cached: set[str] = set()
        if is_solid:
            _solids.add(self)

    @cached_property
    def _numba_module(self) -> ModuleType | None:
        return self._load_numba() if self._numba_path.exists() and _numba_is_usable() else None

    @cached_property
    def _may_be_cached(self) -> bool:
        return numba_cache.may_hold(self._numba_path)

    def _from_cache(self, name: str, call: Callable[[ModuleType], Any]) -> Any:
        """Return the Numba version's result if it needs no compiling, and otherwise None."""
        if name not in self._not_cached and self._may_be_cached and self._numba_module:
            with suppress(numba_cache.NotCachedError):
                return numba_cache.without_compiling(partial(call, self._numba_module))
        self._not_cached.add(name)
        return None

    def is_cached(self, name: str = "form_factor") -> bool:
        """Return whether Numba's cache already holds this function of a solid."""

        def at_origin(numba_module: ModuleType) -> Any:
            surface = [numba_module.Surface(*_TETRAHEDRON)] if hasattr(numba_module, "Surface") else []
            return function_in(numba_module, name)(np.zeros(3), *surface)

        return self._from_cache(name, at_origin) is not None

    def uses_numba(self, name: str) -> bool:
        """Return whether the next call of this function of a solid would run its Numba version."""
        if choice := _requested_backend(None):
            return choice == "numba" and self._numba_module is not None
        return self._numpy_seconds[name] > self._compile_seconds or self.is_cached(name)

    def run(self, name: str, work: int, call: Callable[[ModuleType], Any], backend: str | None = None) -> Any:
        """Call the named function in the NumPy module or in its Numba version, whichever suits this much work.

        `work` is the number of points, times that of the faces or sites.
        """
        choice = _requested_backend(backend)
        if choice is None:
            if (result := self._from_cache(name, call)) is not None:
                return result
            self._numpy_seconds[name] += _CALL_SECONDS + work * _SECONDS_PER_TERM[name]
            choice = "numba" if self._numpy_seconds[name] > self._compile_seconds else "numpy"
        numba_module = self._numba_module if choice == "numba" else None
        return call(numba_module or self.module)

    def function(self, name: str, work: int, backend: str | None = None) -> Callable[..., Any]:
        """Return a callable that passes each call of the named function to `run`."""

        def chosen(*arguments: Any, **keywords: Any) -> Any:
            return self.run(name, work, lambda module: function_in(module, name)(*arguments, **keywords), backend)

        return chosen

    def __call__(self, name: str, q: np.ndarray, *arguments: Any) -> Any:
        """Evaluate a solid's function at q of shape (..., 3)."""
        return self.function(name, q.size // 3 * len(self.module.faces))(q, *arguments)


@cache
def kernel(name: str) -> Kernel:
    """Load the kernel of this name from `ico_generated`."""
    module = importlib.import_module(f"ico_generated.{name}")
    return Kernel(module, partial(importlib.import_module, f"ico_generated.{name}_numba"))


def for_job(seconds: float) -> str:
    """Choose the backend for a job that would take NumPy this long."""
    if choice := _requested_backend(None):
        return choice
    in_use = {kernel("icosahedron"), *_solids}
    is_worth_it = seconds > COMPILE_SECONDS or all(solid.is_cached() for solid in in_use)
    return "numba" if is_worth_it else "numpy"


def form_factor(q: ArrayLike, backend: str | None = None, *, threads: int = 1) -> Any:
    """Compute the transform of the solid icosahedron whose vertices lie at a distance of 1.

    Args:
        q: Points in cycles per length, of shape (..., 3).
        backend: "numpy" or "numba". By default, whichever will be done sooner.
        threads: How many threads share a long array.

    Returns:
        Shape (...). It is real, unless q is complex.
    """
    solid, points = kernel("icosahedron"), np.asarray(q)
    name = _AT_COMPLEX_Q if np.iscomplexobj(points) else "form_factor"
    return solid.function(name, points.size // 3 * len(solid.module.faces), backend)(points, threads=threads)
