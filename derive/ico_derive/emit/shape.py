"""Everything that is generated for one shape, by target."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import mpmath as mp
import sympy as sp

from ..backends import BACKENDS, Backend
from ..backends.python import Python
from ..backends.text import folded
from ..form.program import Entry, Program
from ..form.routine import Routine
from ..kernels import absorbing, descent, family, moments, motion, series, simplex, solid, triangle, waves
from ..kernels.tables import tables
from ..shapes.expressions import CONSTANT, MAX_DEGREE
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS
from ..shapes.polyhedron import MOST_PRINTED, fan
from ..shapes.shape_file import Shape
from ..vectors import scaled
from . import sasview
from .render import render

Files = dict[str, str]
Values = dict[str, Any]

_ANY_EDGE = 2.0  # the longest that fits the working frame
_descent = cache(descent.entry)


def _program(backend: Backend, values: Values, *more: Entry) -> Program:
    variant, shape = values["variant"], values.get("shape")
    if shape and not shape.family and len(values["tables"].values["triangles"]) <= backend.most_unrolled:
        variant = replace(variant, tables=values["tables"].values)
    entries = [*solid.entries(variant), absorbing.entry(variant), *more]
    extra = []
    if shape and shape.family:
        entries.append(motion.entry(values["frame"].is_real))
        extra = [family.vertices(shape.family, values["frame"].is_real), family.velocities(shape.family)]
    return Program(entries, waves.wave_routines(), (*solid.CONSTANTS, *absorbing.CONSTANTS), extra)


def _modules(name: str, template: str, values: Values) -> Files:
    """The module and its Numba twin."""
    modules = {}
    for backend in (BACKENDS["numpy"], BACKENDS["numba"]):
        assert isinstance(backend, Python)
        program = _program(backend, values, solid.shift_entry(), _descent())
        of_parameters, program = program.extra, replace(program, extra=())
        modules[f"{name}{backend.suffix}.py"] = render(
            template, backend=backend, program=program, of_parameters=of_parameters, **values
        )
    return modules


def _python_files(shape: Shape, values: Values) -> Files:
    values["modulations"] = {
        name: _following(shape, number, terms) if shape.family else moments.in_frame(terms, values["frame"])
        for number, (name, terms) in enumerate(shape.modulations.items(), 1)
    }
    return _modules(shape.name, "shape/module.py", values) | {f"{shape.name}.md": render("shape/sheet.md", **values)}


def _following(shape: Shape, number: int, terms: dict[Any, sp.Expr]) -> tuple[list[Any], Routine]:
    """A modulation's powers, and its coefficients as a routine of the parameters."""
    assert shape.family is not None
    powers, coefficients = zip(*sorted(({CONSTANT: sp.S.Zero} | terms).items()))
    summary = f"The coefficients of modulation {number}."
    return list(powers), family.of_parameters(shape.family, f"_coefficients_{number}", summary, coefficients)


def _c_files(shape: Shape, values: Values) -> Files:
    def signature(function: str) -> str:
        arguments = "size_t count, const double *q, const double *parameters, double *real, double *imaginary"
        return "\n".join(folded(f"void {shape.name}_{function}({arguments})"))

    values |= {"backend": BACKENDS["c"], "program": _program(BACKENDS["c"], values), "signature": signature}
    return {
        f"{shape.name}.c": render("shape/source.c", triangles=fan(shape.solid.faces), **values),
        f"{shape.name}.h": render("shape/header.h", **values),
    }


def _sasview_files(shape: Shape, values: Values) -> Files:
    """The plug-in places the solid's centroid at the origin, whatever the shape file does."""
    sasview.require_usable_names(shape)
    variant = replace(values["variant"], is_centred=values["variant"].is_symmetric)
    whole = _program(BACKENDS["c"], values | {"variant": variant})
    program = Program(whole.entries[:1], whole.library, solid.CONSTANTS, whole.extra[:1])
    return {f"{shape.name}_sasview.py": sasview.plug_in(shape, values | {"backend": BACKENDS["c"], "program": program})}


TARGETS: dict[str, Callable[[Shape, Values], Files]] = {
    "python": _python_files,
    "c": _c_files,
    "sasview": _sasview_files,
}


def shape_files(shape: Shape, command: str | None = None, target: str = "python") -> Files:
    """Text by file name. `command` is what the headers say made them."""
    option = f" --target {target}" * (target != "python")
    values = _template_values(shape)
    values["command"] = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR{option}"
    return TARGETS[target](shape, values)


def mesh_files(command: str) -> Files:
    """The same kernels for any solid, whose tables are filled when the module runs."""
    values = {"variant": solid.Variant(), "command": command, "source": "ico_derive.kernels.solid"}
    return _modules("mesh", "mesh.py", values | _descent_values(_ANY_EDGE))


def _descent_values(longest_edge: float) -> Values:
    limits = moments.limits(longest_edge)
    return {
        "max_degree": MAX_DEGREE,
        "limits": limits,
        "cone_share": moments.cone_share(),
        "wave_series": moments.wave_series(limits[-1].series_order),
    }


def _template_values(shape: Shape) -> Values:
    polyhedron = shape.solid
    frame = Frame.of(shape.family.generic if shape.family else polyhedron)
    own_tables = tables(frame)
    variant = solid.Variant(is_symmetric=frame.is_symmetric, is_centred=not any(frame.centre))
    if shape.family is None:
        is_unscaled = mp.matrix(frame.matrix) == mp.eye(3)
        variant = replace(variant, is_unscaled=is_unscaled, invariant_series=series.invariant_series(frame))
    with mp.workdps(DIGITS):
        radius = mp.mpf(polyhedron.radius)
        vertices = [scaled(snapped(scaled(point, 1 / radius)), radius) for point in polyhedron.points()]
    return _descent_values(_ANY_EDGE if shape.family else own_tables.longest_edge) | {
        "shape": shape,
        "vertices": vertices,
        "frame": frame,
        "variant": variant,
        "solid_record": solid.SOLID,
        "tables": own_tables,
        "most_printed": MOST_PRINTED,
        "formulas": {
            "flux": triangle.flux_factor(),
            "triangle": simplex.simplex_mean(triangle.CORNERS),
            "descent": moments.descent().results[0],
            "series": [simplex.series_coefficient(3, order) for order in range(5)],
            "series_reach": series.SERIES_REACH,
            "tight_spread": triangle.TIGHT_SPREAD,
        },
    }
