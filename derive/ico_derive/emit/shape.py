"""Everything that is generated for one shape, by target."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import mpmath as mp

from ..backends import BACKENDS, Backend
from ..backends.python import Python
from ..backends.text import folded
from ..form.program import Entry, Program
from ..kernels import descent, moments, series, simplex, solid, triangle, waves
from ..kernels.tables import tables
from ..shapes.expressions import MAX_DEGREE
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS
from ..shapes.shape_file import Shape
from ..vectors import scaled
from .render import render

Files = dict[str, str]


def _program(backend: Backend, values: dict[str, Any], *more: Entry) -> Program:
    variant, numbers = values["variant"], values["tables"].values
    if len(numbers["triangles"]) <= backend.most_unrolled:
        variant = replace(variant, tables=numbers)
    return Program([*solid.entries(variant), *more], waves.wave_routines(), solid.CONSTANTS)


def _python_files(shape: Shape, values: dict[str, Any]) -> Files:
    """The module, its Numba twin and the formula sheet."""
    modules = {}
    for backend in (BACKENDS["numpy"], BACKENDS["numba"]):
        assert isinstance(backend, Python)
        program = _program(backend, values, solid.shift_entry(), _descent())
        modules[f"{shape.name}{backend.suffix}.py"] = render(
            "shape/module.py", backend=backend, program=program, **values
        )
    return modules | {f"{shape.name}.md": render("shape/sheet.md", **values)}


def _c_files(shape: Shape, values: dict[str, Any]) -> Files:
    def signature(function: str) -> str:
        arguments = "size_t count, const double *q, const double *parameters, double *real, double *imaginary"
        return "\n".join(folded(f"void {shape.name}_{function}({arguments})"))

    values |= {"backend": BACKENDS["c"], "program": _program(BACKENDS["c"], values), "signature": signature}
    return {
        f"{shape.name}.c": render("shape/source.c", **values),
        f"{shape.name}.h": render("shape/header.h", **values),
    }


TARGETS: dict[str, Callable[[Shape, dict[str, Any]], Files]] = {"python": _python_files, "c": _c_files}
_descent = cache(descent.entry)


def shape_files(shape: Shape, command: str | None = None, target: str = "python") -> Files:
    """Text by file name. `command` is what the headers say made them."""
    option = f" --target {target}" * (target != "python")
    values = _template_values(shape)
    values["command"] = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR{option}"
    return TARGETS[target](shape, values)


def _template_values(shape: Shape) -> dict[str, Any]:
    polyhedron = shape.solid
    frame = Frame.of(polyhedron)
    own_tables = tables(frame)
    limits = moments.limits(own_tables.longest_edge)
    variant = solid.Variant(
        is_symmetric=frame.is_symmetric,
        is_centred=not any(frame.centre),
        is_unscaled=mp.matrix(frame.matrix) == mp.eye(3),
        invariant_series=series.invariant_series(frame),
    )
    with mp.workdps(DIGITS):
        radius = mp.mpf(polyhedron.radius)
        vertices = [scaled(snapped(scaled(point, 1 / radius)), radius) for point in polyhedron.points()]
    return {
        "shape": shape,
        "vertices": vertices,
        "frame": frame,
        "variant": variant,
        "solid_record": solid.SOLID,
        "tables": own_tables,
        "max_degree": MAX_DEGREE,
        "limits": limits,
        "cone_share": moments.cone_share(),
        "wave_series": moments.wave_series(limits[-1].series_order),
        "modulations": {name: moments.in_frame(terms, frame) for name, terms in shape.modulations.items()},
        "formulas": {
            "flux": triangle.flux_factor(),
            "triangle": simplex.simplex_mean(triangle.CORNERS),
            "descent": moments.descent().results[0],
            "series": [simplex.series_coefficient(3, order) for order in range(5)],
            "series_reach": series.SERIES_REACH,
            "tight_spread": triangle.TIGHT_SPREAD,
        },
    }
