"""Tests of which images of a part are equal, and of which operations about the origin leave a particle invariant.

Two images are compared by a fingerprint: one number, to some 200 digits, at generic values of the parameters. For a
polyhedron it is Fantappiè's transform ∫ (1 - p·r)⁻⁴ d³r at a generic p, which does not depend on how the faces are cut.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.matrix_groups import are_among, generated_by

from ..vectors import ANY_DIRECTION, Vector, all_to_mp, dot, length, minus, scaled, transformed, transposed, triple
from .hull import DIGITS, NEGLIGIBLE
from .parameters import by_symbol, generic_values, substituted
from .parts import Part
from .placements import IDENTITY, Matrix, rotation_matrix
from .point_groups import point_group

_USUAL_GROUPS = ("Ih", "Oh", "D6h")  # a particle's symmetry is looked for within these, and the groups that it names

_Function = Callable[[Vector], Any]


@cache
def _precise(operation: Matrix) -> list[Vector]:
    with mp.workdps(DIGITS):
        return all_to_mp(operation)


def _of_geometry(part: Part, known: dict[sp.Symbol, sp.Expr]) -> _Function:
    if part.is_round:
        matrix, centre = part.rounded_placement(known)
        return lambda p: 1 / ((1 - dot(p, centre)) ** 2 - length(transformed(transposed(matrix), p)) ** 2)
    solid = part.placed.generic
    points, tetrahedra = solid.points(), solid.tetrahedra()
    volumes = [triple(*(minus(points[corner], points[apex]) for corner in base)) for apex, *base in tetrahedra]

    def transform(p: Vector) -> Any:
        factors = [1 - dot(p, point) for point in points]
        divisors = (mp.fprod(factors[corner] for corner in corners) for corners in tetrahedra)
        return mp.fsum(volume / divisor for volume, divisor in zip(volumes, divisors))

    return transform


def _fingerprint(part: Part) -> _Function:
    """Make the function that gives the part's fingerprint at a probe within the unit ball."""
    known = by_symbol(part.parameters, generic_values(part.parameters))
    radius = max(map(length, all_to_mp(substituted(part.outermost_points, known))))
    geometry = _of_geometry(part, known)
    waves = [wave.substituted(known).rounded() for wave in part.density.waves]

    def at(probe: Vector) -> Any:
        density = mp.fsum(wave.at(scaled(probe, radius)) for wave in waves)
        # The first factor stays clear of its poles, and the second of 0.
        return geometry(scaled(probe, 1 / (3 * radius))) * (density + mp.euler)

    return at


def _probe() -> Vector:
    return tuple(mp.sin(entry) / 2 for entry in ANY_DIRECTION)


def _as_seen_by(operation: Matrix, probe: Vector) -> Vector:
    """Map a probe by the inverse operation. An image at the probe equals the part itself at that point."""
    return transformed(transposed(_precise(operation)), probe)


def _are_equal(one: Any, other: Any) -> bool:
    return bool(abs(one - other) <= NEGLIGIBLE * abs(one))


def distinct_images(part: Part, group: Sequence[Matrix]) -> tuple[Matrix, ...]:
    """Choose the first operation of the group for each distinct image of the part."""
    found: dict[Matrix, Any] = {}
    with mp.workdps(DIGITS):
        fingerprint, probe = _fingerprint(part), _probe()
        for operation in group:
            value = fingerprint(_as_seen_by(operation, probe))
            if not any(_are_equal(value, earlier) for earlier in found.values()):
                found[operation] = value
    return tuple(found)


def in_floats(operations: Sequence[Matrix]) -> np.ndarray:
    """Round each entry once, so that all machines write the same. The result has the shape (n, 3, 3)."""
    rounded = np.array([_precise(operation) for operation in operations], float).reshape(-1, 3, 3)
    return np.where(abs(rounded) > NEGLIGIBLE, rounded, 0.0)


class OriginSymmetry:
    """The operations about the origin that take each part, with its images, to itself at all parameter values."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = sorted(parts, key=lambda part: len(part.images))  # the cheapest test comes first
        with mp.workdps(DIGITS):
            self._fingerprints = [_fingerprint(part) for part in self._parts]
            self._unmoved = [self._of_all_images(number, _probe()) for number in range(len(parts))]

    def _of_all_images(self, number: int, probe: Vector) -> Any:
        fingerprint = self._fingerprints[number]
        return mp.fsum(fingerprint(_as_seen_by(operation, probe)) for operation in self._parts[number].images)

    def holds(self, operation: Matrix) -> bool:
        with mp.workdps(DIGITS):
            probe = _as_seen_by(operation, _probe())
            moved = (self._of_all_images(number, probe) for number in range(len(self._parts)))
            return all(map(_are_equal, self._unmoved, moved))

    def _subgroup(self, name: str) -> list[Matrix]:
        """Find the operations of a named group that hold. A product of two that hold needs no test."""
        group = point_group(name)
        matrices, generators = in_floats(group), [0]
        is_kept = np.arange(len(group)) == 0
        for number, operation in enumerate(group):
            if not is_kept[number] and self.holds(operation):
                generators.append(number)
                is_kept = are_among(matrices, generated_by(matrices[generators]))
        return list(itertools.compress(group, is_kept))

    @cached_property
    def operations(self) -> list[Matrix]:
        """The largest finite group among those that are tried. A symmetry that is missed costs only time."""
        named = [part.group for part in self._parts]
        with_mirrors = [f"D{fold}h" for name in named for fold in re.findall(r"\d+", name)]
        return max(map(self._subgroup, dict.fromkeys([*_USUAL_GROUPS, *named, *with_mirrors])), key=len)

    @property
    def matrices(self) -> np.ndarray:
        return in_floats(self.operations)

    def axes_of_revolution(self) -> list[int]:
        """Find the coordinate axes about which any rotation holds. Multiples of one radian come close to all."""
        return [number for number, axis in enumerate(IDENTITY) if self.holds(rotation_matrix(axis, sp.S.One))]
