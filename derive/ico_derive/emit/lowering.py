"""Lowering, the stage after parsing: it normalises a shape's solids, fills their tables, and batches its terms."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mpmath as mp
import sympy as sp

from ico_common.matrix_groups import generators_of

from ..disk_cache import disk_cached
from ..formulas.special import GeneralSymmetry, Symmetry, symmetry_of
from ..kernels import mirrors, series
from ..kernels.corners import MOST_CORNERS, Corners
from ..kernels.solid import Variant
from ..kernels.tables import Tables, tables
from ..kernels.vertices import VertexForm, vertex_form
from ..shapes.family import Family
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS, Face
from ..shapes.images import OriginSymmetry, in_floats
from ..shapes.modulations import MAX_DEGREE, ZERO, degree
from ..shapes.parts import Primitive, Round
from ..shapes.placements import Matrix
from ..shapes.point_groups import INVERSION
from ..shapes.polyhedron import Polyhedron, Triangle, fan
from ..shapes.shape import Shape
from ..shapes.shape_file import built_in, built_in_name
from ..vectors import Vector, scaled
from ..verification.particle import Particle
from .batches import Batch, grouped_terms

ANY_EDGE = 2.0  # the longest edge that fits the unit ball of the normalised frame
_CORNERS_PER_TRIANGLE = 1.5  # this many cost as much as a triangle does in a loop over tables
_VOLUME_DIGITS = 40
_MOST_TRIANGLES = 20  # more would take long to compile as straight code, and no longer fit the registers


def precise_vertices(solid: Polyhedron) -> list[Vector]:
    """Return a solid's vertices at high precision, with exact zeros."""
    with mp.workdps(DIGITS):
        radius = mp.mpf(solid.radius or 1)
        return [scaled(snapped(scaled(point, 1 / radius)), radius) for point in solid.points()]


@disk_cached
def _built_in_frame(name: str, is_symmetric: bool) -> Frame:
    """Normalise a built-in solid. What is derived from a cached frame is cached too, kernels included."""
    return Frame.of(built_in(name).solid, is_symmetric)


@disk_cached
def _vertex_form(solid: Tables, is_symmetric: bool) -> VertexForm | None:
    return vertex_form(solid.values, is_symmetric, solid.volume)


@disk_cached
def _mirrors(frame: Frame, solid: Tables) -> mirrors.Mirrors | None:
    return mirrors.mirrors(frame, solid.values)


@dataclass(frozen=True)
class LoweredSolid:
    """A solid that one or more parts are copies of, with its normalised frame and its tables."""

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

    @property
    def moved_by(self) -> list[int]:
        """The indices of the parameters that its vertices depend on."""
        followed = sp.Tuple(*(entry for vertex in self.family.vertices for entry in vertex)).free_symbols
        return [index for index, parameter in enumerate(self.family.parameters) if parameter.symbol in followed]


@dataclass(frozen=True)
class LoweredShape:
    """A shape after lowering, with all that the templates and the kernels need to know about it."""

    shape: Shape
    solids: tuple[LoweredSolid, ...]
    variant: Variant  # of the kernel that serves all the solids
    batches: tuple[Batch, ...]

    @property
    def is_real(self) -> bool:
        """Whether the particle's transform is real at real q."""
        return self.batches[0].has_real_sum

    @property
    def has_real_density(self) -> bool:
        return all(part.density.is_real for part in self.shape.parts)

    @property
    def rounds(self) -> list[Round]:
        return list(dict.fromkeys(part.primitive for part in self.shape.parts if isinstance(part.primitive, Round)))

    @property
    def primitives(self) -> list[Primitive]:
        return [*(solid.family for solid in self.solids), *self.rounds]

    @property
    def image_sets(self) -> list[tuple[Matrix, ...]]:
        """The operations that give a part's images. Parts often have the same ones."""
        return list(dict.fromkeys(part.images for part in self.shape.parts))

    @property
    def image_tables(self) -> list[list[list[float]]]:
        return [in_floats(images).reshape(-1, 9).tolist() for images in self.image_sets]

    @property
    def density_degree(self) -> int:
        return max(degree(batch.powers) for batch in self.batches)

    @property
    def max_degree(self) -> int:
        """The highest degree of a polynomial that may multiply the density."""
        return MAX_DEGREE - self.density_degree

    @property
    def is_constant(self) -> bool:
        """Whether the shape is one fixed solid, whose tables need no work when the code runs."""
        return not self.shape.parameters and not self.shape.lists_parts

    @property
    def changing(self) -> list[Family]:
        """The solids whose vertices depend on a parameter."""
        return [solid.family for solid in self.solids if not solid.family.is_fixed]

    @property
    def only_tables(self) -> Tables | None:
        """The tables of the one fixed solid that serves all parts, if there is one. Kernels are specialised to it."""
        return self.solids[0].tables if len(self.solids) == 1 and not self.changing else None

    @property
    def is_small(self) -> bool:
        """Whether one fixed solid serves all parts, and is small enough for straight-line code."""
        return self.only_tables is not None and len(self.only_tables.values["triangles"]) <= _MOST_TRIANGLES

    @cached_property
    def vertex_form(self) -> VertexForm | None:
        return _vertex_form(self.solids[0].tables, self.variant.is_symmetric) if self.is_small else None

    @cached_property
    def mirror_planes(self) -> mirrors.Mirrors | None:
        return _mirrors(self.solids[0].frame, self.solids[0].tables) if self.is_small else None

    @cached_property
    def corner_form(self) -> Corners | None:
        """The corners for Brion's formula, if one solid serves all parts and they cost less than its triangles."""
        if len(self.solids) != 1 or self.solids[0].tables.values["patch_count"] > 1:
            return None
        first = self.solids[0]
        indices = {vertex: index for index, vertex in enumerate(first.tables.indices[0])}
        faces = [tuple(indices[vertex] for vertex in face) for face in first.family.faces]
        corners = Corners.of(faces, [index ^ 1 for index in range(len(indices))] if first.frame.opposite else None)
        cost_of_triangles = _CORNERS_PER_TRIANGLE * len(first.tables.values["triangles"])
        return corners if len(corners.listed) <= min(MOST_CORNERS, cost_of_triangles) else None

    @cached_property
    def moving_corners(self) -> Corners | None:
        """The corners for the derivative by a parameter, for which they always cost less than the triangles."""
        family = self.solids[0].family
        corners = Corners.of(family.faces, family.generic.opposite if self.variant.is_real else None)
        return corners if len(self.solids) == 1 and len(corners.listed) <= MOST_CORNERS else None

    @property
    def longest_edge(self) -> float:
        return ANY_EDGE if self.changing or not self.solids else max(solid.tables.longest_edge for solid in self.solids)

    @property
    def part_list(self) -> list[dict[str, object]]:
        """A description of each part, for the included code."""
        return [
            {
                "name": part.name,
                "primitive": self.primitives.index(part.primitive),
                "images": self.image_sets.index(part.images),
                "varies": part.density.constant is None,
            }
            for part in self.shape.parts
        ]

    @property
    def parameter_lines(self) -> list[str]:
        """The line of each parameter in the docstrings of the generated functions."""
        ranges = ((parameter.name, *parameter.bounds) for parameter in self.shape.parameters)
        return [f"{name}: A parameter of the shape, from {low:g} to {high:g}." for name, low, high in ranges]

    @property
    def row_count(self) -> int:
        """The number of rows that the routine `_vertices` returns."""
        return sum(len(family.vertices) + 1 for family in self.changing)

    @property
    def point_starts(self) -> list[int]:
        """The index at which the points of each changing solid start, laid end to end, and then their count."""
        counts = (0 if solid.family.is_fixed else len(solid.tables.values["points"]) for solid in self.solids)
        return list(itertools.accumulate(counts, initial=0))

    @cached_property
    def _at_defaults(self) -> Particle:
        return Particle.at_defaults(self.shape.parts)

    @cached_property
    def volume(self) -> complex:
        """The transform at q = 0. Like the radius and the vertices, it is taken at the parameters' defaults."""
        with mp.workdps(_VOLUME_DIGITS):
            value = self._at_defaults.transform([0, 0, 0], 2 * _VOLUME_DIGITS)
            negligible = self._at_defaults.magnitude * mp.mpf(10) ** -_VOLUME_DIGITS
            real, imaginary = (float(part) if abs(part) > negligible else 0.0 for part in (value.real, value.imag))
        return real if self.has_real_density else complex(real, imaginary)

    @property
    def radius(self) -> float:
        return max(part.radius for part in self._at_defaults.every_part)

    @property
    def vertices(self) -> list[Vector]:
        polyhedral = (part for part in self.shape.parts if not part.is_round)
        return [vertex for part in polyhedral for vertex in precise_vertices(part.placed.at_defaults)]

    @property
    def faces(self) -> list[Face]:
        faces, first = [], 0
        for family in (part.family for part in self.shape.parts if not part.is_round):
            faces += [tuple(first + corner for corner in face) for face in family.faces]
            first += len(family.vertices)
        return faces

    @cached_property
    def symmetry(self) -> Symmetry | GeneralSymmetry:
        return symmetry_of(self.shape.parts)

    @property
    def generators(self) -> list[list[tuple[float, ...]]]:
        return [list(map(tuple, matrix)) for matrix in generators_of(self.symmetry.matrices).tolist()]

    @property
    def has_quick_derivatives(self) -> bool:
        """Whether one gradient of each primitive gives all derivatives by the parameters."""
        needs_reduction = (
            not batch.kind.is_round and (degree(batch.powers) or batch.kind.grows) for batch in self.batches
        )
        return not self.changing and not any(needs_reduction)

    @property
    def modulation_keyword(self) -> str:
        """The argument of `parameter_derivatives` that names a modulation. A parameter has the first claim."""
        names = {parameter.name for parameter in self.shape.parameters}
        return next(name for count in itertools.count() if (name := "modulation" + "_" * count) not in names)

    @property
    def axes_of_revolution(self) -> list[int]:
        return self.symmetry.axes_of_revolution() if isinstance(self.symmetry, OriginSymmetry) else []

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is the same for two modules only if they have the same transforms."""
        shape = self.shape
        content: list[Any] = [
            [parameter.name, parameter.value, parameter.low, parameter.high] for parameter in shape.parameters
        ]
        content += [[solid.family.vertices, solid.family.faces] for solid in self.solids]
        content += [[primitive.name for primitive in self.rounds], self.part_list, self.image_tables]
        content += [[batch.powers, batch.rows, [term.part for term in batch.terms]] for batch in self.batches]
        for name in shape.modulations:
            content += [[name, wave.shift, list(wave.polynomial.items())] for wave in shape.modulation(name)]
        return hashlib.sha256(sp.sstr(content).encode()).hexdigest()[:16]


def _has_real_transform(shape: Shape, variant: Variant) -> bool:
    """Tell whether the density is real, and each part with its images is symmetric about the origin."""
    if shape.has_only_uniform_solids:
        return variant.is_real and all(part.placement.shift == ZERO for part in shape.parts)
    return all(part.density.is_real for part in shape.parts) and OriginSymmetry(shape.parts).holds(INVERSION)


def lower(shape: Shape) -> LoweredShape:
    """Lower a shape. One kernel serves all its solids, so it can use a symmetry only if each of them has it."""
    groups = grouped_terms(shape)
    primitives = [*(part.primitive for part in shape.parts), *(terms[0].primitive for terms in groups)]
    families = list(dict.fromkeys(primitive for primitive in primitives if isinstance(primitive, Family)))
    is_symmetric = all(family.generic.opposite for family in families)
    solids, first_row = [], 0
    for family in families:
        name = built_in_name(family)
        frame = _built_in_frame(name, is_symmetric) if name else Frame.of(family.generic, is_symmetric)
        solids.append(LoweredSolid(family, frame, tables(frame), first_row))
        first_row += 0 if family.is_fixed else len(family.vertices) + 1
    variant = Variant(is_symmetric, is_centred=not any(any(solid.frame.centre) for solid in solids))
    if len(families) == 1 and families[0].is_fixed:
        is_unscaled = mp.matrix(solids[0].frame.matrix) == mp.eye(3)
        variant = replace(variant, is_unscaled=is_unscaled, invariant_series=series.invariant_series(solids[0].frame))
    is_real = _has_real_transform(shape, variant)
    batches = (
        Batch(
            number,
            terms,
            is_repeated=any(len(shape.parts[term.part].images) > 1 for term in terms),
            has_real_primitive=variant.is_real or isinstance(terms[0].primitive, Round),
            has_real_sum=is_real,
        )
        for number, terms in enumerate(groups, start=1)
    )
    return LoweredShape(shape, tuple(solids), variant, tuple(batches))
