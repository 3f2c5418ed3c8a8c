"""A wrapper that calls a generated JAX module like a NumPy one, with few array shapes, since JAX compiles for each."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ico_common.errors import InputError

_POINTS = 64  # in each call


def require_jax() -> Any:
    try:
        return importlib.import_module("jax")
    except ImportError:
        raise InputError('verifying the JAX module needs the extra "jax": pip install ".[jax]"') from None


@contextmanager
def _in_64_bits() -> Iterator[None]:
    config = require_jax().config
    before = config.jax_enable_x64
    config.update("jax_enable_x64", True)
    try:
        yield
    finally:
        config.update("jax_enable_x64", before)


@dataclass(frozen=True)
class JaxShape:
    module: ModuleType
    is_single: bool = False  # in precision
    differentiates: bool = False  # with JAX, in place of calling the module's derivatives

    def in_single_precision(self) -> "JaxShape":
        return replace(self, is_single=True)

    def differentiated(self) -> "JaxShape":
        return replace(self, differentiates=True)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.module, name)
        return partial(self._call, found) if callable(found) else found

    def _call(self, function: Callable[..., Any], q: Any, /, *arguments: Any, **values: float) -> Any:
        rows = np.atleast_2d(q).astype(np.float32) if self.is_single else np.atleast_2d(q)
        blocks = np.resize(rows, (-(-len(rows) // _POINTS), _POINTS, 3))
        with _in_64_bits():
            results = [function(block, *arguments, **values) for block in blocks]
            whole = require_jax().tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *results)
        return whole if np.ndim(q) > 1 else whole[0]

    def _value_and_gradient(self, q: np.ndarray, /, **values: float) -> tuple[np.ndarray, np.ndarray]:
        if self.differentiates:
            gradient = self._call(self._reverse_mode, q, **values)
        else:  # a modulation may have taken the name `gradient`
            columns = partial(self.module._evaluate, self.module._value_and_gradient_columns)
            gradient = self._call(columns, q, list(values.values()))[:, 1:]
        return self.form_factor(q, **values), gradient

    def parameter_derivatives(self, q: np.ndarray, /, *modulation: str, **values: float) -> dict[str, np.ndarray]:
        function = self._forward_mode if self.differentiates else self.module.parameter_derivatives
        found = self._call(function, q, *modulation, **values)
        return {name: found[name] for name in values}  # JAX sorts the names

    def _reverse_mode(self, q: np.ndarray, /, **values: float) -> Any:
        def of_part(unit: complex) -> Any:
            return require_jax().grad(lambda points: (self.module.form_factor(points, **values) / unit).real.sum())(q)

        return of_part(1) + 1j * of_part(1j)

    def _forward_mode(self, q: np.ndarray, /, **values: float) -> Any:
        return require_jax().jacfwd(lambda parameters: self.module.form_factor(q, **parameters))(values)
