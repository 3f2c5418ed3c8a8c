"""The last stage of generation: the files of one shape, by target."""

import shlex
import warnings
from collections.abc import Callable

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


def _python_files(own: FramedShape, command: str) -> Files:
    shape, files = own.shape, {}
    modulations = programs.modulations(own)
    has_waves = any(modulation.has_waves for modulation in modulations)
    of_parameters = [*programs.geometry_routines(own), *programs.velocity_routines(own)]
    for backend in _twins():
        entries = [*programs.uniform_entries(programs.specialised(own, backend)), solid.shift_entry(), descent.entry()]
        entries += [descent.complex_entry()] if has_waves else []
        files[f"{shape.name}{backend.suffix}.py"] = render(
            "shape/module.py",
            framed=own,
            command=command,
            backend=backend,
            program=programs.with_library(entries + programs.derivative_entries(own)),
            descent=Descent.of(own.longest_edge),
            of_parameters=of_parameters,
            modulations=modulations,
            growth=moments.growth(),
        )
    return files | {f"{shape.name}.md": formula_sheet(own, command)}


def _jax_files(own: FramedShape, command: str) -> Files:
    return {f"{own.shape.name}_jax.py": jax_module(own, command)}


def _warn_of_modulations(shape: Shape, target: str) -> None:
    if shape.modulations:
        names = ", ".join(shape.modulations)
        message = f"{shape.source}: {target} leaves out the modulations ({names}); the Python and JAX modules have them"
        warnings.warn(message, stacklevel=5)


def _c_files(own: FramedShape, command: str) -> Files:
    shape, backend = own.shape, BACKENDS["c"]
    _warn_of_modulations(shape, "the C code")

    def signature(function: str) -> str:
        arguments = "size_t count, const double *q, const double *parameters, double *real, double *imaginary"
        return "\n".join(folded(f"void {shape.name}_{function}({arguments})"))

    entries = [*programs.uniform_entries(programs.specialised(own, backend)), *programs.derivative_entries(own)]
    program = programs.with_library(entries, [*programs.geometry_routines(own), *programs.velocity_routines(own)])
    source = render(
        "shape/source.c", framed=own, command=command, signature=signature, backend=backend, program=program
    )
    header = render("shape/header.h", framed=own, command=command, signature=signature)
    return {f"{shape.name}.c": source, f"{shape.name}.h": header}


def _sasview_files(own: FramedShape, command: str) -> Files:
    text = sasview.plug_in(own, command)
    _warn_of_modulations(own.shape, "the SasView plug-in")
    return {f"{own.shape.name}_sasview.py": text}


TARGETS: dict[str, Callable[[FramedShape, str], Files]] = {
    "python": _python_files,
    "c": _c_files,
    "sasview": _sasview_files,
    "jax": _jax_files,
}


def shape_files(shape: Shape, command: str | None = None, target: str = "python") -> Files:
    """Text by file name. `command` is what the headers say made them."""
    option = f" --target {target}" * (target != "python")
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
