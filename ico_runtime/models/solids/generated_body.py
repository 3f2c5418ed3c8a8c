"""The base of bodies whose transform comes from a user's generated module.

Here `shift` is a wavevector, which may be complex. It shifts the transform in q, and does not move the body.
"""

from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...core.backends import Kernel, function_in
from ...core.shape_interface import interface_of
from ...numerics.polynomials import ONE
from ..base import WithGradient
from ..primitives.bodies import Body, polyhedron_amplitude

NO_SHIFT = (0j, 0j, 0j)


@dataclass(frozen=True)
class GeneratedBody(Body):
    """A module's whole density, or one part of it, times a polynomial and exp(2πi shift·r)."""

    kernel: Kernel
    parameters: tuple[tuple[str, float], ...] = ()
    part: int | None = None
    shift: tuple[complex, ...] = NO_SHIFT

    @property
    def module(self) -> ModuleType:
        return self.kernel.module

    @property
    def values(self) -> list[float]:
        return [value for _, value in self.parameters]

    @property
    def is_modulated(self) -> bool:
        return self.terms != ONE or self.shift != NO_SHIFT

    @property
    @abstractmethod
    def _work(self) -> int:
        """The cost of one transform, in faces."""

    def _part_in(self, module: ModuleType) -> Any:
        return module.parts(**dict(self.parameters))[self.part]

    def _call(self, name: str, q: np.ndarray, *arguments: Any) -> Any:
        def call(module: ModuleType) -> Any:
            if self.part is None:
                return function_in(module, name)(q, *arguments, **dict(self.parameters))
            return getattr(self._part_in(module), name)(q, *arguments)

        return self.kernel.run(name, len(q) * self._work, call)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if self.shift == NO_SHIFT:
            return polyhedron_amplitude(self._call, self.terms, q)

        def call(module: ModuleType) -> Any:
            return interface_of(module).shifted(q, dict(self.terms), self.shift, self.part, self.values)

        return self.kernel.run("polynomial" if self.degree else "form_factor", len(q) * self._work, call)

    def wave(self, r: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * (r @ np.array(self.shift)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        density = super()._density(r)
        return density if self.shift == NO_SHIFT else density * self.wave(np.where(density[:, None] != 0, r, 0))

    @property
    def _has_quick_gradient(self) -> bool:
        return self.part is None and not self.is_modulated and interface_of(self.module).value_and_gradient is not None

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        if self._has_quick_gradient:
            return self._call("value_and_gradient", q)
        return super()._with_gradient(q)
