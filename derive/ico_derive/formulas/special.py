"""The lines and planes of q on which a particle's symmetry makes the generic formula singular."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..shapes.abbreviations import written_out
from ..shapes.family import Family
from ..shapes.frame import snapped
from ..shapes.hull import DIGITS, NEGLIGIBLE, cells
from ..shapes.images import OriginSymmetry
from ..shapes.parameters import by_symbol, generic_values
from ..shapes.parts import Part
from ..shapes.point_groups import MAX_FOLD
from ..shapes.polyhedron import Polyhedron
from ..shapes.symmetry import Operation, operations
from ..vectors import Vector, dot, minus, scaled, total
from .tidy import tidied

_PARALLEL = 1 - 1e-9  # a cosine
_ZERO = 1e-9  # of a unit vector's component
_SAME_ENTRY = 1e-15  # of two matrices that are each rounded once
_DENSITY_DIGITS = 100  # two densities that agree to this many digits are the same


@dataclass(frozen=True)
class SpecialSet:
    """An axis or a mirror plane, which stands for all its images."""

    name: str  # such as "5-fold axis"
    count: int
    q: Vector  # in free symbols


@dataclass(frozen=True)
class Symmetry:
    """The symmetry of a sum of uniform solids at all parameter values. It maps parts onto parts of equal density."""

    parts: tuple[Part, ...]

    @cached_property
    def _joined(self) -> tuple[Family, list[set[frozenset[int]]]]:
        """The surface of all parts together, with coinciding vertices shared, and the faces of each part."""
        placed = [part.placed for part in self.parts]
        with mp.workdps(DIGITS):
            keys = iter(cells([point for solid in placed for point in solid.generic.points()]))
        indices_by_cell: dict[tuple[int, ...], int] = {}
        vertices: dict[int, Vector] = {}
        faces_by_part = []
        for solid in placed:
            indices = [indices_by_cell.setdefault(next(keys), len(indices_by_cell)) for _ in solid.vertices]
            vertices |= dict(zip(indices, solid.vertices))
            faces_by_part.append([tuple(indices[corner] for corner in face) for face in solid.faces])
        every_face = tuple(face for faces in faces_by_part for face in faces)
        whole = Family(placed[0].parameters, tuple(vertices.values()), every_face)
        return whole, [set(map(frozenset, faces)) for faces in faces_by_part]

    @property
    def solid(self) -> Family:
        return self._joined[0]

    @cached_property
    def _generic_solids(self) -> list[Polyhedron]:
        """The solid at two generic settings of the parameters, if it has any."""
        varieties = range(1 if self.solid.is_fixed else 2)
        return [self.solid.at(generic_values(self.solid.parameters, variety)) for variety in varieties]

    @cached_property
    def operations(self) -> list[Operation]:
        of_the_surface = operations([[solid] for solid in self._generic_solids])
        unmoved = self._parts_after(range(len(self.solid.vertices)))
        return [
            operation
            for operation in of_the_surface
            if self._parts_after(operation.images) == unmoved and self._is_exact(operation)
        ]

    @cached_property
    def _densities(self) -> list[sp.Expr]:
        """The parts' densities at generic values of the parameters."""
        generic = by_symbol(self.solid.parameters, generic_values(self.solid.parameters))
        return [sp.S(part.density.constant).xreplace(generic).n(_DENSITY_DIGITS) for part in self.parts]

    def _parts_after(self, images: Sequence[int]) -> Counter[Any]:
        """Describe each part by its density and its faces, after each vertex has gone to its image."""
        return Counter(
            (density, frozenset(frozenset(images[corner] for corner in face) for face in faces))
            for density, faces in zip(self._densities, self._joined[1])
        )

    @cached_property
    def _gram_rows(self) -> tuple[list[Vector], list[int]]:
        """The centred vertices, and the indices of three that span space."""
        with mp.workdps(DIGITS):
            centre = self.solid.generic.centre()
            centred = [minus(point, centre) for point in self.solid.generic.points()]
        rest, spanning = np.array(centred, float), []
        for _ in range(3):
            spanning.append(int(np.linalg.norm(rest, axis=1).argmax()))
            along = rest[spanning[-1]] / np.linalg.norm(rest[spanning[-1]])
            rest = rest - np.outer(rest @ along, along)
        return centred, spanning

    @property
    def spanning_vertices(self) -> list[int]:
        """The indices of three vertices that do not lie in one plane with the centre."""
        return self._gram_rows[1]

    def _is_exact(self, operation: Operation) -> bool:
        """Tell whether a symmetry holds at full precision, since vertices in rounded decimals only look symmetric."""
        (centred, spanning), images = self._gram_rows, operation.images
        with mp.workdps(DIGITS):
            limit = NEGLIGIBLE * mp.fdot(centred[spanning[0]], centred[spanning[0]])
            pairs = ((i, j) for i in spanning for j in range(len(centred)))
            return all(
                abs(mp.fdot(centred[i], centred[j]) - mp.fdot(centred[images[i]], centred[images[j]])) <= limit
                for i, j in pairs
            )

    @cached_property
    def matrices(self) -> np.ndarray:
        """The matrices, of shape (n, 3, 3), of the operations whose axes no parameter moves. They act on columns."""
        with mp.workdps(DIGITS):
            first, *others = map(self._precise_matrices, self._generic_solids)
        is_fixed = [
            all(abs(other[number] - matrix).max() < _SAME_ENTRY for other in others)
            for number, matrix in enumerate(first)
        ]
        return first[is_fixed]

    def _precise_matrices(self, solid: Polyhedron) -> np.ndarray:
        """Return the operations' matrices with each entry rounded once, so that all machines write the same."""
        centre = solid.centre()
        centred = [minus(point, centre) for point in solid.points()]
        inverse = mp.matrix([list(centred[index]) for index in self.spanning_vertices]) ** -1
        matrices = []
        for operation in self.operations:
            images = mp.matrix([list(centred[operation.images[index]]) for index in self.spanning_vertices])
            matrices.append([snapped(row) for row in (inverse * images).T.tolist()])
        return np.array(matrices, float)

    @property
    def vertex_kinds(self) -> list[list[int]]:
        """The orbits of the vertices."""
        indices = range(len(self.solid.vertices))
        kinds = {
            tuple(sorted({index, *(operation.images[index] for operation in self.operations)})) for index in indices
        }
        return [list(kind) for kind in sorted(kinds)]

    def _direction(self, operation: Operation) -> Vector:
        """Return the exact axis, scaled so that its last nonzero component is 1."""
        vertices, images = [tuple(map(written_out, vertex)) for vertex in self.solid.vertices], operation.images
        first = int(abs(np.array(self._gram_rows[0], float) @ operation.axis).argmax())
        if operation.is_proper:  # the mean of a vertex's images lies on the axis, as does that of all vertices
            orbit = [first]
            while images[orbit[-1]] != first:
                orbit.append(images[orbit[-1]])
            orbit_sum, centre = total(vertices[index] for index in orbit), total(vertices)
            vector = minus(scaled(orbit_sum, len(vertices)), scaled(centre, len(orbit)))
        else:
            vector = minus(vertices[first], vertices[images[first]])
        generic = by_symbol(self.solid.parameters, generic_values(self.solid.parameters))
        pivot = vector[_pivot(operation.axis)]
        return tuple(tidied(entry / pivot, generic) for entry in vector)

    def special_sets(self, along: sp.Symbol, q: Vector) -> list[SpecialSet]:
        return _special_sets(self.operations, self._direction, along, q)


class GeneralSymmetry(OriginSymmetry):
    """The symmetry of a particle with round, graded, rough or repeated parts."""

    def special_sets(self, along: sp.Symbol, q: Vector) -> list[SpecialSet]:
        """List the kinds of axis and mirror plane. An isotropic particle has none."""
        if len(self.axes_of_revolution()) == 3:
            return []
        # An operation's images serve only to bound its fold, and here they also tell which one it is.
        listed = [Operation(matrix.T, (number,) * MAX_FOLD) for number, matrix in enumerate(self.matrices)]

        def direction(operation: Operation) -> Vector:
            """Find a rotation's axis. The matrix's symmetric part, less cos θ·I, maps every vector onto that axis."""
            rotation = sp.Matrix(self.operations[operation.images[0]]) * (1 if operation.is_proper else -1)
            projection, pivot = rotation + rotation.T - (rotation.trace() - 1) * sp.eye(3), _pivot(operation.axis)
            return tuple(tidied(entry / projection[pivot, pivot], {}) for entry in projection[:, pivot])

        return _special_sets(listed, direction, along, q)


def symmetry_of(parts: tuple[Part, ...]) -> Symmetry | GeneralSymmetry:
    return Symmetry(parts) if all(part.is_uniform_solid for part in parts) else GeneralSymmetry(parts)


def _kinds(candidates: Sequence[Operation], group: Sequence[Operation]) -> Iterator[tuple[Operation, int]]:
    """Yield the simplest of each set of equivalent axes, and how many axes it has."""
    remaining = sorted(candidates, key=lambda candidate: (-candidate.fold, _complexity(candidate.axis)))
    while remaining:
        images = np.array([remaining[0].axis @ operation.matrix for operation in group])
        stabilisers = (abs(images @ remaining[0].axis) > _PARALLEL).sum()
        yield remaining[0], len(images) // stabilisers
        remaining = [candidate for candidate in remaining if abs(images @ candidate.axis).max() < _PARALLEL]


def _special_sets(
    group: Sequence[Operation], direction: Callable[[Operation], Vector], along: sp.Symbol, q: Vector
) -> list[SpecialSet]:
    """List each kind of axis, with the coordinate `along`, and of mirror plane, in two of q's components."""
    rotations = [operation for operation in group if operation.is_proper and operation.fold > 1]
    mirrors = [operation for operation in group if not operation.is_proper and operation.fold == 2]
    found = [
        SpecialSet(f"{rotation.fold}-fold axis", count, scaled(direction(rotation), along))
        for rotation, count in _kinds(rotations, group)
    ]
    for mirror, count in _kinds(mirrors, group):
        normal, pivot = direction(mirror), _pivot(mirror.axis)
        in_plane = tuple(entry - dot(normal, q) if k == pivot else entry for k, entry in enumerate(q))
        found.append(SpecialSet("mirror plane", count, in_plane))
    return found


def _pivot(axis: np.ndarray) -> int:
    return int(np.flatnonzero(abs(axis) > _ZERO)[-1])


def _complexity(axis: np.ndarray) -> tuple[float, ...]:
    """Rank an axis by its nonzero components, and then by its distance from z. Rounding makes the order firm."""
    x, y, z = axis.round(6)
    return int((abs(axis) > _ZERO).sum()), -abs(z), abs(y), -x, -y
