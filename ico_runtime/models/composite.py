"""The base of models that are defined in terms of others."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.polynomials import Terms
from ..numerics.quadrature import Symmetry
from ..numerics.sections import Rule, Section
from .base import Model


class Composite(Model):
    """A model that is defined as a combination of others. Building it checks that it can be done."""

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
    def _symmetry(self) -> Symmetry:
        return self._built._symmetry

    @property
    def _angular_order(self) -> int:
        return self._built._angular_order

    @property
    def _parts(self) -> int:
        return self._built._parts

    @property
    def _centred(self) -> Model:
        return self._built._centred

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return self._built._amplitude(q)

    def _density(self, r: np.ndarray) -> np.ndarray:
        return self._built._density(r)

    def _times_polynomial(self, terms: Terms) -> Model:
        return self._built._times_polynomial(terms)

    def _times_face_waves(self, waves: tuple[tuple[float, Any], ...]) -> Model:
        return self._built._times_face_waves(waves)

    def _section(self, sphere: Section) -> Rule:
        return self._built._section(sphere)

    def _breaks(self) -> set[float]:
        return self._built._breaks()
