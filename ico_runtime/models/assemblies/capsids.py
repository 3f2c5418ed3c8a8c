"""Tiled capsids (paper 3.5).

A capsomer is the ring of five or six subunits at one point of the lattice. In large viruses the capsomers form
symmetrons: 12 pentagonal patches about the vertices (pentasymmetrons), and 20 triangular ones (trisymmetrons).
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ...core import checks, geometry
from ...numerics.quadrature import Symmetry
from ..base import Model, checked_model
from ..composite import Composite
from ..primitives.blobs import Ellipsoid, Point
from . import lattice
from .clusters import Cluster, Orbits

MAX_T = 10_000
_LATTICE_ANGLE = np.pi / 3  # the angle between the lattice's directions
_DIFFERENCE_STEP = 1e-6  # radians, for the surface's tangents


@dataclass(frozen=True)
class Capsid(Composite):
    """A copy of a unit at each site of a Caspar-Klug lattice on an icosahedron.

    Args:
        h: The lattice's first index. Swap it with k for the other hand.
        k: Its second index. The triangulation number is T = h² + hk + k².
        radius: The distance from the centre to a vertex.
        unit: One model, or one for each of `types`. Its z axis is the surface normal.
        penton: Another model for the sites at the vertices, or with `subunits` for the five around each.
        sphericity: Moves the surface from the icosahedron at 0 to the sphere at 1.
        bulge: Two lengths, by which the middles of the edges and the centres of the faces move outwards.
        angle: Rotates each unit about the normal, in radians, from the lattice's h direction.
        subunits: Gives 60T sites instead of 10T + 2. `angle` then rotates each ring of them, and each unit's x axis
            points away from its capsomer's centre.
        subunit_offset: The distance of a subunit from that centre, in lattice spacings.
        trisymmetron_angle: A further rotation of the trisymmetrons' capsomers, in radians. Those of one trisymmetron
            are rotated alike.
        pentasymmetron_angle: The same for the pentasymmetrons. Those in each fifth of one are rotated alike. The
            smaller odd one of h and k sets its size. If both are even, the lattice has no symmetrons.
    """

    h: int
    k: int
    radius: float
    unit: Model | Sequence[Model] = Point()
    _: KW_ONLY
    penton: Model | None = None
    sphericity: float = 0
    bulge: Sequence[float] = (0, 0)
    angle: float = 0
    subunits: bool = False
    subunit_offset: float = 1 / 3
    trisymmetron_angle: float = 0
    pentasymmetron_angle: float = 0

    def __post_init__(self) -> None:
        self._set(h=checks.whole("h", self.h), k=checks.whole("k", self.k))
        if not 1 <= self.T <= MAX_T:
            raise ValueError(f"h and k must give a T number from 1 to {MAX_T}, not {self.T}")
        radius, bulge = checks.positive("radius", self.radius), checks.sequence("bulge", self.bulge, size=2)
        if max(map(abs, bulge)) > radius / 3:
            raise ValueError("bulge is a small correction: at most a third of the radius")
        for name in ("trisymmetron_angle", "pentasymmetron_angle"):
            self._set(**{name: checks.real(name, getattr(self, name))})
            if getattr(self, name) and self.subunits:
                raise ValueError(f"{name} rotates whole capsomers; with subunits, make the capsomer a Cluster instead")
            if getattr(self, name):
                _ = self._symmetrons  # refuses a lattice that has none
        several = isinstance(self.unit, Sequence)
        self._finish(
            radius=radius,
            unit=tuple(checked_model("unit", u) for u in self.unit) if several else checked_model("unit", self.unit),  # type: ignore[union-attr]
            penton=None if self.penton is None else checked_model("penton", self.penton),
            sphericity=checks.real("sphericity", self.sphericity, 0, 1),
            bulge=bulge,
            angle=checks.real("angle", self.angle),
            subunits=checks.flag("subunits", self.subunits),
            subunit_offset=checks.real("subunit_offset", self.subunit_offset, 0.01, 0.49),
        )

    @property
    def T(self) -> int:
        """The triangulation number, h² + hk + k²."""
        return lattice.triangulation(self.h, self.k)

    @property
    def hand(self) -> str | None:
        """The lattice's hand: "d" for h < k, "l" for h > k, or None if it is its own mirror image."""
        return None if self.h * self.k * (self.h - self.k) == 0 else "d" if self.h < self.k else "l"

    def mirrored(self) -> "Capsid":
        """Return the lattice of the other hand, with the same units."""
        return replace(
            self,
            h=self.k,
            k=self.h,
            angle=np.pi / 3 - self.angle,
            trisymmetron_angle=-self.trisymmetron_angle,
            pentasymmetron_angle=-self.pentasymmetron_angle,
        )

    @cached_property
    def _sites(self) -> lattice.Sites:
        return lattice.sites(self.h, self.k, self.subunit_offset * self.subunits, self.angle)

    @cached_property
    def _positions(self) -> np.ndarray:
        return self._surface(self._sites.points)

    @property
    def positions(self) -> np.ndarray:
        """The sites, of shape (sites, 3). This and the other arrays are copies."""
        return self._positions.copy()

    @property
    def types(self) -> np.ndarray:
        """The orbit of each site under the 60 rotations, numbered outwards from a vertex."""
        return self._sites.types.copy()

    @cached_property
    def orientations(self) -> Rotation:
        """The rotation of each unit from the standard axes."""
        z = self._normals()
        y = geometry.normalised(np.cross(z, self._axes()))
        frames = Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=-1))
        if not self.trisymmetron_angle and not self.pentasymmetron_angle:
            return frames
        angles = np.where(self.trisymmetron >= 0, self.trisymmetron_angle, self.pentasymmetron_angle)
        return frames * Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))

    def _axes(self) -> np.ndarray:
        """Return each unit's x direction. It is continuous within a symmetron, even across the edge of a face."""
        sites = self._sites
        if self.subunits or (self.h % 2 == 0 and self.k % 2 == 0):
            return sites.axes
        # Unfolded, the next face is this one after a half turn.
        in_trisymmetron = np.pi * (self.trisymmetron != sites.faces)
        # A site between two fifths goes to one or the other by the lattice's hand.
        fifth = np.floor(sites.bearings / _LATTICE_ANGLE + (1e-9 if self.h >= self.k else -1e-9)) * (sites.types > 0)
        angles = np.where(self.trisymmetron >= 0, in_trisymmetron, _LATTICE_ANGLE * fifth)[:, None]
        return np.cos(angles) * sites.axes + np.sin(angles) * np.cross(geometry.NORMALS[sites.faces], sites.axes)

    def _normals(self) -> np.ndarray:
        """Return the surface normals. On an edge or a vertex, that is the mean of the faces that meet there."""
        points = self._sites.points
        if not self.sphericity and not any(self.bulge):
            faces = np.abs(points @ geometry.NORMALS.T - geometry.INRADIUS) < 1e-12
            return geometry.normalised(faces @ geometry.NORMALS)
        outward = geometry.normalised(points)
        east = geometry.normalised(np.cross(outward, self._sites.axes))
        one, other = (
            self._surface(outward + _DIFFERENCE_STEP * tangent) - self._surface(outward - _DIFFERENCE_STEP * tangent)
            for tangent in (east, np.cross(outward, east))
        )
        is_vertex = (geometry.lengths(points) > 1 - 1e-12)[:, None]
        return np.where(is_vertex, outward, geometry.normalised(np.cross(one, other)))

    @property
    def pentasymmetron(self) -> np.ndarray:
        """The vertex (0 to 11) whose pentasymmetron holds each site, or -1."""
        return self._symmetrons[0].copy()

    @property
    def trisymmetron(self) -> np.ndarray:
        """The face (0 to 19) whose trisymmetron holds each site, or -1."""
        return self._symmetrons[1].copy()

    @cached_property
    def _symmetrons(self) -> list[np.ndarray]:
        capsomers = lattice.sites(self.h, self.k).points
        owners = KDTree(capsomers).query(self._sites.points - self._to_subunits)[1]
        return [labels[owners] for labels in lattice.symmetrons(self.h, self.k, capsomers)]

    @property
    def _to_subunits(self) -> np.ndarray:
        spacing = geometry.lengths(geometry.VERTICES[0] - geometry.VERTICES[1]) / np.sqrt(self.T)
        return self.subunits * self.subunit_offset * spacing * self._sites.axes

    def _surface(self, points: np.ndarray) -> np.ndarray:
        directions = geometry.normalised(points)
        a, b, c = lattice.face_weights(directions)[1].T
        at_edges, at_faces = self.bulge
        correction = 4 * at_edges * (a * b + b * c + c * a) + (27 * at_faces - 36 * at_edges) * a * b * c
        return directions * (self.radius * geometry.surface_radius(directions, self.sphericity) + correction)[:, None]

    @cached_property
    def _units(self) -> list[Model]:
        count = int(self.types.max()) + 1
        units = list(self.unit) if isinstance(self.unit, Sequence) else [self.unit] * count
        if len(units) != count:
            raise ValueError(f"unit must be one model, or one for each of the {count} types, not {len(units)}")
        return [self.penton or units[0], *units[1:]]

    def _build(self) -> Model:
        clusters: list[Model] = []
        for unit in dict.fromkeys(self._units):
            chosen = np.array([other == unit for other in self._units])[self.types]
            if unit.symmetry == Symmetry.SPHERICAL:
                clusters.append(Orbits(unit, self.positions[chosen], types=tuple(self.types[chosen].tolist())))
            else:
                clusters.append(Cluster(unit, self.positions[chosen], self.orientations[chosen]))
        return sum(clusters[1:], clusters[0])

    @property
    def symmetry(self) -> Symmetry:
        """The capsid's symmetry. A site on an axis keeps it only if its unit is symmetric about that axis."""
        on_axes = [unit for unit, size in zip(self._units, np.bincount(self.types)) if size < 60]
        is_invariant = (u.symmetry == Symmetry.SPHERICAL or (isinstance(u, Ellipsoid) and u.symmetry) for u in on_axes)
        return Symmetry.ICOSAHEDRAL if all(is_invariant) else Symmetry.NONE
