"""A generated particle of several parts as one body. Its module gives the transform, and its pieces the density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.shape_interface import interface_of
from ...numerics.isometries import PointGroup
from ...numerics.quadrature import Symmetry
from ..base import Demands
from ..primitives.bodies import BALL_WORK
from .generated_body import GeneratedBody
from .generated_modules import symmetry_of
from .pieces import Piece, pieces_of


@dataclass(frozen=True)
class CompiledParticle(GeneratedBody):
    description = "a generated particle"

    @cached_property
    def pieces(self) -> list[Piece]:
        return pieces_of(interface_of(self.module).terms(self.values))

    @cached_property
    def point_group(self) -> PointGroup:
        """The group of the particle without its modulation. It holds at all values of the parameters."""
        group = symmetry_of(self.module, self.parameters)
        assert group is not None
        return group

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry.NONE if self.is_modulated else self.point_group.named_symmetry(self.extent)

    @cached_property
    def extent(self) -> float:
        return max(piece.extent for piece in self.pieces)

    @property
    def _circumradius(self) -> float:
        return max(piece.circumradius for piece in self.pieces)

    @cached_property
    def _demands(self) -> Demands:
        return Demands(angular_order=self.degree + max(piece.degree for piece in self.pieces))

    @cached_property
    def _work(self) -> int:
        return sum(len(piece.images) * len(piece.waves) * (len(piece.faces) or BALL_WORK) for piece in self.pieces)

    @property
    def has_real_density(self) -> bool:
        """Whether the density is real, before any modulation."""
        return interface_of(self.module).has_real_density

    def parameter_derivatives(self, q: np.ndarray) -> dict[str, np.ndarray]:
        """Return the derivative of F by each of the shape's parameters, before any modulation."""
        return self._call("parameter_derivatives", q)

    def _envelope(self, r: np.ndarray) -> Any:
        total = sum((piece.density(r, self.extent) for piece in self.pieces), np.zeros(len(r)))
        return total.real if self.has_real_density else total
