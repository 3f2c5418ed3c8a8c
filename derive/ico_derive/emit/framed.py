"""The first stage of generation: a shape's solids in their working frames, with the tables that the kernels read."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import mpmath as mp
import sympy as sp

from ..formulas.special import Symmetry
from ..kernels import mirrors, series
from ..kernels.corners import MOST_CORNERS, Corners
from ..kernels.solid import Variant
from ..kernels.tables import Tables, tables
from ..kernels.vertices import VertexForm, vertex_form
from ..shapes.family import Family
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS, Face
from ..shapes.modulations import ZERO
from ..shapes.parameters import by_symbol
from ..shapes.parts import distinct_solids
from ..shapes.polyhedron import Polyhedron, Triangle, fan
from ..shapes.shape import Shape
from ..vectors import Vector, scaled, to_mp

ANY_EDGE = 2.0  # the longest that fits the working frame
_CORNERS_A_TRIANGLE = 1.5  # so many cost as much as a triangle does in a loop over tables
_MOST_TRIANGLES = 20  # more would take long to compile as straight code, and no longer fit the registers


def precise_vertices(solid: Polyhedron) -> list[Vector]:
    """With exact zeros, for a table."""
    with mp.workdps(DIGITS):
        radius = mp.mpf(solid.radius or 1)
        return [scaled(snapped(scaled(point, 1 / radius)), radius) for point in solid.points()]


@dataclass(frozen=True)
class FramedSolid:
    """A solid that one or more parts are copies of."""

    family: Family
    frame: Frame  # at generic values of the parameters
    tables: Tables
    first_row: int  # of its vertices, among those that the routine `_vertices` gives

    @property
    def vertices(self) -> list[Vector]:
        return precise_vertices(self.family.at_defaults)

    @property
    def triangles(self) -> list[Triangle]:
        return fan(self.family.faces)


@dataclass(frozen=True)
class FramedShape:
    shape: Shape
    solids: tuple[FramedSolid, ...]
    variant: Variant

    @property
    def is_constant(self) -> bool:
        """Whether it is one fixed solid, whose tables need no work when the code runs."""
        return not self.shape.parameters and not self.shape.listed_parts

    @property
    def changing(self) -> list[Family]:
        """The solids whose vertices follow a parameter."""
        return [solid.family for solid in self.solids if not solid.family.is_fixed]

    @property
    def only_tables(self) -> Tables | None:
        """If one fixed solid serves all parts, the kernels can be specialised to it."""
        return self.solids[0].tables if len(self.solids) == 1 and not self.changing else None

    @property
    def is_small(self) -> bool:
        """Whether that solid is small enough for straight code."""
        return self.only_tables is not None and len(self.only_tables.values["triangles"]) <= _MOST_TRIANGLES

    @cached_property
    def vertex_form(self) -> VertexForm | None:
        tables = self.solids[0].tables
        return vertex_form(tables.values, self.variant.is_symmetric, tables.volume) if self.is_small else None

    @cached_property
    def mirror_planes(self) -> mirrors.Mirrors | None:
        return mirrors.mirrors(self.solids[0].frame, self.solids[0].tables.values) if self.is_small else None

    @cached_property
    def corner_form(self) -> Corners | None:
        """For the value, if one solid serves all parts and its corners cost less than its triangles."""
        first = self.solids[0]
        if len(self.solids) > 1 or first.tables.values["patch_count"] > 1:
            return None
        places = {vertex: place for place, vertex in enumerate(first.tables.indices[0])}
        faces = [tuple(places[vertex] for vertex in face) for face in first.family.faces]
        corners = Corners.of(faces, [place ^ 1 for place in range(len(places))] if first.frame.opposite else None)
        cost_of_triangles = _CORNERS_A_TRIANGLE * len(first.tables.values["triangles"])
        return corners if len(corners.listed) <= min(MOST_CORNERS, cost_of_triangles) else None

    @cached_property
    def moving_corners(self) -> Corners | None:
        """For a derivative by a parameter, where they always cost less."""
        family = self.solids[0].family
        corners = Corners.of(family.faces, family.generic.opposite if self.variant.is_real else None)
        return corners if len(self.solids) == 1 and len(corners.listed) <= MOST_CORNERS else None

    @property
    def longest_edge(self) -> float:
        return ANY_EDGE if self.changing else max(solid.tables.longest_edge for solid in self.solids)

    @property
    def solid_numbers(self) -> list[int]:
        """Which of the solids each part is a copy of."""
        families = [solid.family for solid in self.solids]
        return [families.index(part.family) for part in self.shape.parts]

    @property
    def part_list(self) -> list[tuple[str, int]]:
        return [(part.name, number) for part, number in zip(self.shape.parts, self.solid_numbers)]

    @property
    def parameter_lines(self) -> list[str]:
        """For the docstrings of the generated functions."""
        ranges = ((parameter.name, *parameter.bounds) for parameter in self.shape.parameters)
        return [f"{name}: A parameter of the shape, from {low:g} to {high:g}." for name, low, high in ranges]

    @property
    def row_count(self) -> int:
        """Of what the routine `_vertices` gives."""
        return sum(len(family.vertices) + 1 for family in self.changing)

    @property
    def point_starts(self) -> list[int]:
        """Where each solid's points start, if those that change are laid end to end; and then their count."""
        counts = (0 if solid.family.is_fixed else len(solid.tables.values["points"]) for solid in self.solids)
        return list(itertools.accumulate(counts, initial=0))

    @cached_property
    def volume(self) -> float:
        """Like the next three, at the defaults. Each part counts with its density."""
        parameters = self.shape.parameters
        defaults = by_symbol(parameters, (parameter.value for parameter in parameters))
        with mp.workdps(DIGITS):
            densities = [to_mp(part.density.xreplace(defaults)) for part in self.shape.parts]
            return float(mp.fdot(densities, (part.placed.at_defaults.precise_volume for part in self.shape.parts)))

    @property
    def radius(self) -> float:
        return max(part.placed.at_defaults.radius for part in self.shape.parts)

    @property
    def vertices(self) -> list[Vector]:
        return [vertex for part in self.shape.parts for vertex in precise_vertices(part.placed.at_defaults)]

    @property
    def faces(self) -> list[Face]:
        faces, first = [], 0
        for part in self.shape.parts:
            faces += [tuple(first + corner for corner in face) for face in part.family.faces]
            first += len(part.family.vertices)
        return faces

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(self.shape.parts)

    @cached_property
    def fingerprint(self) -> str:
        """The same for two modules only if they have the same transforms."""
        shape = self.shape
        content = [[parameter.name, parameter.value, parameter.low, parameter.high] for parameter in shape.parameters]
        content += [[solid.family.vertices, solid.family.faces] for solid in self.solids]
        content += [self.solid_numbers, *(part.numbers for part in shape.parts)]
        for name in shape.modulations:
            content += [[name, wave.shift, list(wave.polynomial.items())] for wave in shape.modulation(name)]
        return hashlib.sha256(sp.sstr(content).encode()).hexdigest()[:16]


def framed(shape: Shape) -> FramedShape:
    """One kernel serves all parts, so it can use a symmetry only if each of them has it."""
    families = distinct_solids(shape.parts)
    is_symmetric = all(family.generic.opposite for family in families)
    solids, first_row = [], 0
    for family in families:
        frame = Frame.of(family.generic, is_symmetric)
        solids.append(FramedSolid(family, frame, tables(frame), first_row))
        first_row += 0 if family.is_fixed else len(family.vertices) + 1
    is_unmoved = all(part.placement.shift == ZERO for part in shape.parts)
    is_centred = is_unmoved and not any(any(solid.frame.centre) for solid in solids)
    result = FramedShape(shape, tuple(solids), Variant(is_symmetric, is_centred))
    if result.only_tables is None:
        return result
    frame = solids[0].frame
    is_unscaled = result.is_constant and mp.matrix(frame.matrix) == mp.eye(3)
    variant = replace(result.variant, is_unscaled=is_unscaled, invariant_series=series.invariant_series(frame))
    return replace(result, variant=variant)
