"""The second stage of generation: all that a target computes for a shape, in the intermediate form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import sympy as sp

from ..backends import Backend
from ..form.program import CopyLoop, Entry, Program
from ..form.routine import Routine
from ..kernels import absorbing, copies, moments, motion, parameters, rounds, solid, thresholds, waves
from ..kernels.solid import Variant
from ..memory import remembered
from ..shapes.modulations import MAX_DEGREE, ZERO, Wave
from ..shapes.shape import Shape
from ..vectors import Powers
from .batches import loops_of, part_numbers
from .framed import FramedShape


@dataclass(frozen=True)
class Descent:
    """The numbers and formulas with which the included code prepares a polynomial."""

    limits: list[moments.Limits]
    wave_series: list[sp.Expr]
    cone_share: Routine
    max_degree: int = MAX_DEGREE

    @classmethod
    def of(cls, longest_edge: float) -> "Descent":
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
    rates: dict[int, Waves]  # of its derivatives, by the place of each parameter that it follows
    working_terms: dict[Powers, object] | None  # for a polynomial on a fixed solid, substituted at high precision

    @property
    def routines(self) -> list[Routine]:
        return [one.routine for one in (self.waves, *self.rates.values())]


def uniform_entries(variant: Variant) -> list[Entry]:
    """F, F with its gradient, and F at complex q."""
    return list(_uniform_entries(*(getattr(variant, field.name) for field in fields(variant))))


@remembered
def _uniform_entries(*of_variant: Any) -> tuple[Entry, ...]:
    variant = Variant(*of_variant)
    return solid.value_entry(variant), solid.gradient_entry(variant), absorbing.entry(variant)


def with_library(entries: Sequence[Entry], extra: Sequence[Routine] = (), loops: Sequence[CopyLoop] = ()) -> Program:
    return Program(entries, waves.wave_routines(), (*thresholds.CONSTANTS, *absorbing.CONSTANTS), extra, loops)


def specialised(framed: FramedShape, backend: Backend) -> Variant:
    """For one small, fixed solid: with the sum over its vertices or else unrolled, and its limit on mirror planes.

    Any other solid gets the sum over its corners, if that pays.
    """
    tables, variant = framed.only_tables, framed.variant
    if tables is None or not framed.is_small:
        return replace(variant, corner_form=framed.corner_form) if backend.has_float64_only else variant
    if backend.has_float64_only and framed.vertex_form is not None:
        variant = replace(variant, vertex_form=framed.vertex_form)
    elif backend.gains_by_unrolling:
        variant = replace(variant, tables=tables.values)
    else:
        return variant
    return replace(variant, mirror_planes=framed.mirror_planes if backend.has_float64_only else None)


def primitive_entries(framed: FramedShape, backend: Backend) -> list[Entry]:
    """List the kernels of all primitives, apart from those for a polynomial over a polyhedron."""
    entries = uniform_entries(specialised(framed, backend)) if framed.solids else []
    if framed.changing:
        entries.append(
            motion.entry(framed.variant.is_real, framed.moving_corners if backend.has_float64_only else None)
        )
    return entries + [rounds.entry(body.name, is_complex) for body in framed.rounds for is_complex in (False, True)]


def copy_loops(framed: FramedShape) -> list[CopyLoop]:
    """List those of every batch, and those that serve any copy whose polynomial is known only when the code runs."""
    stages = [stage for batch in framed.batches for stage in batch.stages.values()]
    return loops_of([*stages, copies.complex_stage(copies.Kind("of_any"))])


def solid_routines(framed: FramedShape, with_velocities: bool = True) -> list[Routine]:
    """From the parameters to their bounds, and to the vertices that change, with their velocities."""
    routines = [parameters.bounds(framed.shape.parameters)] if framed.shape.parameters else []
    makers = [parameters.vertices, *[parameters.velocities] * with_velocities] if framed.changing else ()
    return routines + [make(framed.changing, framed.variant.is_real) for make in makers]


def batch_routines(framed: FramedShape) -> list[Routine]:
    """From the parameters to the numbers of each batch, with their derivatives."""
    return [routine for batch in framed.batches for routine in (batch.numbers, *batch.rates.values())]


def particle_routines(framed: FramedShape) -> list[Routine]:
    """List all that the Python code of a particle calls outside its kernels, apart from `solid_routines`."""
    return [*batch_routines(framed), part_numbers(framed.shape), copies.next_blur_moment()]


def modulations(framed: FramedShape) -> list[Modulation]:
    shape, found = framed.shape, []
    for number, name in enumerate(shape.modulations, start=1):
        terms, working = shape.modulation(name), None
        if framed.is_constant and all(term.shift == ZERO for term in terms):
            working = moments.in_frame(terms[0].real if terms else {}, framed.solids[0].frame)
        rates = {}
        for place, parameter in enumerate(shape.parameters):
            derivatives = [term.derivative(parameter.symbol) for term in terms]
            if changing := [term for term in derivatives if term.polynomial]:
                rates[place] = Waves.of(shape, f"_modulation_rates_{number}_{place}", changing)
        found.append(Modulation(name, Waves.of(shape, f"_modulation_{number}", terms), rates, working))
    return found
