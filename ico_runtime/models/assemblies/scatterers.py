"""The point scatterers of a structure: its atoms, and the patches of its hydration layer."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from ico_generated import constants

from ...core import geometry
from ...core.values import Value
from ...numerics.accessible import exposed_patches
from ...physics.atoms import LAYER, Kind, contact_radius

_SMALLEST_RADIUS = 0.5  # nm; the form factors are then smooth over each panel of q
_WATER_RADIUS = 0.14  # nm
_LAYER_THICKNESS = 0.3  # nm; one layer of water, as in CRYSOL
_B_OFFSET = 10.0  # Å²; an atom at rest is about this blurred, so smaller B need no closer levels
_B_RATIO = 1.4  # between levels; an atom midway is then right to 0.8% of its forward scattering at any q


@dataclass(frozen=True)
class Atoms(Value):
    """All of a particle's atoms, or those of its asymmetric unit."""

    positions: np.ndarray = field(compare=False, repr=False)  # nm
    numbers: np.ndarray = field(compare=False, repr=False)  # of each one's kind
    occupancies: np.ndarray = field(compare=False, repr=False)
    kinds: tuple[Kind, ...] = field(repr=False)
    is_icosahedral: bool
    digest: str = field(init=False, default="")
    b_factors: np.ndarray | None = field(default=None, compare=False, repr=False)  # Å²
    caution: str | None = field(default=None, compare=False, repr=False)  # if much of the particle is missing

    def __post_init__(self) -> None:
        arrays = (self.positions, self.numbers, self.occupancies, self.b_factors)
        content = b"".join(array.tobytes() for array in arrays if array is not None)
        self._set(digest=hashlib.sha256(content).hexdigest())

    @property
    def rotations(self) -> np.ndarray:
        return constants.R60 if self.is_icosahedral else np.eye(3)[None]

    @cached_property
    def radius(self) -> float:
        return max(float(geometry.lengths(self.positions).max()), _SMALLEST_RADIUS)

    @cached_property
    def outermost(self) -> np.ndarray:
        """The positions at the corners of their convex hull."""
        if len(self.positions) < 5:
            return self.positions
        return self.positions[ConvexHull(self.positions, qhull_options="QJ").vertices]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions)


@lru_cache(maxsize=8)
def scatterers(atoms: Atoms, has_layer: bool) -> Atoms:
    """Convert atoms to points whose scattering depends on kind and occupancy alone. A fit changes neither."""
    points = _on_b_levels(atoms)
    if not has_layer:
        return points
    positions, volumes = _hydration_layer(atoms)
    return Atoms(
        np.vstack([points.positions, positions]),
        np.append(points.numbers, np.full(len(volumes), len(points.kinds))),
        np.append(points.occupancies, volumes),
        (*points.kinds, LAYER),
        atoms.is_icosahedral,
    )


def _hydration_layer(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and volumes of the layer's patches, which lie on the solvent-accessible surface."""
    radii = np.array([contact_radius(kind) for kind in atoms.kinds])[atoms.numbers]
    is_heavy = radii > 0
    if not is_heavy.any():
        raise ValueError("hydration: a structure of hydrogen alone has no surface")
    positions, areas, owners = exposed_patches(
        atoms.positions[is_heavy], radii[is_heavy] + _WATER_RADIUS, atoms.rotations
    )
    return positions, _LAYER_THICKNESS * areas * atoms.occupancies[is_heavy][owners]


def _on_b_levels(atoms: Atoms) -> Atoms:
    """Split each atom between the two nearest of a few B factors, keeping its mean B, so that kinds stay few."""
    if atoms.b_factors is None:
        return atoms
    lowest, highest = atoms.b_factors.min() + _B_OFFSET, atoms.b_factors.max() + _B_OFFSET
    count = int(np.ceil(np.log(highest / lowest) / np.log(_B_RATIO))) + 1
    levels = np.geomspace(lowest, highest, count) - _B_OFFSET
    below, upper_weight = np.divmod(np.interp(atoms.b_factors, levels, np.arange(count)), 1)
    weights = np.concatenate([1 - upper_weight, upper_weight])
    is_used = weights > 0
    indices = np.tile(np.arange(len(below)), 2)[is_used]
    level_numbers = np.concatenate([below, below + 1]).astype(int)[is_used]
    pairs, numbers = np.unique(atoms.numbers[indices] * count + level_numbers, return_inverse=True)
    kinds = tuple(atoms.kinds[pair // count]._replace(b_factor=float(levels[pair % count])) for pair in pairs.tolist())
    occupancies = atoms.occupancies[indices] * weights[is_used]
    return Atoms(atoms.positions[indices], numbers, occupancies, kinds, atoms.is_icosahedral)
