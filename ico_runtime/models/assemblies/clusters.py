"""Copies of one model at any positions and orientations (paper 3.5.5, 3.8)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...core import checks, geometry
from ...core.backends import kernel
from ...numerics import levels
from ...numerics.expansions import Expansion
from ...numerics.quadrature import Symmetry
from ..base import Demands, Model, WithGradient, checked_model, require_computable
from ..combined import Placed, Sum, product, weighted_sum
from ..rough import split_roughness

_CONTACTS = {"vertex": geometry.VERTICES, "edge": geometry.EDGE_CENTRES, "face": geometry.FACE_CENTRES}
_THIRDS = 2 * np.pi / 3 * np.arange(3)
_TRIANGLE = np.column_stack([np.cos(_THIRDS), np.sin(_THIRDS), np.zeros(3)]) / np.sqrt(3)
_TETRAHEDRON = np.vstack([_TRIANGLE, [0, 0, np.sqrt(2 / 3)]])
_ARRANGEMENTS = {
    "triangle": _TRIANGLE,
    "tetrahedron": _TETRAHEDRON - _TETRAHEDRON.mean(axis=0),
    "icosahedron": np.vstack([np.zeros(3), geometry.VERTICES]),
}
_LONGEST_CHAIN = 10_000
_MOST_WAVES = 1_000_000  # at once, to bound the memory
_FURTHEST_EXPANSION = 20.5  # q·radius; further out its tables take seconds to make
_BREAK_EVEN_TERMS = 1e7  # points times sites; the direct sum then takes as long as making the tables


def neighbour(radius: float, sharing: str, index: int = 0) -> tuple[np.ndarray, Rotation]:
    """Position an icosahedron so that it touches one of the same size at the origin.

    Args:
        radius: The distance from the centre of each to a vertex.
        sharing: "vertex", "edge" or "face".
        index: Which of those, counted from 0.

    Returns:
        Its position, of shape (3,), and its `Rotation`.
    """
    if sharing not in _CONTACTS:
        raise ValueError(f'sharing must be "vertex", "edge" or "face", not {sharing!r}')
    contact = _CONTACTS[sharing][checks.whole("index", index, 0, len(_CONTACTS[sharing]) - 1)]
    # Opposite faces point opposite ways, so the neighbour takes a half turn for them to match.
    rotation_vector = np.pi * geometry.normalised(contact) * (sharing == "face")
    return 2 * checks.positive("radius", radius) * contact, Rotation.from_rotvec(rotation_vector)


@dataclass(frozen=True)
class Cluster(Model):
    """Copies of one model, each rotated and then translated. Overlapping densities add.

    Args:
        unit: The model.
        positions: Where the copies' origins lie, of shape (n, 3).
        rotations: A SciPy `Rotation`, either one for all copies or one for each. By default they are not rotated.
    """

    unit: Model
    positions: Any
    rotations: Any = None

    def __post_init__(self) -> None:
        positions = checks.vectors("positions", self.positions)
        rotations = checks.quaternions("rotations", self.rotations)
        if len(rotations) not in (1, len(positions)):
            raise ValueError(f"rotations must number 1 or {len(positions)}, like the positions, not {len(rotations)}")
        rotations *= len(positions) // len(rotations)
        self._set(unit=checked_model("unit", self.unit), positions=positions, rotations=rotations)
        require_computable(self._demands.parts, 2 * len(positions) * (self.unit._demands.parts == 1))

    @classmethod
    def sharing(
        cls, unit: Model, contact: str, indices: Sequence[int] = (0,), radius: float | None = None
    ) -> "Cluster":
        """Build an icosahedral particle with some neighbours that touch it.

        Args:
            unit: The particle.
            contact: What each neighbour shares with it: "vertex", "edge" or "face".
            indices: Which of those have a neighbour, counted from 0.
            radius: The distance from the particle's centre to a vertex. By default it is the unit's extent.
        """
        size = split_roughness(checked_model("unit", unit))[0].extent if radius is None else radius
        positions, rotations = zip((np.zeros(3), Rotation.identity()), *(neighbour(size, contact, i) for i in indices))
        return cls(unit, positions, Rotation.concatenate(rotations))

    @classmethod
    def named(cls, unit: Model, arrangement: str, count: int | None = None, spacing: float | None = None) -> "Cluster":
        """Build copies in a regular arrangement about the origin. They are not rotated.

        Args:
            unit: The particle.
            arrangement: "chain" along z, "triangle", "tetrahedron", or the "icosahedron" of 13.
            count: The length of a chain, 2 by default.
            spacing: The distance between neighbours, or from the middle one of the 13. By default it is twice the
                unit's extent, at which icosahedra in a chain, or the 13, share vertices.
        """
        step = 2 * split_roughness(checked_model("unit", unit))[0].extent if spacing is None else spacing
        if arrangement == "chain":
            length = checks.whole("count", 2 if count is None else count, 1, _LONGEST_CHAIN)
            positions = np.outer(np.arange(length) - (length - 1) / 2, [0, 0, 1])
        elif arrangement in _ARRANGEMENTS:
            positions = _ARRANGEMENTS[arrangement]
            if count not in (None, len(positions)):
                raise ValueError(f"count: the {arrangement} has {len(positions)} units, not {count}")
        else:
            raise ValueError(f"arrangement must be chain, {', '.join(_ARRANGEMENTS)}, not {arrangement!r}")
        return cls(unit, checks.positive("spacing", step) * positions)

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The distinct rotation matrices, each with the positions that share it."""
        positions = np.array(self.positions)
        if self.unit.symmetry == Symmetry.SPHERICAL:
            return [(np.eye(3), positions)]
        matrices = Rotation.from_quat(self.rotations).as_matrix()
        _, first, group = np.unique(matrices.round(13) + 0.0, axis=0, return_index=True, return_inverse=True)
        return [(matrices[index], positions[group.ravel() == number]) for number, index in enumerate(first)]

    @cached_property
    def _demands(self) -> Demands:
        demands = self.unit._demands
        return demands._replace(parts=len(self._groups) * demands.parts + len(self.positions))

    @cached_property
    def _copies(self) -> Sum:
        return Sum(tuple((1.0, Placed(self.unit, 1.0, *pose)) for pose in zip(self.rotations, self.positions)))

    @cached_property
    def extent(self) -> float:
        return float(geometry.lengths(np.array(self.positions)).max()) + self.unit.extent

    def _phase_sum(self, q: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return kernel("points").function("phase_sum", len(q) * len(positions))(q, positions)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        parts = (self.unit._amplitude(q @ matrix) * self._phase_sum(q, sites) for matrix, sites in self._groups)
        return sum(parts, np.zeros(len(q)))

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        def of_group(matrix: np.ndarray, sites: np.ndarray) -> WithGradient:
            value, derivatives = self.unit._with_gradient(q @ matrix)
            return product((value, derivatives @ matrix.T), _phase_sum_with_gradient(q, sites))

        return weighted_sum(((1.0, of_group(*group)) for group in self._groups), len(q))

    def _density(self, r: np.ndarray) -> np.ndarray:
        result = 0 * self.unit._density(np.ones((1, 3))) + np.zeros(len(r))
        tree = KDTree(np.clip(r, -2 * self.extent - 1, 2 * self.extent + 1), balanced_tree=False)
        for matrix, positions in self._groups:
            for position in positions:
                if near := tree.query_ball_point(position, self.unit.extent * (1 + 1e-12)):
                    result[near] += self.unit._density((r[near] - position) @ matrix)
        return result


def _phase_sum_with_gradient(q: np.ndarray, positions: np.ndarray) -> WithGradient:
    weights = np.column_stack([np.ones(len(positions)), -2j * np.pi * positions])
    batches = np.array_split(q, len(q) * len(positions) // _MOST_WAVES + 1)
    sums = np.concatenate([np.exp(-2j * np.pi * (batch @ positions.T)) @ weights for batch in batches])
    return sums[:, 0], sums[:, 1:]


@dataclass(frozen=True)
class Orbits(Cluster):
    """A round unit at whole orbits of the 60 rotations. `types` numbers each position's orbit."""

    types: tuple[int, ...] = ()

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.ICOSAHEDRAL

    @cached_property
    def radius(self) -> float:
        return float(geometry.lengths(self._groups[0][1]).max())

    @cached_property
    def expansions(self) -> list[Expansion]:
        """The points' even harmonics, and their odd ones unless all vanish, in units of the radius."""
        points = self._groups[0][1] / self.radius
        _, first, sizes = np.unique(self.types, return_index=True, return_counts=True)
        is_own_mirror_image = KDTree(points).query(-points[first])[0].max() < 1e-14
        return [levels.orbits(points[first], sizes, is_odd) for is_odd in (False, True)[: 2 - is_own_mirror_image]]

    def _phase_sum(self, q: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Sum the phase factors, by harmonics where that is quicker. Those cost as much as (2·q·radius)² sites."""
        largest_q_radius = min(np.sqrt(len(positions)) / 2, _FURTHEST_EXPANSION)
        is_near = geometry.lengths(q) * self.radius < largest_q_radius
        if np.count_nonzero(is_near) * len(positions) < _BREAK_EVEN_TERMS:
            return super()._phase_sum(q, positions)
        result, near = np.empty(len(q), complex), self.radius * q[is_near]
        result[is_near] = sum(unit * expansion.amplitude(near) for unit, expansion in zip((1, 1j), self.expansions))
        result[~is_near] = super()._phase_sum(q[~is_near], positions)
        return result
