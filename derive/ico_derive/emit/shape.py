"""Code generation, the stage after the IR is built: it prints the files of one shape, by target."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ico_common.provenance import relative_to

from ..backends import BACKENDS
from ..backends.python import Python
from ..kernels import copies, moments, polynomial_transform, solid
from ..kernels.simplex import RATE
from ..shapes.shape import Shape
from . import programs, sasview
from .c import c_files
from .dead_code import without_dead_code
from .exact_forms import exact_forms, forms_of_shape, with_exact_forms
from .jax import jax_module
from .lowering import ANY_EDGE, LoweredShape, lower
from .overview import Overview
from .programs import Reduction
from .render import render
from .sheet import formula_sheet

Files = dict[str, str]


def _python_backends() -> list[Python]:
    """List the two Python backends, NumPy and Numba."""
    return [backend for name in ("numpy", "numba") if isinstance(backend := BACKENDS[name], Python)]


def _python_module(lowered: LoweredShape, command: str, backend: Python, shared: dict[str, Any]) -> str:
    """Print one Python module. `shared` holds the template's values that NumPy and Numba have in common."""
    shape, modulations = lowered.shape, shared["modulations"]
    grows = any(grows for modulation in modulations for _, grows in modulation.waves.kinds)
    has_complex_reduction = grows or shape.lists_parts
    entries, extra = programs.primitive_entries(lowered, backend), []
    if lowered.solids:
        entries += [
            solid.shift_entry(),
            polynomial_transform.entry(),
            *[polynomial_transform.complex_entry()] * has_complex_reduction,
        ]
        extra = [moments.growth()]
    program = programs.with_library(entries, extra, programs.copy_loops(lowered) if shape.lists_parts else [])
    text = render(
        "shape/module.py",
        lowered=lowered,
        command=command,
        backend=backend,
        program=program,
        has_complex_reduction=has_complex_reduction,
        overview=Overview(lowered, programs.specialised(lowered, backend)),
        **shared,
    )
    routines = [*shared["of_parameters"], *(routine for modulation in modulations for routine in modulation.routines)]
    return with_exact_forms(without_dead_code(text, ["_INTERFACE"]), forms_of_shape(lowered, program, routines))


def _python_files(lowered: LoweredShape, command: str) -> Files:
    shape = lowered.shape
    shared: dict[str, Any] = {
        "reduction": Reduction.of(lowered.longest_edge),
        "modulations": programs.modulations(lowered),
        "of_parameters": programs.solid_routines(lowered),
        "change_powers": (),
    }
    if shape.lists_parts:
        shared["of_parameters"] += programs.particle_routines(lowered)
    if shape.lists_parts and shape.parameters and shape.modulations:
        shared["change_powers"], change_factor = copies.change_factor()
        shared["of_parameters"].append(change_factor)
    files = {
        f"{shape.name}{backend.suffix}.py": _python_module(lowered, command, backend, shared)
        for backend in _python_backends()
    }
    return files | {f"{shape.name}.md": formula_sheet(lowered, command)}


def _jax_files(lowered: LoweredShape, command: str) -> Files:
    return {f"{lowered.shape.name}_jax.py": jax_module(lowered, command)}


def _sasview_files(lowered: LoweredShape, command: str) -> Files:
    return {f"{lowered.shape.name}_sasview.py": sasview.plug_in(lowered, command)}


TARGETS: dict[str, Callable[[LoweredShape, str], Files]] = {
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
    """Return the text of each file, by name. The headers name `command`, and give paths from `folder`."""
    shape = replace(shape, sources=tuple(relative_to(source, folder) for source in shape.sources))
    option = f" --target {target}" * (target != "python")
    if command is None and not shape.has_file:
        command = f'ico_derive.generate(mapping, DIR, target="{target}")'
    command = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR{option}"
    each = [TARGETS[target](lower(one), command) for one in compiled_shapes(shape, target)]
    return {name: text for files in each for name, text in files.items()}


def mesh_files(command: str) -> Files:
    """Print the module `mesh`, whose kernels serve any solid because its tables are filled at run time."""
    variant = solid.Variant()
    program = programs.with_library(
        [*programs.uniform_entries(variant), solid.shift_entry(), polynomial_transform.entry()], [moments.growth()]
    )
    files, reduction_tables = {}, Reduction.of(ANY_EDGE)
    forms = exact_forms(program, numbers=[RATE, *reduction_tables.wave_series])
    for backend in _python_backends():
        text = render(
            "mesh.py", command=command, backend=backend, program=program, variant=variant, reduction=reduction_tables
        )
        files[f"mesh{backend.suffix}.py"] = with_exact_forms(without_dead_code(text, ["_INTERFACE"]), forms)
    return files
