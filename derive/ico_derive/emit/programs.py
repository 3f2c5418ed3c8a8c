"""The second stage of generation: all that a target computes for a shape, in the intermediate form."""

from dataclasses import dataclass, replace

import sympy as sp

from ..backends import Backend
from ..form.program import Entry, Program
from ..form.routine import Routine
from ..kernels import absorbing, moments, motion, parameters, solid, thresholds, waves
from ..kernels.solid import Variant
from ..shapes.modulations import MAX_DEGREE
from ..vectors import Powers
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
class Modulation:
    name: str
    powers: list[list[Powers]]  # in each of its waves
    routine: Routine  # from the parameters to the waves' shifts and coefficients
    has_waves: bool
    working_terms: dict[Powers, object] | None  # for a polynomial on a fixed solid, substituted at high precision


def uniform_entries(variant: Variant) -> list[Entry]:
    """F, F with its gradient, and F at complex q."""
    return [solid.value_entry(variant), solid.gradient_entry(variant), absorbing.entry(variant)]


def with_library(entries: list[Entry], extra: list[Routine] | None = None) -> Program:
    return Program(entries, waves.wave_routines(), (*thresholds.CONSTANTS, *absorbing.CONSTANTS), extra or ())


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


def derivative_entries(framed: FramedShape) -> list[Entry]:
    return [motion.entry(framed.variant.is_real, framed.moving_corners)] if framed.shape.parameters else []


def geometry_routines(framed: FramedShape) -> list[Routine]:
    """From the parameters to their bounds, the vertices, and the parts' places. One fixed solid needs none."""
    if framed.is_constant:
        return []
    shape, routines = framed.shape, []
    if shape.parameters:
        routines.append(parameters.bounds(shape.parameters))
    if framed.changing:
        routines.append(parameters.vertices(framed.changing, framed.variant.is_real))
    return [*routines, parameters.placements(shape.parts)]


def velocity_routines(framed: FramedShape) -> list[Routine]:
    """The derivatives of the vertices and the parts' places."""
    routines = [parameters.velocities(framed.changing, framed.variant.is_real)] if framed.changing else []
    return [*routines, parameters.placement_derivatives(framed.shape.parts)] if framed.shape.parameters else []


def modulations(framed: FramedShape) -> list[Modulation]:
    shape, found = framed.shape, []
    for number, name in enumerate(shape.modulations, start=1):
        powers, routine = parameters.modulation(shape.parameters, f"_modulation_{number}", shape.modulation(name))
        has_waves = bool(shape.waves.get(name))
        is_fixed_polynomial = framed.is_constant and not has_waves
        terms = moments.in_frame(shape.modulations[name], framed.solids[0].frame) if is_fixed_polynomial else None
        found.append(Modulation(name, powers, routine, has_waves, terms))
    return found
