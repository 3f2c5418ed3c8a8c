"""Everything that is generated for one shape: its module, the Numba twin and the formula sheet."""

import itertools
import shlex
from typing import Any

import mpmath as mp

from ..kernels import moments, simplex, surface_sum, waves
from ..shapes.expressions import MAX_DEGREE
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS
from ..shapes.shape_file import Shape
from ..vectors import dot, scaled
from .render import render


def shape_files(shape: Shape, command: str | None = None) -> dict[str, str]:
    """Text by file name. `command` is what the headers say made them."""
    values = _template_values(shape)
    values["command"] = command or f"ico-derive generate {shlex.quote(shape.source)} --out DIR"
    return {
        f"{shape.name}.py": render("shape/module.py", numba=False, **values),
        f"{shape.name}_numba.py": render("shape/module.py", numba=True, **values),
        f"{shape.name}.md": render("shape/sheet.md", **values),
    }


def _template_values(shape: Shape) -> dict[str, Any]:
    solid = shape.solid
    frame = Frame.of(solid)
    surface = surface_sum.Surface.of(frame)
    cells = moments.cells(frame)
    limits = moments.limits(frame)
    cone_parts = [simplex.cone_series(False)] + ([] if frame.is_symmetric else [simplex.cone_series(True)])
    with mp.workdps(DIGITS):
        vertices = [scaled(snapped(scaled(p, 1 / mp.mpf(solid.radius))), solid.radius) for p in solid.points()]
        faces = [cell for cell in cells if cell.level == 1]
        heights = [dot(cell.links[0][1], frame.points[cell.simplices[0][0]]) for cell in faces]
    return {
        "shape": shape,
        "vertices": vertices,
        "frame": frame,
        "is_plain": not any(frame.centre) and mp.matrix(frame.matrix) == mp.eye(3),
        "surface": surface,
        "series_reach": simplex.SERIES_REACH,
        "tight_spread": simplex.TIGHT_SPREAD,
        "routines": [
            *waves.wave_routines(),
            surface_sum.into_frame(frame),
            *([surface_sum.point_wave()] if any(frame.centre) else []),
            surface_sum.vertex_sum(surface),
            surface_sum.triangle_flux(),
            simplex.edge_mean(),
            simplex.triangle_from_edges(),
            simplex.tight_triangle(),
            *cone_parts,
            moments.flow(),
            moments.descent(),
            moments.cone_share(),
        ],
        "max_degree": MAX_DEGREE,
        "cells": cells,
        "heights": heights,
        "first_links": [0, *itertools.accumulate(len(cell.links) for cell in cells)],
        "links": [link for cell in cells for link in cell.links],
        "limits": limits,
        "wave_series": moments.wave_series(limits[-1].series_order),
        "modulations": {name: moments.in_frame(terms, frame) for name, terms in shape.modulations.items()},
        "formulas": {
            "flux": surface_sum.flux_factor(),
            "triangle": simplex.simplex_mean(simplex.PHASES[:3]),
            "descent": moments.descent().results[0],
            "series": [simplex.series_coefficient(3, order) for order in range(5)],
        },
    }
