"""The parsed form of a shape file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from ico_common.errors import InputError
from ico_common.provenance import Source
from ico_common.text import suggestion

from ..writing import picture_bytes
from .densities import Density
from .modulations import Wave
from .parameters import Parameter
from .parts import Part
from .picture import picture
from .polyhedron import Polyhedron


@dataclass(frozen=True)
class Shape:
    name: str
    parts: tuple[Part, ...]  # a plain solid is one part
    source: str  # the file's name, without its folder
    description: str = ""
    constants: Mapping[str, sp.Expr] = field(default_factory=dict)
    modulations: Mapping[str, Density] = field(default_factory=dict)
    lists_parts: bool = False  # whether the file has [[parts]]
    has_file: bool = True  # false if it was given as a mapping
    sources: tuple[Source, ...] = field(default=(), compare=False)  # the file or the mapping, and then its meshes

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.parts[0].parameters

    @property
    def names(self) -> list[str]:
        """The names of its parameters and its constants."""
        return [*(parameter.name for parameter in self.parameters), *self.constants]

    @property
    def solid(self) -> Polyhedron:
        """The polyhedron of a shape without parts, at the defaults of its parameters."""
        return self.parts[0].family.at_defaults

    @property
    def has_only_uniform_solids(self) -> bool:
        return all(part.is_uniform_solid for part in self.parts)

    def __repr__(self) -> str:
        return f"<the shape {self.name}, from {self.source}>"

    def _repr_png_(self) -> bytes:
        """Show in a notebook what `ico-derive show` draws."""
        defaults = {parameter.symbol: parameter.value for parameter in self.parameters}
        return picture_bytes(picture(self.name, self.parts, defaults))

    def modulation(self, name: str) -> list[Wave]:
        """Return the terms of the modulation of this name."""
        if name not in self.modulations:
            raise InputError(f"unknown modulation {name!r}; {suggestion(str(name), self.modulations)}")
        return self.modulations[name].waves

    def modulated(self, name: str) -> "Shape":
        """Make the shape whose parts have this modulation in their densities."""
        for part in self.parts:
            if part.roughness != 0 or len(part.images) > 1:
                raise InputError(
                    f"{self.source}: modulations.{name}: C and SasView cannot modulate the rough or repeated part "
                    f"{part.name!r}; give the parts their own densities, or use the Python or JAX module"
                )
        parts = tuple(replace(part, density=part.density.times(self.modulations[name])) for part in self.parts)
        source = f"{self.source}, with the modulation {name}"
        return replace(self, name=f"{self.name}_{name}", parts=parts, source=source, modulations={}, lists_parts=True)

    def without_unused_parameters(self) -> "Shape":
        """Keep only the parameters that the parts depend on, and those that their bounds depend on."""
        used = set().union(*(part.free_symbols for part in self.parts))
        for parameter in reversed(self.parameters):
            if parameter.symbol in used:
                used |= parameter.low.free_symbols | parameter.high.free_symbols
        kept = tuple(parameter for parameter in self.parameters if parameter.symbol in used)
        parts = (replace(part, primitive=replace(part.primitive, parameters=kept)) for part in self.parts)
        return replace(self, parts=tuple(parts))
