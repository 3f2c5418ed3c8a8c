"""The unit icosahedron's faces, edges and axes as arrays."""

import math

import numpy as np

from ico_generated import constants, icosahedron

VERTICES = icosahedron.vertices.copy()
FACES = np.array(icosahedron.faces)
EDGES = np.unique(np.sort(FACES[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0)
FACE_CENTRES = VERTICES[FACES].mean(axis=1)
EDGE_CENTRES = VERTICES[EDGES].mean(axis=1)
INRADIUS = float(np.linalg.norm(FACE_CENTRES[0]))
MIDRADIUS = float(np.linalg.norm(EDGE_CENTRES[0]))
NORMALS = FACE_CENTRES / INRADIUS
TURNS_AND_MIRRORS = np.concatenate([constants.R60, -constants.R60])  # the group Ih, with the identity first
FIVE_FOLD_TURNS = constants.R60[np.isclose(constants.R60[:, 2, 2], 1)]  # those about z


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def normalised(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors; the zero vector points along z."""
    x, y, z = np.moveaxis(np.abs(vectors), -1, 0)
    largest = np.maximum(np.maximum(x, y), z)[..., None]
    with np.errstate(invalid="ignore"):
        scaled = vectors / largest
    if not largest.all():
        scaled = np.where(largest == 0, [0.0, 0.0, 1.0], scaled)
    return scaled / lengths(scaled)[..., None]


def surface_radius(directions: np.ndarray, sphericity: float = 0) -> np.ndarray:
    """The distance to the surface along unit vectors."""
    return sphericity + (1 - sphericity) * INRADIUS / (directions @ NORMALS.T).max(axis=-1)


def rotation_matrix(turn: np.ndarray) -> np.ndarray:
    """Of axis times angle, by Rodrigues' formula. SciPy's checks would cost a fit more than its own step does."""
    x, y, z = turn.tolist()
    angle = math.hypot(x, y, z)
    crossing = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / (angle or 1)
    return np.eye(3) + math.sin(angle) * crossing + (1 - math.cos(angle)) * crossing @ crossing


def perpendiculars(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two unit vectors that make right-handed axes with a unit direction last; x and y for z."""
    first = normalised(np.cross([0.0, 1.0, 0.0] if abs(direction[1]) < 0.9 else [0.0, 0.0, 1.0], direction))
    return first, np.cross(direction, first)


def depths_in_zone(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """How far each point lies within the cone on three anticlockwise corners. It is negative outside."""
    walls = normalised(np.cross(corners, np.roll(corners, -1, axis=0)))
    return (points @ walls.T).min(axis=-1)
