"""What a shape file describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from ico_common.text import suggestion

from ..errors import InputError
from .family import Family
from .modulations import Polynomial, Wave
from .parameters import Parameter
from .parts import Part
from .polyhedron import Polyhedron


@dataclass(frozen=True)
class Shape:
    """If the file lists parts, `solid`, `family` and `is_hull` are those of the first, before it is placed."""

    name: str
    solid: Polyhedron  # at the defaults of its parameters
    source: str  # the file's name, without its folder
    description: str = ""
    constants: Mapping[str, sp.Expr] = field(default_factory=dict)
    modulations: Mapping[str, Polynomial] = field(default_factory=dict)  # the terms that have no exp, cos or sin
    family: Family | None = None  # if it has parameters
    is_hull: bool = True  # false if its faces were given
    waves: Mapping[str, tuple[Wave, ...]] = field(default_factory=dict)  # each modulation's other terms
    listed_parts: tuple[Part, ...] = ()
    has_file: bool = True  # false if it was given as a mapping

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.family.parameters if self.family else ()

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """A plain solid is one part."""
        if self.listed_parts:
            return self.listed_parts
        return (Part(self.name, self.family or Family((), self.solid.vertices, self.solid.faces), self.is_hull),)

    def modulation(self, name: str) -> list[Wave]:
        """All of its terms."""
        if name not in self.modulations:
            raise InputError(f"unknown modulation {name!r}; {suggestion(str(name), self.modulations)}")
        plain = [Wave(self.modulations[name], {})] if self.modulations[name] else []
        return [*plain, *self.waves.get(name, ())]
