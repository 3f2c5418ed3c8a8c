"""A shape as a module for JAX."""

from dataclasses import replace

from ..backends import BACKENDS
from ..errors import InputError
from ..kernels import descent, moments, motion, parameters, waves
from ..kernels.points import point_wave
from ..kernels.thresholds import FAR
from ..shapes.parts import Part
from ..shapes.shape import Shape
from . import programs
from .framed import ANY_EDGE, FramedShape
from .programs import Descent
from .render import render

_USED_NAMES = ("jax", "jnp", "warnings", "fanned")  # by the module; a modulation would hide them
_FAR = replace(FAR, value=1e18, reason="beyond it F is given as 0; its square must fit a float32")


def _require_usable_names(shape: Shape) -> None:
    for name in shape.modulations:
        if name in _USED_NAMES:
            raise InputError(f"{shape.source}: modulations.{name}: the JAX module uses this name; choose another")


def _follows(part: Part, name: str) -> tuple[bool, bool]:
    """Whether its vertices follow this parameter, and whether its density does."""
    moves = any(symbol.name == name for vertex in part.placed.vertices for x in vertex for symbol in x.free_symbols)
    return moves, any(symbol.name == name for symbol in part.density.free_symbols)


def jax_module(framed: FramedShape, command: str) -> str:
    shape, backend = framed.shape, BACKENDS["jax"]
    _require_usable_names(shape)
    entries = [*programs.uniform_entries(programs.specialised(framed, backend)), motion.entry(framed.variant.is_real)]
    entries += [descent.entry(), descent.complex_entry()]
    # The module has one way to place parts, even for one fixed solid.
    of_parameters = [parameters.bounds(shape.parameters), parameters.placements(shape.parts)]
    of_parameters += [parameters.placement_derivatives(shape.parts), moments.growth()]
    if framed.changing:
        routines = (parameters.vertices, parameters.velocities)
        of_parameters += [routine(framed.changing, framed.variant.is_real) for routine in routines]
    program = programs.with_library(entries, [*waves.wave_routines(), point_wave()])
    constants = [_FAR if constant == FAR else constant for constant in program.constants]
    follows = [[_follows(part, parameter.name) for part in shape.parts] for parameter in shape.parameters]
    return render(
        "shape/jax.py",
        framed=framed,
        command=command,
        backend=backend,
        program=replace(program, constants=constants),
        descent=Descent.of(ANY_EDGE),
        of_parameters=of_parameters,
        modulations=programs.modulations(framed),
        moved_parts=[[number for number, (moves, _) in enumerate(row) if moves] for row in follows],
        changes_density=[any(changes for _, changes in row) for row in follows],
    )
