"""Lowering of a shape's parts to terms, grouped into batches that one call of a primitive's kernel can serve.

A term is a placed primitive with one polynomial and one wave as its density. Each of its images is a copy.
The images are what the operations of the part's `repeat` make of it, and a wave may include a real exponential.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ico_common.errors import InputError, error_context

from ..ir.program import CopyLoop
from ..ir.routine import Routine
from ..kernels import copies, parameters
from ..kernels.copies import Kind, Stage
from ..shapes.abbreviations import abbreviated
from ..shapes.family import Family
from ..shapes.modulations import CONSTANT, ZERO, Wave, degree
from ..shapes.parameters import Parameter
from ..shapes.parts import Part, Primitive, Round
from ..shapes.placements import IDENTITY, Placement
from ..shapes.shape import Shape
from ..vectors import Powers, minus, transposed, triple

MAX_MONOMIALS = 300  # in one term; each is a derivative of the primitive's transform, with a call of its own
MAX_NUMBERS = 12_000  # of all terms; more would take long to derive and to compile

_UNIT_TETRAHEDRON = (
    (ZERO, *IDENTITY),
    ((0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)),
)  # the vertices and faces of a tetrahedron
_ZERO_DENSITY = Wave({CONSTANT: sp.S.Zero}, {})


@dataclass(frozen=True)
class Term:
    part: int  # its index in the shape
    primitive: Primitive
    placement: Placement
    roughness: sp.Expr
    wave: Wave  # in the primitive's own coordinates
    is_first_wave: bool = True  # so that the body is counted once

    def numbers(self, powers: Sequence[Powers]) -> list[sp.Expr]:
        """List the term's numbers in the order of `copies.number_symbols`."""
        return [*self.placement.numbers, self.roughness, *parameters.wave_numbers(self.wave, powers)]


def _bodies(part: Part) -> Iterator[tuple[Primitive, Placement]]:
    """Yield the part's placed primitive, or tetrahedra that add up to it.

    The kernel for moving vertices takes no polynomial or real exponential. Under such a density, a solid whose vertices
    depend on a parameter is cut into affine images of one fixed tetrahedron, so that only placements depend on it.
    """
    has_only_waves = all(wave.growth == ZERO and not degree(wave.polynomial) for wave in part.density.waves)
    if part.is_round or part.family.is_fixed or has_only_waves:
        yield part.primitive, part.placement
        return
    vertices = part.family.vertices
    for apex, *base in part.family.symbolic.tetrahedra():
        edges = [tuple(map(abbreviated, minus(vertices[corner], vertices[apex]))) for corner in base]
        within_solid = Placement(transposed(edges), abbreviated(triple(*edges)), vertices[apex])
        yield Family(part.parameters, *_UNIT_TETRAHEDRON), part.placement.after(within_solid)


def _terms(shape: Shape) -> list[Term]:
    terms, number_count = [], 0
    for number, part in enumerate(shape.parts):
        with error_context(f"{shape.source}: part {part.name!r}: density"):
            for primitive, placement in _bodies(part):
                waves = part.own_waves if placement is part.placement else part.density.in_frame(placement)
                for index, wave in enumerate(waves or [_ZERO_DENSITY]):
                    terms.append(Term(number, primitive, placement, part.roughness, wave, index == 0))
                    number_count += len(copies.number_symbols(list(wave.polynomial)))
                    _require_few(len(wave.polynomial), number_count)
    return terms


def _require_few(monomial_count: int, number_count: int) -> None:
    if monomial_count > MAX_MONOMIALS:
        raise InputError(f"it has {monomial_count} monomials in the part's own axes; the limit is {MAX_MONOMIALS}")
    if number_count > MAX_NUMBERS:
        raise InputError(f"the waves of the parts so far take over {MAX_NUMBERS:,} numbers, which is the limit")


@dataclass(frozen=True)
class Batch:
    """A group of terms with the same primitive and powers.

    All or none are rough, and all or none have a real exponential.
    """

    number: int
    terms: tuple[Term, ...]
    is_repeated: bool
    has_real_primitive: bool
    has_real_sum: bool

    @property
    def primitive(self) -> Primitive:
        return self.terms[0].primitive

    @property
    def powers(self) -> list[Powers]:
        return list(self.terms[0].wave.polynomial)

    @property
    def is_rough(self) -> bool:
        return bool(self.terms[0].roughness != 0)

    @cached_property
    def rows(self) -> list[list[sp.Expr]]:
        return [term.numbers(self.powers) for term in self.terms]

    @cached_property
    def kind(self) -> Kind:
        columns = zip(copies.number_symbols(self.powers), zip(*self.rows))
        return Kind(
            name=str(self.number),
            powers=tuple(self.powers),
            zeros=frozenset(symbol for symbol, column in columns if all(entry == 0 for entry in column)),
            is_repeated=self.is_repeated,
            is_round=isinstance(self.primitive, Round),
            has_real_primitive=self.has_real_primitive,
            has_real_sum=self.has_real_sum,
        )

    @cached_property
    def numbers(self) -> Routine:
        summary = "For each term: determinant, matrix, shift, roughness, wavevector and coefficients."
        return parameters.numbers(self.primitive.parameters, f"_numbers_{self.number}", summary, self.rows)

    @cached_property
    def rates(self) -> dict[int, Routine]:
        """The derivatives of the batch's numbers, by the index of each parameter that they depend on."""
        followed = sp.Tuple(*(entry for row in self.rows for entry in row)).free_symbols
        every = enumerate(self.primitive.parameters)
        return {index: self._rates_by(index, parameter) for index, parameter in every if parameter.symbol in followed}

    def _rates_by(self, index: int, parameter: Parameter) -> Routine:
        rows = ([sp.diff(entry, parameter.symbol) for entry in row] for row in self.rows)
        summary = f"The derivatives of {self.numbers.name} by {parameter.name}."
        return parameters.numbers(self.primitive.parameters, f"_rates_{self.number}_{index}", summary, rows)

    @property
    def value(self) -> Stage:
        return copies.value_stage(self.kind)

    @property
    def stages(self) -> dict[str, Stage]:
        """The batch's stages, by the names that the included code uses."""
        stages = {"value": self.value, "complex_value": copies.complex_stage(self.kind)}
        stages["gradient"] = copies.gradient_stage(self.kind)
        return stages | ({"change": copies.change_stage(self.kind)} if self.rates else {})


def loops_of(stages: Sequence[Stage]) -> list[CopyLoop]:
    return list({loop.name: loop for stage in stages for loop in (stage.argument, stage.total)}.values())


def grouped_terms(shape: Shape) -> list[tuple[Term, ...]]:
    """Return the terms of each batch."""
    groups: dict[tuple[object, ...], list[Term]] = {}
    for term in _terms(shape):
        key = term.primitive, tuple(term.wave.polynomial), term.wave.growth == ZERO, term.roughness == 0
        groups.setdefault(key, []).append(term)
    return [tuple(terms) for terms in groups.values()]


def part_numbers(shape: Shape) -> Routine:
    """Make the routine that describes each part like a term. A density that varies is given as 0."""
    rows = []
    for number, part in enumerate(shape.parts):
        varies = part.density.constant is None
        wave = _ZERO_DENSITY if varies or not part.density.waves else part.density.waves[0]
        rows.append(Term(number, part.primitive, part.placement, part.roughness, wave).numbers([CONSTANT]))
    summary = "For each part, the numbers of a term with its placement and its constant density."
    return parameters.numbers(shape.parameters, "_placements", summary, rows)
