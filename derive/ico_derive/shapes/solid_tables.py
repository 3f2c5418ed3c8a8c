"""Parsing of a solid from the keys of a shape file, or of one of its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from ico_common.errors import InputError, error_context

from ..vectors import Vector
from .densities import Density
from .expressions import as_text, names_in, parse_number
from .family import Family, require_same_faces
from .mesh_files import read_mesh
from .parameters import Parameter, Region, by_symbol, generic_values, substituted
from .placements import Matrix
from .planes import bounded_solid, plane
from .point_groups import orbits, point_group
from .polyhedron import FIXED_HULL, HullLimits, compacted, hull_limits, hull_of, surface_of

MAX_FACES = 10_000
_LARGEST_COEFFICIENT = 1e50  # of a density; its transform then stays far within the range of floats
SOLID_KEYS = ("vertices", "faces", "mesh", "planes", "symmetry")


@dataclass(frozen=True)
class Context:
    """The parameters, constants and folder that the tables of one shape file may refer to."""

    parameters: tuple[Parameter, ...]
    names: Mapping[str, sp.Expr]  # of the parameters and the constants
    folder: Path

    def number(self, value: object) -> sp.Expr:
        return parse_number(value, self.names)

    def vector(self, row: object) -> Vector:
        if not isinstance(row, list) or len(row) != 3:
            raise InputError("expected three coordinates, [x, y, z]")
        return tuple(map(self.number, row))

    def density(self, real: object, imaginary: object = 0) -> Density:
        """Read a function of x, y and z, and check it over the range of the parameters."""
        texts = as_text(real), as_text(imaginary)
        used = sorted({name for text in texts for name in names_in(text)} & self.names.keys())
        density = Density(*texts, tuple((name, self.names[name]) for name in used))
        if density.expressions:
            region = Region(self.parameters)
            region.require_smooth(density.expressions)
            evaluate = region.function([entry.n() for entry in density.expressions])
            cause = f"a coefficient passes the limit of {_LARGEST_COEFFICIENT:g}"
            region.refuse_where(lambda settings: ~(abs(evaluate(settings)) < _LARGEST_COEFFICIENT).all(axis=1), cause)
        return density


def read_solid(table: Mapping[str, Any], context: Context) -> tuple[Family, bool]:
    """Return the solid, and whether it is the convex hull of its vertices."""
    parameters = context.parameters
    group = _point_group(table)
    if "planes" in table:
        return _from_planes(table, context, group), True
    points, faces = _from_mesh(table, context.folder) if "mesh" in table else _from_rows(table, context)
    is_hull, limits = faces is None, hull_limits(points)
    with error_context("vertices"):
        if is_hull:
            _require_few_vertices(len(points), limits)
        if "symmetry" in table:
            points = orbits(points, group, parameters, limits.vertices, limits.remark)
    entries = [entry for point in points for entry in point if entry.free_symbols]
    Region(parameters).require_smooth(entries)
    with error_context(next(key for key in ("mesh", "faces", "vertices") if key in table)):
        generic = substituted(points, by_symbol(parameters, generic_values(parameters)))
        surface = compacted(points, hull_of(generic) if is_hull else surface_of(generic, faces))
    family = Family(parameters, *surface)
    if entries:
        require_same_faces(family, points if is_hull else None)
    return family, is_hull


def _point_group(table: Mapping[str, Any]) -> list[Matrix]:
    with error_context("symmetry"):
        if "symmetry" in table and table.keys() & {"faces", "mesh"}:
            raise InputError("it goes with vertices or planes, and not with faces or a mesh")
        return point_group(table.get("symmetry", "C1"))


def _from_planes(table: Mapping[str, Any], context: Context, group: list[Matrix]) -> Family:
    rows, planes = table["planes"], []
    with error_context("planes"):
        if table.keys() & {"vertices", "faces", "mesh"}:
            raise InputError("give them in place of vertices, faces and a mesh")
        if not isinstance(rows, list) or not 0 < len(rows) <= FIXED_HULL.planes:
            raise InputError(f"expected a list of 1 to {FIXED_HULL.planes:,} rows such as [1, 1, 1, 0.8]")
        for number, row in enumerate(rows, start=1):
            with error_context(f"row {number}"):
                if not isinstance(row, list) or len(row) != 4:
                    raise InputError("expected a normal and a distance from the origin, [x, y, z, distance]")
                planes.append(plane(context.vector(row[:3]), context.number(row[3]), context.parameters))
        return bounded_solid(planes, group, context.parameters)


def _from_mesh(table: Mapping[str, Any], folder: Path) -> tuple[list[Vector], Any]:
    if table.keys() & {"vertices", "faces"}:
        raise InputError("mesh: give either a mesh, or vertices and faces")
    if not isinstance(table["mesh"], str):
        raise InputError("mesh: expected the name of a file, in quotes")
    with error_context(f"mesh: {table['mesh']}"):
        vertices, triangles = read_mesh(folder / table["mesh"])
        _require_few(triangles)
    return [tuple(map(sp.Rational, row)) for row in vertices.tolist()], triangles


def _from_rows(table: Mapping[str, Any], context: Context) -> tuple[list[Vector], Any]:
    """Return the points and the faces, which are None if the solid is the points' hull."""
    rows, faces = table["vertices"], table.get("faces")
    with error_context("faces"):
        if faces is not None and not isinstance(faces, list):
            raise InputError("expected a list of rows such as [0, 2, 1]")
        _require_few(faces or [])
    with error_context("vertices"):
        if not isinstance(rows, list):
            raise InputError("expected a list of [x, y, z] rows")
        if faces is None:
            _require_few_vertices(len({repr(row) for row in rows}), FIXED_HULL)
        by_text: dict[str, Vector] = {}
        for number, row in enumerate(rows, start=1):
            if repr(row) not in by_text:
                with error_context(f"row {number}"):
                    by_text[repr(row)] = context.vector(row)
    if faces is None:
        return list(by_text.values()), None
    return [by_text[repr(row)] for row in rows], faces


def _require_few_vertices(count: int, limits: HullLimits) -> None:
    if count > limits.vertices:
        raise InputError(
            f"{count:,} vertices, above the limit of {limits.vertices:,}{limits.remark}; list the faces too"
        )


def _require_few(faces: Any) -> None:
    if len(faces) > MAX_FACES:
        raise InputError(f"{len(faces):,} faces, above the limit of {MAX_FACES:,}; ico.Mesh takes larger surfaces")
