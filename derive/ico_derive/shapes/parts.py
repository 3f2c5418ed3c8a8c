"""A particle's parts: primitives that are scaled, rotated, shifted and repeated, and whose densities add."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ..vectors import Vector, all_to_mp, scaled
from .densities import Density
from .family import Family
from .modulations import Wave
from .parameters import Parameter, substituted
from .placements import IDENTITY, Matrix, Placement, determinant_of

SPHERE, GAUSSIAN = "sphere", "gaussian"
GAUSSIAN_REACH = sp.Rational(15, 2)  # standard deviations; the density has fallen to 1e-12 there


@dataclass(frozen=True)
class Round:
    """The ball of radius 1, or the Gaussian exp(-r²/2)."""

    name: str
    parameters: tuple[Parameter, ...] = ()  # all of the shape's

    @property
    def reach(self) -> sp.Expr:
        """The radius beyond which its density is 0 or negligible."""
        return GAUSSIAN_REACH if self.name == GAUSSIAN else sp.S.One

    def mirror_image(self) -> "Round":
        return self


Primitive = Family | Round


@dataclass(frozen=True)
class Part:
    name: str
    primitive: Primitive  # before it is placed; copies have the same one
    is_hull: bool = True  # false if its faces were given
    density: Density = Density()
    placement: Placement = Placement()  # it never mirrors; a mirror copy has a primitive of its own
    roughness: sp.Expr = sp.S.Zero  # the standard deviation of the Gaussian that it is convolved with
    group: str = "C1"  # the point group that repeats it
    images: tuple[Matrix, ...] = (IDENTITY,)  # one operation of that group for each distinct image

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.primitive.parameters

    @property
    def is_round(self) -> bool:
        return isinstance(self.primitive, Round)

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.primitive, Round) and self.primitive.name == GAUSSIAN

    @property
    def family(self) -> Family:
        """The polyhedron of a part that is not round."""
        assert isinstance(self.primitive, Family), f"{self.name} is round"
        return self.primitive

    @cached_property
    def placed(self) -> Family:
        """The part's polyhedron after its placement, before it is repeated."""
        if self.placement == Placement():
            return self.family
        return Family(self.parameters, tuple(map(self.placement, self.family.vertices)), self.family.faces)

    @cached_property
    def outermost_points(self) -> Sequence[Vector]:
        """The placed vertices of a polyhedron, or the ends of a round part's axes."""
        if isinstance(self.primitive, Family):
            return self.placed.vertices
        ends = [scaled(axis, sign * self.primitive.reach) for axis in IDENTITY for sign in (1, -1)]
        return [self.placement(end) for end in ends]

    @cached_property
    def own_waves(self) -> list[Wave]:
        """The density in the primitive's own coordinates."""
        return self.density.in_frame(self.placement)

    @property
    def is_uniform_solid(self) -> bool:
        """Whether the part is one polyhedron with a sharp surface and a constant, real density."""
        is_uniform = self.density.constant is not None and self.density.is_real
        return is_uniform and not self.is_round and self.roughness == 0 and len(self.images) == 1

    @property
    def numbers(self) -> list[sp.Expr]:
        """The expressions that describe the part, apart from its primitive and its images."""
        return [*self.density.expressions, *self.placement.numbers, self.roughness]

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        """The symbols of the parameters that the part depends on."""
        vertices = () if self.is_round else self.family.vertices
        return sp.Tuple(*self.numbers, *(entry for vertex in vertices for entry in vertex)).free_symbols

    def rounded_placement(self, known: Mapping[sp.Symbol, sp.Expr]) -> tuple[list[Vector], Vector]:
        """Evaluate its matrix and its shift at these values of the parameters, at mpmath's working precision."""
        *matrix, shift = all_to_mp(substituted([*self.placement.matrix, self.placement.shift], known))
        return matrix, shift

    def image(self, operation: Matrix) -> "Part":
        """Make one image of a part whose density is constant, as a part by itself."""
        placement = self.placement.transformed(operation)
        single = replace(self, group="C1", images=(IDENTITY,))
        if determinant_of(operation) > 0:
            return replace(single, placement=placement)
        return replace(single, primitive=self.primitive.mirror_image(), placement=placement.of_mirror_image())


def distinct_solids(parts: Sequence[Part]) -> list[Family]:
    return list(dict.fromkeys(part.family for part in parts if not part.is_round))
