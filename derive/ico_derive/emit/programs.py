"""Construction of the IR, the stage after lowering: it collects all that a target computes for a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import sympy as sp

from ..backends import Backend
from ..disk_cache import disk_cached
from ..ir.program import CopyLoop, Entry, Program
from ..ir.routine import Routine
from ..kernels import complex_q, copies, moments, motion, parameters, round_primitives, solid, thresholds, waves
from ..kernels.solid import Variant
from ..shapes.modulations import MAX_DEGREE, ZERO, Wave
from ..shapes.shape import Shape
from ..vectors import Powers
from .batches import loops_of, part_numbers
from .lowering import LoweredShape


@dataclass(frozen=True)
class Reduction:
    """The numbers and formulas with which the included code prepares a polynomial."""

    limits: list[moments.Limits]
    wave_series: list[sp.Expr]
    cone_share: Routine
    max_degree: int = MAX_DEGREE

    @classmethod
    def of(cls, longest_edge: float) -> "Reduction":
        limits = moments.limits(longest_edge)
        return cls(limits, moments.wave_series(limits[-1].series_order), moments.cone_share())


@dataclass(frozen=True)
class Waves:
    kinds: list[tuple[list[Powers], bool]]  # for each wave: the powers, and whether it grows
    routine: Routine  # from the parameters to the waves' shifts and coefficients

    @classmethod
    def of(cls, shape: Shape, name: str, terms: Sequence[Wave]) -> "Waves":
        kinds = [(list(term.polynomial), term.growth != ZERO) for term in terms]
        return cls(kinds, parameters.modulation(shape.parameters, name, terms))


@dataclass(frozen=True)
class Modulation:
    name: str
    waves: Waves
    rates: dict[int, Waves]  # of its derivatives, by the index of each parameter that it depends on
    normalised_terms: dict[Powers, object] | None  # for a polynomial on a fixed solid, substituted at high precision

    @property
    def routines(self) -> list[Routine]:
        return [one.routine for one in (self.waves, *self.rates.values())]


def uniform_entries(variant: Variant) -> list[Entry]:
    """List a uniform solid's entry points: for F, for F with its gradient, and for F at complex q."""
    return list(_uniform_entries(*(getattr(variant, field.name) for field in fields(variant))))


@disk_cached
def _uniform_entries(*of_variant: Any) -> tuple[Entry, ...]:
    variant = Variant(*of_variant)
    return solid.value_entry(variant), solid.gradient_entry(variant), complex_q.entry(variant)


def with_library(entries: Sequence[Entry], extra: Sequence[Routine] = (), loops: Sequence[CopyLoop] = ()) -> Program:
    return Program(entries, waves.wave_routines(), (*thresholds.CONSTANTS, *complex_q.CONSTANTS), extra, loops)


def specialised(lowered: LoweredShape, backend: Backend) -> Variant:
    """Choose the fast forms for a shape and a backend.

    One small, fixed solid gets the sum over its vertices, or else an unrolled sum, and its limit on mirror planes. Any
    other solid gets the sum over its corners, if that pays.
    """
    tables, variant = lowered.only_tables, lowered.variant
    if tables is None or not lowered.is_small:
        return replace(variant, corner_form=lowered.corner_form) if backend.has_float64_only else variant
    if backend.has_float64_only and lowered.vertex_form is not None:
        variant = replace(variant, vertex_form=lowered.vertex_form)
    elif backend.gains_by_unrolling:
        variant = replace(variant, tables=tables.values)
    else:
        return variant
    return replace(variant, mirror_planes=lowered.mirror_planes if backend.has_float64_only else None)


def primitive_entries(lowered: LoweredShape, backend: Backend) -> list[Entry]:
    """List the kernels of all primitives, apart from those for a polynomial over a polyhedron."""
    entries = uniform_entries(specialised(lowered, backend)) if lowered.solids else []
    if lowered.changing:
        entries.append(
            motion.entry(lowered.variant.is_real, lowered.moving_corners if backend.has_float64_only else None)
        )
    return entries + [
        round_primitives.entry(body.name, is_complex) for body in lowered.rounds for is_complex in (False, True)
    ]


def copy_loops(lowered: LoweredShape) -> list[CopyLoop]:
    """List the copy loops of every batch, and those for a copy whose polynomial is known only at run time."""
    stages = [stage for batch in lowered.batches for stage in batch.stages.values()]
    return loops_of([*stages, copies.complex_stage(copies.Kind("of_any"))])


def solid_routines(lowered: LoweredShape, with_velocities: bool = True) -> list[Routine]:
    """List the routines from the parameters to their bounds, and to the changing vertices and their velocities."""
    routines = [parameters.bounds(lowered.shape.parameters)] if lowered.shape.parameters else []
    makers = [parameters.vertices, *[parameters.velocities] * with_velocities] if lowered.changing else ()
    return routines + [make(lowered.changing, lowered.variant.is_real) for make in makers]


def batch_routines(lowered: LoweredShape) -> list[Routine]:
    """List the routines from the parameters to the numbers of each batch, and to their derivatives."""
    return [routine for batch in lowered.batches for routine in (batch.numbers, *batch.rates.values())]


def particle_routines(lowered: LoweredShape) -> list[Routine]:
    """List all that the Python code of a particle calls outside its kernels, apart from `solid_routines`."""
    return [*batch_routines(lowered), part_numbers(lowered.shape), copies.next_blur_moment()]


def modulations(lowered: LoweredShape) -> list[Modulation]:
    shape, found = lowered.shape, []
    for number, name in enumerate(shape.modulations, start=1):
        terms, working = shape.modulation(name), None
        if lowered.is_constant and all(term.shift == ZERO for term in terms):
            working = moments.in_frame(terms[0].real if terms else {}, lowered.solids[0].frame)
        rates = {}
        for index, parameter in enumerate(shape.parameters):
            derivatives = [term.derivative(parameter.symbol) for term in terms]
            if changing := [term for term in derivatives if term.polynomial]:
                rates[index] = Waves.of(shape, f"_modulation_rates_{number}_{index}", changing)
        found.append(Modulation(name, Waves.of(shape, f"_modulation_{number}", terms), rates, working))
    return found
