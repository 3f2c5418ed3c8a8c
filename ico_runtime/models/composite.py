"""The base of models that are defined in terms of others."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.quadrature import Symmetry
from .base import Demands, Model, WithGradient


class Composite(Model):
    """A model that is defined as a combination of others. Building it checks that it can be done."""

    is_only_built = True  # false if it has a quicker route to F than through its parts

    def __init_subclass__(cls) -> None:
        if "_amplitude" in vars(cls):  # it no longer equals the plain sum of its parts
            cls.is_only_built = False

    @abstractmethod
    def _build(self) -> Model: ...

    @cached_property
    def _built(self) -> Model:
        return self._build()

    def _finish(self, **checked: Any) -> None:
        self._set(**checked)
        self._set(_built=self._build())

    @property
    def extent(self) -> float:
        return self._built.extent

    @property
    def symmetry(self) -> Symmetry:
        return self._built.symmetry

    @property
    def _demands(self) -> Demands:
        return self._built._demands

    @property
    def _addends(self) -> Iterable[tuple[Any, Model]]:
        return self._built._addends if self.is_only_built else [(1.0, self)]

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return self._built._amplitude(q)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return self._built._with_gradient(q)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self._built._density(r)


class Modulation(Model):
    """A model whose density is that of its base, times a function. It keeps the base's outline."""

    base: Model
