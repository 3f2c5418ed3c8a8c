"""The base of bodies that are bounded by flat faces: a generated shape, and a mesh."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.boundaries import Boundary
from ...numerics.quadrature import Symmetry
from .bodies import Body


@dataclass(frozen=True)
class Enclosed(Body):
    _plain_symmetry = Symmetry.NONE

    @property
    @abstractmethod
    def vertices(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def faces(self) -> Sequence[Sequence[int]]:
        """The faces as vertex indices. Each is flat, and runs anticlockwise from outside."""

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.vertices, self.faces)

    @property
    def extent(self) -> float:
        return self.boundary.radius

    def _envelope(self, r: np.ndarray) -> np.ndarray:
        return self.boundary.holds(r)
