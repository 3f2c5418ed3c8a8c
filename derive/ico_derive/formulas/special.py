"""The lines and planes of q on which a solid's symmetry makes the generic formula singular."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import mpmath as mp
import numpy as np
import sympy as sp

from ..shapes.family import Family
from ..shapes.hull import DIGITS, NEGLIGIBLE
from ..shapes.parameters import generic_values
from ..shapes.symmetry import Operation, operations
from ..vectors import Vector, dot, minus, scaled, total
from .tidy import tidied

_PARALLEL = 1 - 1e-9  # a cosine
_ZERO = 1e-9  # of a unit vector's component


@dataclass(frozen=True)
class SpecialSet:
    """One of a kind: the others are its images."""

    name: str  # such as "5-fold axis"
    count: int
    q: Vector  # in free symbols


@dataclass(frozen=True)
class Symmetry:
    """That of a solid at all values of its parameters."""

    solid: Family

    @cached_property
    def operations(self) -> list[Operation]:
        varieties = range(1 if self.solid.is_fixed else 2)
        solids = [self.solid.at(generic_values(self.solid.parameters, variety)) for variety in varieties]
        return [own for own in operations([[solid] for solid in solids]) if self._is_exact(own)]

    @cached_property
    def _gram_rows(self) -> tuple[list[Vector], list[int]]:
        """The vertices about their mean, and three of them that span space."""
        with mp.workdps(DIGITS):
            centre = self.solid.generic.centre()
            arms = [minus(point, centre) for point in self.solid.generic.points()]
        rest, spanning = np.array(arms, float), []
        for _ in range(3):
            spanning.append(int(np.linalg.norm(rest, axis=1).argmax()))
            along = rest[spanning[-1]] / np.linalg.norm(rest[spanning[-1]])
            rest = rest - np.outer(rest @ along, along)
        return arms, spanning

    def _is_exact(self, operation: Operation) -> bool:
        """Vertices in rounded decimals only look symmetric."""
        (arms, spanning), images = self._gram_rows, operation.images
        with mp.workdps(DIGITS):
            limit = NEGLIGIBLE * mp.fdot(arms[spanning[0]], arms[spanning[0]])
            pairs = ((i, j) for i in spanning for j in range(len(arms)))
            return all(
                abs(mp.fdot(arms[i], arms[j]) - mp.fdot(arms[images[i]], arms[images[j]])) <= limit for i, j in pairs
            )

    @property
    def vertex_kinds(self) -> list[list[int]]:
        """The sets of vertices that are images of each other."""
        indices = range(len(self.solid.vertices))
        kinds = {tuple(sorted({index, *(own.images[index] for own in self.operations)})) for index in indices}
        return [list(kind) for kind in sorted(kinds)]

    def _kinds(self, candidates: Sequence[Operation]) -> Iterator[tuple[Operation, int]]:
        """Of each set whose axes are images of each other: the simplest, and how many axes there are."""
        left = sorted(candidates, key=lambda own: (-own.fold, _awkwardness(own.axis)))
        while left:
            images = np.array([left[0].axis @ own.matrix for own in self.operations])
            stabilisers = (abs(images @ left[0].axis) > _PARALLEL).sum()
            yield left[0], len(images) // stabilisers
            left = [own for own in left if abs(images @ own.axis).max() < _PARALLEL]

    def _direction(self, operation: Operation) -> Vector:
        """The exact axis, scaled so that its last component is 1 unless that is 0."""
        vertices, images = self.solid.vertices, operation.images
        first = int(abs(np.array(self._gram_rows[0], float) @ operation.axis).argmax())
        if operation.is_proper:  # the mean of a vertex's images lies on the axis, as does that of all vertices
            orbit = [first]
            while images[orbit[-1]] != first:
                orbit.append(images[orbit[-1]])
            own, centre = total(vertices[index] for index in orbit), total(vertices)
            vector = minus(scaled(own, len(vertices)), scaled(centre, len(orbit)))
        else:
            vector = minus(vertices[first], vertices[images[first]])
        generic = dict(zip((own.symbol for own in self.solid.parameters), generic_values(self.solid.parameters)))
        pivot = vector[_pivot(operation.axis)]
        return tuple(tidied(entry / pivot, generic) for entry in vector)

    def special_sets(self, along: sp.Symbol, q: Vector) -> list[SpecialSet]:
        """Each kind of axis, with the coordinate `along`; and of mirror plane, in two of q's components."""
        turns = [own for own in self.operations if own.is_proper and own.fold > 1]
        mirrors = [own for own in self.operations if not own.is_proper and own.fold == 2]
        found = [
            SpecialSet(f"{turn.fold}-fold axis", count, scaled(self._direction(turn), along))
            for turn, count in self._kinds(turns)
        ]
        for mirror, count in self._kinds(mirrors):
            normal, pivot = self._direction(mirror), _pivot(mirror.axis)
            in_plane = tuple(entry - dot(normal, q) if k == pivot else entry for k, entry in enumerate(q))
            found.append(SpecialSet("mirror plane", count, in_plane))
        return found


def _pivot(axis: np.ndarray) -> int:
    return int(np.flatnonzero(abs(axis) > _ZERO)[-1])


def _awkwardness(axis: np.ndarray) -> tuple[float, ...]:
    """An axis is simpler the more components are 0, and then the nearer it is to z. Rounding makes the order firm."""
    x, y, z = axis.round(6)
    return int((abs(axis) > _ZERO).sum()), -abs(z), abs(y), -x, -y
