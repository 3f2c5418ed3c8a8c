"""A particle's parts: uniform solids, each scaled, turned and moved, whose densities add."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..vectors import Vector, cross, dot, plus, scaled, total, transformed, transposed
from .family import Family
from .modulations import ZERO

Matrix = tuple[Vector, ...]  # rows

IDENTITY: Matrix = tuple(tuple(row) for row in sp.eye(3).tolist())


@dataclass(frozen=True)
class Placement:
    """Takes a point r to matrix·r + shift."""

    matrix: Matrix = IDENTITY
    determinant: sp.Expr = sp.S.One  # kept apart, since a rotation's does not simplify to 1 by itself
    shift: Vector = ZERO

    @classmethod
    def scaling(cls, factors: Vector) -> "Placement":
        return cls(tuple(scaled(row, factor) for row, factor in zip(IDENTITY, factors)), sp.prod(factors))

    @classmethod
    def rotation(cls, axis: Vector, angle: sp.Expr) -> "Placement":
        """Anticlockwise as seen from the tip of the axis, by Rodrigues' formula."""
        unit = scaled(axis, 1 / sp.sqrt(sp.expand(dot(axis, axis))))
        cosine, sine = sp.cos(angle), sp.sin(angle)
        columns = [
            total([scaled(own, cosine), scaled(cross(unit, own), sine), scaled(unit, dot(unit, own) * (1 - cosine))])
            for own in IDENTITY
        ]
        return cls(tuple(tuple(map(sp.expand, row)) for row in transposed(columns)))

    def __call__(self, point: Vector) -> Vector:
        return plus(transformed(self.matrix, point), self.shift)

    def then(self, other: "Placement") -> "Placement":
        columns = [transformed(other.matrix, column) for column in transposed(self.matrix)]
        return Placement(transposed(columns), other.determinant * self.determinant, other(self.shift))


@dataclass(frozen=True)
class Part:
    name: str
    family: Family  # before it is placed; copies have the same one
    is_hull: bool = True  # false if its faces were given
    density: sp.Expr = sp.S.One
    placement: Placement = Placement()

    @cached_property
    def placed(self) -> Family:
        if self.placement == Placement():
            return self.family
        return Family(self.family.parameters, tuple(map(self.placement, self.family.vertices)), self.family.faces)

    @property
    def numbers(self) -> list[sp.Expr]:
        """Its density, and the determinant, matrix and shift of its placement."""
        matrix = [entry for row in self.placement.matrix for entry in row]
        return [self.density, self.placement.determinant, *matrix, *self.placement.shift]


def distinct_solids(parts: Sequence[Part]) -> list[Family]:
    return list(dict.fromkeys(part.family for part in parts))
