"""The density of one part, which may vary within it and may be complex."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .expressions import parse_density
from .modulations import CONSTANT, ZERO, Wave, degree
from .placements import Placement


@dataclass(frozen=True)
class Density:
    """A function of the particle's x, y and z.

    It keeps its text, and is read again in each coordinate system. So what cancels there, such as the offset in
    hermite(8, z - offset) about the part's own centre, cancels before any power is multiplied out.
    """

    real: str = "1"
    imaginary: str = "0"
    names: tuple[tuple[str, sp.Expr], ...] = ()  # the meaning of each parameter and constant that the texts use

    def in_frame(self, placement: Placement) -> list[Wave]:
        """Write the density in the coordinates that a point has before this placement."""
        return parse_density(self.real, self.imaginary, dict(self.names), placement.matrix, placement.shift)

    @cached_property
    def waves(self) -> list[Wave]:
        """The terms of the density, in the particle's own coordinates."""
        return self.in_frame(Placement())

    @cached_property
    def constant(self) -> sp.Expr | None:
        """The density as one real or complex number, or None if it varies."""
        if any(wave.shift != ZERO or wave.polynomial.keys() != {CONSTANT} for wave in self.waves):
            return None
        return sp.Add(*(wave.polynomial[CONSTANT] for wave in self.waves))

    @cached_property
    def is_real(self) -> bool:
        return not Density(self.imaginary, names=self.names).waves

    @property
    def degree(self) -> int:
        return degree(powers for wave in self.waves for powers in wave.polynomial)

    @property
    def expressions(self) -> list[sp.Expr]:
        return [entry for wave in self.waves for entry in wave.expressions]

    def times(self, other: "Density") -> "Density":
        """Multiply the density by a real one."""
        names = tuple(dict([*self.names, *other.names]).items())
        return Density(f"({self.real})*({other.real})", f"({self.imaginary})*({other.real})", names)
