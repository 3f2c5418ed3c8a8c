"""Any closed surface as a model, with no generation step."""

import hashlib
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ico_common.warning import InputWarning, warn
from ico_generated.mesh import Surface

from ...core import checks
from ...core.backends import kernel
from ...numerics.polynomials import ONE
from ..base import Model, WithGradient
from ..composite import Composite
from ..primitives.bodies import polyhedron_amplitude
from ..primitives.enclosed import Enclosed

MAX_FACES = 1_000_000  # repairing them takes about a minute, and 1.5 GB
_CACHED_SURFACES = 8  # surfaces; a fit builds the same ones again and again
_surfaces: OrderedDict[str, Surface] = OrderedDict()


def _digest_of(vertices: np.ndarray, faces: Any) -> str:
    digest = hashlib.sha256(repr((vertices.shape, getattr(faces, "shape", 0), getattr(faces, "dtype", 0))).encode())
    digest.update(vertices.tobytes())
    digest.update(faces.tobytes() if isinstance(faces, np.ndarray) else repr(faces).encode())
    return digest.hexdigest()


def _surface(digest: str, vertices: np.ndarray, faces: Any) -> Surface:
    surface = _surfaces.pop(digest, None) or Surface(vertices, faces, lambda text: warn(InputWarning(text)))
    _surfaces[digest] = surface
    while len(_surfaces) > _CACHED_SURFACES:
        _surfaces.popitem(last=False)
    return surface


def _frozen_faces(faces: Any) -> Any:
    if not isinstance(faces, np.ndarray | Sequence) or isinstance(faces, str) or getattr(faces, "ndim", 2) == 0:
        raise TypeError(f"faces must be rows of indices, not a {type(faces).__name__}")
    if len(faces) > MAX_FACES:
        raise ValueError(f"{len(faces):,} faces, above the limit of {MAX_FACES:,}")
    if not isinstance(faces, np.ndarray) or faces.dtype == object:
        return tuple(tuple(face) if isinstance(face, np.ndarray | Sequence) else face for face in faces)
    copy = np.array(faces)
    copy.flags.writeable = False
    return copy


@dataclass(frozen=True)
class Meshed(Enclosed):
    surface: Surface

    description = "a mesh"

    @property
    def vertices(self) -> np.ndarray:
        return self.surface.vertices

    @property
    def faces(self) -> Any:
        return self.surface.triangles

    def _call(self, name: str, q: np.ndarray, *arguments: Any) -> Any:
        return kernel("mesh").function(name, 2 * len(q) * len(self.faces))(q, *arguments, self.surface)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        return polyhedron_amplitude(self._call, self.terms, q)

    @property
    def _has_quick_gradient(self) -> bool:
        return self.terms == ONE

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        return self._call("value_and_gradient", q) if self.terms == ONE else super()._with_gradient(q)


@dataclass(frozen=True)
class Mesh(Composite):
    """The uniform solid within a closed surface, which may be concave, have cavities, or be in several pieces.

    Wrong windings and repeated vertices are repaired. A surface that is open or crosses itself is refused.
    The time for F grows in proportion to the triangles.

    Args:
        vertices: Positions, of shape (n, 3).
        faces: Up to a million rows of three or more indices of vertices, counted from 0.
        density: The density, which may be complex.
    """

    vertices: Any = field(compare=False, repr=False)
    faces: Any = field(compare=False, repr=False)
    density: complex = 1
    _digest: str = field(init=False, default="")

    def __post_init__(self) -> None:
        vertices, faces = checks.finite("vertices", checks.points("vertices", self.vertices)), _frozen_faces(self.faces)
        vertices.flags.writeable = False
        density = checks.scalar("density", self.density)
        self._finish(vertices=vertices, faces=faces, density=density, _digest=_digest_of(vertices, faces))

    @property
    def volume(self) -> float:
        """The volume within the surface."""
        return _surface(self._digest, self.vertices, self.faces).volume

    def _build(self) -> Model:
        return self.density * Meshed(_surface(self._digest, self.vertices, self.faces))
