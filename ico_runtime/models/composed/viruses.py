"""A whole virus (paper 3.7), and a particle with one distinguished vertex (4.6)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ...core import checks, geometry
from ..base import Model, checked_model
from ..combined import Sum, terms_of
from ..composite import Composite
from ..rules.outlines import Surface, Wall, fits_within, overlap, regions, walls
from ..rules.sharp_parts import without_roughness


@dataclass(frozen=True)
class Virus(Composite):
    """A shell with solvent and a genome inside it, in contrast to a medium.

    The shell and the genome carry their own densities. The solvent that each displaces is subtracted here, once.

    Args:
        shell: A `Shell`, a `Multilayer` with an empty core, or modulations and sums of these.
        genome: A solid, shell, multilayer, ellipsoid, polyhedron of one part, mesh, Gaussian or Zernike ball, or a sum
            or cluster of those. Each part may be moved, rotated and modulated. The parts must fit in the cavity without
            overlapping, which is tested to 1e-3 of their size. A Gaussian displaces solvent in proportion to its
            envelope.
        core: The density of the solvent inside. It also fills any gap between walls, and any empty layer. By default
            it is the medium.
        medium: The density outside.
    """

    shell: Model
    genome: Model | None = None
    core: complex | None = None
    medium: complex = 0

    def __post_init__(self) -> None:
        self._set(shell=checked_model("shell", self.shell), medium=checks.scalar("medium", self.medium))
        if self.core is None:
            has_cavity = self.medium and _gaps(self._sorted_walls())[0]
            self._set(core=self.medium if has_cavity else 0)
        self._finish(
            genome=None if self.genome is None else checked_model("genome", self.genome),
            core=checks.scalar("core", self.core),
        )

    def _build(self) -> Model:
        sorted_walls = self._sorted_walls()
        model, core = self.shell, self.core or 0
        if self.core or self.medium:
            gaps, outside = _gaps(sorted_walls)
            if self.core and not gaps:
                raise ValueError(_NO_CAVITY)
            for inner, outer in gaps if self.core else ():
                model += core * outer.solid()
                model = model - core * inner.solid() if inner.radius else model
            model = model - self.medium * outside.solid() if self.medium else model
        if self.genome:
            displaced = _checked_regions(self.genome, sorted_walls)
            model += self.genome
            if self.core:
                model -= core * Sum(tuple(term for region in displaced for term in terms_of(region)))
        return model

    def _sorted_walls(self) -> list[Wall]:
        found = walls(self.shell)
        if not found or None in found:
            raise ValueError(
                "shell must be made of centred Shells or Multilayers; rotate or move the whole Virus, "
                "and add other parts to it with +, at their contrast"
            )
        inside_out = sorted(filter(None, found), key=lambda wall: wall.inner.radius + wall.inner.inradius)
        if (self.core or self.medium) and any(wall.is_contrast for wall in inside_out):
            raise ValueError(
                "shell holds a Virus with a medium, which would count twice; give only the outer one a medium"
            )
        return inside_out


_NO_CAVITY = (
    "shell has no cavity for core or genome; a Multilayer needs a first density of 0, "
    "and a Virus with a core or genome of its own is full"
)


@walls.register
def _(model: Virus) -> list[Wall | None]:
    sorted_walls = model._sorted_walls()
    if model.core or model.medium:
        return [Wall(Surface(0.0), _gaps(sorted_walls)[1], is_contrast=bool(model.medium))]
    return [*sorted_walls, Wall(Surface(0.0), sorted_walls[0].inner)] if model.genome else [*sorted_walls]


def _gaps(sorted_walls: list[Wall]) -> tuple[list[tuple[Surface, Surface]], Surface]:
    """Return the cavity and the gaps that these walls leave, and the outermost surface. The walls run outwards."""
    gaps, filled = [], Surface(0.0)
    for wall in sorted_walls:
        if not wall.inner.is_within(filled):
            gaps.append((filled, _outer_of(filled, wall.inner)))
        filled = _outer_of(filled, wall.outer)
    return gaps, filled


def _outer_of(one: Surface, other: Surface) -> Surface:
    if not one.is_within(other) and not other.is_within(one):
        raise ValueError(
            f"shell: the surfaces of radius {one.radius:g} and {other.radius:g} cross, as their sphericities differ, "
            "so the solvent has no simple outline"
        )
    return other if one.is_within(other) else one


def _checked_regions(genome: Model, sorted_walls: list[Wall]) -> list[Model]:
    """Return the genome's regions, after checking that they fit. A Gaussian's tail may leave the cavity."""
    if not sorted_walls[0].inner.radius:
        raise ValueError(_NO_CAVITY)
    found = regions(genome)
    sharp = [without_roughness(region) for region in found]
    if not all(fits_within(region, wall.inner) for region in sharp for wall in sorted_walls):
        inradius = sorted_walls[0].inner.inradius
        raise ValueError(f"genome does not fit inside the shell, whose inner faces are {inradius:.4g} from the centre")
    if overlap(sharp):
        raise ValueError(
            "the parts of the genome overlap, so they would displace solvent twice; "
            "give them one outline, move them apart, or use a Multilayer"
        )
    return found


@dataclass(frozen=True)
class DistinguishedVertex(Composite):
    """A particle with a feature, such as a portal or a spike, on one vertex.

    Args:
        base: The particle.
        feature: A model, whose z axis will point outwards. Give it a negative density to make a pocket.
        distance: From the particle's centre to the feature's origin.
        vertex: Which vertex, from 0 to 11. Vertex 0 lies on +z.
    """

    base: Model
    feature: Model
    distance: float
    vertex: int = 0

    def __post_init__(self) -> None:
        self._finish(
            base=checked_model("base", self.base),
            feature=checked_model("feature", self.feature),
            distance=checks.real("distance", self.distance, 0),
            vertex=checks.whole("vertex", self.vertex, 0, 11),
        )

    def _build(self) -> Model:
        feature = self.feature.translated([0, 0, self.distance])
        if self.vertex:
            to_vertex = constants.R60[np.argmax(constants.R60[:, :, 2] @ geometry.VERTICES[self.vertex] > 0.9)]
            feature = feature.rotated(Rotation.from_matrix(to_vertex))
        return self.base + feature


@walls.register
def _(model: DistinguishedVertex) -> list[Wall | None]:
    return [*walls(model.base), None]
