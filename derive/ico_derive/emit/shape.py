"""The last stage of generation: the files of one shape, by target."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ico_common.provenance import relative_to

from ..backends import BACKENDS
from ..backends.python import Python
from ..kernels import copies, descent, moments, solid
from ..kernels.simplex import RATE
from ..shapes.shape import Shape
from . import programs, sasview
from .c import c_files
from .dead_code import without_dead_code
from .exact_forms import exact_forms, forms_of_shape, with_exact_forms
from .framed import ANY_EDGE, FramedShape, framed
from .jax import jax_module
from .overview import Overview
from .programs import Descent
from .render import render
from .sheet import formula_sheet

Files = dict[str, str]


def _twins() -> list[Python]:
    """A module, and the same compiled by Numba."""
    return [backend for name in ("numpy", "numba") if isinstance(backend := BACKENDS[name], Python)]


def _python_module(framed: FramedShape, command: str, backend: Python, shared: dict[str, Any]) -> str:
    """`shared` has those values for the template that are the same for a module and its twin."""
    shape, modulations = framed.shape, shared["modulations"]
    grows = any(grows for modulation in modulations for _, grows in modulation.waves.kinds)
    has_complex_descent = grows or shape.lists_parts
    entries, extra = programs.primitive_entries(framed, backend), []
    if framed.solids:
        entries += [solid.shift_entry(), descent.entry(), *[descent.complex_entry()] * has_complex_descent]
        extra = [moments.growth()]
    program = programs.with_library(entries, extra, programs.copy_loops(framed) if shape.lists_parts else [])
    text = render(
        "shape/module.py",
        framed=framed,
        command=command,
        backend=backend,
        program=program,
        has_complex_descent=has_complex_descent,
        overview=Overview(framed, programs.specialised(framed, backend)),
        **shared,
    )
    routines = [*shared["of_parameters"], *(routine for modulation in modulations for routine in modulation.routines)]
    return with_exact_forms(without_dead_code(text, ["_INTERFACE"]), forms_of_shape(framed, program, routines))


def _python_files(framed: FramedShape, command: str) -> Files:
    shape = framed.shape
    shared: dict[str, Any] = {
        "descent": Descent.of(framed.longest_edge),
        "modulations": programs.modulations(framed),
        "of_parameters": programs.solid_routines(framed),
        "change_powers": (),
    }
    if shape.lists_parts:
        shared["of_parameters"] += programs.particle_routines(framed)
    if shape.lists_parts and shape.parameters and shape.modulations:
        shared["change_powers"], change_factor = copies.change_factor()
        shared["of_parameters"].append(change_factor)
    files = {f"{shape.name}{twin.suffix}.py": _python_module(framed, command, twin, shared) for twin in _twins()}
    return files | {f"{shape.name}.md": formula_sheet(framed, command)}


def _jax_files(framed: FramedShape, command: str) -> Files:
    return {f"{framed.shape.name}_jax.py": jax_module(framed, command)}


def _sasview_files(framed: FramedShape, command: str) -> Files:
    return {f"{framed.shape.name}_sasview.py": sasview.plug_in(framed, command)}


TARGETS: dict[str, Callable[[FramedShape, str], Files]] = {
    "python": _python_files,
    "c": c_files,
    "sasview": _sasview_files,
    "jax": _jax_files,
}


# The targets in which each modulation gets files of its own, and how the names of those end.
MODULATION_FILES = {"c": (".c", ".h"), "sasview": ("_sasview.py",)}


def compiled_shapes(shape: Shape, target: str) -> list[Shape]:
    """List the shapes that get files. In C and SasView, each modulation makes a shape of its own."""
    if target not in MODULATION_FILES:
        return [shape]
    every = [replace(shape, modulations={}), *map(shape.modulated, shape.modulations)]
    return [one.without_unused_parameters() for one in every] if target == "sasview" else every


def shape_files(shape: Shape, command: str | None = None, target: str = "python", folder: Path | None = None) -> Files:
    """Text by file name. `command` is what the headers say made them, and `folder` is where they will lie."""
    shape = replace(shape, sources=tuple(relative_to(source, folder) for source in shape.sources))
    option = f" --target {target}" * (target != "python")
    if command is None and not shape.has_file:
        command = f'ico_derive.generate(mapping, DIR, target="{target}")'
    command = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR{option}"
    each = [TARGETS[target](framed(one), command) for one in compiled_shapes(shape, target)]
    return {name: text for files in each for name, text in files.items()}


def mesh_files(command: str) -> Files:
    """The same kernels for any solid, whose tables are filled when the module runs."""
    variant = solid.Variant()
    program = programs.with_library(
        [*programs.uniform_entries(variant), solid.shift_entry(), descent.entry()], [moments.growth()]
    )
    files, descent_tables = {}, Descent.of(ANY_EDGE)
    forms = exact_forms(program, numbers=[RATE, *descent_tables.wave_series])
    for backend in _twins():
        text = render(
            "mesh.py", command=command, backend=backend, program=program, variant=variant, descent=descent_tables
        )
        files[f"mesh{backend.suffix}.py"] = with_exact_forms(without_dead_code(text, ["_INTERFACE"]), forms)
    return files
