"""A particle's parts: uniform solids, each scaled, turned and moved, whose densities add."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .family import Family
from .placements import Placement


@dataclass(frozen=True)
class Part:
    name: str
    family: Family  # before it is placed; copies have the same one
    is_hull: bool = True  # false if its faces were given
    density: sp.Expr = sp.S.One
    placement: Placement = Placement()  # it never mirrors; a mirror copy has a solid of its own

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
