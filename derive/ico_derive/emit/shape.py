"""The last stage of generation: the files of one shape, by target."""

import shlex
from collections.abc import Callable

from ico_common.doubts import SetupWarning, warn

from ..backends import BACKENDS
from ..backends.python import Python
from ..backends.text import folded
from ..kernels import descent, moments, solid
from ..shapes.shape import Shape
from . import programs, sasview
from .framed import ANY_EDGE, FramedShape, framed
from .jax import jax_module
from .programs import Descent
from .render import render
from .sheet import formula_sheet

Files = dict[str, str]


def _twins() -> list[Python]:
    """A module, and the same compiled by Numba."""
    return [backend for name in ("numpy", "numba") if isinstance(backend := BACKENDS[name], Python)]


def _python_files(framed: FramedShape, command: str) -> Files:
    shape, files = framed.shape, {}
    modulations = programs.modulations(framed)
    has_waves = any(modulation.has_waves for modulation in modulations)
    of_parameters = [*programs.geometry_routines(framed), *programs.velocity_routines(framed)]
    for backend in _twins():
        entries = [
            *programs.uniform_entries(programs.specialised(framed, backend)),
            solid.shift_entry(),
            descent.entry(),
        ]
        entries += [descent.complex_entry()] if has_waves else []
        files[f"{shape.name}{backend.suffix}.py"] = render(
            "shape/module.py",
            framed=framed,
            command=command,
            backend=backend,
            program=programs.with_library(entries + programs.derivative_entries(framed)),
            descent=Descent.of(framed.longest_edge),
            of_parameters=of_parameters,
            modulations=modulations,
            growth=moments.growth(),
        )
    return files | {f"{shape.name}.md": formula_sheet(framed, command)}


def _jax_files(framed: FramedShape, command: str) -> Files:
    return {f"{framed.shape.name}_jax.py": jax_module(framed, command)}


def _warn_of_modulations(shape: Shape, target: str) -> None:
    if shape.modulations:
        names = ", ".join(shape.modulations)
        message = f"{shape.source}: {target} leaves out the modulations ({names}); the Python and JAX modules have them"
        warn(SetupWarning(message))


def _c_files(framed: FramedShape, command: str) -> Files:
    shape, backend = framed.shape, BACKENDS["c"]
    _warn_of_modulations(shape, "the C code")

    def signature(function: str) -> str:
        arguments = "size_t count, const double *q, const double *parameters, double *real, double *imaginary"
        return "\n".join(folded(f"void {shape.name}_{function}({arguments})"))

    entries = [*programs.uniform_entries(programs.specialised(framed, backend)), *programs.derivative_entries(framed)]
    program = programs.with_library(entries, [*programs.geometry_routines(framed), *programs.velocity_routines(framed)])
    source = render(
        "shape/source.c", framed=framed, command=command, signature=signature, backend=backend, program=program
    )
    header = render("shape/header.h", framed=framed, command=command, signature=signature)
    return {f"{shape.name}.c": source, f"{shape.name}.h": header}


def _sasview_files(framed: FramedShape, command: str) -> Files:
    text = sasview.plug_in(framed, command)
    _warn_of_modulations(framed.shape, "the SasView plug-in")
    return {f"{framed.shape.name}_sasview.py": text}


TARGETS: dict[str, Callable[[FramedShape, str], Files]] = {
    "python": _python_files,
    "c": _c_files,
    "sasview": _sasview_files,
    "jax": _jax_files,
}


def shape_files(shape: Shape, command: str | None = None, target: str = "python") -> Files:
    """Text by file name. `command` is what the headers say made them."""
    option = f" --target {target}" * (target != "python")
    if command is None and not shape.has_file:
        command = f'ico_derive.generate(mapping, DIR, target="{target}")'
    command = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR{option}"
    return TARGETS[target](framed(shape), command)


def mesh_files(command: str) -> Files:
    """The same kernels for any solid, whose tables are filled when the module runs."""
    variant = solid.Variant()
    program = programs.with_library([*programs.uniform_entries(variant), solid.shift_entry(), descent.entry()])
    return {
        f"mesh{backend.suffix}.py": render(
            "mesh.py", command=command, backend=backend, program=program, variant=variant, descent=Descent.of(ANY_EDGE)
        )
        for backend in _twins()
    }
