"""Copies of one model at any places and orientations (paper 3.5.5, 3.8)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .. import checks, geometry
from ..backends import kernel
from ..numerics.polynomials import Terms
from ..numerics.quadrature import Symmetry
from ..numerics.sections import Rule, Section
from .base import Model, Placed, Sum, checked_model, require_computable
from .bodies import FaceWaves

_CONTACTS = {"vertex": geometry.VERTICES, "edge": geometry.EDGE_CENTRES, "face": geometry.FACE_CENTRES}


def neighbour(radius: float, sharing: str, index: int = 0) -> tuple[np.ndarray, Rotation]:
    """The position and rotation of an icosahedron that shares a "vertex", "edge" or "face" with one at the origin."""
    if sharing not in _CONTACTS:
        raise ValueError(f'sharing must be "vertex", "edge" or "face", not {sharing!r}')
    contact = _CONTACTS[sharing][checks.whole("index", index, 0, len(_CONTACTS[sharing]) - 1)]
    # Opposite faces point opposite ways, so the neighbour takes a half turn for them to match.
    turn = np.pi * geometry.normalised(contact) * (sharing == "face")
    return 2 * checks.positive("radius", radius) * contact, Rotation.from_rotvec(turn)


@dataclass(frozen=True)
class Cluster(Model):
    """Copies of `unit`, each turned by its rotation and then moved to its position. Overlapping densities add."""

    unit: Model
    positions: Any  # shape (n, 3)
    rotations: Any = None  # a Rotation, one or n; kept as quaternions

    def __post_init__(self) -> None:
        positions = checks.vectors("positions", self.positions)
        rotations = checks.quaternions("rotations", self.rotations)
        if len(rotations) not in (1, len(positions)):
            raise ValueError(f"rotations must number 1 or {len(positions)}, like the positions, not {len(rotations)}")
        rotations *= len(positions) // len(rotations)
        self._set(unit=checked_model("unit", self.unit), positions=positions, rotations=rotations)
        require_computable(self._parts, 2 * len(positions) * (self.unit._parts == 1))

    @classmethod
    def sharing(
        cls, unit: Model, contact: str, indices: Sequence[int] = (0,), radius: float | None = None
    ) -> "Cluster":
        """The unit and a neighbour at each listed "vertex", "edge" or "face". The radius defaults to its extent."""
        size = checked_model("unit", unit).extent if radius is None else radius
        positions, rotations = zip((np.zeros(3), Rotation.identity()), *(neighbour(size, contact, i) for i in indices))
        return cls(unit, positions, Rotation.concatenate(rotations))

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """A rotation matrix, and the positions that share it."""
        positions = np.array(self.positions)
        if self.unit._symmetry == Symmetry.SPHERICAL:
            return [(np.eye(3), positions)]
        matrices = Rotation.from_quat(self.rotations).as_matrix()
        _, first, group = np.unique(matrices.round(13) + 0.0, axis=0, return_index=True, return_inverse=True)
        return [(matrices[index], positions[group.ravel() == number]) for number, index in enumerate(first)]

    @property
    def _parts(self) -> int:
        return len(self._groups) * self.unit._parts + len(self.positions)

    @cached_property
    def _copies(self) -> Model:
        return Sum(tuple((1.0, Placed(self.unit, 1.0, *pose)) for pose in zip(self.rotations, self.positions)))

    @cached_property
    def extent(self) -> float:
        return float(geometry.lengths(np.array(self.positions)).max()) + self.unit.extent

    @property
    def _angular_order(self) -> int:
        return self.unit._angular_order

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        phase_sum = kernel("points").function("phase_sum", len(q) * len(self.positions))
        parts = (self.unit._amplitude(q @ matrix) * phase_sum(q, positions) for matrix, positions in self._groups)
        return sum(parts, np.zeros(len(q)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        result = 0 * self.unit._density(np.ones((1, 3))) + np.zeros(len(r))
        tree = KDTree(np.clip(r, -2 * self.extent - 1, 2 * self.extent + 1), balanced_tree=False)
        for matrix, positions in self._groups:
            for position in positions:
                if near := tree.query_ball_point(position, self.unit.extent * (1 + 1e-12)):
                    result[near] += self.unit._density((r[near] - position) @ matrix)
        return result

    def _times_polynomial(self, terms: Terms) -> Model:
        return self._copies._times_polynomial(terms)

    def _times_face_waves(self, waves: FaceWaves) -> Model:
        return Cluster(self.unit._times_face_waves(waves), self.positions, self.rotations)

    def _section(self, sphere: Section) -> Rule:
        """Only the copies that the sphere can touch; the first always, to refuse a unit that has no section."""
        gaps = np.abs(geometry.lengths(np.array(self.positions) - sphere.centre) - sphere.radius)
        touched = [0, *(np.flatnonzero(gaps[1:] <= self.unit.extent) + 1)]
        return Sum(tuple(self._copies._terms[i] for i in touched))._section(sphere._replace(symmetry=Symmetry.NONE))

    def _breaks(self) -> set[float]:
        return self._copies._breaks()
