"""Checks of the module `mesh` on a solid that is neither convex nor in one piece, with faces wound at random."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from ..shapes.family import Family
from ..shapes.parts import Part
from ..shapes.polyhedron import Polyhedron
from ..shapes.shape import Shape
from .report import Check
from .setting import Setting
from .solids import check_solid

# A dart's outline. Its prism has a tetrahedral cavity, and beside it lies a second tetrahedron.
_OUTLINE = ((0, 0.25), (1, -0.5), (0, 1.5), (-0.75, -0.5))
_CAVITY = ((0, 0.5, 0.125), (0.125, 0.5, 0.375), (-0.125, 0.5, 0.375), (0, 1, 0.25))
_BESIDE = ((0, -0.5, 0), (0.5, -0.75, 0.25), (-0.25, -1, 0.125), (0, -0.5, 0.75))


def _solid() -> Polyhedron:
    points = np.array([*((x, y, z) for z in (0, 0.5) for x, y in _OUTLINE), *_CAVITY, *_BESIDE])
    faces = [(3, 2, 1, 0), (4, 5, 6, 7), *((k, (k + 1) % 4, (k + 1) % 4 + 4, k + 4) for k in range(4))]
    for first, sign in (8, -1), (12, 1):
        is_outward = sign * np.linalg.det(points[first + 1 : first + 4] - points[first]) > 0
        for face in (0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2):
            faces.append(tuple(first + corner for corner in (face if is_outward else face[::-1])))  # type: ignore[arg-type]
    return Polyhedron(tuple(tuple(map(sp.Rational, point)) for point in points.tolist()), tuple(faces))


def _as_shape_module(module: Any, solid: Polyhedron, rng: np.random.Generator) -> SimpleNamespace:
    faces = [face[:: rng.choice([1, -1])] for face in solid.faces]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the cavity may be wound outward
        surface = module.Surface(np.array(solid.points(), float), faces)
    return SimpleNamespace(
        volume=surface.volume,
        vertices=surface.vertices,
        faces=surface.triangles.tolist(),
        form_factor=partial(module.form_factor, surface=surface),
        _value_and_gradient=partial(module._value_and_gradient, surface=surface),
        moment=lambda q, powers: module.polynomial(q, {powers: 1}, surface),
    )


def check_mesh(setting: Setting) -> Iterator[Check]:
    solid = _solid()
    modules = {
        name: _as_shape_module(module, solid, setting.rng()) for name, module in setting.python_modules("mesh").items()
    }
    part = Part("mesh", Family((), solid.vertices, solid.faces), is_hull=False)
    return check_solid(Shape("mesh", (part,), "mesh"), replace(setting, subjects=None), modules)
