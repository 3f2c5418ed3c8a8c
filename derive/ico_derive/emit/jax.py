"""Emission of a shape as a module for JAX."""

from dataclasses import replace

from ico_common.errors import InputError

from ..backends import BACKENDS
from ..kernels import moments, parameters, polynomial_transform, waves
from ..kernels.points import point_wave
from ..kernels.thresholds import FAR
from ..shapes.shape import Shape
from . import programs
from .dead_code import without_dead_code
from .exact_forms import forms_of_shape, with_exact_forms
from .lowering import ANY_EDGE, LoweredShape
from .overview import Overview
from .programs import Reduction
from .render import render

_USED_NAMES = ("jax", "jnp", "warnings", "fanned")  # by the module; a modulation would hide them
_FAR = replace(FAR, value=1e18, reason="beyond it F is given as 0; its square must fit a float32")


def _require_usable_names(shape: Shape) -> None:
    for name in shape.modulations:
        if name in _USED_NAMES:
            raise InputError(f"{shape.source}: modulations.{name}: the JAX module uses this name; choose another")


def jax_module(lowered: LoweredShape, command: str) -> str:
    """Print the JAX module of a shape. It treats even one fixed solid as a particle with parts."""
    shape, backend = lowered.shape, BACKENDS["jax"]
    _require_usable_names(shape)
    entries = programs.primitive_entries(lowered, backend)
    entries += [polynomial_transform.entry(), polynomial_transform.complex_entry()] if lowered.solids else []
    of_parameters = programs.solid_routines(lowered) or [parameters.bounds(())]
    extra = [*waves.wave_routines(), point_wave(), moments.growth()]
    program = programs.with_library(entries, extra, programs.copy_loops(lowered))
    constants = [_FAR if constant == FAR else constant for constant in program.constants]
    of_parameters += programs.particle_routines(lowered)
    text = render(
        "shape/jax.py",
        lowered=lowered,
        command=command,
        backend=backend,
        program=replace(program, constants=constants),
        reduction=Reduction.of(ANY_EDGE),
        of_parameters=of_parameters,
        modulations=programs.modulations(lowered),
        overview=Overview(lowered, programs.specialised(lowered, backend)),
    )
    return with_exact_forms(without_dead_code(text), forms_of_shape(lowered, program, of_parameters))
